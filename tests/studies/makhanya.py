"""Makhanya (2015): size and power of five tests."""

import pandas as pd

from rmafit import simulate
from tests.studies.cells import SEED, published, rate_z, show, verdict

METHODS = {
    "parametric": "parametric",
    "residual": {"method": "residual", "residuals": "raw"},
    "pairs": {"method": "pairs", "se": "classical"},
    "manly": "manly",
    "freedman_lane": "freedman_lane",
}
KEYS = ["measure", "errors", "p", "rho", "n"]


def compare(theirs, n_datasets, workers=None):
    """Rerun these rows of the published table. It has no pairs test in the smallest samples."""
    found = []
    for has_pairs, rows in theirs.groupby(theirs.pairs.notna()):
        grid = rows[KEYS[1:]].assign(beta=2 * (rows.measure == "power"))
        methods = {k: v for k, v in METHODS.items() if has_pairs or k != "pairs"}
        options = {"n_datasets": n_datasets, "rng": SEED, "workers": workers}
        found.append(simulate.power_study(simulate.makhanya, grid, methods, **options).tidy())
    cells = theirs.melt(KEYS, var_name="method", value_name="theirs").dropna()
    ours = pd.concat(found).rename(columns={"rate": "ours"})[[*KEYS, "method", "ours"]]
    return rate_z(cells.merge(ours, validate="1:1"), n_datasets, 5000)


def run(workers):
    cells = compare(published("makhanya_tests"), 2000, workers)
    show(cells.pivot_table(["ours", "theirs"], "method", "measure", sort=False), index=True)
    return verdict("Makhanya", cells)
