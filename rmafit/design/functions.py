"""The functions and constants that every formula may use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

_FORMULAIC: dict[str, Any] = TRANSFORMS


@dataclass(frozen=True, eq=False)
class Marked:
    """Values marked as a factor, with the wishes that apply when its levels are first read."""

    values: Any
    levels: Any = None
    contrasts: Any = None
    reference: Any = None


def as_number(value: Any) -> Any:
    """Booleans and integers as float64: NumPy adds booleans as "or", and integers overflow."""
    if isinstance(value, pd.DataFrame):
        return value.apply(as_number)
    dtype = getattr(value, "dtype", None)
    return (
        value.astype(np.float64) if isinstance(dtype, np.dtype) and dtype.kind in "biuf" else value
    )


def _factor(x: Any, levels: Any = None) -> Marked:
    marked = x if isinstance(x, Marked) else Marked(x)
    return marked if levels is None else replace(marked, levels=list(levels))


def _coded(x: Any, contrasts: Any = None, levels: Any = None) -> Marked:
    return replace(_factor(x, levels), contrasts=contrasts)


def _relevel(x: Any, ref: Any) -> Marked:
    return replace(_factor(x), reference=ref)


def _log(x: Any, base: Any = None) -> Any:
    return np.log(as_number(x)) if base is None else np.log(as_number(x)) / np.log(base)


def _as_numeric(x: Any) -> Any:
    if isinstance(x, Marked) or isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise TypeError("a factor's numbers could be its codes or its labels; convert it first")
    return x.astype(np.float64)


def _poly(x: Any, degree: int = 1, raw: bool = False, _state: Any = None) -> Any:
    # Beyond this degree the recurrence scales rounding errors up into plausible columns.
    if not _state and not 1 <= degree < len(np.unique(x)):
        raise ValueError("the degree must be at least 1 and below the number of distinct values")
    _state["fitted"] = True
    basis = _FORMULAIC["poly"](np.asarray(x), degree, raw, _state=_state)
    return pd.DataFrame(getattr(basis, "__wrapped__", basis), columns=range(1, degree + 1))


def _unary(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    # A ufunc would take a second argument as the array to overwrite.
    return lambda x: function(as_number(x))


_UFUNCS = ("log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sign", "floor")
_TRIGONOMETRY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh")
_SUMMARIES = ("mean", "median", "min", "max", "sum")

FACTOR_MAKERS: dict[str, Any] = {
    "factor": _factor,
    "as.factor": _factor,
    "C": _coded,
    "relevel": _relevel,
}

CONTRASTS: dict[str, Any] = {
    **{name: _FORMULAIC[name] for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{
        f"contr.{name}": getattr(_FORMULAIC["contr"], name)
        for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")
    },
}

FUNCTIONS: dict[str, Any] = {
    **{name: _unary(getattr(np, name)) for name in (*_UFUNCS, *_TRIGONOMETRY, *_SUMMARIES)},
    **{name: _FORMULAIC[name] for name in ("scale", "center", "standardize", "bs", "cr", "cc")},
    **FACTOR_MAKERS,
    **CONTRASTS,
    "I": lambda x: x,
    "log": _log,
    "exp10": lambda x: 10.0 ** as_number(x),
    "ceiling": _unary(np.ceil),
    "round": lambda x, digits=0: np.round(x, digits),
    "pmin": lambda x, y: np.minimum(x, y),
    "pmax": lambda x, y: np.maximum(x, y),
    "ifelse": lambda test, yes, no: np.where(test, yes, no),
    "as.numeric": _as_numeric,
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
    "poly": stateful_transform(_poly),
    "c": lambda *values: list(values),
}

CONSTANTS: dict[str, Any] = {"TRUE": True, "FALSE": False, "pi": np.pi}

# Found without an import, but not on the command line.
FALLBACKS: dict[str, Any] = {
    "np": np,
    **{builtin.__name__: builtin for builtin in (bool, float, int, len, list, range, str)},
}
