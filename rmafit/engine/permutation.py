"""The seven permutation methods.

A draw `index` puts observation index[i] against row i of the design.
"""

import numpy as np

from rmafit.engine.arrays import Array, Index, apply, dot, invert, orthonormal, project
from rmafit.engine.draws import Permutations
from rmafit.engine.layout import Layout
from rmafit.engine.least_squares import Hypothesis
from rmafit.engine.problem import Kernel, Problem, side_by_side
from rmafit.engine.statistics import (
    CANCELLED,
    Classical,
    Ratio,
    Sandwich,
    Statistic,
    classical_ratio,
    cluster_factor,
    make_statistic,
    residual_ss,
    wald_ratio,
)

_GATHERED_NUMBERS = 2**18


def permutation_draws(problem: Problem) -> Permutations:
    """The permutations for a problem. Huh and Jhun permute n - p + k rotated values."""
    requested = problem.plan.n_resamples
    if problem.scheme.method == "huh_jhun":
        size = problem.fit.df + max(test.rank for test in problem.tests)
        return Permutations(Layout(size), requested)
    return Permutations(problem.layout, requested, problem.alike)


def permutation_kernel(problem: Problem) -> Kernel:
    """The fastest kernel that serves the problem."""
    method = problem.scheme.method
    if method in ("draper_stoneman", "dekker"):
        return PermutedColumns(problem)
    plain = problem.scheme.se == "classical" and all(t.error is None for t in problem.tests)
    if plain and method in ("freedman_lane", "manly", "ter_braak"):
        return Projections(problem)
    return PermutedResponses(problem)


def invariant_directions(problem: Problem) -> Array:
    """Directions of the fit that no permutation moves, such as the intercept's, as (p, j)."""
    fit, orbits = problem.fit, problem.layout.orbits
    root = fit.root_weights
    inside = orbits.total(fit.q * root[:, None]) / np.sqrt(orbits.total(root**2))[:, None]
    values, vectors = np.linalg.eigh(inside.T @ inside)
    return vectors[:, values > 1 - 1e-11]


def _permuted_vectors(problem: Problem, test: Hypothesis) -> Array:
    """What the method permutes, (n, m)."""
    fit, method = problem.fit, problem.scheme.method
    if method == "ter_braak":
        return fit.resid
    if method == "manly":  # y less the null value's share of it
        null_value = test.direction.T @ fit.effects - test.effect
        return np.asarray(fit.resid + fit.q @ (fit.effects - test.raw_columns(fit) @ null_value))
    return test.null_resid(fit)


def _inverse(index: Index) -> Index:
    inverse = np.empty_like(index)
    np.put_along_axis(inverse, index, np.arange(index.shape[1]), axis=1)
    return inverse


def _strips(matrix: Array) -> list[tuple[slice, Array]]:
    """A matrix's columns in strips. numpy gathers rows of four or two floats fastest."""
    k = matrix.shape[1]
    parts = [slice(0, 4), slice(4, k)] if k in (5, 6, 8) else [slice(0, k)]
    return [(part, np.ascontiguousarray(matrix[:, part])) for part in parts]


