"""The heat map of a metric over two axes, with a panel for each solver."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.errors import InputError
from sweep.analysis.captions import chance_level, failure_note, false_alarm_note, repetition_note
from sweep.analysis.figures.appearance import FREE_ENDS, Appearance
from sweep.analysis.figures.chart import HeatCell, HeatMap, Scale
from sweep.analysis.figures.drawing import color_mapping
from sweep.analysis.figures.panels import Panels, panel_title
from sweep.analysis.figures.scales import (
    MAX_DECADES,
    category_scale,
    decibels,
    scale_kind,
    scale_label,
)
from sweep.analysis.select import Axis, Row, in_order
from sweep.analysis.uncertainty import marking, reading
from sweep.stats.metrics import Metric

MAX_TICKS = 9
MAX_ANNOTATED_COLUMNS = 7
MAX_ANNOTATED_ROWS = 14
ZERO_COLOR = (0.88, 0.88, 0.88)  # grey, for zero on a logarithmic or dB scale
COLOR_MARGIN = 1.2  # a factor at each end of a logarithmic colour bar


def heat_map(layout: Panels, metric: Metric, appearance: Appearance) -> HeatMap:
    """Colour a cell for each point, by the layout's two chosen axes."""
    if appearance.xscale or (appearance.xlim, appearance.ylim) != (FREE_ENDS, FREE_ENDS):
        raise InputError(
            "A heat map has a cell for each value, and takes no --xlim, --ylim or --xscale. "
            "Choose its values with a filter."
        )
    rows = [row for row in layout.rows if row[metric.name] is not None]
    panel_axes = [*layout.others, ("solver",)]
    groups = layout.split(rows, panel_axes)
    layout.refuse_crowded(len(groups), panel_axes)

    x_axis, y_axis = layout.chosen
    x_values = in_order(row[x_axis[0]] for row in layout.rows)
    y_values = in_order(row[y_axis[0]] for row in layout.rows)
    column_of = {value: index for index, value in enumerate(x_values)}
    row_of = {value: index for index, value in enumerate(y_values)}
    annotated = len(x_values) <= MAX_ANNOTATED_COLUMNS and len(y_values) <= MAX_ANNOTATED_ROWS
    kind = scale_kind(metric, rows, appearance.scales.get(metric.name))
    colors = _color_scale(metric, [row[metric.name] for row in rows], kind, appearance)
    to_color = color_mapping(colors).to_rgba

    def cell(row: Row) -> HeatCell:
        value = row[metric.name]
        if value == 0 and kind != "linear":
            color = ZERO_COLOR
        else:
            color = tuple(to_color(np.array([decibels(value) if kind == "db" else value]))[0, :3])
        text = _cell_text(row, metric, appearance.cautious, kind == "db") if annotated else ""
        return HeatCell(column_of[row[x_axis[0]]], row_of[row[y_axis[0]]], value, color, text)

    panels = [
        (panel_title(assignments, appearance), [cell(row) for row in group])
        for assignments, group in groups.items()
    ]
    texts = [cell.text for _, cells in panels for cell in cells]
    sentences = []
    if any("\n" in text for text in texts):
        sentences.append("Brackets: the cautious 95% bound.")
    if any("*" in text for text in texts):
        sentences.append(marking("*"))
    sentences += chance_level(rows, [metric]) + false_alarm_note(layout.run, [metric])
    sentences += repetition_note(layout.run, layout.solvers, layout.axis_names)
    return HeatMap(
        panels=panels,
        x=_cell_scale(layout, x_axis, x_values, appearance),
        y=_cell_scale(layout, y_axis, y_values, appearance),
        colors=colors,
        caption=" ".join(sentences + failure_note([*layout.rows, *layout.failed_rows])),
        title=appearance.title,
    )


def _cell_scale(layout: Panels, axis: Axis, values: list[Any], appearance: Appearance) -> Scale:
    """Put the values at the whole numbers, with at most MAX_TICKS of them labelled."""
    scale = category_scale(layout.run, axis, values, appearance)
    ticks = (scale.ticks or [])[:: math.ceil(len(values) / MAX_TICKS)]
    slanted = scale.slanted and any(isinstance(value, str) for value in values)
    return replace(scale, ticks=ticks, slanted=slanted)


def _color_scale(
    metric: Metric, values: Sequence[float], kind: str, appearance: Appearance
) -> Scale:
    label = scale_label(metric, kind, appearance)
    if kind == "linear":
        if metric.limits is None:
            low, high = min(values), max(values)
        else:
            low, high = min(0, *values), metric.best or max(values)
        return Scale(label=label, limits=(low, high if high > low else low + 1))

    if 0 in values:
        label += " (grey: no error seen)" if metric.log else " (grey: zero)"
    positive = [value for value in values if value > 0] or [1e-3, 1]
    low = max(min(positive), max(positive) / 10**MAX_DECADES) / COLOR_MARGIN
    high = max(positive) * COLOR_MARGIN
    if kind == "db":
        return Scale(label=label, limits=(decibels(low), decibels(high)))
    return Scale(label=label, limits=(low, high), log=True)


def _cell_text(row: Row, metric: Metric, cautious: bool, in_db: bool) -> str:
    """Write a cell's value, with its cautious bound or its star."""

    def number(value: float) -> str:
        if in_db:
            return f"{decibels(value):.1f}".replace("-", "−") if value > 0 else r"$-\infty$"
        return metric.text(value, brief=True).replace("e-0", "e-")

    read = reading(row, metric, cautious)
    assert read is not None
    text = number(read.value)
    if cautious and read.bounded and metric.limits is not None:
        worst = max(read.low, read.high, key=metric.loss)
        text += f"\n[{number(worst)}]"
    return f"{text}*" if read.marked else text
