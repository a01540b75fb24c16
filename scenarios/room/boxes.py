"""Furniture as boxes along the axes: (n, 2, 3), the low and the high corners in metres."""

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import Shape

NO_BOXES = np.zeros((0, 2, 3))
TOUCH_DEPTH_M = 1e-6  # by which a ray may enter a solid, so that one from its face is not blocked
PAIRS_AT_ONCE = 2**18  # of a ray and a box, which bounds the memory
GRID_TOLERANCE = 1e-9  # of a voxel's side: a face on a plane of the grid stays on it when rounded
FACE_INSETS = (0.05, 0.45)  # of a voxel's side, by which a face is moved off the grid

# The pieces of `scene=office`: their least and their largest two sides and height, in metres.
TABLE_SIZES = ((0.6, 0.6, 0.72), (1.4, 0.9, 0.8))
CABINET_SIZES = ((0.6, 0.45, 0.8), (1.15, 0.9, 1.5))
TABLE_TOP_THICKNESS_M = 0.09
AISLE_M = 0.65  # between the pieces and the walls
PIECE_GAP_M = 0.15  # between two pieces, where there is space
PLACES_TRIED = 64  # for each piece
PIECE_VOLUME_M3 = 0.9  # m³ of voxels of 0.25 m that a piece's surfaces take, on average
FULL_WIDTH_M = 4  # in a narrower room, the furniture and its distances shrink in proportion
FULL_HEIGHT_M = 2.5  # likewise, in a lower room
MAX_OFFICE_PIECES = 2000  # placing them takes seconds, and grows with the square of their number


def piece_count(room: np.ndarray, occupancy: float, scale: np.ndarray, most: int) -> int:
    """The number of pieces, each shrunk by `scale` (3,), that gives about this occupancy."""
    if occupancy == 0:
        return 0
    count = max(round(occupancy * room.prod() / scale.prod() / PIECE_VOLUME_M3), 1)
    if count > most:
        sides = "x".join(f"{side:g}" for side in room)
        raise InputError(
            f"room_m={sides} at occupancy={occupancy:g} would hold {count:,} pieces of furniture; "
            f"the limit for this scene is {most:,}. Use a smaller room, or lower the occupancy."
        )
    return int(count)


def office_scale(room: np.ndarray) -> np.ndarray:
    """(3,): the factors by which an office's pieces shrink in a small room."""
    width = room[:2].min() / FULL_WIDTH_M
    return np.asarray(np.minimum([width, width, room[2] / FULL_HEIGHT_M], 1))


def office_boxes(rng: np.random.Generator, room: np.ndarray, occupancy: float) -> np.ndarray:
    """Draw `scene=office`: a table top, two cabinets, and so on."""
    scale = office_scale(room)
    aisle = AISLE_M * scale[0]
    boxes = np.zeros((piece_count(room, occupancy, scale, MAX_OFFICE_PIECES), 2, 3))
    for index, box in enumerate(boxes):
        is_table = index % 3 == 0
        smallest, largest = TABLE_SIZES if is_table else CABINET_SIZES
        size = rng.uniform(smallest, largest) * scale
        size[:2] = rng.permutation(size[:2])

        places = rng.uniform(aisle, room[:2] - aisle - size[:2], (PLACES_TRIED, 1, 2))
        others_low, others_high = boxes[:index, 0, :2], boxes[:index, 1, :2]
        gaps = np.maximum(others_low - places - size[:2], places - others_high).max(2)
        narrowest = gaps.min(1, initial=np.inf)
        chosen = np.minimum(narrowest, PIECE_GAP_M).argmax()  # the first with space, or the best

        box[:, :2] = places[chosen]
        box[1] += size
        if is_table:
            box[0, 2] = size[2] - TABLE_TOP_THICKNESS_M * scale[2]
    return boxes


def span(first: np.ndarray, end: np.ndarray) -> tuple[slice, ...]:
    """The index of the cells from `first` up to `end` along each axis."""
    return tuple(map(slice, first, end))


def cells_touched(low: np.ndarray, high: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first cell of a grid that a box reaches into, and the one after its last."""
    first = np.floor(low / cell + GRID_TOLERANCE).astype(int)
    end = np.ceil(high / cell - GRID_TOLERANCE).astype(int)
    return first, end


def boxes_of_voxels(occupied: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Few boxes that fill exactly the `occupied` voxels, [x, y, z]. Each grows along z, y, x."""
    left, boxes = occupied.copy(), []
    for low in np.argwhere(occupied):
        if not left[tuple(low)]:
            continue
        high = low + 1
        for step in np.eye(3, dtype=int)[::-1]:
            while (high + step <= left.shape).all() and left[span(low, high + step)].all():
                high += step
        left[span(low, high)] = False
        boxes.append((low, high))
    return np.reshape(boxes, (-1, 2, 3)) * cell


def off_the_grid(boxes: np.ndarray, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move each face inwards within its voxels, unless it stands on the floor."""
    inwards = rng.uniform(*FACE_INSETS, boxes.shape) * cell * [[1], [-1]]
    inwards[boxes[:, 0, 2] <= 0, 0, 2] = 0
    return np.asarray(boxes + inwards)


def surface_voxels(boxes: np.ndarray, cell: np.ndarray, grid: Shape) -> np.ndarray:
    """[x, y, z]: the voxels that a face passes through, other than a face on the floor."""
    scene = np.zeros(grid, bool)
    for low, high in boxes:
        first, end = cells_touched(low, high, cell)
        shell = np.ones(end - first, bool)
        lowest_inside = 1 if low[2] > 0 else 0
        shell[1:-1, 1:-1, lowest_inside:-1] = False
        scene[span(first, end)] |= shell
    return scene


def without_nodes(boxes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Leave out each box that holds a user or an AP, as it would cut that node off."""
    inside = (nodes[:, None] >= boxes[:, 0]) & (nodes[:, None] <= boxes[:, 1])
    return boxes[~inside.all(2).any(0)]


def misses_boxes(starts: np.ndarray, ends: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Whether each straight line from `starts` to `ends`, both (n, 3), misses every box."""
    free = np.ones(len(starts), bool)
    if not len(boxes):
        return free
    shrunk = boxes + np.array([[TOUCH_DEPTH_M], [-TOUCH_DEPTH_M]])
    lines = Lines(starts, ends)
    at_once = max(PAIRS_AT_ONCE // max(len(starts), 1), 1)
    for first in range(0, len(boxes), at_once):
        free &= ~lines.meet(shrunk[first : first + at_once]).any(0)
    return free


class Lines:
    """Straight lines from `starts` to `ends`, both (n, 3), prepared for the slab test."""

    def __init__(self, starts: np.ndarray, ends: np.ndarray) -> None:
        steps = (ends - starts).T
        self._starts = starts.T.copy()
        self._inverse_steps = 1 / np.where(abs(steps) < 1e-12, 1e-12, steps)

    def meet(self, boxes: np.ndarray) -> np.ndarray:
        """[box, line]: whether some part of the line is between the box's planes on all axes."""
        enters, leaves = np.zeros(1), np.ones(1)  # as shares of the way along each line
        for axis in range(3):
            start, inverse_step = self._starts[axis], self._inverse_steps[axis]
            at_low = (boxes[:, 0, axis, None] - start) * inverse_step
            at_high = (boxes[:, 1, axis, None] - start) * inverse_step
            enters = np.maximum(enters, np.minimum(at_low, at_high))
            leaves = np.minimum(leaves, np.maximum(at_low, at_high))
        return enters < leaves
