"""Scoring an estimate against the truth.

Scores travel by name. To add one, list it in `SCORED` and return it from `score_against`.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.constellation import Constellation
from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.priors import ComplexPrior
from scenarios.scenario import Scenario, Shape
from scenarios.scma import true_channel
from solvers.estimate import BaselineEstimate, Estimate
from solvers.link_scores import channel_nmse, coded_errors, generalised_mutual_information
from solvers.shape_scores import TOLERANCES_M, shape_f_scores

# Every quantity that a trial's row can hold about an estimate, with its type.
SCORED: dict[str, type] = {
    "bits": int,
    "bit_errors": int,
    "symbols": int,
    "symbol_errors": int,
    "voxels": int,
    "false_positives": int,
    "false_negatives": int,
    "voxel_mse": float,
    "unseen_voxels": int,
    "iou": float,
    "f_score": float,
    "chamfer_m": float,
    "coverage": float,
    "goodput": float,
    "codewords": int,
    "codeword_errors": int,
    "information_bits": int,
    "information_bit_errors": int,
    "nmse": float,
    "gmi": float,
    "f_10cm": float,
    "f_25cm": float,
}
# The metrics that are measured only if `score=` names them.
OPTIONAL = ("nmse", "gmi", "auc", "pd", "f_10cm", "f_25cm")


class ImageScores(NamedTuple):
    """How well the found voxels match the occupied ones, without those that no link sees."""

    unseen_voxels: int
    iou: float
    f_score: float  # a voxel is a hit if the other set has it or one of its 26 neighbours
    chamfer_m: float  # NaN outside a room


def needs_soft_outputs(scenario: Scenario, wanted: Collection[str]) -> bool:
    """Whether the scores need an estimate's `llr` or `G`, which take a solver time to compute."""
    return scenario.code != "none" or "nmse" in wanted or "gmi" in wanted


def score(frame: Frame, estimate: Estimate, wanted: Collection[str] = ()) -> dict[str, float]:
    """Return all that a trial's row holds about `estimate`. What is missing was not measured.

    `wanted` names the `OPTIONAL` metrics to measure.
    """
    G = frame.G
    if "nmse" in wanted and isinstance(estimate, BaselineEstimate) and estimate.G is not None:
        G, has_user = true_channel(frame)
        G = G * has_user[:, None]
        estimate = replace(estimate, G=estimate.G * has_user[:, None])
    solid = None
    if TOLERANCES_M.keys() & wanted and frame.shapes is not None:
        solid = frame.shapes.solid()
    return score_against(
        frame.observation,
        estimate,
        v=frame.v,
        X=frame.X,
        seen=frame.seen,
        G=G,
        information=frame.information,
        room=None if frame.geometry is None else frame.geometry.room,
        solid=solid,
        wanted=wanted,
    )


def score_against(
    observation: Observation,
    estimate: Estimate,
    *,
    v: np.ndarray | None = None,
    X: np.ndarray | None = None,
    seen: np.ndarray | None = None,
    G: np.ndarray | None = None,
    information: np.ndarray | None = None,
    room: np.ndarray | None = None,
    solid: np.ndarray | None = None,
    wanted: Collection[str] = (),
) -> dict[str, float]:
    """Score `estimate` against as much of the truth as is given, in the fields of a `Frame`.

    `room` has the true sides of the room, if they differ from those in the observation, and
    `solid` the true furniture, as `Shapes.solid` gives it.
    """
    if room is None and observation.geometry is not None:
        room = observation.geometry.room
    scores: dict[str, float] = {}
    if X is not None:
        scores |= _data_scores(observation, estimate, X, information)
    if v is not None:
        scores |= _scene_scores(observation, estimate, v, seen, room)
    told = observation.geometry
    if solid is not None and told is not None and TOLERANCES_M.keys() & wanted:
        # The voxels are where the solver was told that they are, whatever the true room.
        found = decide_occupied(observation, estimate).reshape(told.grid)
        f_scores = shape_f_scores(found, told.room, solid)
        scores |= {name: value for name, value in f_scores.items() if name in wanted}
    if "nmse" in wanted and estimate.G is not None and G is not None:
        scores["nmse"] = channel_nmse(estimate.G, G)
    if "gmi" in wanted and estimate.llr is not None and X is not None:
        scores["gmi"] = generalised_mutual_information(observation.constellation, estimate.llr, X)
    return scores


