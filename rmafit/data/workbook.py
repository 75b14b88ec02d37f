"""A sheet of an .xlsx workbook to a grid."""

import datetime
import io
import warnings
from collections.abc import Container
from typing import TYPE_CHECKING

from rmafit.data.grid import Grid, normalize
from rmafit.errors import RmafitError, check_count, listing, nearest, warn

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet


def split_workbook(
    raw: bytes, sheet: str | int | None, decimal: str, first: int, dropped: Container[int]
) -> Grid:
    """A sheet's cells from row `first` on, with stored numbers written with `decimal`."""
    formulas = _choose(_open(raw, values=False), sheet)
    cells = [
        cell
        for row in formulas.iter_rows(min_row=first)
        for cell in row
        if cell.value is not None and cell.row not in dropped
    ]
    values = {(cell.row or 0, cell.column or 0): cell.value for cell in cells}
    # openpyxl gives either the formulas or their results, never both.
    if computed := [cell for cell in cells if cell.data_type == "f"]:
        results = _open(raw, values=True)[formulas.title]
        for cell in computed:
            result = results[cell.coordinate]
            # A formula that gave empty text has no value either, but has the type of text.
            if result.value is None and result.data_type == "n":
                raise RmafitError(
                    f"Cell {cell.coordinate} holds a formula ({cell.value!r}) without its result. "
                    "Open the workbook in a spreadsheet program and save it, "
                    f'or pass drop_lines="{cell.row}".'
                )
            values[result.row, result.column] = result.value
    texts = {place: _as_text(value, decimal) for place, value in values.items()}
    _fill_merged(formulas, texts, dropped)
    lines, columns = sorted({row for row, _ in texts}), sorted({column for _, column in texts})
    if hidden := [line for line in lines if formulas.row_dimensions[line].hidden]:
        warn(
            f"Rows hidden or filtered out in the sheet were read too: {listing(hidden)}. "
            f'Leave such a row out with drop_lines="{hidden[0]}".'
        )
    flat = [texts.get((line, column), "") for line in lines for column in columns]
    return Grid.from_cells(flat, lines, [len(columns)] * len(lines))


def _open(raw: bytes, *, values: bool) -> "Workbook":
    try:
        import openpyxl
    except ImportError:
        raise RmafitError(
            'Reading a workbook needs openpyxl, from the office extra: pip install "rmafit[office]"'
        ) from None
    try:
        with warnings.catch_warnings():
            # These concern styles and validation rules, which do not affect values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return openpyxl.load_workbook(io.BytesIO(raw), data_only=values)
    except Exception as error:  # a damaged archive fails in many ways, in several libraries
        raise RmafitError(
            "The file is a damaged workbook or another kind of archive, such as .ods or .zip. "
            "Save the table as .xlsx or CSV."
        ) from error


def _choose(book: "Workbook", sheet: str | int | None) -> "Worksheet":
    sheets = {page.title: page for page in book.worksheets}
    if sheet is None:
        return _only_table(book)
    if sheet in sheets:
        return sheets[str(sheet)]
    if isinstance(sheet, str) and not sheet.isdecimal():
        raise RmafitError(f'There is no sheet="{sheet}". {nearest(sheet, sheets)}')
    number = int(sheet) if isinstance(sheet, str) else sheet
    return book.worksheets[check_count("sheet", number, most=len(sheets)) - 1]


def _only_table(book: "Workbook") -> "Worksheet":
    """The one sheet in use, or the one table beside sheets of notes."""
    used = [page for page in book.worksheets if any(map(_filled, page.values))]
    shown = [page for page in used if page.sheet_state == "visible"] or used
    if len(shown) < 2:
        return (shown or book.worksheets)[0]
    tables = [page for page in shown if any(map(_is_record, page.values))]
    names, choice = listing(repr(page.title) for page in shown), (tables or shown)[0]
    if len(tables) != 1:
        raise RmafitError(
            f'The workbook has data on several sheets: {names}. Choose one: sheet="{choice.title}".'
        )
    warn(
        f"Of the sheets {names}, only {choice.title!r} holds a table, and it was read. "
        f'Pass sheet="{choice.title}" to confirm it.'
    )
    return choice


def _filled(row: tuple[object, ...]) -> list[object]:
    return [value for value in row if value is not None]


def _is_record(row: tuple[object, ...]) -> bool:
    """Whether a row is more than a line of prose."""
    return len(_filled(row)) > 1 or any(isinstance(value, int | float) for value in row)


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else normalize(str(value))


def _fill_merged(
    sheet: "Worksheet", texts: dict[tuple[int, int], str], dropped: Container[int]
) -> None:
    """Repeat a merged cell's value in each row that it covers, as the sheet shows it."""
    merged = [area for area in sheet.merged_cells.ranges if (area.min_row, area.min_col) in texts]
    for area in merged:
        for row in range(area.min_row + 1, area.max_row + 1):
            if row not in dropped:
                texts[row, area.min_col] = texts[area.min_row, area.min_col]
    if merged:
        warn(
            f"The sheet has merged cells: {listing(sorted(map(str, merged)))}. Each value was "
            "given to every row that it covers, in its first column only."
        )
