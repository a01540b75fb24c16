"""Scenes of upright boxes, drawn from their posterior given what is blocked and what is clear."""

from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.tuning import MAX_BOUNCES
from solvers.kernels import shadows
from solvers.kernels.shadows import LANES
from solvers.mapping import tuning

FAR_AWAY_M = 1e6  # where the segments lie that only fill a block up
# A chain's steps and its rows for boxes grow with the boxes that the prior expects, within limits.
EXPECTED_BOXES_LIMITS = (4, 40)
MAX_BOXES_PER_EXPECTED = 4
TILE_M = 1.5  # points in one square of this side share blocks, which a distant box then skips


class Probes(NamedTuple):
    """Lines and points of which something is known: a path, an echo, or where a user stands."""

    vertices: np.ndarray  # [probe, vertex, 3]; a point has its vertices all alike
    log_ratio: np.ndarray  # [probe] log P(data | it meets furniture) / P(data | it does not)

    @classmethod
    def of_lines(cls, starts: np.ndarray, ends: np.ndarray, log_ratio: np.ndarray) -> "Probes":
        """Make straight probes, with as many vertices as a path has."""
        vertices = np.repeat(ends[:, None], MAX_BOUNCES + 2, axis=1).astype(np.float32)
        vertices[:, 0] = starts
        return cls(vertices, log_ratio)

    @classmethod
    def joined(cls, parts: list["Probes"]) -> "Probes":
        return cls(
            np.concatenate([part.vertices for part in parts]),
            np.concatenate([part.log_ratio for part in parts]),
        )