def decide_occupied(observation: Observation, estimate: Estimate) -> np.ndarray:
    """Return the mask (V,) of the voxels that the estimate declares occupied."""
    if estimate.occupied is not None:
        return estimate.occupied > 0.5
    return voxel_sizes(observation, estimate.v) > observation.prior.threshold


def voxel_sizes(observation: Observation, v: np.ndarray) -> np.ndarray:
    """Return the real part of each estimated coefficient, or with a complex prior its modulus."""
    return abs(v) if isinstance(observation.prior, ComplexPrior) else v.real


def _data_scores(
    observation: Observation, estimate: Estimate, X: np.ndarray, information: np.ndarray | None
) -> dict[str, float]:
    """Count the errors in the data, before and after any decoding, and find the goodput."""
    users, data_slots = X.shape[-2:]
    # The slots of all subcarriers and snapshots, those of the pilots too.
    elements = X.size // (users * data_slots) * observation.Y.shape[1]
    code = observation.code
    scores: dict[str, float] = {}
    if estimate.X is not None:
        scores, delivered_bits = _symbol_errors(observation.constellation, estimate.X, X)
        if code is None:
            scores["goodput"] = delivered_bits / elements
    if code is not None and estimate.llr is not None and information is not None:
        scores |= coded_errors(code, estimate.llr, information)
        scores["goodput"] = (scores["codewords"] - scores["codeword_errors"]) * code.k / elements
    return scores


def _symbol_errors(
    constellation: Constellation, estimated: np.ndarray, X: np.ndarray
) -> tuple[dict[str, float], int]:
    """Count the wrong bits and symbols. Also return the bits of all blocks without an error.

    A block is the data of one user on one subcarrier.
    """
    bits = X.size * constellation.bits
    counts = {"bits": bits, "bit_errors": 0.0, "symbols": X.size, "symbol_errors": 0.0}
    # Most solvers return constellation points, and few differ. Only those need their labels.
    differs = estimated != X
    if not np.count_nonzero(differs):
        return counts, bits

    decided, sent = constellation.labels(np.array([estimated[differs], X[differs]]))
    wrong_bits = np.bitwise_count(decided ^ sent)
    counts["bit_errors"] = int(wrong_bits.sum())
    counts["symbol_errors"] = int(np.count_nonzero(wrong_bits))
    is_wrong = np.zeros(X.shape, bool)
    is_wrong[differs] = wrong_bits > 0
    lost_blocks = int(np.count_nonzero(is_wrong.any(-1)))
    return counts, bits - lost_blocks * X.shape[-1] * constellation.bits


def _scene_scores(
    observation: Observation,
    estimate: Estimate,
    v: np.ndarray,
    seen: np.ndarray | None,
    room: np.ndarray | None,
) -> dict[str, float]:
    """Count the wrong voxels, and score the image if its grid and the seen voxels are known."""
    found = decide_occupied(observation, estimate)
    occupied = v != 0
    scores: dict[str, float] = {
        "voxels": v.size,
        "false_positives": int(np.count_nonzero(found & ~occupied)),
        "false_negatives": int(np.count_nonzero(occupied & ~found)),
        "voxel_mse": float((abs(estimate.v - v) ** 2).sum()) / v.size,
    }
    if seen is not None and observation.grid is not None:
        image = score_image(found, occupied, seen, observation.grid, room)
        scores |= image._asdict()
        scores["coverage"] = 1 - image.unseen_voxels / max(int(np.count_nonzero(occupied)), 1)
    return scores


