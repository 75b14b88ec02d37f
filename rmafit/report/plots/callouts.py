"""Labels for points that keep clear of each other. Loads matplotlib."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from rmafit.report.plots.style import LITERAL, folded

# Gaps between a point and its label, in points, and the directions to try at each.
_GAPS = (3, 12, 22, 34, 48, 64, 84)
_DIRECTIONS = [math.radians(angle) for angle in (20, 160, 90, -20, -160, 55, 125, -55, -125, -90)]
_MARKER_RADIUS = 2


class Callouts(Artist):
    """Places its labels each time it is drawn, since only then is the panel's size known."""

    zorder = 2.9  # just before the labels themselves

    def __init__(self, axes: Axes, labelled: Sequence[tuple[str, float, float]]) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._panel = axes
        self._labels = [
            axes.annotate(
                folded(text),
                (x, y),
                xytext=(0, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize="small",
                in_layout=False,
                arrowprops={"arrowstyle": "-", "linewidth": 0.5, "color": "0.4", "shrinkA": 0},
                bbox={"boxstyle": "square,pad=0.05", "fc": "white", "ec": "none", "alpha": 0.7},
                **LITERAL,
            )
            for text, x, y in labelled
        ]

    def draw(self, renderer: RendererBase) -> None:
        """Give each label the nearest place that is inside the panel and not yet taken."""
        scale = self._panel.figure.dpi / 72
        anchors = [self._panel.transData.transform(label.xy) for label in self._labels]
        taken = [Bbox([anchor, anchor]).padded(_MARKER_RADIUS * scale) for anchor in anchors]
        for label in self._labels:
            taken.append(self._place(label, taken, renderer, scale))

    def _place(
        self, label: Annotation, taken: list[Bbox], renderer: RendererBase, scale: float
    ) -> Bbox:
        label.xyann = (0, 0)
        label.update_positions(renderer)
        centred = Text.get_window_extent(label, renderer).padded(scale / 2)
        panel = self._panel.bbox
        best = (math.inf, 0.0, 0.0)
        for gap, angle in ((gap, angle) for gap in _GAPS for angle in _DIRECTIONS):
            dx = (gap * scale + centred.width / 2) * math.cos(angle)
            dy = (gap * scale + centred.height / 2) * math.sin(angle)
            box = centred.translated(dx, dy)
            inside = panel.contains(box.x0, box.y0) and panel.contains(box.x1, box.y1)
            clashes = box.count_overlaps(taken) + (not inside) / 2
            if clashes < best[0]:
                best = (clashes, dx, dy)
            if not clashes:
                break
        _, dx, dy = best
        label.xyann = (dx / scale, dy / scale)
        return centred.translated(dx, dy)
