"""95 % intervals of a metric's mean, with the trial as the independent unit.

The method for rates is a Bayesian bootstrap with one extra, imagined trial: a good one for the
lower end and a bad one for the upper end. docs/statistics.md gives its reasons and limits. Every
function works on one job, or with arrays on many at once.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from sweep.stats.metrics import Limits, Metric

# The probability that each end of an interval leaves outside.
TAIL = 0.025
# An imagined trial lies beyond the real ones by at least this share of their range.
IMAGINED_TRIAL_MARGIN = 0.25
# Up to this many trials, the good imagined one has no error, whatever the real ones have.
MAX_TRIALS_WITH_PERFECT_IMAGINED = 10
# Fewer trials than this say too little, so the ordinary interval equals the cautious one.
MIN_TRIALS_FOR_ORDINARY_INTERVAL = 5
# A variance below this share of the squared range is rounding, and counts as none.
MIN_RELATIVE_VARIANCE = 1e-15
# From this many quantiles on, it pays to look for equal ones first.
MIN_QUANTILES_TO_SHARE = 100


class Moments(NamedTuple):
    """What an interval needs to know of the per-trial values."""

    trials: np.ndarray
    total: np.ndarray
    squares: np.ndarray  # their sum
    smallest: np.ndarray
    largest: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """Summarise one job's values."""
        extremes = values if len(values) else np.zeros(1)
        return cls(
            trials=np.asarray(len(values)),
            total=np.asarray(values.sum()),
            squares=np.asarray(values @ values),
            smallest=np.asarray(extremes.min()),
            largest=np.asarray(extremes.max()),
        )

    @classmethod
    def empty(cls, trials: np.ndarray) -> "Moments":
        """Start the moments of jobs that will have so many `trials`, once all are included."""
        jobs = len(trials)
        return cls(
            trials=trials,
            total=np.zeros(jobs),
            squares=np.zeros(jobs),
            smallest=np.full(jobs, np.inf),
            largest=np.full(jobs, -np.inf),
        )

    def include(self, groups: np.ndarray, values: np.ndarray) -> None:
        """Add `values` in place. `groups` has the job of each, and must ascend."""
        np.add.at(self.total, groups, values)
        np.add.at(self.squares, groups, values**2)
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        np.fmin.at(self.smallest, groups[starts], np.fmin.reduceat(values, starts))
        np.fmax.at(self.largest, groups[starts], np.fmax.reduceat(values, starts))

    def above(self, floor: np.ndarray | float) -> "Moments":
        """Return the moments of the values minus `floor`, which is zero or negative."""
        n = self.trials
        rounding = -1e-12 * n * floor

        def cleaned(moment: np.ndarray) -> np.ndarray:
            """Perfect trials must come out as exactly zero."""
            return np.where(abs(moment) < rounding, 0, moment)

        total = self.total - n * floor
        return Moments(
            trials=n,
            total=cleaned(total),
            squares=cleaned(self.squares - floor * (2 * total + n * floor)),
            smallest=cleaned(self.smallest - floor),
            largest=cleaned(self.largest - floor),
        )


class Interval(NamedTuple):
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def metric_intervals(metric: Metric, losses: Moments, limits: Limits | None) -> list[Interval]:
    """Return a metric's intervals in its own values, in the order of `Metric.columns`.

    They are the cautious one, the ordinary one for rates, and for a score Student's. Tables and
    plots show the last.
    """
    cautious, ordinary = loss_intervals(losses, limits)
    of_losses = [cautious, ordinary]
    if metric.is_score:
        of_losses.append(_score_interval(losses, cautious, ordinary))

    intervals = []
    for mean, low, high in of_losses:
        if metric.higher_is_better:  # then the lowest loss is the highest value
            low, high = high, low
        intervals.append(Interval(metric.loss(mean), metric.loss(low), metric.loss(high)))
    return intervals


def _score_interval(losses: Moments, cautious: Interval, ordinary: Interval) -> Interval:
    """Return Student's interval, cut to the cautious one and so to the score's range.

    Equal trials would give it no width, and perfect ones make the score as skewed as an error
    rate. Those cases keep the `ordinary` interval for rates.
    """
    student = mean_interval(losses)
    applies = (losses.largest > losses.smallest) & (losses.smallest > 0)
    return Interval(
        mean=student.mean,
        low=np.where(applies, np.maximum(student.low, cautious.low), ordinary.low),
        high=np.where(applies, np.minimum(student.high, cautious.high), ordinary.high),
    )


