"""A table as plain text within 80 columns."""

from itertools import zip_longest

from rmafit.report.fitting import GAP, Part, fit, number_widths, span, width_of, wrap
from rmafit.report.printed import PrintedColumn, PrintedTable, split_at_point

PAGE = 80


def render(table: PrintedTable) -> str:
    """The caption, each panel between three rules, and the notes."""
    blocks = []
    for panel in table.panels:
        title = wrap(panel.title, PAGE) if panel.title else []
        for part in fit(panel, PAGE):
            blocks.append("\n".join(title + _ruled(part)))
            title = wrap(f"{panel.title} (continued)".lstrip(), PAGE)
    caption = wrap(table.caption, PAGE) if table.caption else []
    if caption and table.panels[0].title:
        caption.append("")
    notes = [line for note in table.notes for line in wrap(note, PAGE)]
    return "\n".join([*caption, "\n\n".join(blocks), *notes])


def _ruled(part: Part) -> list[str]:
    rule = "-" * span([width for _, width in part])
    headers = [wrap(column.header, width) for column, width in part]
    depth = max(map(len, headers))
    lines = [rule, *_row([[""] * (depth - len(each)) + each for each in headers], part), rule]
    for cells in zip(*(_cells(column, width) for column, width in part), strict=True):
        lines += _row(list(cells), part)
    return [*lines, rule]


def _cells(column: PrintedColumn, width: int) -> list[list[str]]:
    """The lines of each entry."""
    if column.numeric:
        _, after = number_widths(column)
        return [[whole + tail.ljust(after)] for whole, tail in map(split_at_point, column.entries)]
    return [_hanging(entry, width) for entry in column.entries]


def _hanging(entry: str, width: int) -> list[str]:
    """Wrap with an indent, so that a continued label is not taken for another row."""
    if width_of(entry) <= width:
        return [entry]
    first, *rest = wrap(entry, width - 1)
    return [first, *(" " + line for line in rest)]


def _row(cells: list[list[str]], part: Part) -> list[str]:
    lines = []
    for line in zip_longest(*cells, fillvalue=""):
        padded = []
        for entry, (column, width) in zip(line, part, strict=True):
            fill = " " * (width - width_of(entry))
            padded.append(fill + entry if column.numeric else entry + fill)
        lines.append((" " * GAP).join(padded).rstrip())
    return lines
