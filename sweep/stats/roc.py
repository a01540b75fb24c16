"""The receiver operating characteristic (ROC) of all frames of a job, under one threshold.

The area under the curve and the probability of detection are properties of the pooled frames, and
not means of anything that a frame has alone. So each frame gets a *pseudo-value*: the pooled
figure plus the frame's first-order influence on it. Their mean is the pooled figure, and their
spread gives its error, so intervals, stopping rules and paired comparisons treat them like the
values of any other score.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep.stats.intervals import Interval, Moments, metric_intervals
from sweep.stats.metrics import METRICS, Limits

# The curve's slope at a false-alarm rate is taken between rates this factor below and above it.
SLOPE_WINDOW = 2.0
# A threshold must leave this many false alarms in all frames together. With one or two, pd came
# out 0.03 to 0.05 too high in simulations, and its interval held the truth only 78 % of the time.
MIN_FALSE_ALARMS = 5


@dataclass(frozen=True, eq=False)
class Detections:
    """The detection statistics of some frames. An *entry* is one value in one frame."""

    frames: int
    frame: np.ndarray  # of each entry
    level: np.ndarray  # of each entry: 0 for the highest of all values, 1 for the next, and so on
    occupied: np.ndarray  # of each entry: how many occupied voxels have the value
    empty: np.ndarray  # likewise, empty voxels

    @classmethod
    def of(cls, frames: Sequence[Mapping[str, Any] | None]) -> "Detections":
        """Pool the lists of `solvers.detection`. If a frame has none, nothing is measured."""
        held = [one for one in frames if one is not None and one["roc_values"] is not None]
        if not held or len(held) < len(frames):
            nothing = np.zeros(0, int)
            return cls(len(frames), frame=nothing, level=nothing, occupied=nothing, empty=nothing)

        def joined(name: str) -> np.ndarray:
            return np.concatenate([one[name] for one in held])

        lengths = [len(one["roc_values"]) for one in held]
        return cls(
            len(held),
            frame=np.repeat(np.arange(len(held)), lengths),
            level=np.unique(-joined("roc_values"), return_inverse=True)[1],
            occupied=joined("roc_occupied"),
            empty=joined("roc_empty"),
        )

    @cached_property
    def occupied_voxels(self) -> int:
        """Over all frames."""
        return int(self.occupied.sum())

    @cached_property
    def empty_voxels(self) -> int:
        """Over all frames."""
        return int(self.empty.sum())

    @property
    def lowest_false_alarm(self) -> float:
        """The lowest false-alarm rate at which these frames can measure `pd`."""
        return MIN_FALSE_ALARMS / self.empty_voxels if self.empty_voxels else math.inf

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The false-alarm and detection rates when the first 0, 1, 2 … levels are detected."""

        def rates(counts: np.ndarray) -> np.ndarray:
            detected = np.concatenate([[0], np.bincount(self.level, counts).cumsum()])
            return detected / detected[-1]

        return rates(self.empty), rates(self.occupied)

    def influence(self, counts: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Average the entries' `values` with the weights `counts`, and add each frame's influence.

        The influence is how far the frame would move the average, times the number of frames.
        """
        total = counts.sum()
        average = float((counts * values).sum() / total)
        excess = np.bincount(self.frame, counts * (values - average), minlength=self.frames)
        return average, excess * self.frames / total


def trial_values(detections: Detections, false_alarm: float) -> dict[str, np.ndarray]:
    """Return each frame's pseudo-value of `auc` and of `pd`. They are NaN if not measured."""
    return {"auc": _auc_values(detections), "pd": _pd_values(detections, false_alarm)}


def curve(detections: Detections, false_alarms: Sequence[float] | np.ndarray) -> Interval:
    """Return `pd` at each false-alarm rate, with the interval that a summary would show."""
    metric = METRICS["pd"]
    losses = [Moments.of(metric.loss(_pd_values(detections, rate))) for rate in false_alarms]
    one_miss = detections.frames / max(detections.occupied_voxels, 1)
    ones = np.ones(len(losses))
    limits = Limits(least=min(one_miss, 1) * ones, lost=ones, most=ones)
    return metric_intervals(metric, Moments(*np.array(losses, float).T), limits)[-1]


def _auc_values(detections: Detections) -> np.ndarray:
    """The area is the chance that an occupied voxel outranks an empty one. A tie counts half."""
    if not (detections.occupied_voxels and detections.empty_voxels):
        return np.full(detections.frames, np.nan)
    false_alarms, hits = detections.corners
    level = detections.level
    empty_below = 1 - (false_alarms[level] + false_alarms[level + 1]) / 2
    occupied_above = (hits[level] + hits[level + 1]) / 2
    area, by_occupied = detections.influence(detections.occupied, empty_below)
    if area in (0, 1):
        return np.full(detections.frames, area)
    _, by_empty = detections.influence(detections.empty, occupied_above)
    return area + by_occupied + by_empty


def _pd_values(detections: Detections, false_alarm: float) -> np.ndarray:
    """The share of occupied voxels above the threshold that gives exactly `false_alarm`."""
    is_too_low = false_alarm < detections.lowest_false_alarm * (1 - 1e-9)  # beyond rounding
    if is_too_low or not detections.occupied_voxels:
        return np.full(detections.frames, np.nan)
    pd, by_occupied = detections.influence(detections.occupied, _detected(detections, false_alarm))
    if pd in (0, 1) or false_alarm >= 1:
        return pd + by_occupied

    # A frame with more false alarms than others raises the threshold, and so lowers pd.
    _, by_empty = detections.influence(detections.empty, _detected(detections, false_alarm))
    window = np.array([false_alarm / SLOPE_WINDOW, min(false_alarm * SLOPE_WINDOW, 1)])
    rise = np.diff(np.interp(window, *detections.corners))
    slope = (rise / np.diff(window)).item()
    return pd + by_occupied - slope * by_empty


def _detected(detections: Detections, false_alarm: float) -> np.ndarray:
    """Return the chance that each entry is detected, at this false-alarm rate.

    Voxels whose value equals the threshold are detected with the chance that makes the rate exact,
    as in a Neyman–Pearson test. That joins the curve's corners by straight lines.
    """
    rates = detections.corners[0]
    threshold = rates.searchsorted(false_alarm, side="right") - 1  # as a level
    chance = 1.0 * (detections.level < threshold)
    if threshold + 1 < len(rates):
        share = (false_alarm - rates[threshold]) / (rates[threshold + 1] - rates[threshold])
        chance[detections.level == threshold] = share
    return chance
