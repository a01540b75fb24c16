"""A summary's two intervals as readers meet them: one is shown, and a wide gap is marked."""

from collections.abc import Collection
from typing import NamedTuple

from sweep.analysis.select import Row
from sweep.stats.metrics import SECONDS, Metric

WIDE = 3  # the cautious bound on the loss over the ordinary one, from which it is marked


class Reading(NamedTuple):
    value: float
    low: float
    high: float
    marked: bool = False
    bounded: bool = True  # False if it has no interval, and its ends are its value


def reading(row: Row, metric: Metric, cautious: bool) -> Reading | None:
    """None where the metric was not measured."""
    if (value := row[metric.name]) is None:
        return None
    if metric is SECONDS or row[metric.columns[1]] is None:
        return Reading(value, value, value, bounded=False)
    # A user's own metric has one interval, which is then both.
    wide, seen = (
        [row[name] for name in ends] for ends in (metric.columns[1:3], metric.columns[-2:])
    )
    low, high = wide if cautious else seen
    worst, worst_seen = (max(map(metric.loss, ends)) for ends in (wide, seen))
    apart = metric.best is not None and worst > WIDE * worst_seen
    return Reading(value, low, high, apart and not cautious)


def interval_name(metric: Metric, cautious: bool) -> str:
    return "cautious 95% CI" if cautious and metric.limits else "95% CI"


def interval_text(row: Row, metric: Metric, cautious: bool = False) -> str:
    if (read := reading(row, metric, cautious)) is None or not read.bounded:
        return metric.text(row[metric.name])
    ends = ", ".join(metric.text(end, brief=True) for end in (read.low, read.high))
    return f"{metric.text(read.value)} [{ends}]{'*' * read.marked}"


def explanation(metrics: Collection[Metric], cautious: bool, mark: str | None) -> str:
    """To follow "Brackets:" or "Bars:". `mark` is how points are marked, if any is."""
    own = [m.label for m in metrics if m.limits is None]
    text = "95% confidence intervals" + " that allow for rare frame failures" * cautious
    if len(own) == len(metrics):
        text = "95% Student t intervals"
    elif own:
        text += f"; for {', '.join(own)}, Student t intervals"
    return f"{text}." + (f" {marking(mark)}" if mark else "")


def marking(mark: str) -> str:
    return f"{mark}: too few frames to rule out rare frame failures."
