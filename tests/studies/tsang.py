"""Tsang (2011): size and power of 21 bootstrap tests, in all 36 settings."""

import numpy as np

from rmafit import simulate
from tests.studies.cells import SEED, published, rate_z, show, verdict

GRID = {
    "variance": ["equal", "unequal"],
    "design": ["regular", "normal", "correlated"],
    "n": [16, 32, 64],
    "beta": [0, 0.5],
}
VARIANTS = {
    "full": {"impose_null": False},
    "null": {},
    "raw": {"residuals": "raw"},
    "R": {"multipliers": "residuals"},
    "": {},
}
ERRORS = {"classical": "classical", "naive": "classical", "sandwich": "hc0", "sand": "hc0"}


def options(label):
    """The options of a published method, such as "classical score R.sand"."""
    observed, method, statistic = label.split()
    variant, _, kind = statistic.rpartition(".")
    errors = {"se": ERRORS.get(kind), "observed_se": ERRORS[observed]}
    return (
        {"method": method}
        | VARIANTS[variant]
        | ({"statistic": "coef"} if kind == "non" else errors)
    )


def table():
    theirs = published("tsang_size")
    theirs = theirs[~theirs.statistic.str.endswith(".x")].rename(columns={"size": "theirs"})
    return theirs.assign(method=theirs.observed_se + " " + theirs.scheme + " " + theirs.statistic)


def study(grid, labels, n_datasets, workers=None):
    methods = {label: options(label) for label in labels}
    return simulate.power_study(
        simulate.tsang, grid, methods, n_datasets=n_datasets, rng=SEED, workers=workers
    )


def compare(found):
    """The regular design's sizes. The others rest on one unpublished draw of the predictors."""
    keys = ["variance", "design", "n", "method"]
    ours = found.tidy().query("measure == 'size' and design == 'regular'")
    cells = table()[[*keys, "theirs"]].merge(ours[keys].assign(ours=ours.rate), validate="1:1")
    return rate_z(cells, found.n_datasets, 1000)


def plain_size(n_datasets=10_000):
    """The cell furthest from the published one, from the paper's definitions and numpy alone."""
    rng = np.random.default_rng(SEED)
    x = np.array([(1, a, b) for a in range(1, 5) for b in range(1, 5)], float)
    solver, rejected = np.linalg.pinv(x), 0
    w, maker = solver[2], np.eye(16) - x @ solver
    for y in 2 * x[:, 2] / np.sqrt(7.5) * rng.standard_normal((n_datasets, 16)):
        resid = maker @ y
        errors = resid / np.sqrt(maker.diagonal()) * rng.standard_normal((999, 16))
        resampled = errors @ w / np.sqrt(w @ w * np.sum((errors @ maker) ** 2, axis=1) / 13)
        rejected += np.sum(np.abs(resampled) >= abs(w @ y) / np.linalg.norm(w * resid)) < 50
    return rejected / n_datasets


def run(workers):
    found = study(GRID, table().method.unique(), 1000, workers)
    rows = found.tidy()
    means = [
        part.pivot_table(measure, "method", "variance", sort=False).add_prefix(f"{name}, ")
        for name, measure, part in (
            ("size", "rate", rows[rows.measure == "size"]),
            ("adjusted power", "adjusted_power", rows),
        )
    ]
    chi = found.global_test(by="variance").pivot(index="method", columns="variance")["statistic"]
    show(means[0].join([means[1], chi.add_prefix("χ²(9), ")]), index=True)
    for other in ("classical pairs naive", "classical score naive"):
        show(found.mcnemar("classical residual full.naive", other, by="variance"))
    print(f"\nUnequal, regular, n = 16, sandwich score naive, by a plain loop: {plain_size():.3f}")
    explained = "variance == 'unequal' and n == 16 and method.str.match('sandwich score.*naive')"
    return verdict("Tsang", compare(found), explained)
