"""A table with every value turned into text: what all the formats for reading start from."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rmafit.report import rounding
from rmafit.report.columns import Cell, Column, Panel

# Control characters would break a row, and XML forbids most of them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
_WHOLE_PART = re.compile(r"[(<-]*(?:\d+|inf)?")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SAME_WIDTH = str.maketrans("123456789¹²³⁴⁵⁶⁷⁸⁹", "0" * 9 + "⁰" * 9)


@dataclass(frozen=True)
class PrintedColumn:
    """A column's header and entries as plain, unescaped text."""

    header: str
    entries: Sequence[str]
    kind: str
    numeric: bool


@dataclass(frozen=True)
class PrintedPanel:
    """A title, which may be empty, and its columns."""

    title: str
    columns: Sequence[PrintedColumn]


@dataclass(frozen=True)
class PrintedTable:
    """A caption, which may be empty, the panels, and the notes with any legend for stars."""

    caption: str
    panels: Sequence[PrintedPanel]
    notes: Sequence[str]


def print_table(
    panels: Sequence[Panel], caption: str | None, notes: Sequence[str], digits: int, stars: bool
) -> PrintedTable:
    """Round every value, and add the stars and their legend."""
    if stars and any(_takes_stars(column) for panel in panels for column in panel.columns):
        notes = [*notes, rounding.STAR_LEGEND]
    printed = [
        PrintedPanel(
            one_line(panel.title), [_print_column(each, digits, stars) for each in panel.columns]
        )
        for panel in panels
    ]
    return PrintedTable(one_line(caption), printed, [one_line(note) for note in notes if note])


def one_line(text: str | None) -> str:
    """Text with line breaks and other control characters turned into spaces."""
    return _UNPRINTABLE.sub(" ", text or "")


def split_at_point(entry: str) -> tuple[str, str]:
    """A printed number's whole part, and everything from its decimal point on."""
    tail = _WHOLE_PART.sub("", entry, count=1)
    return entry[: len(entry) - len(tail)], tail


def typeset(entry: str) -> str:
    """A printed number with a true minus sign, power of ten and infinity."""
    entry = re.sub(
        r"e([+-]\d+)", lambda power: "×10" + str(int(power[1])).translate(_SUPERSCRIPTS), entry
    )
    return entry.replace("-", "−").replace("inf", "∞")


def paddings(entries: Sequence[str]) -> list[str]:
    """Invisible characters to follow each typeset number, so that decimal points line up.

    Every tail is made up to the same set of characters, which works in a proportional font.
    """
    tails = [Counter(typeset(split_at_point(each)[1]).translate(_SAME_WIDTH)) for each in entries]
    widest: Counter[str] = Counter()
    for tail in tails:
        widest |= tail
    return ["".join((widest - tail).elements()) for tail in tails]


def _takes_stars(column: Column) -> bool:
    return column.stars or any(cell and cell.p_value is not None for cell in column.cells or ())


def _print_column(column: Column, digits: int, stars: bool) -> PrintedColumn:
    if column.numeric:
        entries = _print_numbers(column, digits, stars)
    else:
        entries = [one_line(value) for value in column.values]
    return PrintedColumn(one_line(column.header), entries, column.kind, column.numeric)


def _print_numbers(column: Column, digits: int, stars: bool) -> list[str]:
    cells = [cell or Cell() for cell in column.cells or [None] * len(column.values)]
    kinds = [cell.kind or column.kind for cell in cells]
    present = [pair for pair in zip(column.values, kinds, strict=True) if pair[0] is not None]
    decimals = rounding.shared_decimals((v for v, kind in present if kind == "number"), digits)
    # The largest p-value below the last decimal place settles the bound for the whole column.
    last_place = float(f"1e-{max(digits, 3)}")
    small_p = [max((v for v, kind in present if kind == "p" and v < last_place), default=0)]
    errors = [abs(v) for v, kind in present if kind == "error" and math.isfinite(v)]
    largest_error = max(errors, default=0)

    entries = []
    for value, kind, cell in zip(column.values, kinds, cells, strict=True):
        if value is None:
            entries.append("")
            continue
        if kind == "p":
            text = rounding.p_text(value, digits, small_p)
        elif kind == "percent":
            text = rounding.percent_text(value, digits)
        elif kind == "error":
            text = rounding.error_text(value, largest_error)
        elif kind == "share":
            text = rounding.share_text(value, digits)
        elif kind == "integer" and value % 1 == 0:
            text = str(int(value))
        else:
            text = rounding.number_text(value, digits, decimals)
        p_value = value if kind == "p" and column.stars else cell.p_value
        text = f"({text})" if cell.brackets else text
        entries.append(text + (rounding.stars_text(p_value) if stars else ""))
    return entries
