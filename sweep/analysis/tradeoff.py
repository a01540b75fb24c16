"""A panel of one metric against another, with the points joined along the axis that was swept."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from sweep.analysis.marks import Mark, Series
from sweep.analysis.panels import Panels, is_numeric
from sweep.analysis.select import Row, in_order, shown
from sweep.analysis.style import look, plain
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
    marks: list[Mark] = []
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
                marks.append(
                    Mark(axes, x.value, y._replace(marked=x.marked or y.marked), row, metrics[1])
                )
                axes.hlines(y.value, x.low, x.high, style.color, linewidth=0.7, alpha=0.5)
                axes.vlines(x.value, y.low, y.high, style.color, linewidth=0.7, alpha=0.5)
                hollow = marks[-1].read.marked
                axes.plot(
                    x.value, y.value, **style._asdict(), linestyle="", zorder=3,
                    markerfacecolor="white" if hollow else style.color, markerfacecoloralt="white",
                    fillstyle="full" if hollow else series[label].fillstyle,
                )  # fmt: skip
            if points and is_numeric(order):
                axes.plot(*np.transpose(points), color=style.color, ls=series[label].linestyle)
    if along != "solver":
        _label(axes, marks, [shown(layout.run, along, mark.row[along]) for mark in marks])
    return marks


def _label(axes: Axes, marks: Sequence[Mark], texts: Sequence[str]) -> None:
    """Each takes a free corner of its point that is nearer to no other point, or is left out."""
    to_panel = axes.transScale + axes.transLimits
    places = to_panel.transform(np.reshape([(mark.x, mark.read.value) for mark in marks], (-1, 2)))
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
                    plain(text), point, (2 * right, 2 * up), textcoords="offset points", size=6,
                    ha="left" if right > 0 else "right", va="bottom" if up > 0 else "top",
                    color="#333333",
                )  # fmt: skip
                break
