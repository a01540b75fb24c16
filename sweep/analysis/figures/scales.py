"""Choosing the scale of a metric or of an axis, and placing values on it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import Scenario
from sweep.analysis.figures.appearance import Appearance, Ends
from sweep.analysis.figures.chart import Scale, Strip, Tick
from sweep.analysis.figures.panels import Panels, axis_label, is_numeric
from sweep.analysis.figures.style import metric_label
from sweep.analysis.select import Axis, Row, columns_of, frequency_unit, in_order, shown
from sweep.analysis.uncertainty import MetricReading, reading
from sweep.stats.metrics import Metric
from sweep.storage.stored import Stored

METRIC_MARGIN = 0.05  # of a metric's range, at each end
MIN_LOG_MARGIN = 1.5  # a factor
AXIS_MARGIN = 0.07  # of a swept axis's range, at each end
MAX_DECADES = 16  # below the largest value; anything smaller is lost in its rounding
MAX_BAR_REACH = 3  # a factor below the least value, to which the scale follows the bars
STRIP_SHARE = 0.1  # of a scale's length, from the strip's edge to the place of zero
MIN_LOG_AXIS_RATIO = 8  # of the largest to the smallest value of an axis
MAX_TICK_GAPS = 8  # an axis's values get ticks of their own if no two are closer than 1/8 of it
MAX_LEVEL_TICK_CHARACTERS = 28  # of all the labels of an axis; more are slanted


@dataclass(frozen=True)
class MetricScale:
    """The scale that a metric has in all panels, and how a row's value is placed on it."""

    metric: Metric
    scale: Scale
    cautious: bool
    in_db: bool
    never_negative: bool

    def place(self, value: float) -> float:
        """Return where a value is drawn. Within the strip, the scale is linear from zero."""
        if not self.in_db:
            return value
        strip = self.scale.strip
        if strip is None or decibels(value) >= strip.edge:
            return decibels(value)
        share_of_edge = max(value, 0) / 10 ** (strip.edge / 10)
        return float(strip.place + share_of_edge * (strip.edge - strip.place))

    def read(self, row: Row) -> MetricReading | None:
        """Return a row's value and interval as they are drawn, or None if it has no place."""
        read = _clipped_reading(row, self.metric, self.cautious, self.never_negative)
        has_place_for_zero = self.scale.strip or not (self.scale.log or self.in_db)
        if read is None or (read.value == 0 and not has_place_for_zero):
            return None
        low = self.place(read.low)
        if low == -math.inf:  # zero, on a dB scale without a strip: the bar runs off its end
            low = min(self.scale.limits[0], self.place(read.value)) - 1
        return read._replace(value=self.place(read.value), low=low, high=self.place(read.high))

    def shows(self, row: Row) -> bool:
        """Say whether a row's value lies within the limits."""
        read = self.read(row)
        return read is not None and self.scale.holds(read.value)


def decibels(value: float) -> float:
    """Return 10 log10 of a value, and minus infinity for zero."""
    return 10 * math.log10(value) if value > 0 else -math.inf


def scale_kind(metric: Metric, rows: Sequence[Row], asked: str | None) -> str:
    """Return the scale that was asked for if the rows' values allow it, or else the usual one."""
    kind = asked or ("log" if metric.log else "linear")
    least = min(row[metric.name] for row in rows)
    if kind != "linear" and least < 0:
        raise InputError(
            f"{metric.name} has negative values, down to {least:.3g}, and they have no place on "
            f"the scale {kind}. Use a linear scale."
        )
    return kind


def scale_label(metric: Metric, kind: str, appearance: Appearance) -> str:
    """Return the label of a metric's side of a panel."""
    usual = metric_label(metric)
    return appearance.text(metric.name, f"{usual} (dB)" if kind == "db" else usual)


