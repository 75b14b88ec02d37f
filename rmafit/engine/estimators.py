"""Both models as the bootstrap and the jackknife see them: counts in, estimates out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rmafit.engine.arrays import Array, Index, apply, dot
from rmafit.engine.blocks import Plan, chunks, collect
from rmafit.engine.draws import Deletions
from rmafit.engine.forms import Form, influences, standardized
from rmafit.engine.layout import Layout
from rmafit.engine.least_squares import LeastSquares
from rmafit.engine.pairs import Refits, Reweighted, solve_grams
from rmafit.engine.planes import PlaneFitter, Planes, stack
from rmafit.engine.workers import serial_blas


class Estimator(ABC):
    """Estimates for reweighted units.

    Each row of output holds `k` coefficients, or the linear functions of them that `matrix`
    gives, and then the model's extras. A fit that fails is a row of NaN.
    """

    layout: Layout
    width: int
    k: int
    estimate: Array
    linear_deletion = True
    """Whether leaving out each unit in turn costs time linear in n."""
    has_errors = True

    @abstractmethod
    def resampled(self, counts: Array, errors: bool = False) -> Array:
        """A row for each row of (B, units) counts, followed if asked by `k` standard errors."""

    @abstractmethod
    def deleted(self, plan: Plan) -> Array:
        """A row for each unit left out."""

    def without(self, index: Index) -> Array:
        """A row for each (B, d) set of units left out."""
        return self.resampled(1 - self.layout.counts(index))


class LeastSquaresEstimator(Estimator):
    """The extras are R² and the mean squared error."""

    def __init__(
        self, fit: LeastSquares, layout: Layout, se: str = "hc0", matrix: Array | None = None
    ) -> None:
        self.fit, self.layout, self.se = fit, layout, se
        matrix = np.eye(len(fit.r)) if matrix is None else matrix
        self.loadings, self.k = matrix @ fit.r_inverse, len(matrix)
        self.estimate = np.concatenate([matrix @ fit.params[:, 0], fit.rsquared, fit.rss / fit.df])
        self._model = Reweighted(fit.q, fit.resid[:, 0], layout)
        self.width = self._model.width + self.k * (len(fit.r) + 3)
        self.width += fit.q.size * (se in ("hc2", "hc3"))

    def assemble(self, shift: Array, rss: Array, total: Array, nobs: Array | int) -> Array:
        """Rows of output from changes in the effects and from sums of squares."""
        df = nobs - len(self.fit.r)
        rsquared = 1 - rss / np.where(total > 1e-14 * self.fit.model_ss, total, np.nan)
        extras = [rsquared, rss / np.where(np.greater(df, 0), df, np.nan)]
        return np.column_stack([self.estimate[: self.k] + shift @ self.loadings.T, *extras])

    def _rows(self, fits: Refits) -> Array:
        y, constant = np.append(self.fit.effects[:, 0], 1), self.fit.constant
        with_y = apply(fits.gram, y)
        total = with_y @ y
        if constant is not None:
            one = np.append(constant, 0)
            total -= (with_y @ one) ** 2 / (apply(fits.gram, one) @ one)
        return self.assemble(fits.shift, fits.rss, total, fits.nobs)

    def resampled(self, counts: Array, errors: bool = False) -> Array:
        fits = self._model.fit(counts)
        if not errors:
            return self._rows(fits)
        covariance = self._model.covariance(counts, fits, self.se)
        variances = dot(np.tensordot(covariance, self.loadings, (2, 1)).mT, self.loadings)
        return np.column_stack([self._rows(fits), np.sqrt(np.maximum(variances, 0))])

    @serial_blas()
    def deleted(self, plan: Plan) -> Array:
        fit, rows, clusters = self.fit, self._model.rows, self.layout.clusters
        if clusters is not None:
            grams = rows.T @ rows - clusters.cross(rows, rows)
            return self._rows(solve_grams(grams, self.layout.n - clusters.sizes * 1.0))
        resid, free = fit.resid[:, 0], np.where(fit.leverage < 1 - 1e-10, 1 - fit.leverage, np.nan)
        y = fit.q @ fit.effects[:, 0] + resid
        if fit.constant is not None:
            one = fit.q @ fit.constant
            y -= one * (one @ y)
            y /= np.sqrt(1 - one**2)
        rss = np.maximum(fit.rss - resid**2 / free, 0)
        total = fit.rss + fit.model_ss - y**2
        return self.assemble(-fit.q * (resid / free)[:, None], rss, total, self.layout.n - 1)


@dataclass(frozen=True, eq=False)
class _DeletedPlanes:
    fitter: PlaneFitter
    layout: Layout

    def __call__(self, index: Index) -> Array:
        planes = self.fitter.weighted(self.layout.per_row(1 - self.layout.counts(index)))
        return np.column_stack([planes.w, planes.sd, planes.c, planes.objective, planes.tied])


@serial_blas()
def deleted_planes(fitter: PlaneFitter, layout: Layout, plan: Plan) -> Planes:
    """The plane with each unit left out: by downdates if possible, or else by refits."""
    if fitter.method.from_moments:
        return stack(list(fitter.deleted(layout)))
    draws, p = Deletions(layout, layout.units, 1), fitter.sample.p
    rows = collect(_DeletedPlanes(fitter, layout), draws, plan, fitter.width)
    return Planes(rows[:, :p], rows[:, -3], rows[:, p : 2 * p], rows[:, -2], rows[:, -1] > 0)


class PlaneEstimator(Estimator):
    """The extras are the standardized coefficients, turned to agree with the full fit's."""

    def __init__(
        self,
        fitter: PlaneFitter,
        whole: Planes,
        form: Form,
        layout: Layout,
        matrix: Array | None = None,
    ) -> None:
        self.fitter, self.form, self.layout, self.matrix = fitter, form, layout, matrix
        self._standardized = Form("standardized", reference=standardized(whole))
        self.estimate = self._rows(whole)[0]
        self.k = len(self.estimate) - fitter.sample.p
        self.width = fitter.width + 3 * self.k
        self.linear_deletion, self.has_errors = fitter.method.from_moments, fitter.power != 1

    def _rows(self, planes: Planes) -> Array:
        sample = self.fitter.sample
        params = self.form.of(sample, planes)
        params[np.isinf(params).any(axis=1)] = np.nan
        params = params if self.matrix is None else params @ self.matrix.T
        return np.column_stack([params, self._standardized.of(sample, planes)])

    def resampled(self, counts: Array, errors: bool = False) -> Array:
        by_row = self.layout.per_row(counts)
        planes = self.fitter.weighted(by_row)
        rows = self._rows(planes)
        if not errors:
            return rows
        variances = np.full((len(counts), self.k), np.nan)
        valid = np.flatnonzero(np.isfinite(rows).all(axis=1))
        for part in chunks(len(valid), self.layout.n * (16 * self.fitter.sample.p + self.k)):
            some = valid[part]
            own = Planes(*(getattr(planes, f)[some] for f in ("w", "c", "sd", "objective", "tied")))
            changes = influences(self.fitter, self.form, own, by_row[some])
            changes = changes if self.matrix is None else changes @ self.matrix.T
            if self.layout.clusters is not None:
                changes = self.layout.clusters.total(changes, axis=1)
            variances[some] = apply((changes**2).mT, counts[some])
        return np.column_stack([rows, np.sqrt(variances)])

    def deleted(self, plan: Plan) -> Array:
        return self._rows(deleted_planes(self.fitter, self.layout, plan))
