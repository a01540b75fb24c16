"""Error rates against one axis, with their intervals."""

import math
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from scenarios.errors import InputError
from scenarios.scenario import Scenario
from sweep.analysis.layout import Layout, axis_label, is_bound, is_numeric, panel_grid, panel_title
from sweep.analysis.select import Row, in_order, shown
from sweep.analysis.style import LABELS, Look, look, plain, styled

_DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_EMPTY: dict[str, Any] = {"color": "#777777", "linestyle": ":", "linewidth": 1}
_BOUND: dict[str, Any] = {
    "marker": r"$\downarrow$",
    "markersize": 7,
    "markeredgewidth": 0.3,
    "ls": "",
}


class Mark(NamedTuple):
    """A point that was drawn."""

    axes: Axes
    x: float
    y: float
    row: Row
    metric: str
    shift: float = 0.0  # inches to the right


def draw_curves(layout: Layout, metrics: Sequence[str]) -> tuple[Figure, list[Mark]]:
    panels = layout.split(layout.rows, layout.others)
    series = list(layout.split(layout.rows, layout.chosen[1:]))
    layout.refuse_crowded(len(panels), layout.others)
    if len(series) > len(_DASHES):
        raise InputError(
            f"{layout.chosen[1][0]} has {len(series)} values; the limit for series is "
            f"{len(_DASHES)}. Filter it, or leave it to panels."
        )
    count = len(panels) * len(metrics)
    across = min(count, 2) if len(panels) in (1, 2, 4) else 3
    dashes, marks = dict(zip(series, cycle(_DASHES))), []
    with styled():
        figure, grid = panel_grid(count, across, 0.55 if across == 1 else 0.35)
        for number, metric in enumerate(metrics):
            own, drawn = grid[number * len(panels) :][: len(panels)], []
            for axes, (title, rows) in zip(own, panels.items(), strict=True):
                drawn += _panel(axes, layout, rows, metric, dashes)
                axes.set_title(panel_title(title))
            _share_limits(own, drawn)
            marks += drawn
        _legend(figure, layout, marks, dashes, 3 if across == 1 else 7)
    return figure, marks


def _panel(
    axes: Axes, layout: Layout, rows: list[Row], metric: str, dashes: dict[str, Any]
) -> list[Mark]:
    place, joined = _x_axis(axes, layout)
    axes.set(yscale="log", ylabel=LABELS[metric])
    axes.grid(True)
    solvers, marks = _solvers(layout), []
    for label, group in layout.split(rows, layout.chosen[1:]).items():
        group = sorted(group, key=place)
        for number, solver in enumerate(solvers):
            # Side by side, since the bounds of solvers that saw no error coincide.
            shift = (number - (len(solvers) - 1) / 2) * 2.6 / 72 * (layout.chosen[0][0] != "solver")
            curve = [
                Mark(axes, place(r), r[metric], r, metric, shift)
                for r in group
                if r["solver"] == solver
            ]
            style = look(solver, list(layout.run.manifest.solvers))
            marks += _curve(curve, style, dashes[label], joined) if curve else []
        if metric == "voer":
            _all_empty(axes, {place(row): _empty_rate(row) for row in group})
    return marks


def _solvers(layout: Layout) -> list[str]:
    return list(dict.fromkeys(row["solver"] for row in layout.rows))


def _x_axis(axes: Axes, layout: Layout) -> tuple[Callable[[Row], float], bool]:
    """Where each row goes, and whether the axis is a scale along which points can be joined."""
    name = layout.chosen[0][0]
    values: list[Any] = in_order(row[name] for row in layout.rows)
    values = list(_solvers(layout)) if name == "solver" else values
    axes.set_xlabel(axis_label(layout.chosen[0]))
    if not is_numeric(values):
        labels = [plain(shown(layout.run, value)) for value in values]
        slanted: dict[str, Any] = {"rotation": 25, "ha": "right"}
        axes.set_xticks(
            range(len(values)), labels, **(slanted if len("".join(labels)) > 28 else {})
        )
        axes.set_xlim(-0.5, len(values) - 0.5)
        return lambda row: values.index(row[name]), False
    if len(values) > 2 and values[0] > 0 and values[-1] >= 10 * values[0]:
        gaps, ratios = np.diff(values), np.diff(np.log(values))
        if ratios.max() / ratios.min() < gaps.max() / gaps.min():
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
    spots = np.log(values) if axes.get_xscale() == "log" else np.array(values, float)
    ticks = [0]
    for index in range(1, len(values)):
        ticks += [index] * bool(spots[index] - spots[ticks[-1]] >= np.ptp(spots) / 8.01)
    if len(ticks) == len(values) or axes.get_xscale() == "log":
        axes.set_xticks([values[i] for i in ticks], [f"{values[i]:.4g}" for i in ticks])
    margin = 0.07 * np.ptp(spots) or 1
    ends = np.array([spots[0] - margin, spots[-1] + margin])
    axes.set_xlim(*(np.exp(ends) if axes.get_xscale() == "log" else ends))
    return lambda row: row[name], True