class Projections:
    """Classical statistics from Qᵀy* alone, since a permutation leaves ‖y*‖² as it is."""

    def __init__(self, problem: Problem) -> None:
        fit, self.m = problem.fit, problem.m
        self.q, self.df, self.layout = fit.q, fit.df, problem.layout
        self.directions = [test.direction for test in problem.tests]
        self.vectors = np.empty((len(fit.q), len(problem.tests) * self.m))
        for h, test in enumerate(problem.tests):
            self.vectors[:, h * self.m : (h + 1) * self.m] = _permuted_vectors(problem, test)
        self.totals = dot(self.vectors.T, self.vectors.T)
        (n, p), k = fit.q.shape, len(self.totals)
        self._moves_basis = k > 2 * p  # gather whichever of Q and the vectors is the narrower
        self._fixed: Array = self.vectors if self._moves_basis else self.q
        self._strips = _strips(self.q if self._moves_basis else self.vectors)
        self.width = 3 * n + 3 * p * k

    def _project(self, index: Index) -> Array:
        """Qᵀy* as (K, B, p)."""
        (n, p), k = self.q.shape, len(self.totals)
        inner = np.empty((k, len(index), p))
        by_moved = inner if self._moves_basis else inner.T
        index = _inverse(index) if self._moves_basis else index
        step = max(_GATHERED_NUMBERS // (n * self._strips[0][1].shape[1]), 1)
        for start in range(0, len(index), step):
            rows = np.ascontiguousarray(index[start : start + step].T)
            for columns, strip in self._strips:
                gathered = strip.take(rows, axis=0, mode="clip").reshape(n, -1)
                products = project(self._fixed.T, gathered).reshape(
                    len(by_moved), rows.shape[1], -1
                )
                by_moved[:, start : start + step, columns] = products
        return inner

    def __call__(self, block: Index) -> Ratio:
        index = self.layout.rows(block)
        inner = self._project(index)
        rss = self.totals[:, None] - dot(inner, inner)
        close = rss < CANCELLED * self.totals[:, None]
        for k in np.flatnonzero(close.any(axis=1)):
            y = self.vectors[index[close[k]], k]
            rss[k, close[k]] = residual_ss(y, self.q, inner[k, close[k]])
        h = len(self.directions)
        parts = zip(inner.reshape(h, rss.size // h, -1), rss.reshape(h, -1) / self.df, strict=True)
        ratios = [
            classical_ratio(projected @ direction, variance)
            for (projected, variance), direction in zip(parts, self.directions, strict=True)
        ]
        return side_by_side(ratios, self.m)


class PermutedResponses:
    """Any statistic of a permuted response."""

    def __init__(self, problem: Problem) -> None:
        self.layout, self.m = problem.layout, problem.m
        self.parts = [self._prepare(problem, test) for test in problem.tests]
        self.width = problem.m * (4 * problem.layout.n + max(t.rank for t in problem.tests) ** 2)

    @staticmethod
    def _prepare(problem: Problem, test: Hypothesis) -> tuple[Array, Statistic]:
        fit, scheme, alone = problem.fit, problem.scheme, np.eye(test.rank)
        if scheme.method == "huh_jhun":
            # W matters only on the span of the tested columns and the residuals, where it is
            # a random orthonormal frame. So no n by n matrix is needed.
            whole, taken = problem.origin or (fit, np.arange(problem.m))
            resid = _coordinates(whole.resid, fit.df)[:, taken]
            rng, k = problem.rotation_source(test), test.rank
            turn = orthonormal((rng.standard_normal((k, len(fit.q))) @ fit.q @ test.direction).T)[0]
            frame = orthonormal(rng.standard_normal((k + len(resid), fit.df + k)).T)[0]
            frame[:, :k] = frame[:, :k] @ turn.T  # the same for every basis of the tested space
            rotated = frame @ np.vstack([test.effect, resid])
            return rotated.T.copy(), Classical(frame[:, :k], alone, fit.df)
        vectors = _permuted_vectors(problem, test).T.copy()
        if scheme.method != "kennedy":
            return vectors, make_statistic(fit, test, scheme.se, problem.layout)
        tested = fit.q @ test.direction
        if scheme.se == "classical":
            return vectors, Classical(tested, alone, fit.df)
        return vectors, Sandwich(tested, alone, problem.layout.clusters, scheme.se, len(fit.r))

    def __call__(self, block: Index) -> Ratio:
        index = self.layout.rows(block)
        ratios = []
        for vectors, statistic in self.parts:
            n = vectors.shape[1]
            own = index if n == index.shape[1] else index[index < n].reshape(-1, n)
            ratios.append(statistic(vectors.take(own, axis=1, mode="clip").reshape(-1, n)))
        return side_by_side(ratios, self.m)


def _coordinates(resid: Array, df: int) -> Array:
    """At most `df` rows with the same inner products between columns as `resid` has."""
    if resid.shape[1] <= df:
        return orthonormal(resid)[1]
    _, lengths, axes = np.linalg.svd(resid, full_matrices=False)
    return np.asarray(lengths[:df, None] * axes[:df])


class PermutedColumns:
    """Draper and Stoneman permute the tested columns; Dekker permutes their residuals."""

    def __init__(self, problem: Problem) -> None:
        fit = self.fit = problem.fit
        self.layout, self.m, self.se = problem.layout, problem.m, problem.scheme.se
        self.parts = []
        for test in problem.tests:
            raw = test.direction if problem.scheme.method == "dekker" else test.raw_columns(fit)
            columns, lengths = orthonormal(raw)
            others = np.eye(len(raw)) - test.direction @ test.direction.T
            self.parts.append(
                ((fit.q @ columns).T.copy(), lengths[0, 0], others, test.null_resid(fit))
            )
        k = max(test.rank for test in problem.tests)
        per_response = k if self.se == "classical" else 3 * k * problem.layout.n
        self.width = 3 * k * problem.layout.n + problem.m * per_response

    def __call__(self, block: Index) -> Ratio:
        index = _inverse(self.layout.rows(block))
        return side_by_side([self._ratio(index, *part) for part in self.parts], self.m)

    def _ratio(self, index: Index, columns: Array, length: float, others: Array, y: Array) -> Ratio:
        q, (n, p), k = self.fit.q, self.fit.q.shape, len(columns)
        x: Array = columns.take(index, axis=1, mode="clip").reshape(-1, n)
        x -= (x @ q @ others) @ q.T
        inner = (x @ y).reshape(k, len(index), -1).T  # (m, B, k)
        x = x.reshape(k, -1, n).transpose(1, 0, 2)
        inverse = invert(x @ x.mT)
        slopes = apply(inverse, inner)
        if self.se == "classical":
            rss = np.maximum(dot(y.T, y.T)[:, None] - dot(slopes, inner), 0)
            covariances = inverse * (rss / self.fit.df)[..., None, None]
        else:
            resid = y.T[:, None] - apply(x.mT, slopes)
            scores = (inverse @ x) * resid[:, :, None]
            if self.layout.clusters is not None:
                scores = self.layout.clusters.total(scores, axis=3)
                scores *= np.sqrt(cluster_factor(self.layout.units, n, p))
            covariances = scores @ scores.mT
        return wald_ratio(slopes.reshape(-1, k) / length, covariances.reshape(-1, k, k) / length**2)
