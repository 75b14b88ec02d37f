"""The data generators of four published studies."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from rmafit.engine.arrays import Array
from rmafit.errors import RmafitError, check_choice, check_count, check_number
from rmafit.simulate.datasets import PlaneData, RegressionData

# Each design's mean of max(1, x₁)², which keeps the errors' average variance at 4.
_TSANG_SCALES = {"regular": 7.5, "normal": 7.551, "correlated": 8.413}


def _equicorrelated(p: int, rho: float) -> Array:
    """The symmetric root of a p by p matrix with all correlations `rho`."""
    rho = check_number("rho", rho)
    if not (rho < 1 and 1 + (p - 1) * rho > 0):
        raise RmafitError(f"rho must be below 1 and above -1/(p - 1); got {rho:g} with p = {p}.")
    across, along = np.sqrt(1 - rho), np.sqrt(1 + (p - 1) * rho)
    return np.asarray(across * np.eye(p) + (along - across) / p)


def makhanya(
    rng: Generator, n: int, p: int = 1, rho: float = 0, errors: str = "normal", beta: float = 0
) -> RegressionData:
    """Makhanya (2015): `p` uniform predictors with correlation `rho`.

    The first has slope `beta` and the others 1. The errors are standard "normal", "uniform" on
    (0, 1), or "lognormal".
    """
    check_choice("errors", errors, ("normal", "uniform", "lognormal"))
    n, p = check_count("n", n), check_count("p", p)
    x = rng.random((n, p)) @ _equicorrelated(p, rho)
    slopes = np.append(beta, np.ones(p - 1))
    return RegressionData(x, 1 + x @ slopes + getattr(rng, errors)(size=n), slopes)


def tsang(
    rng: Generator, n: int, design: str = "regular", variance: str = "equal", beta: float = 0
) -> RegressionData:
    """Tsang (2011): y = 4 + 3x₁ + `beta` x₂ + ε, in which x₂ is tested.

    The `design` is a "regular" 4 by 4 grid, or "normal" or "correlated" normal predictors, drawn
    anew for each data set. The `variance` is "equal", or "unequal" with SD in proportion to
    max(1, x₂).
    """
    check_choice("design", design, tuple(_TSANG_SCALES))
    check_choice("variance", variance, ("equal", "unequal"))
    n = check_count("n", n)
    if design != "regular":
        rho = 0.8 * (design == "correlated")
        spread = np.sqrt(1.25 / np.sqrt(1 - rho**2))
        x = 2.5 + spread * rng.standard_normal((n, 2)) @ _equicorrelated(2, rho)
    elif n % 16:
        raise RmafitError(f"The regular design repeats 16 rows, so n must be 16, 32, ...; got {n}.")
    else:
        x = 1.0 + np.column_stack([np.arange(n) // 4 % 4, np.arange(n) % 4])
    sd = 2 * np.maximum(1, x[:, 1]) / np.sqrt(_TSANG_SCALES[design]) if variance == "unequal" else 2
    return RegressionData(x, 4 + x @ [3, beta] + sd * rng.standard_normal(n), [3, beta], tested=1)


def holm(rng: Generator, n: int, errors: str = "normal", beta: float = 1) -> RegressionData:
    """Holm (1990): one equally spaced predictor.

    The errors are "normal", or "skewed" with density 3/(x + 1.5)⁴ above -0.5.
    """
    check_choice("errors", errors, ("normal", "skewed"))
    x = np.arange(check_count("n", n), dtype=float)
    noise = rng.standard_normal(n) if errors == "normal" else rng.pareto(3, n) - 0.5
    return RegressionData(x, beta * x + noise, [beta])


def li(
    rng: Generator,
    n: int,
    coefficients: Sequence[float] = (3, 2, 4, -1),
    rho: float = 0,
    error_sd: float = 0.15,
) -> PlaneData:
    """Li (2012): x₂, x₃, ... are standard normal with correlation `rho`, and x₁ solves Σ aⱼxⱼ = 1.

    Every variable then gets an independent normal error.
    """
    a = np.array(coefficients, dtype=float)
    if a.ndim != 1 or len(a) < 2 or not a[0]:
        raise RmafitError(
            "coefficients must be two or more numbers, the first not 0. In a grid, put them in a "
            f"list of their own, as in [(3, 2, 1)]; got {coefficients!r}."
        )
    p = len(a)
    loadings = _equicorrelated(p - 1, rho) @ np.column_stack([-a[1:] / a[0], np.eye(p - 1)])
    mean = np.eye(p)[0] / a[0]
    exact = mean + rng.standard_normal((check_count("n", n), p - 1)) @ loadings
    covariance = loadings.T @ loadings + error_sd**2 * np.eye(p)
    return PlaneData(exact + error_sd * rng.standard_normal((n, p)), a, mean, covariance)
