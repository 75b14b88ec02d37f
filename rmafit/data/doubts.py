"""Warnings about a finished table that may not be what its author meant."""

import re

import numpy as np
import pandas as pd

from rmafit.data.grid import Grid
from rmafit.errors import warn


def check_rows(frame: pd.DataFrame, grid: Grid) -> None:
    """Announce rows that were kept but may be no observations."""
    body = grid.take(slice(-len(frame), None))
    numbers = frame.select_dtypes("number").to_numpy(dtype=float)
    last = numbers[-1]
    given = np.isfinite(last) & (last != 0)
    # With fewer rows, or one column of small counts, a sum arises by chance.
    if len(frame) > 4 and given.any() and not np.isinf(numbers).any():
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.isclose(np.nansum(numbers[:-1], axis=0), last, rtol=1e-6, atol=0)
        sums &= (np.nan_to_num(numbers[:-1]) != 0).sum(axis=0) > 3
        if 2 * sums[given].sum() > given.sum():
            _announce(body, len(body) - 1, "holds the sums of the rows above")
    starts = "\0" + "\0".join(body.cells[:, 0])
    # Labels that fill more of the column than this are levels.
    for pattern, most, reason in (
        (r"\0#(?!N/?A\b|[A-Z/0]+[!?])", len(body) / 2, "seems to be commented out"),
        (r"\0(?i:sub-?total|grand total)\b", len(body) / 2, "seems to hold totals"),
        (r"\0(?i:total|mean|average):?(\0|$)", max(len(body) / 5, 2), "seems to be a summary"),
    ):
        found = [match.start() for match in re.finditer(pattern, starts)]
        if 0 < len(found) < most:
            _announce(body, starts.count("\0", 0, found[0]), reason)


def _announce(grid: Grid, row: int, reason: str) -> None:
    warn(
        f"The row on {grid.show(row)} {reason}, and was read as data. Pass "
        f'drop_lines="{grid.lines[row]}" to leave it out, or drop_lines="none" to confirm it.'
    )


def check_single_column(grid: Grid) -> None:
    """Announce decimal commas that could as well part two columns of whole numbers."""
    if len(grid) > 1 and all("," in cell for cell in grid.cells[1:, 0]):
        warn(
            f"The file was read as one column with decimal commas, as on {grid.show(1)}. "
            'Pass decimal="," to confirm it, or sep="," if these are two columns.'
        )
