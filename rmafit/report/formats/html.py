"""A table as HTML."""

from collections.abc import Sequence
from html import escape

from rmafit.report.printed import PrintedColumn, PrintedPanel, PrintedTable, paddings, typeset

# No colour is named, so the table suits light and dark pages. The selectors are long enough to
# outrank the stripes and alignment that notebooks give every table.
_TABLE_STYLE = """<style>
div.rmafit { margin: 1em 0; overflow-x: auto; }
div.rmafit p { margin: 0.4em 0; max-width: 46em; text-align: left; }
div.rmafit p.caption { font-weight: bold; }
div.rmafit p.note { font-size: 0.88em; margin: 0.2em 0; }
div.rmafit table.panel { border: 0; border-collapse: collapse; color: inherit; font-size: inherit;
  border-top: 2px solid; border-bottom: 2px solid; margin: 0.4em 0 0.7em; table-layout: auto;
  width: auto; font-variant-numeric: lining-nums tabular-nums; }
div.rmafit table.panel caption { caption-side: top; color: inherit; font-style: italic;
  padding: 0.3em 0; text-align: left; }
div.rmafit table.panel :is(thead, tbody, tr, th, td):nth-child(n) { background: none; border: 0; }
div.rmafit table.panel :is(th, td) { padding: 0.2em 0.7em; text-align: left; vertical-align: top; }
div.rmafit table.panel thead tr th[scope] { border-bottom: 1px solid; vertical-align: bottom; }
div.rmafit table.panel .number { text-align: right; }
div.rmafit table.panel td.number { font-kerning: none; white-space: nowrap; }
div.rmafit table.panel td[data-pad]::after { content: attr(data-pad); visibility: hidden; }
</style>"""

_PAGE_STYLE = """<style>
:root { color-scheme: light dark; }
body { font: 16px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 60em; padding: 0 1em; }
h1 { font-size: 1.4em; }
figure { margin: 1.5em 0; }
img { background: white; max-width: 100%; }
</style>"""


def render(table: PrintedTable) -> str:
    """A fragment with its own styles."""
    # The two "ignore" classes stop MathJax from reading $x$ as mathematics.
    lines = ['<div class="rmafit tex2jax_ignore mathjax_ignore">', _TABLE_STYLE]
    if table.caption:
        lines.append(f'<p class="caption">{escape(table.caption)}</p>')
    for panel in table.panels:
        lines += _panel(panel)
    lines += [f'<p class="note">{escape(note)}</p>' for note in table.notes]
    return "\n".join([*lines, "</div>"])


def document(title: str, fragments: Sequence[str]) -> str:
    """A whole page around fragments of HTML."""
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        _PAGE_STYLE,
    ]
    lines = ["<head>", *head, "</head>", "<body>", *fragments, "</body>"]
    return "\n".join(["<!DOCTYPE html>", '<html lang="en">', *lines, "</html>", ""])


def _panel(panel: PrintedPanel) -> list[str]:
    headers = "".join(
        f'<th scope="col" class="{"number" if column.numeric else "words"}">'
        f"{escape(column.header)}</th>"
        for column in panel.columns
    )
    rows = zip(*map(_cells, panel.columns), strict=True)
    return [
        '<table class="panel">',
        *([f"<caption>{escape(panel.title)}</caption>"] if panel.title else []),
        f"<thead><tr>{headers}</tr></thead>",
        "<tbody>",
        *(f"<tr>{''.join(row)}</tr>" for row in rows),
        "</tbody>",
        "</table>",
    ]


def _cells(column: PrintedColumn) -> list[str]:
    if not column.numeric:
        return [f"<td>{escape(entry)}</td>" for entry in column.entries]
    pads = [f' data-pad="{pad}"' if pad else "" for pad in paddings(column.entries)]
    return [
        f'<td class="number"{pad}>{escape(typeset(entry))}</td>'
        for entry, pad in zip(column.entries, pads, strict=True)
    ]
