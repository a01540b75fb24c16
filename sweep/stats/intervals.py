"""95 % intervals of a mean error rate, with the trial as the independent unit.

The method is a Bayesian bootstrap with one extra, unseen trial: a good one for the lower
end and a bad one for the upper end. docs/statistics.md gives its reasons and limits.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

TAIL = 0.025
HEADROOM = 0.25  # an unseen trial lies beyond those seen by at least this share of their range
FEW = 10  # trials, up to which the good unseen one is error-free whatever was seen


class Moments(NamedTuple):
    """Of the per-trial values of one group, or as arrays, of many."""

    trials: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    smallest: np.ndarray  # in size, as is the next
    largest: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        sizes = abs(values) if len(values) else np.zeros(1)
        parts = len(values), values.sum(), values @ values, sizes.min(), sizes.max()
        return cls(*map(np.asarray, parts))


class Interval(NamedTuple):
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def lost_frame(metric: str, occupancy: np.ndarray | float, voxels: np.ndarray | int) -> np.ndarray:
    """The metric's value in a frame that fails as a whole."""
    if metric not in ("voer", "mse"):
        return np.asarray({"ber": 0.5, "ser": 1.0, "seconds": 0.0}[metric])
    return np.minimum(4 * np.maximum(occupancy, 1 / voxels), 1)


def rate_interval(moments: Moments, lost: np.ndarray, most: float = 1.0) -> Interval:
    """For values from 0 to `most`. With no trials, all three are NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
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
    with np.errstate(divide="ignore", invalid="ignore"):
        worst = _worst_unseen(moments, lost, errors, 0)
        low = _quantile(moments, -worst, -worst, worst, tail)
        return _around_mean(moments, low, _quantile(moments, worst, -worst, worst, 1 - tail))


def _worst_unseen(
    moments: Moments, lost: np.ndarray, errors: np.ndarray, best: np.ndarray | float
) -> np.ndarray:
    """As bad as a lost frame, until the errors seen add up to more than one."""
    doubt = np.minimum(lost / errors, 1) ** 2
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
    quantile = least + span * betaincinv(share * weight, (1 - share) * weight, level)
    return np.where((spread > 1e-15) & np.isfinite(quantile), quantile, mean)


def _around_mean(moments: Moments, low: np.ndarray, high: np.ndarray) -> Interval:
    mean = moments.total / moments.trials
    return Interval(mean, np.minimum(low, mean), np.maximum(high, mean))
