"""Drawing the lines, markers and bars of one panel, so that none hides another.

Lines and markers stand at their data. Markers that would overlap are nested, the larger behind
the smaller, and a stretch that several lines share is striped in their colours. A *share* is a
position in the panel, from 0 at its left or bottom to 1 at its right or top.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from sweep.analysis.figures.chart import ChartPanel, ChartPoint, Curve
from sweep.analysis.figures.style import MARKER_SIZE, NOTE_SIZE

MARKER_SHARE = 0.013  # markers that are closer than this overlap
LINE_SHARE = 0.008  # lines that are closer than this overlap
CHARACTER_SHARES = (0.022, 0.06)  # the width and height of one character of a point's label
LABEL_GAP_SHARE = 0.01  # between a point and its label
NESTED_MARKER_STEP = 2.1  # points, from one nested marker to the next
MAX_MARKER_SIZE = 8.0  # points
MARKERS_BY_AREA = "*XPd^v<>phoDs"  # a slim one goes in front: it would not show behind a full one
STRIPE_LENGTH = 3.0  # line widths
MAX_STRIPED_POINTS = 40  # of a curve; with more, its markers are its line
BAR_WIDTH = 0.7  # points
BAND_OPACITY = 0.18
MARKERS_ON_A_BAND = 6

Heights = dict[float, dict[int, float]]  # shares, by x and by the curve's number
Corner = tuple[int, int]  # of a point: 1 for right or up, -1 for left or down


def draw_marks(axes: Axes, panel: ChartPanel) -> None:
    """Draw the panel's curves, on axes whose scales and limits are set."""
    for curve in panel.curves:
        if curve.banded:
            _draw_band(axes, curve)
    curves = [curve for curve in panel.curves if not curve.banded]
    if not curves:
        return

    to_shares = (axes.transScale + axes.transLimits).transform
    shares = [to_shares([point.place for point in curve.points]) for curve in curves]
    for curve in curves:
        if curve.joined:
            x, y = np.transpose([point.place for point in curve.points])
            axes.plot(x, y, color=curve.style.color, linestyle=curve.series.linestyle)
    if panel.x_is_metric:
        sizes = _sizes_in_the_plane(curves, shares)
        _draw_labels(axes, curves, np.concatenate(shares))
    else:
        heights = _heights(curves, shares)
        sizes = _sizes_at_each_x(curves, heights)
        if curves[0].joined and len(heights) <= MAX_STRIPED_POINTS:
            _draw_stripes(axes, curves, heights)

    for curve, own_sizes in zip(curves, sizes, strict=True):
        alike: dict[tuple[float, bool], list[ChartPoint]] = defaultdict(list)
        for point, size in zip(curve.points, own_sizes, strict=True):
            alike[size, point.hollow].append(point)
        for (size, hollow), points in alike.items():
            _draw_bars(axes, points, curve.style.color, size, both_ways=panel.x_is_metric)
            _draw_markers(axes, curve, points, size, hollow)


def _heights(curves: Sequence[Curve], shares: Sequence[np.ndarray]) -> Heights:
    heights: Heights = defaultdict(dict)
    for number, curve in enumerate(curves):
        for point, (_, height) in zip(curve.points, shares[number], strict=True):
            heights[point.x.value][number] = height
    return heights


def _clusters(heights: dict[int, float], max_gap: float) -> list[list[int]]:
    """Group the curves whose heights follow each other at no more than `max_gap`."""
    order = sorted(heights, key=lambda number: heights[number])
    breaks = np.flatnonzero(np.diff([heights[number] for number in order]) > max_gap) + 1
    return [sorted(group.tolist()) for group in np.split(order, breaks) if len(group)]


def _nested_sizes(markers: dict[int, str]) -> dict[int, float]:
    """Give growing sizes to markers that stand in one place."""
    order = sorted(markers, key=lambda number: MARKERS_BY_AREA.index(markers[number]))
    step = min(NESTED_MARKER_STEP, (MAX_MARKER_SIZE - MARKER_SIZE) / max(len(order) - 1, 1))
    return {number: MARKER_SIZE + rank * step for rank, number in enumerate(order)}


def _sizes_at_each_x(curves: Sequence[Curve], heights: Heights) -> list[list[float]]:
    """Return the size of each curve's markers, where the curves share their values of x."""
    sizes: dict[float, dict[int, float]] = defaultdict(dict)
    for x, heights_there in heights.items():
        for cluster in _clusters(heights_there, MARKER_SHARE):
            sizes[x] |= _nested_sizes({number: curves[number].style.marker for number in cluster})
    return [
        [sizes[point.x.value][number] for point in curve.points]
        for number, curve in enumerate(curves)
    ]


def _sizes_in_the_plane(curves: Sequence[Curve], shares: Sequence[np.ndarray]) -> list[list[float]]:
    """Return the size of each curve's markers, where a marker can stand anywhere."""
    markers = [curve.style.marker for curve in curves for _ in curve.points]
    places = np.concatenate(shares)
    sizes = np.zeros(len(places))
    remaining = np.arange(len(places))
    while len(remaining):
        near = np.linalg.norm(places[remaining] - places[remaining[0]], axis=1) <= MARKER_SHARE
        near[0] = True  # also if it lies off the scale
        nested = _nested_sizes({index: markers[index] for index in remaining[near]})
        sizes[list(nested)] = list(nested.values())
        remaining = remaining[~near]
    starts = np.cumsum([len(curve.points) for curve in curves])[:-1]
    return [part.tolist() for part in np.split(sizes, starts)]


