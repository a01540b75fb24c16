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

# Rare errors need the boldest share, so it gets half the weight; noisy ones need a smaller one.
_RANKS = np.arange(12)
_SHARES, _LOG_WEIGHTS = 0.95 / 2.0**_RANKS, -np.log((_RANKS + 1) * (_RANKS + 2))


class Outcome(StrEnum):
    BELOW = "below"
    ABOVE = "above"
    SAME = "same"


class Margin(NamedTuple):
    """Two rates are the same if they differ by less than `relative`·their mean + `absolute`."""

    relative: float
    absolute: float


class Finding(NamedTuple):
    outcome: Outcome  # if not `settled`, the one that would come first
    settled: bool
    trials: float  # that settled it, or else that would if the next were like those seen


def trials_to_show(gains: np.ndarray, loss: float, tail: float) -> float:
    """The count of trials at which the mean of `gains` is shown to be above 0, at risk `tail`.

    A count beyond those given is a forecast, and infinite if they point the other way.
    """
    if not len(gains):
        return math.inf
    with np.errstate(divide="ignore"):
        wealth = np.log(np.maximum(1 + np.outer(gains / loss, _SHARES), 0)).cumsum(0)  # [n, share]
        goal = -math.log(tail)
        if (reached := logsumexp(wealth + _LOG_WEIGHTS, axis=1) >= goal).any():
            return float(reached.argmax() + 1)
        forecasts = len(gains) * (goal - _LOG_WEIGHTS) / np.maximum(wealth[-1], 0)
    return max(float(np.ceil(forecasts.min())), len(gains) + 1)


def _trials_above_zero(
    values: np.ndarray, factors: np.ndarray, worst: np.ndarray, tail: float, offset: float = 0.0
) -> float:
    loss = np.maximum(-factors, 0) @ worst - offset
    return trials_to_show(factors @ values + offset, max(loss, 1e-12), tail)


def compare_ratio(values: np.ndarray, worst: np.ndarray, ratio: float, risk: float) -> Finding:
    """Is the larger of two means below `ratio` times the smaller, or above it?

    `BELOW` needs the bound in both directions, since one of the two is true of any pair.
    """
    bounds = np.array([[ratio, -1], [-1, ratio]])
    needed = {
        Outcome.BELOW: max(_trials_above_zero(values, b, worst, risk / 2) for b in bounds),
        Outcome.ABOVE: min(_trials_above_zero(values, -b, worst, risk / 2) for b in bounds),
    }
    outcome = min(needed, key=needed.__getitem__)
    return Finding(outcome, needed[outcome] <= values.shape[1], needed[outcome])


def compare_paired(
    values: np.ndarray, weights: np.ndarray, worst: np.ndarray, margin: Margin, risk: float
) -> Finding:
    """Is the mean of `weights @ values` below 0, above 0, or within `margin` of it?

    `values` is [term, trial], each from 0 to that term's `worst`. Whatever the truth, at most two
    of the three outcomes are false, so each is tested at half the `risk`. A sign that is shown
    comes before `SAME`, which may be true as well.
    """

    def positive(factors: np.ndarray, offset: float = 0.0) -> float:
        return _trials_above_zero(values, factors, worst, risk / 2, offset)

    slack, count = margin.relative / 2 * abs(weights), values.shape[1]
    needed = {
        Outcome.BELOW: positive(-weights),
        Outcome.ABOVE: positive(weights),
        Outcome.SAME: max(positive(slack + side * weights, margin.absolute) for side in (1, -1)),
    }
    if min(needed[Outcome.BELOW], needed[Outcome.ABOVE]) <= count:
        del needed[Outcome.SAME]
    outcome = min(needed, key=needed.__getitem__)
    return Finding(outcome, needed[outcome] <= count, needed[outcome])
