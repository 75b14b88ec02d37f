"""Li (2012): the estimates' distribution, the order of selection, and interval coverage."""

import numpy as np
import pandas as pd

from rmafit import simulate
from tests.studies.cells import SEED, published, show, verdict

PLANES = {4.3: (3, 2, 4, -1), 4.8: (3, 2, 0, -1)}
QUANTILES = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}


def estimates(table, n_datasets, workers=None):
    grid = {"n": 100, "coefficients": [PLANES[table]]}
    options = {"form": "canonical", "n_datasets": n_datasets, "rng": SEED, "workers": workers}
    found = simulate.coverage_study(simulate.li, grid, "analytic", **options).estimates
    return found.pivot(index="dataset", columns="term", values="estimate")


def statistic(name, samples):
    if name in QUANTILES:
        return np.quantile(samples, QUANTILES[name], axis=-1)
    return samples.mean(axis=-1) if name == "mean" else samples.std(axis=-1, ddof=1)


def compare(table, ours):
    """Set each published statistic against its distribution in samples of 500 of our estimates."""
    theirs = published("li_simulations").query("table == @table")
    rows, draws = [], np.random.default_rng(SEED).integers(len(ours), size=(1000, 500))
    for cell in theirs.melt(["table", "statistic"], var_name="term").itertuples():
        values = statistic(cell.statistic, ours[cell.term].to_numpy()[draws])
        variance = values.var() * (1 + 500 / len(ours)) + 0.01**2 / 12  # the table has 2 decimals
        z = (values.mean() - cell.value) / np.sqrt(variance)
        rows.append([table, cell.term, cell.statistic, values.mean(), cell.value, z])
    return pd.DataFrame(rows, columns=["table", "term", "statistic", "ours", "theirs", "z"])


def selection(n_datasets, workers=None):
    grid = {"n": 50, "coefficients": [(3, 2, 0, 4)]}
    options = {"n_datasets": n_datasets, "rng": SEED, "workers": workers}
    return simulate.selection_study(simulate.li, grid, "forward", **options)


def coverage(grid, methods, n_datasets, workers=None):
    options = {"n_datasets": n_datasets, "rng": SEED, "workers": workers}
    return simulate.coverage_study(simulate.li, grid, methods, **options).tidy()


def run(workers):
    found = {table: estimates(table, 10_000, workers) for table in PLANES}
    cells = pd.concat([compare(table, ours) for table, ours in found.items()])
    show(cells[cells.statistic.isin(["mean", "sd"])])
    hole = found[4.8]["x3"]
    print(f"\nThe zero coefficient: least size {hole.abs().min():.3f}, {np.mean(hole > 0):.1%} > 0")
    paths = selection(2000, workers).paths.groupby("terms")
    steps = paths.agg(visits=("sse", "size"), sse=("sse", "mean"), selected=("selected", "sum"))
    print("\n" + steps.round(2).to_string())
    grid = {"n": [20, 50, 100], "error_sd": [0.15, 0.5, 0.8]}
    rates = coverage(grid, ["analytic", "percentile", "bca", "jackknife"], 2000, workers)
    spans = rates.groupby(["target", "n", "error_sd", "method"], sort=False)["coverage"]
    show(spans.agg(lambda x: f"{x.min():.1%}–{x.max():.1%}").unstack().reset_index())
    return verdict("Li", cells)
