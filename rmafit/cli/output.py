"""Where a command's tables and figures go. Nothing is written until everything is ready."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rmafit.errors import RmafitError, check_choice, listing
from rmafit.report import Panel, Table, figure_bytes, html_page, write_file
from rmafit.report.extras import require
from rmafit.report.files import as_path, check_writable

FORMATS = {
    "text": ".txt",
    "markdown": ".md",
    "latex": ".tex",
    "html": ".html",
    "docx": ".docx",
    "xlsx": ".xlsx",
    "csv": ".csv",
    "json": ".json",
}


def _same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


def check_targets(source: Path | None, targets: Sequence[Path]) -> None:
    """Refuse to write over the data, to write one file twice, or to write where we cannot."""
    for k, target in enumerate(targets):
        if source is not None and _same(target, source):
            raise RmafitError(f"{str(target)!r} is the data file. Write to another name.")
        if any(_same(target, other) for other in targets[:k]):
            raise RmafitError(f"{str(target)!r} is named twice. Give each output its own file.")
        check_writable(target)


def _merged(tables: Sequence[Table]) -> Table:
    """Several tables as the titled panels of one."""
    if len(tables) == 1:
        return tables[0]
    panels = [
        Panel(panel.columns, panel.title or f"{k}. {table.caption}" + f" ({j + 1})" * bool(j))
        for k, table in enumerate(tables, 1)
        for j, panel in enumerate(table.panels)
    ]
    notes = [f"{k}. {note}" for k, table in enumerate(tables, 1) for note in table.notes]
    return replace(tables[0], panels=panels, caption=None, notes=notes)


def _tables(results: Sequence[Any], style: Mapping[str, Any]) -> list[Table]:
    """Each result's table. A label need only be in one of them, and the caption is the first's."""
    tables = [result.summary() for result in results]
    labels = style.get("labels") or {}
    _merged(tables).styled(labels=labels)
    return [
        table.styled(
            style.get("digits"),
            {old: new for old, new in labels.items() if old in table.names},
            style.get("stars", False),
            None if k else style.get("caption"),
        )
        for k, table in enumerate(tables)
    ]


def _figure(result: Any) -> Any:
    try:
        return result.plot()
    except RmafitError as error:
        return f"No figure: {error}"


@dataclass(frozen=True)
class Output:
    """A format's suffix, the file for the tables if not standard output, and any for a figure."""

    suffix: str
    path: Path | None
    plot: Path | None

    @classmethod
    def of(
        cls, source: Path | None, name: str | None, output: str | None, plot: str | None
    ) -> "Output":
        """Check the destinations, before any time is spent on the analysis."""
        path, figure = (None if given is None else as_path(given) for given in (output, plot))
        own = path.suffix.lower() if path and path.suffix.lower() in FORMATS.values() else None
        suffix = FORMATS[name] if name else own or (None if path else ".txt")
        if suffix is None:
            raise RmafitError(
                f"Cannot tell a format from {output!r}. End it with one of "
                f"{listing(FORMATS.values())}, or pass format=."
            )
        if own not in (None, ".txt", suffix):
            raise RmafitError(f"{output!r} would not hold {name}. Leave out format=, or rename it.")
        if path is None and suffix in (".docx", ".xlsx"):
            raise RmafitError(f"The format {name} needs a file. Pass output=.")
        if figure is not None:
            check_choice("The suffix of plot=", figure.suffix.lower(), (".png", ".pdf", ".svg"))
        check_targets(source, [target for target in (path, figure) if target])
        if figure is not None or (path is not None and suffix == ".html"):
            require("matplotlib")
            import matplotlib

            matplotlib.use("agg")
        return cls(suffix, path, figure)

    def _content(self, title: str, results: Sequence[Any], tables: list[Table]) -> bytes:
        if self.suffix == ".html" and self.path is not None:
            parts = zip(tables, results, strict=True)
            page = [x for table, own in parts for x in (table, own.report(), _figure(own))]
            return html_page(title, page).encode()
        if self.suffix == ".html":
            return "".join(table.to_html() + "\n" for table in tables).encode()
        if self.suffix in (".txt", ".md", ".tex"):
            return b"\n".join(table.to_bytes(self.suffix) for table in tables)
        return _merged(tables).to_bytes(self.suffix)

    def write(self, title: str, results: Sequence[Any], style: Mapping[str, Any]) -> None:
        """Render everything, and only then write it."""
        content = self._content(title, results, _tables(results, style))
        if self.plot is not None:
            write_file(self.plot, figure_bytes(results[-1].plot(), self.plot.suffix))
        if self.path is None:
            sys.stdout.write(content.decode())
        else:
            write_file(self.path, content)
