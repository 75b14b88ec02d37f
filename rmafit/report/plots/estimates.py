"""Named estimates, one to a row: forest plots and bar charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rmafit.report.plots import style
from rmafit.report.plots.canvas import open_canvas, vectors

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Intervals:
    """Named estimates with their limits, and an optional vertical reference line."""

    title: str
    names: Sequence[str]
    estimate: ArrayLike
    low: ArrayLike
    high: ArrayLike
    xlabel: str = ""
    reference: float | None = None


def intervals(panels: Sequence[Intervals], ax: Any = None) -> Any:
    """Draw a forest plot for each panel; return the new Figure, or `ax`."""
    canvas = open_canvas(ax, len(panels), style.rows_size([panel.names for panel in panels]))
    for axes, panel in zip(canvas.axes, panels, strict=True):
        _draw_forest(axes, panel)
    return canvas.result


def bars(
    names: Sequence[str],
    values: ArrayLike,
    xlabel: str,
    errors: ArrayLike | None = None,
    reference: float | None = None,
    ax: Any = None,
) -> Any:
    """Draw a horizontal bar for each name, ± its error; return the new Figure, or `ax`."""
    rows, lengths, spread = vectors(
        names=range(len(names)), values=values, errors=values if errors is None else errors
    )
    canvas = open_canvas(ax, 1, style.rows_size([names]))
    (axes,) = canvas.axes
    finite = np.isfinite(lengths)
    axes.barh(rows[finite], lengths[finite], 0.65, color=style.PALE_BLUE, edgecolor=style.BLUE)
    notes = [style.not_finite_note(lengths)]
    if errors is not None:
        known = finite & np.isfinite(spread)
        ends = lengths[known] - spread[known], lengths[known] + spread[known]
        axes.hlines(rows[known], *ends, color="black", linewidth=1.2)
        notes.append(style.not_finite_note(spread[finite], noun="error bars"))
    if reference is not None:
        axes.axvline(reference, **style.REFERENCE)
    style.name_rows(axes, names)
    style.letter(axes, xlabel=xlabel, notes=notes)
    return canvas.result


def _draw_forest(axes: "Axes", panel: Intervals) -> None:
    rows, estimate, low, high = vectors(
        names=range(len(panel.names)), estimate=panel.estimate, low=panel.low, high=panel.high
    )
    limits = np.concatenate([low, high])
    caps = np.isfinite(limits)
    axes.plot(limits[caps], np.tile(rows, 2)[caps], "|", color=style.BLUE, markersize=6)
    known = np.isfinite(estimate)
    axes.plot(estimate[known], rows[known], "o", color=style.BLUE, markersize=5)
    if panel.reference is not None:
        axes.axvline(panel.reference, **style.REFERENCE)
    axes.margins(x=0.15 if np.isinf(limits).any() else 0.06)
    axes.locator_params(axis="x", nbins=5)

    # The finite values have set the scale; an unbounded interval runs to its edge.
    left, right = axes.set_xlim(axes.get_xlim())
    whole = ~(np.isnan(low) | np.isnan(high))
    ends = np.clip(low[whole], left, right), np.clip(high[whole], left, right)
    axes.hlines(rows[whole], *ends, color=style.BLUE, linewidth=1.5)
    for edge, marker, unbounded in ((left, "<", low == -np.inf), (right, ">", high == np.inf)):
        if unbounded.any():
            at = np.full(unbounded.sum(), edge)
            axes.plot(at, rows[unbounded], marker, color=style.BLUE, clip_on=False)
    style.name_rows(axes, panel.names)
    notes = [
        style.not_finite_note(estimate, noun="estimates"),
        style.not_finite_note(limits, noun="limits", fate="").strip(),
    ]
    style.letter(axes, panel.title, panel.xlabel, notes=notes)
