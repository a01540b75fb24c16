"""Metrics against one axis, with their intervals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from scenarios.errors import InputError
from sweep.analysis.captions import chance_level
from sweep.analysis.choice import quantities
from sweep.analysis.figures.marks import SERIES, Curve, Mark, Series, draw_marks
from sweep.analysis.figures.panels import (
    Panels,
    axis_label,
    is_numeric,
    panel_grid,
    panel_title,
)
from sweep.analysis.figures.scales import empty_rate, set_scale
from sweep.analysis.figures.style import look, plain, styled
from sweep.analysis.figures.tradeoff import coloured, tradeoff_panel
from sweep.analysis.select import Row, columns_of, hertz, in_order, shown
from sweep.analysis.uncertainty import explanation, reading
from sweep.stats.metrics import SECONDS, Metric

_EMPTY: dict[str, Any] = {"color": "#777777", "linestyle": ":", "linewidth": 1}


def draw_curves(
    layout: Panels, metrics: Sequence[str], cautious: bool = False, against: Metric | None = None
) -> tuple[Figure, list[Mark]]:
    """Against the first axis, or `against` another metric with the points joined along it."""
    chosen = [quantities(layout.run)[name] for name in metrics]
    panels = layout.split(layout.rows, layout.others)
    labels = list(layout.split(layout.rows, layout.chosen[1:]))
    layout.refuse_crowded(len(panels), layout.others)
    if len(labels) > len(SERIES):
        raise InputError(
            f"{layout.chosen[1][0]} has {len(labels)} values, but there are only "
            f"{len(SERIES)} line styles. Keep fewer with a filter, or leave out --series to get "
            "a panel for each."
        )
    count = len(panels) * len(metrics)
    across = min(count, 2) if len(panels) in (1, 2, 4) else 3
    series, marks = dict(zip(labels, SERIES, strict=False)), []
    if against and len(series) > 1 and len(_solvers(layout)) == 1:
        series = coloured(series)
    with styled():
        figure, grid = panel_grid(count, across, 0.55 if across == 1 else 0.35)
        for number, metric in enumerate(chosen):
            own = grid[number * len(panels) :][: len(panels)]
            drawn = _drawn(layout, [metric, against] if against else [metric])
            set_scale(own, drawn, metric, cautious)
            if against:
                set_scale(own, drawn, against, cautious, "x")
            for axes, (title, rows) in zip(own, panels.items(), strict=True):
                if against:
                    marks += tradeoff_panel(axes, layout, rows, (against, metric), series, cautious)
                else:
                    marks += _panel(axes, layout, rows, metric, series, cautious)
                axes.set_title(panel_title(title))
        _legend(figure, layout, marks, series, 3 if across == 1 else 7, against is None)
    notes, every = [], [metric for metric in (against, *chosen) if metric]
    if barred := [metric for metric in every if metric is not SECONDS]:
        hollow = "Hollow markers" if any(mark.read.marked for mark in marks) else None
        notes.append(f"Bars: {explanation(barred, cautious, hollow)}")
    figure.set_label(" ".join(notes + chance_level(layout.rows, every)))
    return figure, marks


def _drawn(layout: Panels, metrics: Sequence[Metric]) -> list[Row]:
    if not (rows := [r for r in layout.rows if all(r[m.name] is not None for m in metrics)]):
        names = " and ".join(metric.name for metric in metrics)
        raise InputError(f"No point has {names}. See `isac-sweep summary {layout.run.name}`.")
    return rows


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
            _all_empty(axes, {place(row): empty_rate(row) for row in group})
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


def _all_empty(axes: Axes, rates: dict[float, float]) -> None:
    """The VOER of answering that every voxel is empty."""
    if len(set(rates.values())) == 1:
        axes.axhline(next(iter(rates.values())), **_EMPTY)
    else:
        axes.plot(list(rates), list(rates.values()), **_EMPTY)


def _legend(
    figure: Figure,
    layout: Panels,
    marks: list[Mark],
    series: dict[str, Series],
    across: int,
    on_axis: bool,
) -> None:
    known = list(layout.run.manifest.solvers)
    drawn = {mark.row["solver"] for mark in marks}
    solvers = (solver for solver in _solvers(layout) if solver in drawn)
    entries = {plain(s): Line2D([], [], **look(s, known)._asdict()) for s in solvers}
    if any(style.color for style in series.values()):
        entries = {name: Line2D([], [], linestyle="") for name in entries}  # colours are series
    for label, style in series.items() if len(series) > 1 else ():
        tinted = style._replace(color=style.color or "#555555")
        entries[plain(label)] = Line2D([], [], marker="o", **tinted._asdict())
    if on_axis and any(mark.metric.name == "voer" for mark in marks):
        entries["all empty"] = Line2D([], [], **_EMPTY)
    if not on_axis and layout.chosen[0][0] != "solver":
        entries[f"Labels: {axis_label(layout.chosen[0])}"] = Line2D([], [], linestyle="")
    fitting = int(figure.get_figwidth() * 19 / (max(map(len, entries)) + 7))
    columns = max(min(across, fitting), 1)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside upper center",
        ncols=columns,
        columnspacing=1.0,
        handletextpad=0.4,
        handlelength=3 if len(series) > 1 else 2,
    )
