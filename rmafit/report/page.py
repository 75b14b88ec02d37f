"""Tables, figures and paragraphs as one self-contained web page."""

import base64
import io
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from rmafit.errors import RmafitError, check_choice
from rmafit.report.formats.html import document
from rmafit.report.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRINT_DPI = 300
# Without dates, the same figure gives the same file.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


def html_page(title: str, parts: Sequence["Table | Figure | str"]) -> str:
    """A page that needs no other file: a heading, then each table, figure or paragraph."""
    return document(title, [f"<h1>{escape(title)}</h1>", *map(_fragment, parts)])


def figure_bytes(figure: "Figure", suffix: str) -> bytes:
    """A figure as the content of a png, pdf or svg file; the suffix may have its dot."""
    kind = suffix.lower().removeprefix(".")
    check_choice("A figure's file type", kind, list(_METADATA))
    import matplotlib

    buffer = io.BytesIO()
    # Many journals refuse the Type 3 fonts that matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "rmafit"}):
        figure.savefig(buffer, format=kind, dpi=_PRINT_DPI, metadata=_METADATA[kind])
    return buffer.getvalue()


def _fragment(part: "Table | Figure | str") -> str:
    if isinstance(part, Table):
        return part.to_html()
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if not hasattr(part, "savefig"):
        raise RmafitError(f"A page holds tables, figures and text; got {type(part).__name__}.")
    image = base64.b64encode(figure_bytes(part, "png")).decode()
    titles = "; ".join(filter(None, (axes.get_title() for axes in part.axes)))
    return (
        f'<figure><img alt="{escape(titles or "Figure")}" width="{part.get_figwidth() * 96:.0f}" '
        f'src="data:image/png;base64,{image}"></figure>'
    )
