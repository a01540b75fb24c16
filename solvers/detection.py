"""What one frame adds to a ROC: how many occupied and empty voxels have each detection statistic.

No threshold is set here. `sweep.stats.roc` sets one for all frames of a point.
"""

import math

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.metrics import voxel_sizes

# The lists that a trial's row holds, with the types of their entries. They have one length.
SERIES: dict[str, type] = {"roc_values": float, "roc_occupied": int, "roc_empty": int}
# Voxels whose ranks, from the nearer end of their class, differ by less than this factor share
# one value. That keeps the 20 highest and lowest exactly, and about 150 values of 512.
RANK_RATIO = 1.05


def detection_counts(
    observation: Observation, estimate: Estimate, v: np.ndarray
) -> dict[str, list[float]]:
    """Return the statistic's values, ascending, and the occupied and the empty voxels at each."""
    statistic = _statistic(observation, estimate)
    occupied_values, occupied_counts = _thinned(statistic[v != 0])
    empty_values, empty_counts = _thinned(statistic[v == 0])

    values = np.union1d(occupied_values, empty_values)
    occupied = np.zeros(len(values), int)
    occupied[values.searchsorted(occupied_values)] = occupied_counts
    empty = np.zeros(len(values), int)
    empty[values.searchsorted(empty_values)] = empty_counts
    return {
        "roc_values": values.tolist(),
        "roc_occupied": occupied.tolist(),
        "roc_empty": empty.tolist(),
    }


def _statistic(observation: Observation, estimate: Estimate) -> np.ndarray:
    if estimate.statistic is not None:
        return estimate.statistic
    if estimate.occupied is not None:
        return estimate.occupied
    return voxel_sizes(observation, estimate.v)


def _thinned(statistic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge values of nearly the same rank into their median. Return values and their counts.

    Only ranks matter, so the statistic may have any scale. Equal values are never separated.
    """
    ordered = np.sort(statistic)
    _, firsts, counts = np.unique(ordered, return_index=True, return_counts=True)
    if len(firsts) == 0:
        return ordered, counts

    def rank_class(index: np.ndarray) -> np.ndarray:
        """Numbered from 0 upwards at the low end, and from −1 downwards at the high end."""
        from_low, from_high = index + 1, len(ordered) - index
        number = np.floor(np.log(np.minimum(from_low, from_high)) / math.log(RANK_RATIO))
        return np.where(from_low <= from_high, number, -1 - number)

    # A run of equal values that spans several classes stands alone.
    first_class = rank_class(firsts)
    last_class = rank_class(firsts + counts - 1)
    joins_previous = (first_class[:-1] == last_class[1:]) & (first_class[1:] == last_class[1:])
    starts = firsts[np.concatenate([[True], ~joins_previous])]
    sizes = np.diff(starts, append=len(ordered))
    # A group of even size has two middle values. Alternating between them leaves no bias.
    middles = starts + (sizes - np.arange(len(starts)) % 2) // 2
    return ordered[middles], sizes
