"""Run a set of resampling tests: observed statistics, draws, p-values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rmafit.engine.arrays import Array, Index, Mask
from rmafit.engine.bootstrap_tests import bootstrap_draws, bootstrap_kernel
from rmafit.engine.draws import Draws, Permutations
from rmafit.engine.layout import Layout
from rmafit.engine.least_squares import Hypothesis
from rmafit.engine.leverage import Leverage
from rmafit.engine.permutation import invariant_directions, permutation_draws, permutation_kernel
from rmafit.engine.problem import Kernel, Problem
from rmafit.engine.pvalues import TOLERANCE, PValues, Tails, resample_pvalues, t_pvalue
from rmafit.engine.schemes import PERMUTATIONS
from rmafit.engine.statistics import Ratio, make_statistic
from rmafit.engine.workers import serial_blas

_ZERO = 1e-22  # squares below this share of the data's own are rounding error


def equal_rows(x: Array, weights: Array | None, layout: Layout) -> Index | None:
    """Equal codes for equal rows of the design, if enumeration could make use of them."""
    if not Permutations.can_use_classes(layout):
        return None
    codes: dict[bytes, int] = {}
    rows = x if weights is None else np.column_stack([x, weights])
    return np.array([codes.setdefault(row.tobytes(), len(codes)) for row in rows + 0.0])


def make_draws(problem: Problem) -> Draws:
    """The draws of a permutation or bootstrap method."""
    permutes = problem.scheme.method in PERMUTATIONS
    return permutation_draws(problem) if permutes else bootstrap_draws(problem)


def make_kernel(problem: Problem) -> Kernel:
    """The kernel of a permutation or bootstrap method."""
    permutes = problem.scheme.method in PERMUTATIONS
    return permutation_kernel(problem) if permutes else bootstrap_kernel(problem)


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Why hypotheses cannot be tested; each mask has an entry per hypothesis."""

    invariant: Mask  # no permutation moves it
    isolated: Mask  # one unit alone determines it, so no sandwich can estimate its variance
    too_wide: Mask  # it has more restrictions than there are clusters to estimate them from
    units: Index  # the units behind `isolated`

    @property
    def no_variance(self) -> Mask:
        """The hypotheses that have no valid standard error either."""
        return self.isolated | self.too_wide

    @property
    def any(self) -> Mask:
        """The hypotheses with an obstacle."""
        return self.invariant | self.no_variance


def find_obstacles(problem: Problem) -> Obstacles:
    """Find the hypotheses for which the method has no valid answer."""
    scheme, layout, tests = problem.scheme, problem.layout, problem.tests
    fixed = alone = np.empty((len(problem.fit.r), 0))
    units: Index = np.empty(0, np.intp)
    keeps_mean = scheme.method in PERMUTATIONS and scheme.method != "huh_jhun"
    if keeps_mean:
        fixed = invariant_directions(problem)
    if scheme.robust or scheme.observed_se != "classical":
        units, alone = Leverage(problem.fit.q, layout.clusters).isolated()
    most = layout.n if layout.clusters is None else layout.units - 1
    if scheme.method == "jackknife":
        most = layout.units - layout.n_strata
    # Far from the data, the intercept's direction is almost a slope's, and would pass for one.
    constant = keeps_mean and problem.fit.intercept
    return Obstacles(
        np.array([test.touches(fixed) or (constant and 0 in test.support) for test in tests]),
        np.array([test.touches(alone) for test in tests]),
        np.array([test.rank > most for test in tests]),
        np.unique(units),
    )


@serial_blas()
def observed_ratio(problem: Problem, kind: str) -> Ratio:
    """The data's own ratio with this kind of standard error, as (h * m,) arrays."""
    fit = problem.fit
    tops, bottoms = [], []
    for test in problem.tests:
        if kind == "classical" and test.error is None:
            top, bottom = np.sqrt(np.mean(test.effect**2, axis=0)), fit.rss / fit.df
        else:
            top, bottom = make_statistic(fit, test, kind, problem.layout)(test.null_resid(fit).T)
        tops.append(test.effect[0] if test.rank == 1 else top)
        bottoms.append(bottom)
    return np.concatenate(tops), np.concatenate(bottoms)


