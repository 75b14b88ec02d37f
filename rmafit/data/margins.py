"""Where the table lies in a grid: titles and units above the data, totals and notes below."""

import re

import numpy as np

from rmafit.data.grid import Grid
from rmafit.data.missing import is_mark
from rmafit.data.numerals import looks_numeric
from rmafit.errors import RmafitError, listing, warn

_SAMPLE = 200
_NOTE = re.compile(r"# |\*+ ?\w|(sources?|notes?)\s*:|\(\d+ rows", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average|avg|median|s\.?d|std|st\.? ?dev|sem?|min|max|count"
    r"|summe|gesamt|mittelwert|somme|moyenne|suma|totale|totaal|итого|合计|合計)[.:]?( \(.*\))?",
    re.IGNORECASE,
)


def numeric_columns(grid: Grid) -> list[int]:
    """The columns that hold mostly numbers, judged away from the top of the file."""
    sample = grid.cells[:_SAMPLE]
    return [
        index
        for index, column in enumerate(sample[len(sample) // 3 :].T)
        if 2 * sum(map(looks_numeric, column)) >= max(sum(not is_mark(c) for c in column), 1)
    ]


def find_header(grid: Grid) -> int:
    """The row that holds the column names."""
    numeric = numeric_columns(grid)
    row = _below_titles(grid, numeric)
    while _is_labels(grid, row + 1, numeric) and not _is_units(grid, row + 1, row):
        if len(set(grid.filled(row + 1))) == len(set(grid.filled(row))):
            upper, lower = grid.lines[row : row + 2]
            raise RmafitError(
                f"Both {grid.show(row)} and {grid.show(row + 1)} look like column names. Pass "
                f'header={lower} for the second, drop_lines="{lower}" for the first, or '
                f"header={upper} if the second is data."
            )
        row += 1
    if any(map(looks_numeric, grid.cells[row])):
        if not any(_is_word(grid.cells[row, column]) for column in numeric):
            raise RmafitError(
                f"The table seems to have no column names: it starts with {grid.show(row)}. Pass "
                f'header="none" to read that as data, or the line of the names, as in '
                f"header={grid.lines[max(row - 1, 0)]}."
            )
        warn(
            f"The column names were taken from {grid.show(row)}, which holds numbers. Pass "
            f'header={grid.lines[row]} to confirm it, or header="none" if that is data.'
        )
    if row:
        warn(
            f"Skipped {listing(map(grid.show, range(row)), most=3)} above the column names. Pass "
            f"header={grid.lines[row]} to confirm that the names are on that line, or give theirs."
        )
    return row


def drop_units(grid: Grid) -> Grid:
    """Remove a row of units below the names, which are in the first row."""
    unitless = len(grid) > 2 and len(grid.filled(1)) > 1 and set(grid.filled(1)) <= set("-–—")
    if unitless or (_is_labels(grid, 1, numeric_columns(grid)) and _is_units(grid, 1, 0)):
        return _drop(grid, [1], "units")
    return grid


def drop_repeats(grid: Grid) -> Grid:
    """Remove the copies of the first row's names that joining files leaves."""
    if all(looks_numeric(cell) for cell in grid.filled(0)) or not numeric_columns(grid):
        return grid
    rows = np.flatnonzero(grid.cells[:, -1] == grid.cells[0, -1])[1:]
    rows = rows[(grid.cells[rows] == grid.cells[0]).all(axis=1)]
    return _drop(grid, rows.tolist(), "a repeat of the column names")


def drop_footer(grid: Grid) -> Grid:
    """Remove totals and notes below the data."""
    numeric, end = numeric_columns(grid), len(grid)
    while end > 2 and _is_footer(grid, end - 1, numeric):
        end -= 1
    return _drop(grid, list(range(end, len(grid))), "totals or notes below the data")


def _drop(grid: Grid, rows: list[int], what: str) -> Grid:
    if not rows:
        return grid
    lines = ",".join(map(str, grid.lines[rows]))
    warn(
        f'Skipped {listing(map(grid.show, rows), most=3)} as {what}. Pass drop_lines="{lines}" '
        'to confirm it, or drop_lines="none" to keep every line.'
    )
    return grid.take(~np.isin(np.arange(len(grid)), rows))


def _is_word(cell: str) -> bool:
    """Whether a cell could be a name or a unit; a reading such as <0.1 could not."""
    return not (is_mark(cell) or looks_numeric(cell) or cell.startswith(("<", ">")))


def _below_titles(grid: Grid, numeric: list[int]) -> int:
    """The first row that is as wide as the table."""
    sample = grid.cells[:_SAMPLE]
    lower = slice(len(sample) // 3, len(sample))
    used = int(np.median((sample[lower] != "").sum(axis=1)))
    width = int(np.median(grid.widths[lower]))
    has_number = [any(map(looks_numeric, row)) for row in sample]

    def is_title(row: int) -> bool:
        count, names_follow = len(grid.filled(row)), not has_number[row + 1]
        if grid.cells[row, 0].startswith("#") and names_follow and numeric:
            return True
        # R leaves its row names unnamed, so one name may head two columns.
        if used == 2 and not names_follow and (grid.quoted or not grid.cells[row, 0]):
            return False
        sentence = grid.sep == " " and grid.widths[row] > width and names_follow
        return 2 * count <= used or (count == 1 and width > 2 and names_follow) or bool(sentence)

    # Export details may be as wide as the table; an empty line then sets them apart.
    for row in range(1, min(len(sample) - 1, 30)):
        apart = grid.lines[row] > grid.lines[row - 1] + 1
        labels = apart and 2 * sum(has_number[:row]) < row and _is_labels(grid, row, numeric)
        if labels and not is_title(row) and not _is_units(grid, row, row - 1):
            return row
    return next((row for row in range(len(sample) - 1) if not is_title(row)), 0)


def _is_labels(grid: Grid, row: int, numeric: list[int]) -> bool:
    """Whether a row has words where the rows below have numbers, and none of their values."""
    if row >= len(grid) - 1 or any(map(looks_numeric, grid.cells[row])):
        return False
    cells, below = grid.cells[row], grid.cells[row + 1 : _SAMPLE]
    recurs = any(not is_mark(cell) and cell in below[:, i] for i, cell in enumerate(cells))
    return not recurs and any(_is_word(cells[column]) for column in numeric)


def _is_units(grid: Grid, row: int, names: int) -> bool:
    """Whether a row of labels is in brackets, or tells fewer columns apart than `names`."""
    cells = grid.filled(row)
    bracketed = all(cell[0] in "([" or is_mark(cell) for cell in cells)
    return bracketed or len(set(cells)) < len(set(grid.filled(names)))


def _is_footer(grid: Grid, row: int, numeric: list[int]) -> bool:
    cells = grid.filled(row)
    label, column = cells[0], int(np.argmax(grid.cells[row] != ""))
    if not _is_word(label):
        return False
    above = grid.cells[1:row, column]
    short = grid.widths[row] < np.median(grid.widths[:_SAMPLE])
    if _SUMMARY.fullmatch(label):
        # Among words that are all different, Max and SD are a name and a state.
        name = label.casefold() in ("max", "min", "sd", "se", "sem") and column not in numeric
        if name and row == len(grid) - 1 and not _SUMMARY.fullmatch(grid.filled(row - 1)[0]):
            return False
        if label not in above and not any(map(_is_word, cells[1:])) and numeric:
            return True
    if _NOTE.match(label):
        return bool(short) or not _NOTE.match(above[0])
    if len(cells) == 1 and (grid.cells[0] != "").sum() > 1:
        return bool(short) or column in numeric or (" " in label and " " not in above[0])
    prose = grid.sep == " " and not any(looks_numeric(grid.cells[row, i]) for i in numeric)
    apart = grid.lines[row] > grid.lines[row - 1] + 1
    return bool(apart and (short or (prose and numeric)))
