"""Furniture as boxes along the axes: (n, 2, 3), the low and the high corners in metres."""

import numpy as np

from scenarios.scenario import Shape

TOUCHING = 1e-6  # metres by which a ray may enter a box, so that one from its face is not blocked
PAIRS_AT_ONCE = 2**18  # of a ray and a box
# An office's pieces: the least and the most of the two sides, and of the top's height, in metres.
TABLE, TABLE_TOP = ((0.6, 0.6, 0.72), (1.4, 0.9, 0.8)), 0.09
CABINET = ((0.6, 0.45, 0.8), (1.15, 0.9, 1.5))
PIECE_VOLUME = 0.9  # m³ of voxels of 0.25 m that a piece's surfaces take, on average
AISLE, GAP = 0.65, 0.15  # metres from the walls, and between pieces


def office_boxes(rng: np.random.Generator, room: np.ndarray, occupancy: float) -> np.ndarray:
    """A table top, two cabinets, and so on. All shrink in a room under 4 m wide or 2.5 m high."""
    scale = np.minimum([room[:2].min() / 4] * 2 + [room[2] / 2.5], 1)
    count = max(round(occupancy * room.prod() / scale.prod() / PIECE_VOLUME), occupancy > 0)
    boxes, aisle = np.zeros((count, 2, 3)), AISLE * scale[0]
    for index, box in enumerate(boxes):
        size = rng.uniform(*(CABINET if index % 3 else TABLE)) * scale
        size[:2] = rng.permutation(size[:2])
        places = rng.uniform(aisle, room[:2] - aisle - size[:2], (64, 1, 2))
        low, high = boxes[:index, :, :2].swapaxes(0, 1)
        apart = np.maximum(low - places - size[:2], places - high).max(2).min(1, initial=np.inf)
        box[:, :2] = places[np.minimum(apart, GAP).argmax()]  # the first with room, or the best
        box[1] += size
        box[0, 2] = 0 if index % 3 else size[2] - TABLE_TOP * scale[2]
    return boxes


def boxes_of_voxels(occupied: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Few boxes that fill exactly the `occupied` voxels, [x, y, z]."""
    left, boxes = occupied.copy(), []
    for low in np.argwhere(occupied):
        if left[tuple(low)]:
            high = low + 1
            for step in np.eye(3, dtype=int)[::-1]:
                while (high + step <= left.shape).all() and left[_span(low, high + step)].all():
                    high += step
            left[_span(low, high)] = False
            boxes.append((low, high))
    return np.reshape(boxes, (-1, 2, 3)) * cell


def off_the_grid(boxes: np.ndarray, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each face moves inwards within its voxels, but for one that stands on the floor."""
    inwards = rng.uniform(0.05, 0.45, boxes.shape) * cell * [[1], [-1]]
    inwards[:, 0, 2] *= boxes[:, 0, 2] > 0
    return np.asarray(boxes + inwards)


def _span(low: np.ndarray, high: np.ndarray) -> tuple[slice, ...]:
    return tuple(map(slice, low, high))


def surface_voxels(boxes: np.ndarray, cell: np.ndarray, grid: Shape) -> np.ndarray:
    """[x, y, z]: those that a face passes through, other than one on the floor."""
    scene = np.zeros(grid, bool)
    for low, high in boxes:
        first, end = (
            np.floor(low / cell + 1e-9).astype(int),
            np.ceil(high / cell - 1e-9).astype(int),
        )
        shell = np.ones(end - first, bool)
        shell[1:-1, 1:-1, int(low[2] > 0) : -1] = False
        scene[_span(first, end)] |= shell
    return scene


def without_nodes(boxes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """A box in which a user or an AP stands would cut it off from everything."""
    inside = (nodes[:, None] >= boxes[:, 0]) & (nodes[:, None] <= boxes[:, 1])
    return boxes[~inside.all(2).any(0)]


def misses_boxes(starts: np.ndarray, ends: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Whether each straight line from `starts` to `ends`, both (n, 3), misses every box."""
    free, at_once = np.ones(len(starts), bool), max(PAIRS_AT_ONCE // max(len(starts), 1), 1)
    steps = (ends - starts).T
    starts, slowness = starts.T.copy(), 1 / np.where(abs(steps) < 1e-12, 1e-12, steps)
    for first in range(0, len(boxes), at_once):
        some = boxes[first : first + at_once, :, :, None] + [[[TOUCHING]], [[-TOUCHING]]]
        enters, leaves = np.zeros(1), np.ones(1)
        for axis in range(3):
            low, high = ((some[:, end, axis] - starts[axis]) * slowness[axis] for end in (0, 1))
            enters = np.maximum(enters, np.minimum(low, high))
            leaves = np.minimum(leaves, np.maximum(low, high))
        free &= (enters >= leaves).all(0)
    return free
