"""Resampling tests of one line's slope and intercept."""

from dataclasses import dataclass

import numpy as np

from rmafit.engine.arrays import Array, Index
from rmafit.engine.blocks import Plan
from rmafit.engine.draws import Resamples
from rmafit.engine.estimators import Estimator
from rmafit.engine.layout import Layout
from rmafit.engine.least_squares import contrast, least_squares
from rmafit.engine.lines import Bivariate
from rmafit.engine.problem import Problem
from rmafit.engine.pvalues import PValues, Tails, resample_pvalues
from rmafit.engine.schemes import make_scheme
from rmafit.engine.testing import divide, observed_ratio, run_tests
from rmafit.engine.workers import serial_blas


def _null_scores(line: Bivariate, x: Array, y: Array, slope: float) -> tuple[Array, Array]:
    """Two scores that the null makes uncorrelated. See `Bivariate.departure`."""
    if line.opposes(slope):
        if line.ratio is None:
            return y, x
        slope = float(line.ratio * np.tan(line.place + np.pi / 4))
    of_x, of_y = line.axis(slope)
    return y - slope * x, of_x * x + of_y * y


def wild_slope_test(
    line: Bivariate, x: Array, y: Array, slope: float, layout: Layout, plan: Plan
) -> tuple[float, PValues]:
    """The wild bootstrap t test that the residual scores do not depend on the axis scores.

    Unless the data are normal the two are uncorrelated but not independent, so permuting one
    against the other would reject too often.
    """
    across, along = _null_scores(line, x - line.x, y - line.y, slope)
    design = np.column_stack([np.ones(len(x)), along])[:, 1 - line.intercept :]
    fit = least_squares(design, across[:, None], None, line.intercept)
    test = contrast(fit, np.eye(design.shape[1])[-1:])
    problem = Problem(fit, (test,), make_scheme("wild", layout), layout, plan)
    observed = divide(*observed_ratio(problem, problem.scheme.observed_se), 0.0)
    return float(observed[0]), run_tests(problem, keep=True)


@dataclass(frozen=True, eq=False)
class _Pivots:
    estimator: Estimator
    centre: float

    def __call__(self, index: Index) -> Array:
        estimator = self.estimator
        rows = estimator.resampled(estimator.layout.counts(index), errors=True)
        return divide(rows[:, 0] - self.centre, rows[:, -estimator.k] ** 2, 0.0)[:, None]


@serial_blas()
def bootstrap_t_test(estimator: Estimator, value: float, plan: Plan) -> tuple[float, PValues]:
    """The pairs bootstrap t test of an estimator's first coefficient."""
    layout = estimator.layout
    observed = _Pivots(estimator, value)(np.arange(layout.units)[None])[0]
    kernel = _Pivots(estimator, float(estimator.estimate[0]))
    draws = Resamples(layout, plan.n_resamples)
    outcome = resample_pvalues(kernel, draws, Tails(observed), plan, estimator.width, keep=True)
    return float(observed[0]), outcome
