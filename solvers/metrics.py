"""Scoring an estimate against the truth."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.priors import ComplexPrior
from scenarios.scenario import Shape
from solvers.estimate import Estimate


class Counts(NamedTuple):
    """Whole numbers but for the last; NaN for what has no estimate or no truth."""

    bits: float
    bit_errors: float
    symbols: float
    symbol_errors: float
    voxels: float
    false_positives: float
    false_negatives: float
    voxel_mse: float


class ImageScores(NamedTuple):
    """Of the found voxels to the occupied ones. Those that no link sees are in neither set."""

    unseen_voxels: int
    iou: float
    f_score: float  # a voxel is a hit if the other set has it or one of its 26 neighbours
    chamfer_m: float  # NaN outside a room


# The types of what `score` gives.
SCORED: dict[str, type] = dict.fromkeys(Counts._fields, int) | {"voxel_mse": float}
SCORED |= ImageScores.__annotations__ | {"coverage": float, "goodput": float}
_UNKNOWN = (math.nan,) * 4


def score(frame: Frame, estimate: Estimate) -> tuple[float, ...]:
    """All that a trial's row holds about `estimate`."""
    observation, slots = frame.observation, frame.scenario.slots
    *data, delivered = _data_errors(observation, estimate.X, frame.X)
    goodput = delivered / (slots * frame.scenario.subcarriers)
    if frame.v is None:
        return (*data, *_UNKNOWN, *_UNKNOWN, math.nan, goodput)
    found, occupied = decide_occupied(observation, estimate), frame.v != 0
    room = None if frame.geometry is None else frame.geometry.room
    likeness = score_image(found, occupied, frame.seen, frame.scenario.shape, room)
    coverage = 1 - likeness.unseen_voxels / max(int(np.count_nonzero(occupied)), 1)
    return (*data, *_voxel_errors(estimate.v, found, frame.v), *likeness, coverage, goodput)


def decide_occupied(observation: Observation, estimate: Estimate) -> np.ndarray:
    if estimate.occupied is not None:
        return estimate.occupied > 0.5
    size = abs(estimate.v) if isinstance(observation.prior, ComplexPrior) else estimate.v.real
    return size > observation.prior.threshold


def count_errors(
    observation: Observation, estimate: Estimate, v: np.ndarray | None, X: np.ndarray | None
) -> Counts:
    """Errors of `estimate` against the true scene `v` and the true data `X`."""
    found = decide_occupied(observation, estimate)
    voxels = _UNKNOWN if v is None else _voxel_errors(estimate.v, found, v)
    return Counts(*_data_errors(observation, estimate.X, X)[:4], *voxels)


def _data_errors(
    observation: Observation, decided: np.ndarray | None, X: np.ndarray | None
) -> tuple[float, ...]:
    """Bits, wrong bits, symbols, wrong symbols, and the bits of the blocks that have no error.

    A block is the data of one user on one subcarrier.
    """
    if decided is None or X is None:
        return (*_UNKNOWN, math.nan)
    constellation, differ = observation.constellation, decided != X
    bits = X.size * constellation.bits
    if not np.count_nonzero(differ):
        return bits, 0, X.size, 0, bits
    found, sent = constellation.labels(np.array([decided[differ], X[differ]]))
    wrong = found ^ sent
    differ[differ] = wrong != 0
    lost = int(np.count_nonzero(differ.any(-1))) * X.shape[-1] * constellation.bits
    return (
        bits,
        int(np.bitwise_count(wrong).sum()),
        X.size,
        int(np.count_nonzero(wrong)),
        bits - lost,
    )


def _voxel_errors(soft: np.ndarray, found: np.ndarray, v: np.ndarray) -> tuple[float, ...]:
    occupied = v != 0
    false, missed = np.count_nonzero(found > occupied), np.count_nonzero(found < occupied)
    return v.size, int(false), int(missed), float((abs(soft - v) ** 2).sum()) / v.size


def score_image(
    found: np.ndarray, occupied: np.ndarray, seen: np.ndarray, grid: Shape, room: np.ndarray | None
) -> ImageScores:
    """From masks of shape (V,), of which `seen` marks the occupied voxels that a link sees.

    Two empty sets agree perfectly. If only one is empty, the scores are 0 and the distance is
    the room's diagonal, which any other answer beats.
    """
    unseen = occupied > seen
    found, left_out = found > unseen, int(np.count_nonzero(unseen))
    false, missed = (found > seen).nonzero()[0], (found < seen).nonzero()[0]
    if not (len(false) or len(missed)):
        return ImageScores(left_out, 1.0, 1.0, math.nan if room is None else 0.0)
    claimed, wanted = int(np.count_nonzero(found)), int(np.count_nonzero(seen))
    if not (claimed and wanted):
        return ImageScores(left_out, 0.0, 0.0, math.nan if room is None else math.hypot(*room))
    precision = 1 - _strays(false, seen, grid) / claimed
    recall = 1 - _strays(missed, found, grid) / wanted
    f_score = 2 * precision * recall / (precision + recall) if precision else 0.0
    chamfer = math.nan
    if room is not None:
        there, back = _gaps(false, seen, grid, room), _gaps(missed, found, grid, room)
        chamfer = (there / claimed + back / wanted) / 2
    return ImageScores(left_out, (wanted - len(missed)) / (wanted + len(false)), f_score, chamfer)


def _strays(voxels: np.ndarray, others: np.ndarray, grid: Shape) -> int:
    """How many of the indices `voxels` have no neighbour in the mask `others`."""
    if not len(voxels):
        return 0
    return len(voxels) - int(np.count_nonzero(others[_neighbours(grid)[voxels]].any(1)))


@lru_cache(4)
def _neighbours(grid: Shape) -> np.ndarray:
    """(V, 27). At a wall, a voxel stands in for the neighbour that is not there."""
    index = np.pad(np.arange(math.prod(grid), dtype=np.int32).reshape(grid), 1, "edge")
    return np.lib.stride_tricks.sliding_window_view(index, (3, 3, 3)).reshape(-1, 27)


def _gaps(voxels: np.ndarray, others: np.ndarray, grid: Shape, room: np.ndarray) -> float:
    """The sum of the metres from each of the indices `voxels` to the nearest of `others`."""
    from scipy.spatial import KDTree  # slow to import, and only a room needs it

    here, there = (
        np.column_stack(np.unravel_index(indices, grid)) * (room / grid)
        for indices in (voxels, others.nonzero()[0])
    )
    return float(np.sum(KDTree(there).query(here)[0]))


def score_history(
    observation: Observation, estimate: Estimate, v: np.ndarray | None, X: np.ndarray
) -> tuple[list[float], list[float | None]]:
    """The voxel MSE and the SER after each iteration."""
    labels = observation.constellation.labels
    sent = labels(X)
    truth = math.nan if v is None else v
    mse = [float(np.mean(abs(scene - truth) ** 2)) for scene, _ in estimate.history]
    ser = [None if x is None else float(np.mean(labels(x) != sent)) for _, x in estimate.history]
    return mse, ser
