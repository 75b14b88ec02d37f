"""Holm (1990): the t, ordinary bootstrap and abstract bootstrap intervals of a slope."""

import numpy as np
import pandas as pd
from scipy import stats

from rmafit import simulate
from tests.studies.cells import SEED, published, rate_z, show, verdict

METHODS = {
    "t": "analytic",
    "ordinary": {"method": "residual", "residuals": "raw", "kind": "percentile"},
    "abstract": "abstract",
}
KEYS = ["errors", "n", "method"]


def compare(grid, n_datasets, workers=None):
    study = simulate.coverage_study(
        simulate.holm, grid, METHODS, n_datasets=n_datasets, rng=SEED, workers=workers
    )
    theirs = published("holm_intervals")
    rates = theirs.merge(study.tidy(), on=KEYS)
    rates = rates[KEYS].assign(measure="miss", ours=1 - rates.coverage, theirs=rates.miss)
    limits = study.intervals.set_index([*KEYS, "dataset"]).sort_index()
    lengths, rows = limits.conf_high - limits.conf_low, []
    for cell in theirs.dropna().merge(rates[KEYS]).itertuples():
        own, t = (lengths[cell.errors, cell.n, method] for method in (cell.method, "t"))
        ratio = own.mean() / t.mean()
        variance = np.var(own - ratio * t) / t.mean() ** 2 * (1 / n_datasets + 1 / 1000)
        z = (ratio - 1 - cell.length) / np.sqrt(variance + 0.001**2 / 12)
        rows.append([cell.errors, cell.n, cell.method, "length", ratio - 1, cell.length, z])
    rates = rate_z(rates, n_datasets, 1000)
    return pd.concat([rates, pd.DataFrame(rows, columns=rates.columns)], ignore_index=True)


def run(workers):
    cells = compare({"errors": ["normal", "skewed"], "n": [10, 20, 40]}, 5000, workers)
    show(cells)
    lengths = cells.query("measure == 'length' and method == 'ordinary'")
    limit = stats.norm.ppf(0.975) * np.sqrt(1 - 2 / lengths.n) / stats.t.ppf(0.975, lengths.n - 2)
    show(lengths.assign(theory=limit - 1))
    rates = verdict("Holm's miss rates", cells.query("measure == 'miss'"))
    return rates + verdict(
        "Holm's lengths", cells.query("measure == 'length'"), "-0.015 < ours - theirs < 0"
    )
