"""The parts of a table: unrounded values, each with the kind that decides how it prints."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import pandas as pd

from rmafit.errors import RmafitError, check_choice

WORD_KINDS = ("label", "text")
NUMBER_KINDS = ("number", "integer", "p", "percent", "error", "share")


@dataclass(frozen=True)
class Cell:
    """How one row of a numeric column differs from the rest.

    Parameters
    ----------
    kind : str, optional
        A numeric kind that replaces the column's.
    brackets : bool
        Print the value in parentheses, as for a standard error below its estimate.
    p_value : float, optional
        Decides the value's stars when the table's stars are on.
    """

    kind: str | None = None
    brackets: bool = False
    p_value: float | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("A cell's kind", self.kind, NUMBER_KINDS)


@dataclass(frozen=True, init=False)
class Column:
    """A header and its values. NaN and None print as blanks, and are both kept as None.

    Parameters
    ----------
    header : str
    values : sequence or array
    kind : {"number", "integer", "p", "percent", "error", "share", "label", "text"}
        A "percent" is given as a fraction. An "error" is small and uncertain, as a Monte Carlo
        error is: the largest shows two significant digits and the rest its decimals.
        A "share" lies from 0 to 1, as r² does, and has fixed decimals. A "label" is a name that
        `Table.styled` can rename; "text" is prose.
    stars : bool
        Whether a "p" column is starred when the table's stars are on.
    cells : sequence of Cell or None, optional
        Exceptions to `kind`, one per row.
    """

    header: str
    values: tuple[Any, ...]
    kind: str
    stars: bool
    cells: tuple[Cell | None, ...] | None

    def __init__(
        self,
        header: str,
        values: Iterable[Any],
        kind: str = "number",
        stars: bool = False,
        cells: Sequence[Cell | None] | None = None,
    ) -> None:
        check_choice("kind", kind, NUMBER_KINDS + WORD_KINDS)
        try:
            plain = tuple(_plain(value, kind) for value in values)
        except (TypeError, ValueError) as error:
            raise RmafitError(
                f"Column {header!r} of kind {kind!r} needs one number per row ({error}). "
                "Use kind='text' for words."
            ) from None
        if cells is not None and len(cells) != len(plain):
            raise RmafitError(
                f"Column {header!r} has {len(plain)} values but {len(cells)} cells. "
                "Give a Cell or None for every row."
            )
        vars(self).update(
            header=str(header),
            values=plain,
            kind=kind,
            stars=stars,
            cells=None if cells is None else tuple(cells),
        )

    @property
    def numeric(self) -> bool:
        """Whether the values are numbers."""
        return self.kind in NUMBER_KINDS


@dataclass(frozen=True)
class Panel:
    """Columns of equal length, under an optional title."""

    columns: Sequence[Column]
    title: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))
        lengths = [len(column.values) for column in self.columns]
        if len(set(lengths)) != 1:
            raise RmafitError(
                f"A panel needs one or more columns of equal length; got lengths {lengths}."
            )


def _plain(value: Any, kind: str) -> str | int | float | None:
    if pd.isna(value) is True:
        return None
    if kind in WORD_KINDS:
        return str(value)
    if kind == "integer" and (isinstance(value, Integral) or float(value).is_integer()):
        return int(value)
    return float(value)