def _curve(curve: list[Mark], style: Look, dashes: Any, joined: bool) -> list[Mark]:
    axes, metric, color = curve[0].axes, curve[0].metric, style.color
    x, bound = np.array([m.x for m in curve]), np.array([is_bound(m.row, metric) for m in curve])
    ends = (
        (metric, metric, metric)
        if metric == "seconds"
        else (metric, f"{metric}_low", f"{metric}_high")
    )
    y, low, high = (np.array([mark.row[end] for mark in curve], float) for end in ends)
    low = np.maximum(low, y / 1e6)
    aside = axes.transData + ScaledTranslation(curve[0].shift, 0, axes.figure.dpi_scale_trans)
    axes.plot(x[bound], high[bound], color=color, transform=aside, **_BOUND)
    neighbours = np.pad(~bound, 1)
    alone = ~bound & ~(joined & (neighbours[2:] | neighbours[:-2]))
    where = axes.transData if joined else aside
    axes.plot(
        x, np.where(bound, np.nan, y), color=color, marker=style.marker, transform=where,
        linestyle=dashes if joined else "", zorder=3, fillstyle="full" if dashes == "-" else "none",
    )  # fmt: skip
    axes.vlines(x[alone], low[alone], high[alone], color, alpha=0.35, transform=where)
    if joined:
        axes.fill_between(x, low, high, ~bound, color=color, alpha=0.1, linewidth=0)
    return [
        mark._replace(y=top) if unseen else mark._replace(shift=0.0 if joined else mark.shift)
        for mark, unseen, top in zip(curve, bound, high, strict=True)
    ]


def _empty_rate(row: Row) -> float:
    scenario = Scenario(grid=row["grid"], occupancy=row["occupancy"])
    return scenario.occupied / scenario.voxels or math.nan


def _all_empty(axes: Axes, rates: dict[float, float]) -> None:
    """The VOER of answering that every voxel is empty."""
    if len(set(rates.values())) == 1:
        axes.axhline(next(iter(rates.values())), **_EMPTY)
    else:
        axes.plot(list(rates), list(rates.values()), **_EMPTY)


def _share_limits(panels: list[Axes], marks: list[Mark]) -> None:
    """Bands may run off the bottom: after one error, an interval spans decades."""
    tops = [mark.row.get(f"{mark.metric}_high", mark.y) for mark in marks]
    empty = [_empty_rate(mark.row) for mark in marks if mark.metric == "voer"]
    values = [value for value in (*tops, *empty, *(mark.y for mark in marks)) if value > 0]
    bottom, top = min(values) / 2, max(values) * 1.5
    for axes in panels:
        axes.set_ylim(min(bottom, top / 12), top)


def _legend(
    figure: Figure, layout: Layout, marks: list[Mark], dashes: dict[str, Any], across: int
) -> None:
    known = list(layout.run.manifest.solvers)
    entries = {plain(s): Line2D([], [], **look(s, known)._asdict()) for s in _solvers(layout)}
    if len(dashes) > 1:
        entries |= {plain(n): Line2D([], [], color="#555555", ls=d) for n, d in dashes.items()}
    if any(mark.metric == "voer" for mark in marks):
        entries["all empty"] = Line2D([], [], **_EMPTY)
    if any(is_bound(mark.row, mark.metric) for mark in marks):
        entries["upper bound"] = Line2D([], [], color="#555555", **_BOUND)
    fitting = int(figure.get_figwidth() * 19 / (max(map(len, entries)) + 7))
    columns = max(min(across, fitting), 1)
    figure.legend(
        list(entries.values()), list(entries), loc="outside upper center", ncols=columns,
        columnspacing=1.0, handletextpad=0.4,
    )  # fmt: skip
