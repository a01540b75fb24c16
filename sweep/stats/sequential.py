"""A paired test that may be looked at after every trial, and stopped at will.

It tests by betting (Waudby-Smith and Ramdas, arXiv 2010.09686). Of gains g_1, g_2, ... that are
never below −L, a gambler who stakes the share b of their wealth on each trial has

    W_n(b) = Π_{i ≤ n} (1 + b·g_i / L).

If the mean gain is at most 0, a weighted average of W_n over fixed shares is a non-negative
supermartingale, and by Ville's inequality it ever reaches 1/α with probability at most α. That
holds for any distribution of the gains, however bursty. A loss beyond L breaks the guarantee; it
ruins the shares that cannot pay for it, and the smaller ones go on.
"""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

# The shares that are staked halve from 0.95. Rare errors need the boldest, so it gets half the
# weight in the average. Noisy gains need a smaller one.
_RANKS = np.arange(12)
_SHARES = 0.95 / 2.0**_RANKS
_LOG_WEIGHTS = -np.log((_RANKS + 1) * (_RANKS + 2))


class Outcome(StrEnum):
    """Where a mean lies, relative to the value that it is tested against."""

    BELOW = "below"
    ABOVE = "above"
    SAME = "same"


class Margin(NamedTuple):
    """Two rates are the same if they differ by less than `relative`·their mean + `absolute`."""

    relative: float
    absolute: float


class SequentialFinding(NamedTuple):
    """What the trials so far show."""

    outcome: Outcome  # if not `settled`, the one that would come first
    settled: bool
    trials: float  # that settled it, or else that would if the next were like those seen


def trials_to_show(gains: np.ndarray, loss: float, tail: float) -> float:
    """Return after how many trials the mean of `gains` is shown to be above 0, at risk `tail`.

    No gain is below −`loss`. A number beyond the trials that are given is a forecast, and is
    infinite if they point the other way.
    """
    if len(gains) == 0:
        return math.inf
    goal = -math.log(tail)
    with np.errstate(divide="ignore"):
        growth = np.maximum(1 + np.outer(gains / loss, _SHARES), 0)
        log_wealth = np.log(growth).cumsum(0)  # [trial, share]
        reached = logsumexp(log_wealth + _LOG_WEIGHTS, axis=1) >= goal
        if reached.any():
            return float(reached.argmax() + 1)
        forecasts = len(gains) * (goal - _LOG_WEIGHTS) / np.maximum(log_wealth[-1], 0)
    return max(float(np.ceil(forecasts.min())), len(gains) + 1)


def _trials_above_zero(
    values: np.ndarray, factors: np.ndarray, worst: np.ndarray, tail: float, offset: float = 0.0
) -> float:
    """Return `trials_to_show` for the gains factors @ values + offset."""
    largest_loss = np.maximum(-factors, 0) @ worst - offset
    return trials_to_show(factors @ values + offset, max(largest_loss, 1e-12), tail)


def _first(needed: dict[Outcome, float], trials: int) -> SequentialFinding:
    """Choose the outcome that needs the fewest trials."""
    outcome = min(needed, key=lambda outcome: needed[outcome])
    return SequentialFinding(outcome, settled=needed[outcome] <= trials, trials=needed[outcome])


def compare_ratio(
    values: np.ndarray, worst: np.ndarray, ratio: float, risk: float
) -> SequentialFinding:
    """Test whether the larger of two means is below `ratio` times the smaller, or above it.

    `values` is [side, trial], each from 0 to that side's `worst`. `BELOW` needs the bound in both
    directions, since one of the two is true of any pair.
    """
    bounds = np.array([[ratio, -1], [-1, ratio]])
    to_hold = [_trials_above_zero(values, bound, worst, risk / 2) for bound in bounds]
    to_fail = [_trials_above_zero(values, -bound, worst, risk / 2) for bound in bounds]
    return _first({Outcome.BELOW: max(to_hold), Outcome.ABOVE: min(to_fail)}, values.shape[1])


def compare_paired(
    values: np.ndarray, weights: np.ndarray, worst: np.ndarray, margin: Margin, risk: float
) -> SequentialFinding:
    """Test whether the mean of `weights @ values` is below 0, above 0, or within `margin` of it.

    `values` is [term, trial], each from 0 to that term's `worst`. Whatever the truth, at most two
    of the three outcomes are false, so each is tested at half the `risk`. A sign that is shown
    comes before `SAME`, which may be true as well.
    """

    def trials_until_positive(factors: np.ndarray, offset: float = 0.0) -> float:
        return _trials_above_zero(values, factors, worst, risk / 2, offset)

    trials = values.shape[1]
    needed = {
        Outcome.BELOW: trials_until_positive(-weights),
        Outcome.ABOVE: trials_until_positive(weights),
    }
    if min(needed.values()) > trials:
        slack = margin.relative / 2 * abs(weights)
        needed[Outcome.SAME] = max(
            trials_until_positive(slack + weights, margin.absolute),
            trials_until_positive(slack - weights, margin.absolute),
        )
    return _first(needed, trials)
