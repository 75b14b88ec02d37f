"""Whether every coefficient can be estimated, and if not, why."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rmafit.design.frames import Floats
from rmafit.design.variable import Variable
from rmafit.errors import RmafitError, listing

# Stored values are off by about 1e-16 of their size, so a combination of columns that is smaller
# than this, relative to their uncentred norms, is rounding error.
_TOLERANCE = 1e-13
_BLOCK_ROWS = 8192


def check_cells(
    terms: Sequence[tuple[int, ...]], variables: Sequence[Variable], values: Mapping[int, Any]
) -> None:
    """Refuse an interaction of factors that has a combination of levels with no rows."""
    for term in terms:
        factors = [k for k in term if variables[k].levels]
        if len(factors) < 2:
            continue
        levels = [variables[k].levels or () for k in factors]
        shape = tuple(map(len, levels))
        cells = np.ravel_multi_index([values[k] for k in factors], shape)
        filled = np.bincount(cells, minlength=math.prod(shape)) > 0
        if not filled.all():
            empty = itertools.compress(itertools.product(*levels), ~filled)
            names = [variables[k].label for k in factors]
            shown = (
                "(" + ", ".join(f"{n} = {v}" for n, v in zip(names, cell, strict=True)) + ")"
                for cell in empty
            )
            raise RmafitError(
                f"{':'.join(variables[k].label for k in term)} has empty cells: {listing(shown)}. "
                "Drop the interaction, merge levels, or make one factor of the cells that occur."
            )


def check_rank(x: Floats, columns: Sequence[str], intercept: bool) -> None:
    """Refuse collinear columns, whatever their units and however far they lie from zero."""
    if intercept:
        x, columns = x[:, 1:], columns[1:]
    if not columns:
        return
    r = _triangle(x, intercept)
    spread = np.linalg.norm(r, axis=0)
    if flat := list(itertools.compress(columns, spread < _TOLERANCE)):
        state = "constant, and so collinear with the intercept" if intercept else "all zero"
        raise RmafitError(
            f"In the complete rows, {listing(flat)} {'is' if len(flat) == 1 else 'are'} {state}. "
            "Remove the term from the formula."
        )
    if np.linalg.svd(r, compute_uv=False)[-1] >= _TOLERANCE:
        return
    _, singular, directions = np.linalg.svd(r)
    share = np.linalg.norm(directions[singular < 2 * _TOLERANCE], axis=0) * spread
    raise RmafitError(
        f"The columns {listing(itertools.compress(columns, share > 1e-5 * share.max()), 12)} are "
        "collinear: one is a linear combination of the others"
        f"{' and the intercept' * intercept}. Remove one from the formula. If they are powers or "
        "products of values far from zero, centre those first."
    )


def _triangle(x: Floats, centre: bool) -> Floats:
    """R of the QR of the (centred) columns, each divided by its uncentred norm."""
    # Powers of two rescale without rounding, and keep squares from overflowing.
    _, exponent = np.frexp(np.maximum(x.max(axis=0), -x.min(axis=0)))
    n, p = x.shape
    mean = np.array([np.ldexp(x[:, j], -exponent[j]).mean() if centre else 0.0 for j in range(p)])
    step = max(_BLOCK_ROWS, 4 * p)
    r = np.empty((0, p))
    for start in range(0, n, step):
        block = np.ldexp(x[start : start + step], -exponent) - mean
        r = np.asarray(np.linalg.qr(np.vstack([r, block]), mode="r"))
    norm = np.sqrt((r**2).sum(axis=0) + n * mean**2)
    return np.asarray(r / np.where(norm > 0, norm, 1.0))
