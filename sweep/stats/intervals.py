"""95 % intervals of a mean error rate, with the trial as the independent unit.

The method for rates is a Bayesian bootstrap with one extra, unseen trial: a good one for the lower
end and a bad one for the upper end. docs/statistics.md gives its reasons and limits.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from sweep.stats.metrics import Limits, Metric

TAIL = 0.025
HEADROOM = 0.25  # an unseen trial lies beyond those seen by at least this share of their range
FEW = 10  # trials, up to which the good unseen one is error-free whatever was seen
MIN_TRIALS_FOR_ORDINARY_INTERVAL = (
    5  # trials, below which those seen say too little to go by them alone
)


class Moments(NamedTuple):
    """Of the per-trial values of one group, or as arrays, of many."""

    trials: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    smallest: np.ndarray
    largest: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        held = values if len(values) else np.zeros(1)
        parts = len(values), values.sum(), values @ values, held.min(), held.max()
        return cls(*map(np.asarray, parts))

    @classmethod
    def empty(cls, trials: np.ndarray) -> "Moments":
        """Of groups that will have so many `trials`, once all their values are included."""
        return cls(trials, *(np.full(len(trials), x) for x in (0.0, 0.0, np.inf, -np.inf)))

    def above(self, floor: np.ndarray | float) -> "Moments":
        """Of the values less `floor`, which none is below."""
        n, total = self.trials, self.total - self.trials * floor
        parts = (
            total,
            self.squares - floor * (2 * total + n * floor),
            *(x - floor for x in self[3:]),
        )
        return Moments(n, *(np.where(abs(x) < -1e-12 * n * floor, 0, x) for x in parts))

    def include(self, groups: np.ndarray, values: np.ndarray) -> None:
        """`groups` ascend."""
        np.add.at(self.total, groups, values)
        np.add.at(self.squares, groups, values**2)
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        for extreme, held in ((np.fmin, self.smallest), (np.fmax, self.largest)):
            extreme.at(held, groups[starts], extreme.reduceat(values, starts))


class Interval(NamedTuple):
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def metric_intervals(metric: Metric, losses: Moments, limits: Limits | None) -> list[Interval]:
    """Those of `loss_intervals` and a score's third, in the metric's values. The last is shown."""
    found = list(loss_intervals(losses, limits))
    if metric.is_score:
        found.append(_score_interval(losses, *found))
    way = -1 if metric.higher_is_better else 1
    return [Interval(*map(metric.loss, (mean, *(good, bad)[::way]))) for mean, good, bad in found]


def _score_interval(losses: Moments, cautious: Interval, seen: Interval) -> Interval:
    """Student's, cut to the cautious one and so to the score's range.

    Equal trials would give it no width, and perfect ones make the score as skewed as an error
    rate. Those keep `seen`.
    """
    mean, low, high = mean_interval(losses)
    spread = (losses.largest > losses.smallest) & (losses.smallest > 0)
    return Interval(
        mean,
        np.where(spread, np.maximum(low, cautious.low), seen.low),
        np.where(spread, np.minimum(high, cautious.high), seen.high),
    )


def loss_intervals(losses: Moments, limits: Limits | None) -> tuple[Interval, Interval]:
    """The cautious one allows for a lost frame; the other, for one more error."""
    if limits is None:
        return (mean_interval(losses),) * 2
    allowed = (
        limits.lost,
        np.where(losses.trials < MIN_TRIALS_FOR_ORDINARY_INTERVAL, limits.lost, limits.least),
    )
    ends = rate_interval(losses.above(limits.floor), np.array(allowed), limits.most)
    with np.errstate(all="ignore"):
        mean = losses.total / losses.trials  # taken anew, so that the shift leaves no rounding
    good, bad = (np.where(end == ends.mean, mean, end + limits.floor) for end in ends[1:])
    bad = np.minimum(bad, limits.most + limits.floor)
    return Interval(mean, good, bad[0]), Interval(mean, good, bad[1])


def mean_interval(moments: Moments) -> Interval:
    """Student's t interval. With one trial, its ends are NaN."""
    with np.errstate(all="ignore"):
        n, mean = moments.trials, moments.total / moments.trials
        variance = np.maximum(moments.squares - n * mean**2, 0) / np.where(n > 1, n - 1, np.nan)
        half = stdtrit(n - 1, 1 - TAIL) * np.sqrt(variance / n)
        return Interval(mean, mean - half, mean + half)


def rate_interval(moments: Moments, lost: np.ndarray, most: float = 1.0) -> Interval:
    """For values from 0 to `most`. With no trials, all three are NaN."""
    with np.errstate(all="ignore"):
        best = np.maximum(moments.smallest - HEADROOM * (moments.largest - moments.smallest), 0)
        best = best * (1 - (FEW / np.maximum(moments.trials, FEW)) ** 2)
        worst = np.minimum(_worst_unseen(moments, lost, moments.total, best), most)
        low = _quantile(moments, best, best, moments.largest, TAIL)
        high = _quantile(moments, worst, best, worst, 1 - TAIL)
        return _around_mean(moments, low, high)


def difference_interval(
    moments: Moments, lost: np.ndarray, errors: np.ndarray, tail: float = TAIL
) -> Interval:
    """For paired differences. `errors` is the larger of the solvers' own totals."""
    with np.errstate(all="ignore"):
        sizes = moments._replace(largest=np.maximum(moments.largest, -moments.smallest))
        worst = _worst_unseen(sizes, lost, errors, 0)
        low = _quantile(moments, -worst, -worst, worst, tail)
        return _around_mean(moments, low, _quantile(moments, worst, -worst, worst, 1 - tail))


def _worst_unseen(
    moments: Moments, lost: np.ndarray, errors: np.ndarray, best: np.ndarray | float
) -> np.ndarray:
    """As bad as a lost frame, until the errors seen add up to more than one."""
    doubt = np.fmin(lost / errors, 1) ** 2
    beyond = moments.largest + HEADROOM * (moments.largest - best)
    return np.maximum(beyond, lost * doubt)


def _quantile(
    moments: Moments, extra: np.ndarray, least: np.ndarray, most: np.ndarray, level: float
) -> np.ndarray:
    """Of the Dirichlet-weighted mean of the trials and `extra`, as a beta on [least, most].

    For trials that take two values this is exact, and equals the Clopper–Pearson limit.
    """
    count, span = moments.trials + 1, most - least
    mean = (moments.total + extra) / count
    variance = ((moments.squares + extra**2) / count - mean**2) / (count + 1)
    share, spread = (mean - least) / span, variance / span**2
    weight = share * (1 - share) / spread - 1
    a, b = (np.where(spread > 1e-15, part * weight, 0) for part in (share, 1 - share))
    quantile = least + span * _beta_quantile(a, b, level)
    return np.where((spread > 1e-15) & np.isfinite(quantile), quantile, mean)


def _beta_quantile(a: np.ndarray, b: np.ndarray, level: float) -> np.ndarray:
    """It takes most of a large summary's time, where many jobs and intervals have the same."""
    if a.size < 100:
        return betaincinv(a, b, level)
    distinct, which = np.unique(a + 1j * b, return_inverse=True)
    return betaincinv(distinct.real, distinct.imag, level)[which].reshape(a.shape)


def _around_mean(moments: Moments, low: np.ndarray, high: np.ndarray) -> Interval:
    mean = moments.total / moments.trials
    return Interval(mean, np.minimum(low, mean), np.maximum(high, mean))
