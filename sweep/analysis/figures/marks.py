"""The lines, markers and bars of one panel, drawn so that none hides another.

Lines and markers stand at their data. Markers that would overlap are nested, the larger behind
the smaller, and a stretch that several lines share is striped in their colours.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from sweep.analysis.figures.style import MARKER_SIZE, SolverStyle
from sweep.analysis.select import Row
from sweep.analysis.uncertainty import Reading
from sweep.stats.metrics import Metric

MARKER_HEIGHT, LINE_HEIGHT = 0.013, 0.008  # as shares of a panel
GROWTH, LARGEST = 2.1, 8.0  # points: from one nested marker to the next; the outermost
BY_AREA = "*XPd^v<>phoDs"  # a slim shape goes in front, since it would not show behind a full one
STRIPE = 3.0  # line widths
MOST_STRIPED = 40  # points of a curve; with more, its markers are its line


class Series(NamedTuple):
    linestyle: Any
    fillstyle: Any
    color: str | None = None  # None: the solver's


SERIES = (
    Series("-", "full"),
    Series("--", "left"),
    Series("-.", "right"),
    Series((0, (1, 1)), "bottom"),
    Series((0, (6, 1, 1, 1, 1, 1)), "top"),
    Series((0, (8, 3)), "full"),
)


class Mark(NamedTuple):
    axes: Axes
    x: float
    read: Reading
    row: Row
    metric: Metric


class Curve(NamedTuple):
    marks: list[Mark]
    look: SolverStyle
    series: Series


Heights = dict[float, dict[int, float]]  # by x and curve, as shares of the panel


def draw_marks(axes: Axes, curves: list[Curve], joined: bool) -> list[Mark]:
    """On axes whose limits are set."""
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
    sizes: dict[tuple[float, int], float] = {}
    for x, own in heights.items():
        for group in _clusters(own, MARKER_HEIGHT):
            nested = nested_sizes({number: curves[number].look for number in group})
            sizes |= {(x, number): size for number, size in nested.items()}
    for number, curve in enumerate(curves):
        alike: dict[tuple[float, bool], list[Mark]] = defaultdict(list)
        for mark in curve.marks:
            alike[sizes[mark.x, number], mark.read.marked].append(mark)
        for (size, _), marks in alike.items():
            _bars(axes, curve._replace(marks=marks), size)
            draw_markers(axes, curve._replace(marks=marks), size)
    return [mark for curve in curves for mark in curve.marks]


def nested_sizes(looks: dict[int, SolverStyle]) -> dict[int, float]:
    """Of markers in one place."""
    order = sorted(looks, key=lambda number: BY_AREA.index(looks[number].marker))
    step = min(GROWTH, (LARGEST - MARKER_SIZE) / max(len(order) - 1, 1))
    return {number: MARKER_SIZE + at * step for at, number in enumerate(order)}


def draw_markers(axes: Axes, curve: Curve, size: float) -> None:
    """Of marks of which all or none are marked. The smaller they are, the further in front."""
    hollow, points = curve.marks[0].read.marked, [(mark.x, mark.read.value) for mark in curve.marks]
    axes.plot(
        *np.transpose(points),
        **curve.look._asdict(),
        linestyle="",
        markersize=size,
        zorder=3 + 1 / size,
        markerfacecolor="white" if hollow else curve.look.color,
        markerfacecoloralt="white",
        fillstyle="full" if hollow else curve.series.fillstyle,
    )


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


def _bars(axes: Axes, curve: Curve, size: float) -> None:
    """For marks of one size, of which all or none are marked."""
    first, color = curve.marks[0], curve.look.color
    x, y, low, high = np.transpose([(mark.x, *mark.read[:3]) for mark in curve.marks])
    # With no error seen, a bar would tower over worse points, and the mark says that it is weak.
    barred = (y != first.metric.best) | (not first.read.marked)
    bottom = axes.get_ylim()[0]
    at, low, high = x[barred], np.maximum(low[barred], min(bottom / 10, bottom)), high[barred]
    axes.vlines(at, low, high, color, linewidth=0.7, alpha=0.6)
    caps: dict[str, Any] = {"markersize": 0.75 * size, "markeredgewidth": 0.7, "alpha": 0.8}
    axes.plot([*at, *at], [*low, *high], "_", color=color, **caps)
