"""Metrics against one axis, with their intervals."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, NullLocator

from scenarios.errors import InputError
from scenarios.scenario import Scenario
from sweep.analysis.marks import SERIES, Curve, Mark, Series, draw_marks
from sweep.analysis.panels import (
    Panels,
    axis_label,
    is_numeric,
    negligible,
    panel_grid,
    panel_title,
)
from sweep.analysis.select import Row, columns_of, hertz, in_order, shown
from sweep.analysis.style import look, plain, styled
from sweep.analysis.uncertainty import explanation, reading
from sweep.stats.metrics import QUANTITIES, SECONDS, Metric

_EMPTY: dict[str, Any] = {"color": "#777777", "linestyle": ":", "linewidth": 1}


def draw_curves(
    layout: Panels, metrics: Sequence[str], cautious: bool = False
) -> tuple[Figure, list[Mark]]:
    panels = layout.split(layout.rows, layout.others)
    labels = list(layout.split(layout.rows, layout.chosen[1:]))
    layout.refuse_crowded(len(panels), layout.others)
    if len(labels) > len(SERIES):
        raise InputError(
            f"{layout.chosen[1][0]} has {len(labels)} values; the limit for series is "
            f"{len(SERIES)}. Filter it, or leave it to panels."
        )
    count = len(panels) * len(metrics)
    across = min(count, 2) if len(panels) in (1, 2, 4) else 3
    series, marks = dict(zip(labels, SERIES, strict=False)), []
    with styled():
        figure, grid = panel_grid(count, across, 0.8 if across == 1 else 0.5)
        for number, metric in enumerate(QUANTITIES[name] for name in metrics):
            own = grid[number * len(panels) :][: len(panels)]
            _y_axis(own, layout.rows, metric, cautious)
            for axes, (title, rows) in zip(own, panels.items(), strict=True):
                marks += _panel(axes, layout, rows, metric, series, cautious)
                axes.set_title(panel_title(title))
        _legend(figure, layout, marks, series, 3 if across == 1 else 7)
        if any(mark.metric is not SECONDS for mark in marks):
            hollow = "Hollow" if any(mark.read.marked for mark in marks) else None
            note = textwrap.fill(f"Bars: {explanation(cautious, hollow)}", 72 * across)
            figure.supxlabel(note, size=6, color="#444444")
    return figure, marks


def _panel(
    axes: Axes,
    layout: Panels,
    rows: list[Row],
    metric: Metric,
    series: dict[str, Series],
    cautious: bool,
) -> list[Mark]:
    place, joined = _x_axis(axes, layout)
    curves, known = [], list(layout.run.manifest.solvers)
    for label, group in layout.split(rows, layout.chosen[1:]).items():
        group = sorted(group, key=place)
        for solver in _solvers(layout):
            reads = ((r, reading(r, metric, cautious)) for r in group if r["solver"] == solver)
            marks = [Mark(axes, place(row), read, row, metric) for row, read in reads if read]
            curves += [Curve(marks, look(solver, known), series[label])] * bool(marks)
        if metric.name == "voer":
            _all_empty(axes, {place(row): _empty_rate(row) for row in group})
    return draw_marks(axes, curves, joined)


def _solvers(layout: Panels) -> list[str]:
    return list(dict.fromkeys(row["solver"] for row in layout.rows))


def _x_axis(axes: Axes, layout: Panels) -> tuple[Callable[[Row], float], bool]:
    """Where each row goes, and whether the axis is a scale along which points can be joined."""
    name = layout.chosen[0][0]
    values: list[Any] = in_order(row[name] for row in layout.rows)
    values = list(_solvers(layout)) if name == "solver" else values
    axes.set_xlabel(axis_label(layout.chosen[0]))
    if not is_numeric(values):
        labels = [plain(shown(layout.run, name, value)) for value in values]
        slanted: dict[str, Any] = {"rotation": 25, "ha": "right"}
        axes.set_xticks(
            range(len(values)), labels, **(slanted if len("".join(labels)) > 28 else {})
        )
        axes.set_xlim(-0.5, len(values) - 0.5)
        return lambda row: values.index(row[name]), False
    if len(values) > 2 and values[0] > 0 and values[-1] >= 8 * values[0]:
        gaps, ratios = np.diff(values), np.diff(np.log(values))
        if ratios.max() / ratios.min() < gaps.max() / gaps.min():
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
    spots = np.log(values) if axes.get_xscale() == "log" else np.array(values, float)
    ticks = [0]
    for index in range(1, len(values)):
        ticks += [index] * bool(spots[index] - spots[ticks[-1]] >= np.ptp(spots) / 8.01)
    if len(ticks) == len(values) or axes.get_xscale() == "log":
        labels = [f"{values[i]:.4g}".replace("-", "−") for i in ticks]
        axes.set_xticks([values[i] for i in ticks], labels)
    if columns_of(layout.run)[name].unit == "Hz":
        size, unit = hertz(values[0])
        axes.xaxis.set_major_formatter(lambda value, _: f"{value / size:.4g}")
        axes.set_xlabel(axis_label(layout.chosen[0], unit))
    margin = 0.07 * np.ptp(spots) or 1
    ends = np.array([spots[0] - margin, spots[-1] + margin])
    axes.set_xlim(*(np.exp(ends) if axes.get_xscale() == "log" else ends))
    return lambda row: row[name], True


def _y_axis(panels: list[Axes], rows: list[Row], metric: Metric, cautious: bool) -> None:
    """One scale for all. Bars may run off the bottom: after one error, they span decades."""
    reads = [(row, read) for row in rows if (read := reading(row, metric, cautious))]
    empty = [_empty_rate(row) for row in rows if metric.name == "voer" and row["occupancy"]]
    top = max([*(read.high for _, read in reads), *empty])
    sized = [read.value for row, read in reads if not negligible(row, metric)]
    for axes in panels:
        axes.set_ylabel(metric.label)
        axes.grid(True)
        if not metric.log:
            bottom = min(read.low for _, read in reads) if metric.higher_is_better else 0
            margin = 0.05 * (top - bottom or 1)
            axes.set_ylim(bottom - margin, top + margin)
        elif len(sized) == len(reads):
            axes.set(yscale="log", ylim=(min(min(sized + empty) / 2, top / 8), top * 1.5))
        else:
            least = min([*sized, *empty, *(r.high for _, r in reads if not sized and r.high), 1])
            _log_above_zero(axes, least, max(top, least))


def _log_above_zero(axes: Axes, least: float, top: float) -> None:
    """A log scale over a shaded linear strip, so that a point with no errors is the lowest."""
    first, last = math.floor(math.log10(least)), math.ceil(math.log10(top))
    edge, decades = 10.0**first, 10.0 ** np.arange(first, last + 1)
    axes.set_yscale("symlog", linthresh=edge, linscale=0.1 * max(math.log10(top / edge), 1))
    axes.set_yticks([0, *decades[:: 1 + len(decades) // 9]])
    axes.yaxis.set_minor_locator(FixedLocator(np.outer(decades, range(2, 10)).ravel().tolist()))
    axes.set_ylim(-0.45 * edge, max(top * 1.5, edge * 10))
    axes.axhspan(-edge, edge, color="#f3f3f3", linewidth=0, zorder=0)


def _empty_rate(row: Row) -> float:
    scenario = Scenario(grid=row["grid"], occupancy=row["occupancy"])
    return scenario.occupied / scenario.voxels or math.nan


def _all_empty(axes: Axes, rates: dict[float, float]) -> None:
    """The VOER of answering that every voxel is empty."""
    if len(set(rates.values())) == 1:
        axes.axhline(next(iter(rates.values())), **_EMPTY)
    else:
        axes.plot(list(rates), list(rates.values()), **_EMPTY)


def _legend(
    figure: Figure, layout: Panels, marks: list[Mark], series: dict[str, Series], across: int
) -> None:
    known = list(layout.run.manifest.solvers)
    entries = {plain(s): Line2D([], [], **look(s, known)._asdict()) for s in _solvers(layout)}
    for label, style in series.items() if len(series) > 1 else ():
        entries[plain(label)] = Line2D([], [], color="#555555", marker="o", **style._asdict())
    if any(mark.metric.name == "voer" for mark in marks):
        entries["all empty"] = Line2D([], [], **_EMPTY)
    fitting = int(figure.get_figwidth() * 19 / (max(map(len, entries)) + 7))
    columns = max(min(across, fitting), 1)
    figure.legend(
        list(entries.values()), list(entries), loc="outside upper center", ncols=columns,
        columnspacing=1.0, handletextpad=0.4, handlelength=3 if len(series) > 1 else 2,
    )  # fmt: skip
