"""Run many simulated data sets, each from its own seed, so that no worker can change them."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from rmafit.engine.arrays import Array
from rmafit.engine.blocks import Plan, progress_bar
from rmafit.engine.problem import Problem
from rmafit.engine.schemes import Scheme
from rmafit.engine.testing import find_obstacles, parametric_pvalues, run_tests
from rmafit.engine.workers import run_tasks, stop_if_abandoned

T = TypeVar("T")
Trial = Callable[[int, np.random.Generator, Plan], T]
"""Takes its number, the generator of its data, and the plan of its draws."""

_MOST_PER_TASK = 50


@dataclass(frozen=True)
class _Trials(Generic[T]):
    trial: Trial[T]
    count: int
    per_task: int
    plan: Plan

    def __call__(self, task: int) -> list[T]:
        answers = []
        for number in range(task * self.per_task, min((task + 1) * self.per_task, self.count)):
            stop_if_abandoned()
            rng = self.plan.generator(4, number)
            inner = Plan(self.plan.n_resamples, int(rng.integers(2**53)), 1, False)
            answers.append(self.trial(number, rng, inner))
        return answers


def run_trials(trial: Trial[T], count: int, plan: Plan, unit: str = "data set") -> list[T]:
    """The answers of `count` trials, in order.

    A trial is many small steps that hold Python's lock, so unless asked there are no threads.
    """
    per_task = max(1, min(_MOST_PER_TASK, count // 32))
    job = _Trials(trial, count, per_task, replace(plan, workers=None))
    answers: list[T] = []
    tasks = run_tasks(job, -(-count // per_task), plan.workers or 1)
    with progress_bar(count, plan.progress, unit) as advance, closing(tasks):
        for some in tasks:
            answers += some
            advance(len(some))
    return answers


def trial_pvalues(problem: Problem, scheme: Scheme | None, side: int = 0) -> Array:
    """One hypothesis's p-value for each response; parametric if there is no scheme.

    They are NaN where the public function would refuse the test.
    """
    if scheme is None:
        return parametric_pvalues(problem, side)
    problem = replace(problem, scheme=scheme)
    if problem.fit.perfect.any() or find_obstacles(problem).any[0]:
        return np.full(problem.m, np.nan)
    return run_tests(problem, side, keep=False).pvalues


def rejects(pvalues: Array, alpha: Array | float) -> Array:
    """1 where a p-value is at most `alpha`, 0 where it is above, and NaN where there is none."""
    return np.where(np.isnan(pvalues), np.nan, pvalues <= alpha * (1 + 1e-12))
