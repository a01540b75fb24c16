"""The lines, markers and bars of one panel, drawn so that none hides another.

A line always runs through its true values. Markers that would overlap stand side by side, and
a stretch that several lines share is striped in their colours.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from sweep.analysis.select import Row
from sweep.analysis.style import Look
from sweep.analysis.uncertainty import Reading
from sweep.stats.metrics import Metric

MARKER_HEIGHT, LINE_HEIGHT = 0.013, 0.008  # as shares of a panel
STEP, PANEL_WIDTH = 3.8, 130.0  # points: between markers side by side; of the narrowest panel
STRIPE = 3.0  # line widths
MOST_STRIPED = 40  # points of a curve; with more, its markers are its line


class Series(NamedTuple):
    linestyle: Any
    fillstyle: Any
    color: str | None = None  # None: the solver's


SERIES = (
    Series("-", "full"), Series("--", "left"), Series("-.", "right"), Series((0, (1, 1)), "bottom"),
    Series((0, (6, 1, 1, 1, 1, 1)), "top"), Series((0, (8, 3)), "full"),
)  # fmt: skip


class Mark(NamedTuple):
    axes: Axes
    x: float
    read: Reading
    row: Row
    metric: Metric
    shift: float = 0.0  # inches to the right


class Curve(NamedTuple):
    marks: list[Mark]
    look: Look
    series: Series


Heights = dict[float, dict[int, float]]  # by x and curve, as shares of the panel


def draw_marks(axes: Axes, curves: list[Curve], joined: bool) -> list[Mark]:
    """On axes whose limits are set. Returns the marks with their shifts."""
    heights: Heights = defaultdict(dict)
    for number, curve in enumerate(curves):
        points = [(mark.x, mark.read.value) for mark in curve.marks]
        placed = (axes.transScale + axes.transLimits).transform(points)
        for mark, height in zip(curve.marks, placed[:, 1], strict=True):
            heights[mark.x][number] = height
        if joined:
            axes.plot(*np.transpose(points), color=curve.look.color, ls=curve.series.linestyle)
    if joined and len(heights) <= MOST_STRIPED:
        _stripe(axes, curves, heights)
    shifts: dict[tuple[float, int], float] = {}
    for x, own in heights.items():
        for group in _clusters(own, MARKER_HEIGHT if joined else np.inf):
            step = min(STEP if joined else 2 * STEP, PANEL_WIDTH / len(heights) / len(group)) / 72
            shifts |= {(x, n): (at - (len(group) - 1) / 2) * step for at, n in enumerate(group)}
    drawn = []
    for number, curve in enumerate(curves):
        alike: dict[tuple[float, bool], list[Mark]] = defaultdict(list)
        for mark in (mark._replace(shift=shifts[mark.x, number]) for mark in curve.marks):
            alike[mark.shift, mark.read.marked].append(mark)
        for marks in alike.values():
            _markers(axes, curve._replace(marks=marks))
            drawn += marks
    return drawn


def _clusters(heights: dict[int, float], gap: float) -> list[list[int]]:
    order = sorted(heights, key=heights.__getitem__)
    breaks = np.flatnonzero(np.diff([heights[number] for number in order]) > gap) + 1
    return [sorted(group.tolist()) for group in np.split(order, breaks) if len(group)]


def _stripe(axes: Axes, curves: list[Curve], heights: Heights) -> None:
    values = [{mark.x: mark.read.value for mark in curve.marks} for curve in curves]
    for left, right in pairwise(sorted(heights)):
        for group in _clusters(heights[left], LINE_HEIGHT):
            ends = {number: heights[right][number] for number in group if number in heights[right]}
            for shared in (g for g in _clusters(ends, LINE_HEIGHT) if len(g) > 1):
                for at, n in enumerate(shared):
                    dashes = at * STRIPE, (STRIPE, (len(shared) - 1) * STRIPE)
                    y = values[n][left], values[n][right]
                    axes.plot((left, right), y, color=curves[n].look.color, linestyle=dashes)


def _markers(axes: Axes, curve: Curve) -> None:
    """For marks of one shift, of which all or none are marked."""
    first, color = curve.marks[0], curve.look.color
    x, y, low, high = np.transpose([(mark.x, *mark.read[:3]) for mark in curve.marks])
    aside = axes.transData + ScaledTranslation(first.shift, 0, axes.figure.dpi_scale_trans)
    # With no error seen, a bar would tower over worse points, and the mark says that it is weak.
    barred = (y != first.metric.best) | (not first.read.marked)
    bottom = axes.get_ylim()[0]
    at, low, high = x[barred], np.maximum(low[barred], min(bottom / 10, bottom)), high[barred]
    axes.vlines(at, low, high, color, linewidth=0.7, alpha=0.6, transform=aside)
    caps: dict[str, Any] = {"markersize": 2.6, "markeredgewidth": 0.7, "alpha": 0.8}
    axes.plot([*at, *at], [*low, *high], "_", color=color, transform=aside, **caps)
    axes.plot(
        x, y, **curve.look._asdict(), linestyle="", transform=aside, zorder=3,
        markerfacecolor="white" if first.read.marked else color, markerfacecoloralt="white",
        fillstyle="full" if first.read.marked else curve.series.fillstyle,
    )  # fmt: skip