class Blocks(NamedTuple):
    """Probes in the layout of `shadows.mark_hits`, without their parts above all furniture."""

    segments: np.ndarray  # [row, 6, lane]
    first: np.ndarray  # [block + 1]
    bounds: np.ndarray  # [block, 2, 3]
    probe: np.ndarray  # [block, lane] each lane's index among the probes, or −1

    @classmethod
    def of(cls, vertices: np.ndarray) -> "Blocks":
        """Sort similar probes together, so that a box can skip whole blocks."""
        starts, ends, used = _segments_below(vertices, tuning.MAX_HEIGHT_M)
        counts = used.sum(1)
        lows = np.where(used[..., None], np.minimum(starts, ends), np.inf).min(1)
        highs = np.where(used[..., None], np.maximum(starts, ends), -np.inf).max(1)
        kept = np.flatnonzero(counts)
        is_local = (highs[kept] - lows[kept])[:, :2].max(1, keepdims=True) == 0
        tile = np.where(is_local, lows[kept, :2] // TILE_M, -1)
        order = kept[np.lexsort((lows[kept, 2], *tile.T, counts[kept]))]

        middles = np.where(used[..., None], (starts + ends) / 2, FAR_AWAY_M)
        fields = np.concatenate([middles, (ends - starts) / 2], axis=2)
        used_first = np.argsort(~used, axis=1, kind="stable")
        fields = np.take_along_axis(fields, used_first[..., None], axis=1)

        members = [order[start : start + LANES] for start in range(0, len(order), LANES)]
        first = np.cumsum([0, *(counts[own].max() for own in members)])
        segments = np.zeros((first[-1], 6, LANES), np.float32)
        segments[:, :3] = FAR_AWAY_M
        bounds = np.zeros((len(members), 2, 3))
        probe = np.full((len(members), LANES), -1)
        for block, own in enumerate(members):
            rows = segments[first[block] : first[block + 1]]
            rows[..., : len(own)] = fields[own, : len(rows)].transpose(1, 2, 0)
            bounds[block] = lows[own].min(0), highs[own].max(0)
            probe[block, : len(own)] = own
        return cls(segments, first, bounds, probe)


def _segments_below(
    vertices: np.ndarray, height: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the segments off at a height. Return their two ends, and which of them remain."""
    starts, ends = vertices[:, :-1], vertices[:, 1:]
    used = (np.minimum(starts[..., 2], ends[..., 2]) < height) & (starts != ends).any(2)
    used[:, 0] = np.minimum(starts[:, 0, 2], ends[:, 0, 2]) < height  # so that a point stays
    rise = ends[..., 2:] - starts[..., 2:]
    crossing = starts + (ends - starts) * (height - starts[..., 2:]) / np.where(rise, rise, 1)
    return (
        np.where(used[..., None] & (starts[..., 2:] > height), crossing, starts),
        np.where(used[..., None] & (ends[..., 2:] > height), crossing, ends),
        used,
    )


def _prior(room: np.ndarray) -> np.ndarray:
    prior = np.zeros(shadows.PRIOR_SIZE)
    prior[shadows.ROOM_X] = room[0]
    prior[shadows.ROOM_Y] = room[1]
    prior[shadows.MEAN_COUNT] = min(
        tuning.BOXES_PER_SQUARE_METRE * room[0] * room[1], EXPECTED_BOXES_LIMITS[1]
    )
    prior[shadows.HALF_SIDE] = tuning.MEDIAN_SIDE_M / 2
    prior[shadows.HALF_SIDE_SPREAD] = tuning.LOG_SIDE_STD
    prior[shadows.HEIGHT] = tuning.MEDIAN_HEIGHT_M
    prior[shadows.HEIGHT_SPREAD] = tuning.LOG_HEIGHT_STD
    prior[shadows.MAX_HEIGHT] = tuning.MAX_HEIGHT_M
    prior[shadows.MIN_LIFT] = 1 - 1 / tuning.RAISED_SHARE
    prior[shadows.ALIGNED_SHARE] = tuning.ALIGNED_SHARE
    prior[shadows.ALIGNED_STD] = tuning.ALIGNED_STD_RAD
    prior[shadows.FIRST_BOX_COST] = tuning.FIRST_BOX_COST
    return prior


def sample_scenes(probes: Probes, room: np.ndarray, chains: int) -> np.ndarray:
    """Return scenes [scene, box, 7] from so many annealed chains, with rows as in `shadows`.

    The chains have fixed seeds, so the same probes always give the same scenes.
    """
    blocks = Blocks.of(probes.vertices)
    weights = np.append(probes.log_ratio, 0)[blocks.probe].astype(np.float32)
    prior = _prior(room)
    expected = np.clip(prior[shadows.MEAN_COUNT], *EXPECTED_BOXES_LIMITS)
    most = int(MAX_BOXES_PER_EXPECTED * expected)
    steps = int(tuning.STEPS_PER_STAGE_AND_BOX * expected)
    initial = min(tuning.INITIAL_WEIGHT, tuning.INITIAL_EVIDENCE / (abs(weights).sum() + 1))
    annealing = np.geomspace(initial, tuning.FINAL_WEIGHT, tuning.ANNEALING_STAGES)
    schedule = np.append(annealing, np.full(tuning.SAMPLES_PER_CHAIN, tuning.FINAL_WEIGHT))
    scenes = np.zeros((chains, len(schedule), most, 7))
    for chain in range(chains):
        shadows.run_chain(
            blocks.segments,
            blocks.first,
            blocks.bounds,
            weights,
            prior,
            schedule,
            steps,
            chain,
            scenes[chain],
        )
    return scenes[:, len(annealing) :].reshape(-1, most, 7)


def blocked_share(scenes: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Return [probe]: the share of `scenes` in which a box is in the way."""
    blocks = Blocks.of(vertices)
    hits = np.zeros(blocks.probe.shape, np.int32)
    counts = np.zeros(blocks.probe.shape)
    for scene in scenes:
        blocked = np.zeros_like(hits)
        for box in scene[scene[:, shadows.TOP] > 0]:
            shadows.mark_hits(box, blocks.segments, blocks.first, blocks.bounds, hits)
            blocked |= hits
        counts += blocked
    shares = np.zeros(len(vertices) + 1)  # the last takes the empty lanes
    shares[blocks.probe] = counts / len(scenes)
    return shares[:-1]


def occupancy(scenes: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return [x, y, z]: the share of `scenes` in which a box is within half a voxel."""
    counts = np.zeros(geometry.grid, np.int32)
    labels = np.full(geometry.grid, -1, np.int32)
    for label, scene in enumerate(scenes):
        shadows.add_scene(_on_legs(scene), geometry.cell, label, labels, counts)
    return counts / len(scenes)


def _on_legs(scene: np.ndarray) -> np.ndarray:
    """Return a scene's boxes, and a leg near each corner of those that are off the floor.

    Legs are too thin to cast a shadow that can be measured, but furniture does not float.
    """
    boxes = scene[scene[:, shadows.TOP] > 0]
    raised = boxes[boxes[:, shadows.LIFT] > 0]
    half_sides = raised[:, [shadows.HALF_LENGTH, shadows.HALF_WIDTH]]
    along, across = np.maximum(half_sides - tuning.LEG_INSET_M, 0).T
    corners = np.array([along + 1j * across, along - 1j * across])
    corners = np.concatenate([corners, -corners]) * np.exp(1j * raised[:, shadows.TURN])
    legs = np.tile(raised, (4, 1))
    legs[:, shadows.X] += corners.real.ravel()
    legs[:, shadows.Y] += corners.imag.ravel()
    legs[:, [shadows.HALF_LENGTH, shadows.HALF_WIDTH]] = tuning.LEG_SIDE_M / 2
    legs[:, shadows.LIFT] = 0
    return np.vstack([boxes, legs])


def within_room(box: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Pull back each face whose middle is beyond a wall. No path says how far a box goes there."""
    box = box.copy()
    for quarter in range(4):
        angle = box[shadows.TURN] + quarter * np.pi / 2
        outwards = np.array([np.cos(angle), np.sin(angle)])
        centre = box[[shadows.X, shadows.Y]]
        gaps = np.where(outwards > 0, room[:2] - centre, centre)
        to_wall = np.min(gaps / np.maximum(abs(outwards), 1e-9))
        half_side = shadows.HALF_WIDTH if quarter % 2 else shadows.HALF_LENGTH
        excess = max(box[half_side] - to_wall, 0)
        box[half_side] -= excess / 2
        box[[shadows.X, shadows.Y]] = centre - excess / 2 * outwards
    return box


def typical_boxes(scenes: np.ndarray, share: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return the likely boxes of the scene that is most like `share`, their `occupancy`.

    The rows are those of `Estimate.boxes`.
    """
    gain = share - 0.5
    candidates = scenes[:: max(len(scenes) // tuning.CANDIDATE_SCENES, 1)]
    best = max(candidates, key=lambda scene: np.sum(gain * occupancy(scene[None], geometry)))
    boxes = []
    for box in best[best[:, shadows.TOP] > 0]:
        if np.sum(gain * occupancy(box[None, None], geometry)) <= 0:
            continue
        x, y, half_length, half_width, turn, top, lift = within_room(box, geometry.room)
        bottom = max(lift, 0) * top
        if half_width > half_length:
            half_length, half_width = half_width, half_length
            turn += np.pi / 2
        sides = (2 * half_length, 2 * half_width, top - bottom)
        boxes.append((x, y, (bottom + top) / 2, *sides, (turn + np.pi / 2) % np.pi - np.pi / 2))
    return np.reshape(boxes, (-1, 7))