class Scaling:
    """Turns ratios into statistics on the scale of t.

    An unstudentised statistic is divided by one fixed standard error, which changes no p-value.
    """

    def __init__(self, problem: Problem) -> None:
        fit = problem.fit
        self.variance = np.tile(fit.rss / fit.df, len(problem.tests))
        coef = [problem.scheme.statistic == "coef" and not test.omnibus for test in problem.tests]
        self.unstudentised: Mask = np.repeat(coef, problem.m)

    def ratio(self, top: Array, bottom: Array) -> Ratio:
        """The ratio that is tested."""
        if self.unstudentised.any():
            bottom = np.where(self.unstudentised, self.variance, bottom)
        return top, bottom

    def __call__(self, top: Array, bottom: Array) -> Array:
        return divide(*self.ratio(top, bottom), _ZERO * self.variance)


def divide(top: Array, bottom: Array, zero: Array | float) -> Array:
    """top/√bottom: infinite for a draw that fits perfectly, and NaN for 0/0."""
    vanished = bottom <= zero
    if not vanished.any():
        return top / np.sqrt(bottom)
    limit = np.where(top * top > zero, np.copysign(np.inf, top), np.nan)
    return np.where(vanished, limit, top / np.sqrt(np.where(vanished, 1, bottom)))


@dataclass(frozen=True, eq=False)
class _Statistics:
    kernel: Kernel
    scaling: Scaling

    def __call__(self, block: NDArray[Any]) -> Array:
        return self.scaling(*self.kernel(block))


def tie_tolerance(problem: Problem) -> float:
    """How close two statistics must be to tie: wider when the data carry few digits."""
    return min(max(TOLERANCE, 20 * problem.fit.resolution), 1e-4)


def error_df(problem: Problem, test: Hypothesis) -> int:
    """The denominator's degrees of freedom in the matching parametric test."""
    layout = problem.layout
    if test.error is not None:
        return int(test.error.shape[1])
    df = problem.fit.df if layout.clusters is None else layout.units - 1
    return min(df, layout.units - layout.n_strata) if problem.scheme.method == "jackknife" else df


def _sides(problem: Problem, side: int) -> Index:
    return np.repeat([0 if test.omnibus else side for test in problem.tests], problem.m)


def _degrees(problem: Problem) -> Array:
    pairs = [(test.rank, error_df(problem, test)) for test in problem.tests]
    return np.repeat(np.array(pairs, dtype=float).T, problem.m, axis=1)


def parametric_pvalues(problem: Problem, side: int, kind: str | None = None) -> Array:
    """P-values from t and F: by default the textbook ones, or the usual cluster-robust ones."""
    kind = kind or ("classical" if problem.layout.clusters is None else "hc0")
    t = divide(*observed_ratio(problem, kind), 0.0)
    rank, df = _degrees(problem)
    joint = special.fdtrc(rank, df, t * t)
    return np.where(rank == 1, t_pvalue(t, df, _sides(problem, side)), joint)


@serial_blas()
def run_tests(
    problem: Problem, side: int = 0, family: Mask | None = None, keep: bool | None = None
) -> PValues:
    """Test every hypothesis on the same draws; `family` marks those that max-T adjusts."""
    scheme = problem.scheme
    if scheme.method == "jackknife":
        pvalues = parametric_pvalues(problem, side, "jackknife")
        none = np.zeros(len(pvalues), np.intp)
        return PValues(pvalues, none * 0.0, none, problem.layout.units, False)
    scaling = Scaling(problem)
    observed = scaling(*observed_ratio(problem, scheme.observed_se))
    tails = Tails(observed, _sides(problem, side), tie_tolerance(problem))
    if family is not None:
        members = np.flatnonzero(np.repeat(family, problem.m))
        df = _degrees(problem)[:, members]
        tails = replace(tails, family=members, df=df if np.ptp(df, axis=1).any() else None)
    draws = make_draws(problem)
    kernel = make_kernel(problem)
    statistics = _Statistics(kernel, scaling)
    return resample_pvalues(statistics, draws, tails, problem.plan, kernel.width, keep)
