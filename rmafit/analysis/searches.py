"""Run the searches of both models, and label what they find."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, compress
from typing import Any

import numpy as np

from rmafit.analysis.plane import Plane
from rmafit.analysis.result import Record
from rmafit.analysis.selection import Search, SelectionResult
from rmafit.design import RegressionDesign
from rmafit.engine import plane_selection, term_selection
from rmafit.engine.draws import Permutations
from rmafit.engine.plane_selection import PlaneSelector
from rmafit.engine.term_selection import TermSelector
from rmafit.engine.workers import serial_blas
from rmafit.errors import RmafitError

SEARCHES = ("forward", "best_subset")


def search_name(exhaustive: bool, count: int, most: int, noun: str) -> str:
    """What a search is called, once it is known not to be too large."""
    if exhaustive and count > most:
        raise RmafitError(
            f"best_subset() takes at most {most} {noun}, since each one doubles the subsets; got "
            f"{count}. Use forward_select()."
        )
    return SEARCHES[exhaustive]


def marginality(design: RegressionDesign) -> list[frozenset[int]]:
    """For each term, the terms that must enter before it."""
    if not design.terms:
        raise RmafitError("The formula has no terms to select from. List the candidates in it.")
    factors = [frozenset(term.factors) for term in design.terms]
    numeric = [frozenset(t.factors) - set(compress(t.factors, t.categorical)) for t in design.terms]
    present = {*factors, *[frozenset[str]()] * design.intercept}
    for j, k in combinations(range(len(factors)), 2):
        # Both span their common part, and only the first to be written has columns for it.
        if numeric[j] == numeric[k] and (shared := factors[j] & factors[k]) not in present:
            raise RmafitError(
                f"The coding of {design.terms[k].name} depends on {design.terms[j].name} being in "
                "the model, so subsets cannot be compared. Add "
                f"{':'.join(sorted(shared)) or 'an intercept'}."
            )
    return [frozenset(k for k, part in enumerate(factors) if part < own) for own in factors]


@serial_blas()
def select_terms(
    design: RegressionDesign, selector: TermSelector, refit: Callable[[RegressionDesign], Any]
) -> SelectionResult:
    """Search the terms of a least squares model."""
    most = term_selection.MOST_FOR_BEST_SUBSET
    method = search_name(selector.exhaustive, len(design.terms), most, "terms")
    record, criterion = Record.of(design.formula, design.rows, method), selector.criterion
    rule = f"the least {criterion.upper()}"
    if criterion == "permutation":
        draws = Permutations(selector.layout, selector.plan.n_resamples)
        record = record.resampled(method, draws.count, selector.plan, draws.exact)
        criterion = "p_value"
        rule = (
            f"Freedman–Lane tests of the best candidate at level {selector.alpha:g}, adjusted by "
            f"max-T, with {record.draws('permutations')}"
        )
    steps = selector.path(np.ones(record.nobs))
    best = selector.best(steps)
    search = Search(
        tuple(term.name for term in design.terms),
        [step.terms for step in steps],
        [step.sse for step in steps],
        criterion,
        [step.score for step in steps],
        best,
        rule,
        "Intercept" if design.intercept else "(none)",
    )
    chosen = steps[best].terms
    fit = refit(design.subset(chosen)) if chosen or design.intercept else None
    stored = replace(selector, plan=selector.plan.stored())
    return SelectionResult(record, design.rows, search, stored, fit)


@serial_blas()
def select_variables(
    plane: Plane, response: int | None, exhaustive: bool, refit: Callable[[list[int]], Any]
) -> SelectionResult:
    """Search the variables of a model II fit."""
    design = plane.design
    most = plane_selection.MOST_FOR_BEST_SUBSET
    method = search_name(exhaustive, len(design.names), most, "variables")
    if len(design.names) < 2:
        raise RmafitError("One variable leaves nothing to select. List the candidates.")
    if not plane.fitter.method.from_moments:
        raise RmafitError(
            "Selection compares sums of squares, which robust fits and the other criteria do not "
            "minimise. Select with the default options, then refit."
        )
    selector = PlaneSelector(plane.fitter, response, exhaustive)
    paths = selector.paths(np.ones((1, len(design.values))))
    subsets, best = [subset[0].tolist() for subset in paths.subsets], int(paths.best[0])
    rule = f"the least residual sum of squares (SSE) of {design.names[subsets[0][0]]}"
    sse = paths.sse[0].tolist()
    search = Search(design.names, subsets, sse, "sse", sse, best, rule)
    record = Record.of(design.formula, design.rows, method)
    return SelectionResult(record, design.rows, search, selector, refit(subsets[best]))
