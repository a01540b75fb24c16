"""A panel of one metric against another, with the points joined along the axis that was swept."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from sweep.analysis.figures.marks import (
    MARKER_HEIGHT,
    Curve,
    Mark,
    Series,
    draw_markers,
    nested_sizes,
)
from sweep.analysis.figures.panels import Panels, is_numeric
from sweep.analysis.figures.style import look, plain
from sweep.analysis.select import Row, in_order, shown
from sweep.analysis.uncertainty import reading
from sweep.stats.metrics import Metric

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LABEL_SIZE = (0.022, 0.06)  # of a character, as shares of a panel


def coloured(series: Mapping[str, Series]) -> dict[str, Series]:
    """Bars both ways hide a line's style, so the series of a single solver differ by colour."""
    pairs = zip(series.items(), COLORS, strict=False)
    return {label: style._replace(fillstyle="full", color=color) for (label, style), color in pairs}


def tradeoff_panel(
    axes: Axes,
    layout: Panels,
    rows: list[Row],
    metrics: tuple[Metric, Metric],
    series: Mapping[str, Series],
    cautious: bool,
) -> list[Mark]:
    """`metrics` are x and y, whose scales are set. A row that lacks either is left out."""
    along, known = layout.chosen[0][0], list(layout.run.manifest.solvers)
    order = in_order(row[along] for row in rows)
    singles: list[Curve] = []  # a mark each
    for label, group in layout.split(rows, layout.chosen[1:]).items():
        for solver in dict.fromkeys(row["solver"] for row in group):
            own = sorted(
                (r for r in group if r["solver"] == solver), key=lambda r: order.index(r[along])
            )
            style, points = look(solver, known), []
            style = style._replace(color=series[label].color or style.color)
            for row in own:
                x, y = (reading(row, metric, cautious) for metric in metrics)
                if not x or not y:
                    continue
                points.append((x.value, y.value))
                mark = Mark(axes, x.value, y._replace(marked=x.marked or y.marked), row, metrics[1])
                singles.append(Curve(look=style, series=series[label], marks=[mark]))
                axes.hlines(y.value, x.low, x.high, style.color, linewidth=0.7, alpha=0.5)
                axes.vlines(x.value, y.low, y.high, style.color, linewidth=0.7, alpha=0.5)
            if points and is_numeric(order):
                axes.plot(*np.transpose(points), color=style.color, ls=series[label].linestyle)
    marks = [single.marks[0] for single in singles]
    points_at = np.reshape([(mark.x, mark.read.value) for mark in marks], (-1, 2))
    places = (axes.transScale + axes.transLimits).transform(points_at)
    _nest(axes, singles, places)
    if along != "solver":
        _label(axes, marks, places, [shown(layout.run, along, mark.row[along]) for mark in marks])
    return marks


def _nest(axes: Axes, singles: Sequence[Curve], places: np.ndarray) -> None:
    """`places` are shares of the panel."""
    left = np.arange(len(singles))
    while len(left):
        near = np.hypot(*(places[left] - places[left[0]]).T) <= MARKER_HEIGHT
        near[0] = True
        for number, size in nested_sizes({n: singles[n].look for n in left[near]}).items():
            draw_markers(axes, singles[number], size)
        left = left[~near]


def _label(axes: Axes, marks: Sequence[Mark], places: np.ndarray, texts: Sequence[str]) -> None:
    """Each takes a free corner of its point that is nearer to no other point, or is left out."""
    taken: list[tuple[np.ndarray, np.ndarray]] = []  # centres and sizes
    for mark, place, text in zip(marks, places, texts, strict=True):
        point, size = (mark.x, mark.read.value), np.multiply(LABEL_SIZE, (len(text), 1))
        for right, up in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
            centre = place + (size / 2 + 0.01) * (right, up)
            inside = (abs(centre - 0.5) + size / 2 < 0.51).all()
            own = np.hypot(*(centre - place)) <= np.hypot(*(centre - places).T).min()
            if inside and own and all((abs(centre - c) > (size + s) / 2).any() for c, s in taken):
                taken.append((centre, size))
                axes.annotate(
                    plain(text),
                    point,
                    (2 * right, 2 * up),
                    textcoords="offset points",
                    size=6,
                    ha="left" if right > 0 else "right",
                    va="bottom" if up > 0 else "top",
                    color="#333333",
                )
                break