def _draw_stripes(axes: Axes, curves: Sequence[Curve], heights: Heights) -> None:
    """Between neighbouring values of x, draw the curves that coincide as alternating dashes."""
    values = [dict(point.place for point in curve.points) for curve in curves]
    for left, right in pairwise(sorted(heights)):
        for at_left in _clusters(heights[left], LINE_SHARE):
            ends = {
                number: heights[right][number] for number in at_left if number in heights[right]
            }
            for together in _clusters(ends, LINE_SHARE):
                if len(together) == 1:
                    continue
                pattern = STRIPE_LENGTH, (len(together) - 1) * STRIPE_LENGTH
                for turn, number in enumerate(together):
                    axes.plot(
                        (left, right),
                        (values[number][left], values[number][right]),
                        color=curves[number].style.color,
                        linestyle=(turn * STRIPE_LENGTH, pattern),
                    )


def _draw_markers(
    axes: Axes, curve: Curve, points: Sequence[ChartPoint], size: float, hollow: bool
) -> None:
    x, y = np.transpose([point.place for point in points])
    axes.plot(
        x,
        y,
        color=curve.style.color,
        marker=curve.style.marker,
        linestyle="",
        markersize=size,
        zorder=3 + 1 / size,  # the smaller, the further in front
        markerfacecolor="white" if hollow else curve.style.color,
        markerfacecoloralt="white",
        fillstyle="full" if hollow else curve.series.fillstyle,
    )


def _draw_bars(
    axes: Axes, points: Sequence[ChartPoint], color: str, marker_size: float, both_ways: bool
) -> None:
    """Draw the points' intervals: upright bars with caps, or crosses without."""
    barred = [point for point in points if point.barred]
    x = [point.x.value for point in barred]
    low = _drawable([point.y.low for point in barred], axes.get_yscale(), axes.get_ylim()[0])
    high = [point.y.high for point in barred]
    axes.vlines(x, low, high, color, linewidth=BAR_WIDTH, alpha=0.6)
    if both_ways:
        y = [point.y.value for point in barred]
        left = _drawable([point.x.low for point in barred], axes.get_xscale(), axes.get_xlim()[0])
        right = [point.x.high for point in barred]
        axes.hlines(y, left, right, color, linewidth=BAR_WIDTH, alpha=0.6)
    else:
        axes.plot(
            x + x,
            low + high,
            "_",
            color=color,
            markersize=0.75 * marker_size,
            markeredgewidth=BAR_WIDTH,
            alpha=0.8,
        )


def _drawable(lower_ends: list[float], scale: str, limit: float) -> list[float]:
    """Zero has no place on a log scale, so a bar that reaches it ends just outside the panel."""
    if scale == "log":
        return [max(end, limit / 10) for end in lower_ends]
    return lower_ends


def _draw_band(axes: Axes, curve: Curve) -> None:
    """Draw a dense curve as a line with a few markers, over the band of its intervals."""
    x, y = np.transpose([point.place for point in curve.points])
    low = _drawable([point.y.low for point in curve.points], axes.get_yscale(), axes.get_ylim()[0])
    high = [point.y.high for point in curve.points]
    axes.fill_between(x, low, high, color=curve.style.color, alpha=BAND_OPACITY, linewidth=0)
    axes.plot(
        x,
        y,
        color=curve.style.color,
        marker=curve.style.marker,
        markevery=max(len(x) // MARKERS_ON_A_BAND, 1),
        linestyle=curve.series.linestyle,
        fillstyle=curve.series.fillstyle,
        markerfacecoloralt="white",
    )


def label_corners(labels: Sequence[str], shares: np.ndarray) -> list[Corner | None]:
    """Give each point's label a free corner that is nearer to no other point, if there is one."""
    corners: list[Corner | None] = []
    taken: list[tuple[np.ndarray, np.ndarray]] = []  # the centres and sizes of placed labels
    for label, share in zip(labels, shares, strict=True):
        corners.append(None)
        if not label:
            continue
        size = np.multiply(CHARACTER_SHARES, (len(label), 1))
        for corner in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
            centre = share + (size / 2 + LABEL_GAP_SHARE) * corner
            is_inside = (abs(centre - 0.5) + size / 2 < 0.5 + LABEL_GAP_SHARE).all()
            is_nearest = np.hypot(*(centre - share)) <= np.hypot(*(centre - shares).T).min()
            is_free = all(
                (abs(centre - other_centre) > (size + other_size) / 2).any()
                for other_centre, other_size in taken
            )
            if is_inside and is_nearest and is_free:
                taken.append((centre, size))
                corners[-1] = corner
                break
    return corners


def _draw_labels(axes: Axes, curves: Sequence[Curve], shares: np.ndarray) -> None:
    points = [point for curve in curves for point in curve.points]
    corners = label_corners([point.label for point in points], shares)
    for point, corner in zip(points, corners, strict=True):
        if corner is not None:
            right, up = corner
            axes.annotate(
                point.label,
                point.place,
                xytext=(2 * right, 2 * up),
                textcoords="offset points",
                size=NOTE_SIZE,
                ha="left" if right > 0 else "right",
                va="bottom" if up > 0 else "top",
                color="#333333",
            )