def metric_scale(
    run: Stored, rows: Sequence[Row], metric: Metric, appearance: Appearance, side: str
) -> MetricScale:
    """Choose the scale on `side`, "x" or "y", that holds all `rows`, which have the metric.

    Bars may run off the low end of a logarithmic scale: after one error, they span decades.
    """
    asked = appearance.xscale if side == "x" else appearance.scales.get(metric.name)
    kind = scale_kind(metric, rows, asked)
    never_negative = _is_never_negative(run, rows, metric)
    readings = [_clipped_reading(row, metric, appearance.cautious, never_negative) for row in rows]
    reads = [read for read in readings if read is not None]
    references = []
    if metric.name == "voer":
        references = [rate for rate in map(empty_rate, rows) if rate is not None]

    label = scale_label(metric, kind, appearance)
    if kind == "linear":
        scale = _linear_scale(label, reads, references, from_zero=metric.best == 0)
    elif kind == "log":
        scale = log_scale(label, reads, references)
    else:
        scale = _in_decibels(log_scale(label, reads, references))
    scale = with_ends(scale, appearance.xlim if side == "x" else appearance.ylim, f"--{side}lim")
    return MetricScale(metric, scale, appearance.cautious, kind == "db", never_negative)


def _clipped_reading(
    row: Row, metric: Metric, cautious: bool, never_negative: bool
) -> MetricReading | None:
    read = reading(row, metric, cautious)
    if read is not None and never_negative:
        return read._replace(low=max(read.low, 0.0))
    return read


def _is_never_negative(run: Stored, rows: Sequence[Row], metric: Metric) -> bool:
    """Say whether a Student interval reaches below zero, though no trial of the run does."""
    lows = [row.get(f"{metric.name}_low") for row in rows]
    if not any(low is not None and low < 0 for low in lows):
        return False
    if any(row[metric.name] < 0 for row in rows):
        return False
    if metric.pooled:  # a share of all frames' voxels, whose pseudo-values may have either sign
        return True
    return not (run.rows.columns[metric.name][:] < 0).any()


def _linear_scale(
    label: str, reads: Sequence[MetricReading], references: Sequence[float], from_zero: bool
) -> Scale:
    """Span the intervals of `reads`, and the levels of reference lines."""
    top = max([*(read.high for read in reads), *references])
    bottom = 0 if from_zero else min(read.low for read in reads)
    margin = METRIC_MARGIN * (top - bottom or abs(top) or 1)
    return Scale(label=label, limits=(bottom - margin, top + margin))


def log_scale(label: str, reads: Sequence[MetricReading], references: Sequence[float]) -> Scale:
    """Span the positive values, with a strip below them if any point is zero."""
    top = max([*(read.high for read in reads), *references])
    smallest_drawn = top / 10**MAX_DECADES
    values = [read.value for read in reads if read.value > smallest_drawn]
    if len(values) == len(reads):
        least = min([*values, *references])
        margin = _log_margin(least, top)
        bottom = min(least / max(margin, 2), top / 8)  # over a decade, so that a tick is labelled
        return Scale(label=label, limits=(bottom, top * margin), log=True)

    if not values:  # then the upper bounds say how small the rates may be
        values = [read.high for read in reads if read.high > smallest_drawn]
    least = min([*values, *references], default=1.0)
    # A bar that ends just inside the strip would seem to reach zero.
    least = min([least, *(read.low for read in reads if read.low >= least / MAX_BAR_REACH)])
    edge = 10.0 ** math.floor(math.log10(least))
    text = "0"
    if any(0 < read.value < edge for read in reads):
        text = f"$<10^{{{round(math.log10(edge))}}}$"
    limits = (0.0, max(top * _log_margin(edge, top), edge * 10))
    return Scale(label=label, limits=limits, log=True, strip=Strip(edge, 0.0, text))


def _log_margin(low: float, high: float) -> float:
    """Return the factor by which a logarithmic scale reaches beyond its values."""
    return float(max((high / low) ** METRIC_MARGIN, MIN_LOG_MARGIN))


def _in_decibels(scale: Scale) -> Scale:
    """Turn a logarithmic scale into the linear one of the same values in dB."""
    top = decibels(scale.limits[1])
    if scale.strip is None:
        return Scale(label=scale.label, limits=(decibels(scale.limits[0]), top))
    edge = round(decibels(scale.strip.edge))
    depth = STRIP_SHARE * (top - edge)
    text = r"$-\infty$" if scale.strip.text == "0" else f"$<{edge}$"
    strip = Strip(edge, edge - depth, text)
    return Scale(label=scale.label, limits=(edge - 1.5 * depth, top), strip=strip)


