"""Compare our figures with published ones, cell by cell."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

SEED = 1


def published(name):
    return pd.read_csv(Path(__file__).parents[1] / "reference" / f"{name}.csv")


def rate_z(cells, our_count, their_count):
    """The two-sample z of the columns `ours` and `theirs`, which are proportions."""
    pooled = (cells.ours * our_count + cells.theirs * their_count) / (our_count + their_count)
    error = np.sqrt(pooled * (1 - pooled) * (1 / our_count + 1 / their_count))
    return cells.assign(z=((cells.ours - cells.theirs) / error).fillna(0))


def bar(cells):
    """The |z| that any of so many cells passes with probability at most 5%."""
    return stats.norm.isf(0.025 / len(cells))


def apart(cells):
    return cells[~(cells.z.abs() <= bar(cells))]


def show(frame, index=False):
    print("\n" + frame.to_markdown(index=index, floatfmt=".3g", tablefmt="github"), flush=True)


def verdict(title, cells, explained=None):
    """Print how well the cells agree, and count those that do not and that the manual omits."""
    rms, beyond = np.sqrt(np.mean(cells.z**2)), apart(cells)
    print(
        f"\n{title}: {len(cells)} cells, root mean square z {rms:.2f}, largest |z| "
        f"{cells.z.abs().max():.2f}; {len(beyond)} beyond {bar(cells):.2f}."
    )
    if len(beyond):
        show(beyond)
    return len(beyond) - (len(beyond.query(explained)) if explained else 0)
