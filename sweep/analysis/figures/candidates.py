"""The figure of the candidates that `tune` tried: the metric against each tuned setting.

Candidates that were dropped early saw only a few frames, which may have been easy or hard. So each
is drawn by its difference from the winner on its own frames, and not by its mean.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.analysis.figures.chart import Scale, Tick
from sweep.analysis.figures.drawing import AXIS_LABELS_ROOM, set_scale
from sweep.analysis.figures.fonts import wrapped
from sweep.analysis.figures.panels import panel_grid, panel_height
from sweep.analysis.figures.scales import AXIS_MARGIN, MAX_LEVEL_TICK_CHARACTERS
from sweep.analysis.figures.style import LABELS, TEXT_SIZE, plain, styled
from sweep.analysis.select import Row, in_order
from sweep.messages import value_text

MAX_SEARCHES = 8  # that are drawn; each is one solver at one point
MAX_PANELS_ACROSS = 4
# Square points: the areas of a candidate without trials, and of the one with the most.
MIN_AREA = 4
MAX_AREA = 45
CANDIDATE: dict[str, Any] = {"color": "#0072B2", "alpha": 0.5, "linewidth": 0}
UNTUNED: dict[str, Any] = {"marker": "o", "ms": 9, "mfc": "none", "color": "#000000", "ls": ""}
WINNER: dict[str, Any] = {"marker": "*", "ms": 9, "mew": 0, "color": "#D55E00", "ls": ""}
CAPTION = (
    "Each candidate's mean minus the winner's, on the frames that it had before it was dropped. "
    "The choice flatters the winner, so quote its final test instead."
)
MAX_TICKS = 8


def draw_candidates(table: pa.Table) -> Figure:
    """Draw a panel for each search and tuned name, from the table that `tune` writes."""
    metric = table.schema.metadata[b"metric"].decode()
    kinds: dict[str, str] = json.loads(table.schema.metadata[b"over"])  # linear, log or list
    searches: dict[str, list[Row]] = {}
    for row in table.to_pylist():
        if row["difference"] is not None:
            title = f"{row['solver']}, {row['at']}" if row["at"] else row["solver"]
            searches.setdefault(title, []).append(row)

    panels = []
    for title, rows in list(searches.items())[:MAX_SEARCHES]:
        tuned = [name for name in kinds if any(row[name] is not None for row in rows)]
        panels += [(title, rows, name) for name in tuned]
    across = max(min(max(len(kinds), 2), MAX_PANELS_ACROSS, len(panels)), 1)
    with styled():
        figure, grid = panel_grid(max(len(panels), 1), across, extra_height=0.45)
        width = figure.get_figwidth() / across - AXIS_LABELS_ROOM
        for axes, (title, rows, name) in zip(grid, panels, strict=False):
            axes.set_title(wrapped(plain(title), TEXT_SIZE, width))
            label = f"{plain(LABELS.get(metric, metric))} minus the winner's"
            axes.set_ylabel(wrapped(label, TEXT_SIZE, panel_height(across) - AXIS_LABELS_ROOM / 2))
            _draw_panel(axes, [row for row in rows if row[name] is not None], name, kinds[name])
        _draw_legend(figure, len(searches), in_one_column=across == 1)
    figure.set_label(CAPTION)
    return figure


def _set_difference_scale(axes: Axes, differences: np.ndarray) -> None:
    """A few failures would flatten the others, so the scale is then linear only near zero."""
    sizes = abs(differences[differences != 0])
    if len(sizes) and sizes.max() > 10 * np.median(sizes):
        edge = 10.0 ** math.floor(math.log10(np.median(sizes)))
        axes.set_yscale("symlog", linthresh=edge)
        axes.yaxis.get_major_locator().set_params(numticks=MAX_TICKS)  # type: ignore[call-arg]
    else:
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)


def _setting_scale(name: str, values: Sequence[Any], kind: str) -> tuple[Scale, np.ndarray]:
    """Return the scale of a tuned setting, and the place of each of its `values`."""
    label = plain(LABELS.get(name, name))
    if kind == "list":
        choices = in_order(values)
        ticks = [Tick(place, plain(value_text(value))) for place, value in enumerate(choices)]
        slanted = sum(len(tick.text) for tick in ticks) > MAX_LEVEL_TICK_CHARACTERS / 2
        scale = Scale(label=label, limits=(-0.5, len(choices) - 0.5), ticks=ticks, slanted=slanted)
        return scale, np.array([choices.index(value) for value in values])

    places = np.array(values, float)
    log = kind == "log" and places.min() > 0  # the untuned value may be zero
    spots = np.log(places) if log else places
    margin = AXIS_MARGIN * np.ptp(spots) or 1
    low, high = spots.min() - margin, spots.max() + margin
    limits = (math.exp(low), math.exp(high)) if log else (low, high)
    return Scale(label=label, limits=limits, log=bool(log)), places


def _draw_panel(axes: Axes, rows: Sequence[Row], name: str, kind: str) -> None:
    x, places = _setting_scale(name, [row[name] for row in rows], kind)
    set_scale(axes, "x", x, room=math.inf)
    axes.grid(True)
    differences = np.array([row["difference"] for row in rows])
    _set_difference_scale(axes, differences)
    axes.margins(y=AXIS_MARGIN)
    trials = np.array([row["trials"] for row in rows])
    areas = MIN_AREA + (MAX_AREA - MIN_AREA) * trials / max(trials.max(), 1)
    axes.scatter(places, differences, s=areas, **CANDIDATE)
    for column, style in (("untuned", UNTUNED), ("winner", WINNER)):
        chosen = np.array([bool(row[column]) for row in rows])
        axes.plot(places[chosen], differences[chosen], **style)


def _draw_legend(figure: Figure, searches: int, in_one_column: bool) -> None:
    keys = {
        "candidate (larger: more trials)": Line2D([], [], marker="o", mew=0, **CANDIDATE),
        "untuned": Line2D([], [], **UNTUNED),
        "winner": Line2D([], [], **WINNER),
    }
    title = None
    if searches == 0:
        title = "Every candidate failed"
    elif searches > MAX_SEARCHES:
        title = f"The first {MAX_SEARCHES} of {searches:,} searches"
    figure.legend(
        list(keys.values()),
        list(keys),
        loc="outside upper center",
        ncols=len(keys),
        title=title,
        handletextpad=0.2,
        columnspacing=0.6 if in_one_column else 2,
    )