def score_image(
    found: np.ndarray, occupied: np.ndarray, seen: np.ndarray, grid: Shape, room: np.ndarray | None
) -> ImageScores:
    """Score masks of shape (V,), of which `seen` marks the occupied voxels that a link sees.

    Two empty sets agree perfectly. If only one is empty, the scores are 0 and the distance is
    the room's diagonal, which any other answer beats.
    """
    seen = seen.astype(bool, copy=False)
    unseen = np.logical_and(occupied, ~seen)
    unseen_count = int(np.count_nonzero(unseen))
    found = np.logical_and(found, ~unseen)
    false = (found & ~seen).nonzero()[0]
    missed = (seen & ~found).nonzero()[0]
    if len(false) == 0 and len(missed) == 0:
        chamfer_m = math.nan if room is None else 0.0
        return ImageScores(unseen_count, iou=1.0, f_score=1.0, chamfer_m=chamfer_m)

    found_count = int(np.count_nonzero(found))
    seen_count = int(np.count_nonzero(seen))
    if found_count == 0 or seen_count == 0:
        chamfer_m = math.nan if room is None else math.hypot(*room)
        return ImageScores(unseen_count, iou=0.0, f_score=0.0, chamfer_m=chamfer_m)

    precision = 1 - _count_without_neighbour(false, seen, grid) / found_count
    recall = 1 - _count_without_neighbour(missed, found, grid) / seen_count
    chamfer_m = math.nan
    if room is not None:
        from_found = _total_distance(false, seen, grid, room) / found_count
        from_seen = _total_distance(missed, found, grid, room) / seen_count
        chamfer_m = (from_found + from_seen) / 2
    return ImageScores(
        unseen_count,
        iou=(seen_count - len(missed)) / (seen_count + len(false)),
        f_score=2 * precision * recall / (precision + recall) if precision else 0.0,
        chamfer_m=chamfer_m,
    )


def _count_without_neighbour(voxels: np.ndarray, others: np.ndarray, grid: Shape) -> int:
    """Count those of the indices `voxels` that have no neighbour in the mask `others`."""
    if len(voxels) == 0:
        return 0
    has_neighbour = others[_neighbours(grid)[voxels]].any(1)
    return len(voxels) - int(np.count_nonzero(has_neighbour))


@lru_cache(4)
def _neighbours(grid: Shape) -> np.ndarray:
    """Return (V, 27) indices. At a wall, a voxel stands in for the neighbour that is not there."""
    index = np.pad(np.arange(math.prod(grid), dtype=np.int32).reshape(grid), 1, "edge")
    return np.lib.stride_tricks.sliding_window_view(index, (3, 3, 3)).reshape(-1, 27)


def _total_distance(voxels: np.ndarray, others: np.ndarray, grid: Shape, room: np.ndarray) -> float:
    """Sum the metres from each of the indices `voxels` to the nearest in the mask `others`."""
    from scipy.spatial import KDTree  # slow to import, and only a room needs it

    def positions(indices: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(indices, grid)) * (room / grid)

    distances, _ = KDTree(positions(np.flatnonzero(others))).query(positions(voxels))
    return float(np.sum(distances))


def score_history(
    observation: Observation, estimate: Estimate, v: np.ndarray | None, X: np.ndarray
) -> tuple[list[float], list[float | None]]:
    """Return the voxel MSE and the SER after each iteration."""
    labels = observation.constellation.labels
    sent = labels(X)
    truth = math.nan if v is None else v
    mse: list[float] = []
    ser: list[float | None] = []
    for scene, symbols in estimate.history:
        mse.append(float(np.mean(abs(scene - truth) ** 2)))
        ser.append(None if symbols is None else float(np.mean(labels(symbols) != sent)))
    return mse, ser
