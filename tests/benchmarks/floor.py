"""Each call's time against that of making its random draws and nothing else."""

import numpy as np

import rmafit as rf
from rmafit.engine.blocks import Plan, collect
from rmafit.engine.draws import Multipliers, Permutations, Resamples
from rmafit.engine.layout import Layout
from tests.benchmarks import peers
from tests.benchmarks.timing import RESAMPLES, duration, show, timed


def jobs():
    for n in (100, 1000):
        yield (
            f"Freedman–Lane, n = {n:,}",
            peers.freedman_lane(n),
            Permutations(Layout(n), RESAMPLES),
        )
    for n in (100, 1000):
        yield f"Pairs BCa, n = {n:,}", peers.pairs_bca(n), Resamples(Layout(n), RESAMPLES)
    yield "Wild cluster, n = 10,000", peers.wild_cluster(), Multipliers(50, RESAMPLES, "rademacher")
    flowers = peers.virginica()
    resamples = Resamples(Layout(rf.rma("~ .", flowers).nobs), RESAMPLES)
    yield "9,999 RMA fits of virginica", peers.planes(flowers, True), resamples


def run():
    rows = []
    for name, (call, *_), draws in jobs():
        whole = timed(call)[0]
        alone = min(
            timed(
                lambda d=draws, w=w: collect(lambda _: np.zeros(1), d, Plan(1, 1, w), d.size), 0.5
            )[0]
            for w in (1, None)
        )
        rows.append([name, duration(whole), duration(alone), f"{whole / alone:.1f}×"])
    show(rows, ["Job", "Whole call", "Draws alone", "Ratio"])
    return []