def with_ends(scale: Scale, ends: Ends, flag: str) -> Scale:
    """Apply the limits that a user gave with `flag`. A lower limit takes away the strip."""
    low, high = ends
    if scale.log and any(end is not None and end <= 0 for end in ends):
        raise InputError(
            f"A logarithmic scale has only positive limits. Change {flag}, or use a linear scale."
        )
    limits = scale.limits[0] if low is None else low, scale.limits[1] if high is None else high
    strip = scale.strip if low is None else None
    if limits[1] <= (strip.edge if strip else limits[0]):
        raise InputError(f"{flag} leaves nothing of the axis {scale.label}. Give both of its ends.")
    return replace(scale, limits=limits, strip=strip)


def empty_rate(row: Row) -> float | None:
    """Return the VOER of answering that every voxel is empty, if the row tells it."""
    if not row.get("occupancy"):
        return None
    scenario = Scenario(grid=row["grid"], occupancy=row["occupancy"])
    return scenario.occupied / scenario.voxels or None


@dataclass(frozen=True)
class AxisScale:
    """The scale of a swept axis."""

    scale: Scale
    place: Callable[[Row], float]
    numeric: bool  # whether points can be joined along it


def axis_scale(layout: Panels, appearance: Appearance) -> AxisScale:
    """Choose the scale for the axis along the bottom of the panels."""
    axis = layout.chosen[0]
    name = axis[0]
    values: list[Any] = (
        layout.solvers if name == "solver" else in_order(row[name] for row in layout.rows)
    )
    if not is_numeric(values):
        if appearance.xscale or any(end is not None for end in appearance.xlim):
            raise InputError(
                f"{name} is not a number, so it takes no --xscale or --xlim. "
                "Choose its values with a filter."
            )
        scale = category_scale(layout.run, axis, values, appearance)
        return AxisScale(scale, lambda row: values.index(row[name]), numeric=False)

    size, unit = 1.0, ""
    if columns_of(layout.run)[name].unit == "Hz":
        size, unit = frequency_unit(values[0])
    places = np.array(values, float) / size
    scale = _numeric_scale(axis_label(axis, appearance, unit), places, appearance.xscale)
    scale = with_ends(scale, appearance.xlim, "--xlim")
    return AxisScale(scale, lambda row: row[name] / size, numeric=True)


def category_scale(run: Stored, axis: Axis, values: list[Any], appearance: Appearance) -> Scale:
    """Put the values of an axis at the whole numbers, each with its tick."""
    name = axis[0]
    ticks = []
    for place, value in enumerate(values):
        usual = shown(run, name, value)
        labelled = usual if name == "solver" else f"{name}={usual}"
        ticks.append(Tick(place, appearance.text(labelled, usual)))
    return Scale(
        label=axis_label(axis, appearance),
        limits=(-0.5, len(values) - 0.5),
        ticks=ticks,
        slanted=sum(len(tick.text) for tick in ticks) > MAX_LEVEL_TICK_CHARACTERS,
    )


def _numeric_scale(label: str, values: np.ndarray, asked: str | None) -> Scale:
    """Span ascending values, with ticks at the values themselves if there is room."""
    if asked == "db":
        raise InputError("Only a metric can be drawn in dB. Use --xscale log or linear.")
    if asked == "log" and values[0] <= 0:
        raise InputError(f"{label} is not always positive, so it needs a linear --xscale.")
    log = _looks_geometric(values) if asked is None else asked == "log"
    spots = np.log(values) if log else values  # proportional to the distances on paper

    ticked = [0]
    min_gap = np.ptp(spots) / (MAX_TICK_GAPS + 0.01)  # with a little room for rounding
    for index in range(1, len(values)):
        if spots[index] - spots[ticked[-1]] >= min_gap:
            ticked.append(index)
    ticks = None
    if log or len(ticked) == len(values):
        ticks = [Tick(values[index], f"{values[index]:.4g}".replace("-", "−")) for index in ticked]

    margin = AXIS_MARGIN * np.ptp(spots) or 1
    low, high = spots[0] - margin, spots[-1] + margin
    limits = (math.exp(low), math.exp(high)) if log else (low, high)
    return Scale(label=label, limits=limits, log=log, ticks=ticks)


def _looks_geometric(values: np.ndarray) -> bool:
    """Say whether the values span a wide range, in steps that are more even as ratios."""
    if len(values) <= 2 or values[0] <= 0 or values[-1] < MIN_LOG_AXIS_RATIO * values[0]:
        return False
    gaps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.max() / ratios.min() < gaps.max() / gaps.min())
