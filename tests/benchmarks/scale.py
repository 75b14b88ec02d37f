"""How time grows with rows and resamples, and the peak memory of large jobs."""

import subprocess
import sys
import time

import rmafit as rf
from tests.benchmarks.timing import FORMULA, duration, regression_data, show, timed

CALLS = {
    "Freedman–Lane": lambda data, b: rf.resample_test(FORMULA, data, n_resamples=b, rng=1),
    "Wild": lambda data, b: rf.resample_test(FORMULA, data, method="wild", n_resamples=b, rng=1),
    "Pairs BCa": lambda data, b: (
        rf.ols(FORMULA, data).bootstrap(n_resamples=b, rng=1).conf_int(kind="bca")
    ),
    "RMA bootstrap": lambda data, b: (
        rf.rma(FORMULA, data).bootstrap(n_resamples=b, rng=1).conf_int()
    ),
}
LARGE = {
    "999 permutations of 1,000,000 rows": "rf.resample_test(FORMULA, data(10**6), n_resamples=999)",
    "RMA influence, 100,000 rows": "rf.rma(FORMULA, data(10**5)).influence().tidy()",
    "OLS influence, 100,000 rows": "rf.ols(FORMULA, data(10**5)).influence().tidy()",
    "max-T over 1,000 responses, n = 100": (
        "Y = np.random.default_rng(0).normal(size=(100, 1000)); "
        "rf.resample_test('cbind(Y) ~ x1 + x2', data(100), adjust='max_t')"
    ),
    "import rmafit": "pass",
}
SCRIPT = """
import resource, sys, numpy as np, rmafit as rf
from tests.benchmarks.timing import FORMULA, regression_data as data
{}
try:  # on Linux, ru_maxrss can carry over from the parent process
    print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024)
except OSError:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def run():
    rows, data = [], {n: regression_data(n) for n in (1000, 10_000, 100_000)}
    for name, call in CALLS.items():
        base, rows10, rows100, draws10 = (
            timed(lambda n=n, b=b, call=call: call(data[n], b), 0.5)[0]
            for n, b in ((1000, 999), (10_000, 999), (100_000, 999), (1000, 9999))
        )
        ratios = (rows10 / base, rows100 / rows10, draws10 / base)
        rows.append([name, duration(base), *(f"{ratio:.1f}×" for ratio in ratios)])
    show(
        rows, ["Call", "1,000 rows, 999 draws", "To 10,000 rows", "On to 100,000", "To 9,999 draws"]
    )
    rows = []
    for name, code in LARGE.items():
        start = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", SCRIPT.format(code)], text=True)
        rows.append([name, duration(time.perf_counter() - start), f"{int(peak) / 1e6:.0f} MB"])
    show(rows, ["Job, in a new process", "Time", "Peak memory"])
    return []
