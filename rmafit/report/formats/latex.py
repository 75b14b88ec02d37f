"""A table as LaTeX that needs only booktabs."""

from rmafit.report.fitting import Part, fit, width_of, wrap
from rmafit.report.formats.latex_text import escape
from rmafit.report.printed import PrintedColumn, PrintedTable, paddings, typeset

# Characters of \small type across the article class's text, and lines down its page.
_PAGE = 78
_PAGE_LINES = 42
# The rules, header and title of a tabular take about this many lines.
_OVERHEAD = 4


def render(table: PrintedTable) -> str:
    """A `table` environment; more than one if the rows overrun a page, as a float cannot break."""
    pages: list[list[str]] = [[]]
    notes_depth = sum(len(wrap(note, _PAGE)) for note in table.notes)
    page_lines = max(_PAGE_LINES - notes_depth, _PAGE_LINES // 2)
    room = page_lines
    for panel in table.panels:
        title = panel.title
        for part in fit(panel, _PAGE):
            for rows, depth in _runs(part, page_lines - _OVERHEAD):
                if pages[-1] and depth + _OVERHEAD > room:
                    pages.append([])
                    room = page_lines
                pages[-1].append(_tabular(title, part, rows))
                room -= depth + _OVERHEAD
                title = f"{panel.title} (continued)".lstrip()
    last = len(pages) - 1
    return "\n\\clearpage\n".join(
        _float(table.caption if i == 0 else "", tabulars, [*table.notes] if i == last else [])
        for i, tabulars in enumerate(pages)
    )


def _float(caption: str, tabulars: list[str], notes: list[str]) -> str:
    lines = [r"\begin{table}[htbp]", r"\centering"]
    if caption:
        lines += [rf"\caption{{{escape(caption)}}}", r"\smallskip"]
    # The table is boxed first so that the notes can wrap to its width.
    lines += [
        r"\small\setlength{\tabcolsep}{0.5em}",
        r"\sbox0{\begin{tabular}{@{}l@{}}",
        "\\\\ \\addlinespace[2ex]\n".join(tabulars),
        r"\end{tabular}}",
        r"\begin{minipage}{\ifdim\wd0<0.6\linewidth 0.6\linewidth\else\wd0\fi}",
        r"\centerline{\usebox0}",
    ]
    if notes:
        lines.append(r"\smallskip\footnotesize\raggedright")
        lines += [escape(note) + r"\par" for note in notes]
    return "\n".join([*lines, r"\end{minipage}", r"\end{table}"])


def _runs(part: Part, most_lines: int) -> list[tuple[list[str], int]]:
    """The rows in runs that each fit a page, with the lines that each run takes."""
    runs = []
    rows: list[str] = []
    depth = 0
    for row in zip(*(_cells(column, width) for column, width in part), strict=True):
        height = max(map(len, row))
        if rows and depth + height > most_lines:
            runs.append((rows, depth))
            rows, depth = [], 0
        rows.append(_row([_stack(lines, "t", "l") for lines in row]))
        depth += height
    return [*runs, (rows, depth)]


def _tabular(title: str, part: Part, rows: list[str]) -> str:
    sides = ["r" if column.numeric else "l" for column, _ in part]
    headers = [
        _stack([*map(escape, wrap(column.header, width))], "b", side)
        for (column, width), side in zip(part, sides, strict=True)
    ]
    return "\n".join(
        [
            *(rf"\textit{{{escape(line)}}}\\" for line in wrap(title, _PAGE) if line),
            rf"\begin{{tabular}}{{{''.join(sides)}}}",
            r"\toprule",
            _row(headers),
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
        ]
    )


def _cells(column: PrintedColumn, width: int) -> list[list[str]]:
    """The lines of each entry."""
    if column.numeric:
        return [
            [escape(typeset(entry)) + (rf"\phantom{{{escape(pad)}}}" if pad and entry else "")]
            for entry, pad in zip(column.entries, paddings(column.entries), strict=True)
        ]
    return [
        [*map(escape, wrap(entry, width - 1 if width_of(entry) > width else width))]
        for entry in column.entries
    ]


def _stack(lines: list[str], anchor: str, side: str) -> str:
    if len(lines) == 1:
        return lines[0]
    joint = r"\\\hspace*{0.5em}" if anchor == "t" else r"\\{}"
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{joint.join(lines)}\end{{tabular}}"


def _row(cells: list[str]) -> str:
    row = " & ".join(cells)
    # A leading [ or * would be read as an argument of the line break or rule before it.
    return ("{}" if row.lstrip().startswith(("[", "*")) else "") + row + r" \\"