def loss_intervals(losses: Moments, limits: Limits | None) -> tuple[Interval, Interval]:
    """Return the cautious interval, which allows for a lost frame, and the ordinary one.

    The ordinary one allows for one more error. Without `limits`, both are Student's.
    """
    if limits is None:
        student = mean_interval(losses)
        return student, student

    too_few = losses.trials < MIN_TRIALS_FOR_ORDINARY_INTERVAL
    # The two intervals differ only in their upper ends, which come out as a pair.
    allowances = np.array([limits.lost, np.where(too_few, limits.lost, limits.least)])
    shifted = rate_interval(losses.above(limits.floor), allowances, limits.most)
    with np.errstate(all="ignore"):
        mean = losses.total / losses.trials  # taken anew, so that the shift leaves no rounding
    low = np.where(shifted.low == shifted.mean, mean, shifted.low + limits.floor)
    highs = np.where(shifted.high == shifted.mean, mean, shifted.high + limits.floor)
    cautious_high, ordinary_high = np.minimum(highs, limits.most + limits.floor)
    return Interval(mean, low, cautious_high), Interval(mean, low, ordinary_high)


def mean_interval(moments: Moments) -> Interval:
    """Return Student's t interval. With one trial, its ends are NaN."""
    n = moments.trials
    with np.errstate(all="ignore"):
        mean = moments.total / n
        variance = np.maximum(moments.squares - n * mean**2, 0) / np.where(n > 1, n - 1, np.nan)
        half_width = stdtrit(n - 1, 1 - TAIL) * np.sqrt(variance / n)
        return Interval(mean, mean - half_width, mean + half_width)


def rate_interval(moments: Moments, lost: np.ndarray, most: float = 1.0) -> Interval:
    """Return the bootstrap's interval for values from 0 to `most`. It is NaN without trials.

    `lost` is the least that the bad imagined trial has, until such errors have been seen.
    """
    few = MAX_TRIALS_WITH_PERFECT_IMAGINED
    with np.errstate(all="ignore"):
        margin = IMAGINED_TRIAL_MARGIN * (moments.largest - moments.smallest)
        good = np.maximum(moments.smallest - margin, 0)
        good = good * (1 - (few / np.maximum(moments.trials, few)) ** 2)
        bad = np.minimum(_bad_imagined_trial(moments, lost, moments.total, good), most)
        low = _quantile(moments, TAIL, imagined=good, least=good, most=moments.largest)
        high = _quantile(moments, 1 - TAIL, imagined=bad, least=good, most=bad)
        return _around_mean(moments, low, high)


def difference_interval(
    moments: Moments, lost: np.ndarray, errors: np.ndarray, tail: float = TAIL
) -> Interval:
    """Return the bootstrap's interval for paired differences, with a bad trial on either side.

    `errors` is the larger of the two sides' own totals.
    """
    with np.errstate(all="ignore"):
        sizes = moments._replace(largest=np.maximum(moments.largest, -moments.smallest))
        bad = _bad_imagined_trial(sizes, lost, errors, 0)
        low = _quantile(moments, tail, imagined=-bad, least=-bad, most=bad)
        high = _quantile(moments, 1 - tail, imagined=bad, least=-bad, most=bad)
        return _around_mean(moments, low, high)


def _bad_imagined_trial(
    moments: Moments, lost: np.ndarray, errors: np.ndarray, good: np.ndarray | float
) -> np.ndarray:
    """Return a value as bad as a lost frame, until the `errors` add up to more than one of them."""
    allowance = lost * np.fmin(lost / errors, 1) ** 2
    beyond_the_worst = moments.largest + IMAGINED_TRIAL_MARGIN * (moments.largest - good)
    return np.maximum(beyond_the_worst, allowance)


def _quantile(
    moments: Moments, level: float, *, imagined: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Return a quantile of the Dirichlet-weighted mean of the trials and the `imagined` one.

    It is taken from the beta distribution on [least, most] with the same mean and variance. For
    trials that take two values this is exact, and equals the Clopper–Pearson limit.
    """
    count = moments.trials + 1
    mean = (moments.total + imagined) / count
    variance = ((moments.squares + imagined**2) / count - mean**2) / (count + 1)

    span = most - least
    unit_mean = (mean - least) / span
    unit_variance = variance / span**2
    varies = unit_variance > MIN_RELATIVE_VARIANCE
    concentration = unit_mean * (1 - unit_mean) / unit_variance - 1
    a = np.where(varies, unit_mean * concentration, 0)
    b = np.where(varies, (1 - unit_mean) * concentration, 0)
    quantile = least + span * _beta_quantile(a, b, level)
    # Only the pseudo-values of a ROC can vary more than any distribution on [least, most] does.
    quantile = np.where(concentration > 0, quantile, least if level < 0.5 else most)
    return np.where(varies & np.isfinite(quantile), quantile, mean)


def _beta_quantile(a: np.ndarray, b: np.ndarray, level: float) -> np.ndarray:
    """Compute each distinct quantile once, since they take most of a large summary's time."""
    if a.size < MIN_QUANTILES_TO_SHARE:
        return betaincinv(a, b, level)
    pairs, which = np.unique(a + 1j * b, return_inverse=True)  # complex numbers sort fastest
    return betaincinv(pairs.real, pairs.imag, level)[which].reshape(a.shape)


def _around_mean(moments: Moments, low: np.ndarray, high: np.ndarray) -> Interval:
    """Widen the ends, if need be, so that they hold the mean."""
    mean = moments.total / moments.trials
    return Interval(mean, np.minimum(low, mean), np.maximum(high, mean))
