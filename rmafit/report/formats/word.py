"""A table as a Word document."""

import io
from typing import TYPE_CHECKING, Any

from rmafit.report.extras import require
from rmafit.report.fitting import GAP, Part, fit, number_widths
from rmafit.report.printed import PrintedTable, typeset

if TYPE_CHECKING:
    from docx.document import Document
    from docx.table import _Cell

_FONT = "Times New Roman"
_FONT_POINTS = 10
# A little more than a digit's width, which leaves room for capitals.
_CHARACTER_POINTS = 5.5
# Characters between the one-inch margins of an A4 page.
_PAGE = 80
# Word breaks a table that is kept together only after leaving the previous page short.
_MOST_ROWS_KEPT_TOGETHER = 30


def render(table: PrintedTable) -> bytes:
    """A document with the caption, a native table for each panel, and the notes."""
    require("docx")
    from docx.shared import Pt

    document = _blank_document()
    document.core_properties.title = table.caption[:255]
    if table.caption:
        document.add_paragraph(table.caption, "Caption").paragraph_format.keep_with_next = True
    for panel in table.panels:
        title = panel.title
        for part in fit(panel, _PAGE):
            # Word merges tables that have no paragraph between them.
            if title or document.tables:
                heading = document.add_paragraph()
                heading.add_run(title).italic = True
                heading.paragraph_format.space_before = Pt(8)
                heading.paragraph_format.keep_with_next = True
            _add_table(document, part)
            title = f"{panel.title} (continued)".lstrip()
    for note in table.notes or [""]:
        document.add_paragraph().add_run(note).font.size = Pt(_FONT_POINTS - 1)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _blank_document() -> "Document":
    import docx
    from docx.shared import Inches, Pt, RGBColor

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for name in ("Normal", "Caption"):
        style: Any = document.styles[name]
        style.font.name, style.font.size = _FONT, Pt(_FONT_POINTS)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.line_spacing = 1
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(2)
    return document


def _points(word: str) -> float:
    """Enough room for a word. A short one of wide letters needs more than the average."""
    return sum(9.5 if c in "MW" else 7.5 if c.isupper() or c in "mw" else 5 for c in word)


def _add_table(document: "Document", part: Part) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    table = document.add_table(len(part[0][0].entries) + 1, len(part))
    table.autofit = False
    rows = [row.cells for row in table.rows]
    for place, (column, width) in enumerate(part):
        words = [column.header] if column.numeric else [column.header, *column.entries]
        capitals = max((_points(word[:width]) for word in " ".join(words).split()), default=0)
        size = Pt(max(width * _CHARACTER_POINTS, capitals) + GAP * _CHARACTER_POINTS)
        table.columns[place].width = size
        before, after = number_widths(column)
        point = Pt((before + (width - before - after) / 2) * _CHARACTER_POINTS)
        for i, entry in enumerate([column.header, *column.entries]):
            cell = rows[i][place]
            cell.width = size
            is_number = column.numeric and i > 0
            paragraph = cell.paragraphs[0]
            paragraph.add_run(typeset(entry) if is_number else entry)
            layout = paragraph.paragraph_format
            if len(rows) <= _MOST_ROWS_KEPT_TOGETHER:
                layout.keep_with_next = True
            if is_number:
                # In a table cell, a decimal tab stop aligns the text with no tab character.
                layout.tab_stops.add_tab_stop(point, WD_TAB_ALIGNMENT.DECIMAL)
            elif column.numeric:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    for cell in rows[0]:
        _rule(cell, top=8, bottom=4)
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    for cell in rows[-1] if len(rows) > 1 else ():
        _rule(cell, bottom=8)
    # The header repeats on every page.
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))


def _rule(cell: "_Cell", **eighths_of_a_point: int) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for side, size in eighths_of_a_point.items():
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): str(size)}))
    cell._tc.get_or_add_tcPr().append(borders)
