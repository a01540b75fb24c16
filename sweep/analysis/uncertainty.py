"""How a summary's intervals are shown.

A metric has an ordinary interval, and a cautious one that allows for rare frame failures. One of
them is shown. Where the cautious one is much wider, the ordinary one is marked.
"""

from collections.abc import Collection
from typing import NamedTuple

from sweep.analysis.select import Row
from sweep.stats.metrics import SECONDS, Metric

# A point is marked if its cautious bound on the loss is more than this times the ordinary one.
MAX_UNMARKED_BOUND_RATIO = 3


class MetricReading(NamedTuple):
    """A metric's value in one row, with the interval that is shown."""

    value: float
    low: float
    high: float
    marked: bool = False  # there are too few frames to rule out rare failures
    bounded: bool = True  # False if it has no interval, and both ends are its value


def reading(row: Row, metric: Metric, cautious: bool) -> MetricReading | None:
    """Read a metric from a summary's row. Return None if it was not measured."""
    value = row[metric.name]
    if value is None:
        return None
    if metric is SECONDS or row[f"{metric.name}_low"] is None:
        return MetricReading(value, value, value, bounded=False)

    cautious_ends = row[f"{metric.name}_low"], row[f"{metric.name}_high"]
    if cautious:
        return MetricReading(value, *cautious_ends)
    # The ordinary interval has a metric's last two columns. A user's metric has no other.
    low, high = (row[name] for name in metric.columns[-2:])
    cautious_loss = max(map(metric.loss, cautious_ends))
    ordinary_loss = max(metric.loss(low), metric.loss(high))
    marked = metric.best is not None and cautious_loss > MAX_UNMARKED_BOUND_RATIO * ordinary_loss
    return MetricReading(value, low, high, marked)


def interval_name(metric: Metric, cautious: bool) -> str:
    """Name the interval, for the heading of a column."""
    return "cautious 95% CI" if cautious and metric.limits else "95% CI"


def ends_text(read: MetricReading, metric: Metric) -> str:
    """Write an interval, such as [1.1e-03, 1.4e-03]."""
    return f"[{metric.text(read.low, brief=True)}, {metric.text(read.high, brief=True)}]"


def interval_text(row: Row, metric: Metric, cautious: bool = False) -> str:
    """Write a value and its interval, with a star if it is marked."""
    read = reading(row, metric, cautious)
    if read is None or not read.bounded:
        return metric.text(row[metric.name])
    star = "*" if read.marked else ""
    return f"{metric.text(read.value)} {ends_text(read, metric)}{star}"


def explanation(metrics: Collection[Metric], cautious: bool, mark: str | None) -> str:
    """Say what the intervals are, to follow "Brackets:" or "Bars:".

    `mark` is how points are marked, such as "*", if any is.
    """
    with_t_interval = [metric.label for metric in metrics if metric.limits is None]
    if len(with_t_interval) == len(metrics):
        text = "95% Student t intervals"
    else:
        text = "95% confidence intervals"
        if cautious:
            text += " that allow for rare frame failures"
        if with_t_interval:
            text += f"; for {', '.join(with_t_interval)}, Student t intervals"
    return f"{text}. {marking(mark)}" if mark else f"{text}."


def marking(mark: str) -> str:
    """Say what a star or a hollow marker means."""
    return f"{mark}: too few frames to rule out rare frame failures."
