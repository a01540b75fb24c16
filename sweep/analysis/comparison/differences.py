"""The paired difference of a metric between two rows of a summary, over the trials they share."""

from typing import Any

import numpy as np
import pyarrow as pa

from sweep.stats.intervals import Interval, Moments, difference_interval, mean_interval
from sweep.stats.metrics import Metric
from sweep.stats.signs import sign_p
from sweep.storage.columns import job_keys
from sweep.storage.rows import Rows, nullable
from sweep.storage.summary import extents, limits_of

JobKey = tuple[str, str]  # a point and a solver


def paired_differences(
    rows: Rows, firsts: pa.Table, seconds: pa.Table, metric: Metric
) -> dict[str, Any]:
    """Compare each job of `firsts` with the job in the same row of `seconds`.

    Returns the columns of `compare` that hold results, from `metric` to `t_high`.
    """
    count = len(firsts)
    first_totals, second_totals = np.zeros(count), np.zeros(count)
    higher, lower = np.zeros(count, np.int64), np.zeros(count, np.int64)
    moment_rows = np.zeros((count, len(Moments._fields)))
    for index, keys in enumerate(zip(job_keys(firsts), job_keys(seconds), strict=True)):
        first, second = shared_values(rows, *keys, metric.name)
        first_totals[index], second_totals[index] = first.sum(), second.sum()
        higher[index], lower[index] = (first > second).sum(), (first < second).sum()
        moment_rows[index] = Moments.of(first - second)
    moments = Moments(*moment_rows.T)

    has_trials = moments.trials > 0
    means = np.array([first_totals, second_totals]) / np.where(has_trials, moments.trials, np.nan)
    cautious = _cautious_interval(metric, moments, means, firsts, seconds)
    student = mean_interval(moments)
    has_spread = moments.largest > moments.smallest  # else Student's interval would have no width
    lower_wins = metric.directed and not metric.higher_is_better
    wins, losses = (lower, higher) if lower_wins else (higher, lower)
    # A frame's pseudo-value of a pooled metric is no outcome that it could win or lose.
    no_contest = np.full(count, metric.pooled)
    return {
        "metric": pa.repeat(metric.name, count),
        "trials": moments.trials.astype(np.int64),
        "first": _floats(means[0]),
        "second": _floats(means[1]),
        "difference": _floats(cautious.mean),
        "low": _floats(cautious.low),
        "high": _floats(cautious.high),
        "verdict": _verdicts(metric, cautious),
        "wins": pa.array(wins, mask=no_contest),
        "losses": pa.array(losses, mask=no_contest),
        "sign_p": _floats(np.where(has_trials & ~no_contest, sign_p(wins, losses), np.nan)),
        "t_low": _floats(np.where(has_spread, student.low, np.nan)),
        "t_high": _floats(np.where(has_spread, student.high, np.nan)),
    }


def shared_values(
    rows: Rows, first: JobKey, second: JobKey, metric: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return two jobs' values of a metric, in the trials that succeeded for both."""
    first_trials, first_values = rows.values(first, metric)
    second_trials, second_values = rows.values(second, metric)
    if np.array_equal(first_trials, second_trials):
        return first_values, second_values
    return (
        first_values[np.isin(first_trials, second_trials)],
        second_values[np.isin(second_trials, first_trials)],
    )


def _cautious_interval(
    metric: Metric, moments: Moments, means: np.ndarray, firsts: pa.Table, seconds: pa.Table
) -> Interval:
    """Allow for a frame that one side loses. A metric without limits gets Student's interval."""
    first_limits = limits_of(metric, *extents(firsts))
    second_limits = limits_of(metric, *extents(seconds))
    if first_limits is None or second_limits is None:
        return mean_interval(moments)
    mean_losses = metric.loss(means) - [first_limits.floor, second_limits.floor]
    larger_total_loss = mean_losses.clip(0).max(0) * moments.trials
    lost_frame = np.maximum(first_limits.lost, second_limits.lost)
    return difference_interval(moments, lost_frame, larger_total_loss)


def _verdicts(metric: Metric, difference: Interval) -> pa.Array:
    """Say of the first side what the interval of its difference from the second shows."""
    if not metric.directed:
        if_higher, if_lower = "higher", "lower"
    elif metric.higher_is_better:
        if_higher, if_lower = "better", "worse"
    else:
        if_higher, if_lower = "worse", "better"
    words = np.select([difference.low > 0, difference.high < 0], [if_higher, if_lower], "undecided")
    return pa.array(words, pa.string())


def _floats(values: np.ndarray) -> pa.Array:
    return nullable(values, pa.float64())
