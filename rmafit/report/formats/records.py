"""A table's unrounded values, for other programs: a DataFrame, CSV and JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from rmafit.report.columns import Panel

_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?")


def to_frame(panels: Sequence[Panel]) -> pd.DataFrame:
    """The panels stacked, with a column for each distinct header."""
    return pd.DataFrame({name: _series(values) for name, values in _stacked(panels).items()})


def to_csv(panels: Sequence[Panel]) -> str:
    """The stacked panels as CSV, with no text that a spreadsheet would run as a formula."""
    columns = _stacked(panels)
    lines = []
    for row in (columns, *zip(*columns.values(), strict=True)):
        # The writer quotes a carriage return only while it is part of the line ending.
        line = io.StringIO()
        csv.writer(line).writerow(map(inert, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def to_json(panels: Sequence[Panel], caption: str | None, notes: Sequence[str]) -> str:
    """An object with `caption`, `notes` and `panels`; a panel has `title`, `columns`, `rows`."""
    described = []
    for panel in panels:
        columns = _named(panel)
        rows = [
            dict(zip(columns, map(_strict, row), strict=True))
            for row in zip(*columns.values(), strict=True)
        ]
        described.append({"title": panel.title, "columns": list(columns), "rows": rows})
    content = {"caption": caption, "panels": described, "notes": list(notes)}
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)


def _named(panel: Panel) -> dict[str, Sequence[Any]]:
    """Values by header. A repeated header is numbered, as `pandas.read_csv` would."""
    columns: dict[str, Sequence[Any]] = {}
    for column in panel.columns:
        columns[_unused(column.header, list(columns))] = column.values
    return columns


def _unused(name: str, taken: Sequence[str]) -> str:
    candidates = (f"{name}.{count}" if count else name for count in range(len(taken) + 1))
    return next(candidate for candidate in candidates if candidate not in taken)


def _stacked(panels: Sequence[Panel]) -> dict[str, list[Any]]:
    blocks = [_named(panel) for panel in panels]
    lengths = [len(panel.columns[0].values) for panel in panels]
    names = list(dict.fromkeys(name for block in blocks for name in block))
    if len(panels) > 1:
        names.insert(0, _unused("panel", names))
        for i, (panel, block) in enumerate(zip(panels, blocks, strict=True)):
            block[names[0]] = [panel.title or str(i + 1)] * lengths[i]
    return {
        name: [
            value
            for block, length in zip(blocks, lengths, strict=True)
            for value in block.get(name, [None] * length)
        ]
        for name in names
    }


def _series(values: list[Any]) -> "pd.Series[Any]":
    has_text = any(isinstance(value, str) for value in values)
    has_gaps = None in values
    return pd.Series(values, dtype=float if has_gaps and not has_text else None)


def inert(value: Any) -> Any:
    """A cell's value, after an apostrophe if a spreadsheet would take it for a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value):
        return "'" + value
    return value


def _strict(value: object) -> object:
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value
