"""Tables of any kind as a DataFrame, and columns of any dtype as numbers or levels."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmafit.errors import RmafitError, listing, nearest

Floats: TypeAlias = NDArray[np.float64]
Codes: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

_NUMBER_LIKE = re.compile(r"\s*[<>$€£]?\s*[-+−]?[.,]?\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?\s*%?\s*")
_DATES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}


class Columns:
    """The columns of a table, found by the text of their labels."""

    def __init__(self, data: object, argument: str = "data") -> None:
        self.frame = _as_frame(data, argument)
        self.argument = argument
        self.labels: dict[str, list[Any]] = {}
        for label in self.frame.columns.tolist():
            self.labels.setdefault(str(label), []).append(label)

    def get(self, name: str, purpose: str = "The formula") -> "pd.Series[Any]":
        """The one column called `name`."""
        labels = self.labels.get(name)
        if labels is None:
            raise RmafitError(
                f"{purpose} needs a column {name!r}, which {self.argument} lacks. "
                + nearest(name, self.labels)
            )
        if len(labels) > 1:
            raise RmafitError(
                f"{self.argument} has {len(labels)} columns called {name!r}. "
                "Rename or drop the duplicates."
            )
        column: pd.Series[Any] = self.frame[labels[0]]
        return column


def _as_frame(data: Any, argument: str) -> pd.DataFrame:
    frame = data
    if not isinstance(data, pd.DataFrame):
        try:
            if isinstance(data, Mapping):
                frame = pd.DataFrame(dict(data))
            elif isinstance(data, np.ndarray) and data.dtype.names:
                frame = pd.DataFrame(data)
            elif hasattr(data, "to_pandas"):
                frame = data.to_pandas()
        except ImportError:  # polars converts through pyarrow, which is optional
            frame = pd.DataFrame(data.to_dict(as_series=False))
        except (TypeError, ValueError) as error:
            raise RmafitError(
                f"{argument} is not a table ({error}). Give each column a list of the same length."
            ) from error
    if not isinstance(frame, pd.DataFrame):
        raise RmafitError(
            f"{argument} must be a DataFrame (pandas or polars), a pyarrow Table or a dict of "
            f"columns; got {type(data).__name__}."
            + (" Read a file with read_table(path)." if isinstance(data, str) else "")
        )
    if isinstance(frame.columns, pd.MultiIndex):
        raise RmafitError(f"{argument} has several levels of column names. Flatten them to one.")
    return frame


def per_row(value: Any, index: "pd.Index[Any]", what: str) -> Any:
    """A copy of `value` on `index`, or None if it has not one entry per row.

    pandas objects are matched by label, as pandas does, and all others by position.
    """
    if isinstance(value, pd.Series | pd.DataFrame):
        if value.index.equals(index):
            return value.copy()
        if value.index.is_unique and index.isin(value.index).all():
            return value.reindex(index)
        raise RmafitError(
            f"The index of {what} does not match that of the data. Give it the same row labels, "
            "or use its .to_numpy() to match rows by position."
        )
    listed = isinstance(value, list | tuple | range)
    shape = getattr(value, "shape", ())
    if not (listed or (shape and isinstance(shape, tuple))):  # modules and classes have one too
        return None
    if len(value) != len(index):
        return None
    if np.ndim(value) == 2:
        return pd.DataFrame(value, index=index, copy=True)
    return pd.Series(value, index=index, copy=True) if np.ndim(value) == 1 else None


def missing(column: "pd.Series[Any]") -> Mask:
    """Which values are missing."""
    if column.dtype.kind == "f":
        # Arrow and masked floats can hold a NaN that isna() does not count.
        plain = isinstance(column.dtype, np.dtype)
        values = column.to_numpy() if plain else column.to_numpy(float, na_value=np.nan)
        return np.asarray(np.isnan(values))
    return np.asarray(column.isna())


def plain(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A complete column in a NumPy dtype if it holds numbers or booleans, however stored."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype) or dtype.kind in "mMc":
        return column
    if dtype.kind in "fiub":
        if isinstance(dtype, np.dtype):
            return column
        kinds = {"f": np.float64, "i": np.int64, "u": np.uint64, "b": np.bool_}
        return pd.Series(column.to_numpy(kinds[dtype.kind]), index=column.index)
    column = column.astype(object)
    if all(isinstance(value, Real | Decimal | np.bool_) for value in column):
        column = column.infer_objects()
        return column.astype(np.float64) if column.dtype == object else column
    return column


def is_number(column: "pd.Series[Any]") -> bool:
    """Whether a `plain` column holds real numbers or booleans."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub"


def check_text(column: "pd.Series[Any]", label: str) -> None:
    """Refuse a non-numeric column that was hardly meant as a factor."""
    if isinstance(column.dtype, pd.CategoricalDtype) or is_number(column):
        return
    held = pd.api.types.infer_dtype(column)
    if held in _DATES or column.dtype.kind in "mM":
        raise RmafitError(
            f"{label} holds dates or times. Convert them to numbers, such as days since a "
            f"start, or write factor({label}) for a level per value."
        )
    if held == "complex":
        raise RmafitError(f"{label} holds complex numbers. Use their real part or their modulus.")
    codes, levels = factorize(column, label)
    numeric = np.array([bool(_NUMBER_LIKE.fullmatch(str(level))) for level in levels])
    if max(numeric.mean(), numeric[codes].mean()) > 0.5:
        text = [level for level in levels if isinstance(level, str)]
        odd = [level for level in text if not _reads_as_number(level)]
        cause = "is mostly numbers, but holds the text" if odd else "holds numbers as text:"
        raise RmafitError(
            f"{label} {cause} {listing(map(repr, odd or text))}. Mend the values and convert the "
            f"column with pandas.to_numeric, or write factor({label}) if they are levels."
        )


def _reads_as_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def factorize(column: "pd.Series[Any]", label: str) -> tuple[Codes, tuple[Any, ...]]:
    """Codes and the levels in use, in categorical order or else sorted."""
    try:
        codes, uniques = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    except TypeError as error:
        raise RmafitError(
            f"{label} holds values that are neither numbers nor levels ({error}). "
            "Put one number or one piece of text in each cell."
        ) from error
    levels = uniques.tolist()
    if not isinstance(column.dtype, pd.CategoricalDtype):
        try:
            order = sorted(range(len(levels)), key=levels.__getitem__)
        except TypeError:
            order = sorted(range(len(levels)), key=lambda k: str(levels[k]))
        codes, levels = np.argsort(order)[codes], [levels[k] for k in order]
    # One missing value turns a column of integers into floats; the labels should not change.
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        levels = [int(level) if abs(level) < 1e16 else level for level in levels]
    return codes.astype(np.intp, copy=False), tuple(levels)


def row_listing(labels: Iterable[object]) -> str:
    """Row labels for a message: "row 3" or "rows 3, 7"."""
    words = list(labels)
    return ("row " if len(words) == 1 else "rows ") + listing(words)
