"""Where a person can stand: the room from above, as the distance to the nearest obstacle."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from scenarios.inputs import SOLID_CELL_M, SolidCells
from scenarios.room.boxes import cells_touched, span
from scenarios.room.prisms import Piece, footprint

CELLS_A_SIDE = (80, 1000)  # the least and the most; in between, a cell is SOLID_CELL_M wide
STEP_HEIGHT_M = 0.1  # what is lower in a scene file, such as a rug, is part of the floor
AP_REACH_CELLS = 2  # an AP on a surface belongs to the air within so many cells of it


class FloorPlan:
    """The obstacles below `headroom`, in metres, on a fine grid of the floor."""

    def __init__(
        self,
        *,
        room: np.ndarray,
        headroom: float,
        boxes: np.ndarray,
        pieces: Sequence[Piece],
        solids: SolidCells | None,
        aps: np.ndarray,
    ) -> None:
        from scipy import ndimage  # slow to import, and most rooms need no plan

        if solids is None:
            shape = np.round(room[:2] / SOLID_CELL_M).clip(*CELLS_A_SIDE).astype(int)
            blocked = np.zeros(shape, bool)
        else:
            blocked = _blocked_by_scene(solids, tuple(map(tuple, aps)), headroom).copy()
        self._room = room
        self._interior = np.array([np.zeros(3), room])  # within the walls, which may be thick
        if solids is not None and solids.interior is not None:
            self._interior = solids.interior.clip(0, room)
        self.cell = room[:2] / blocked.shape
        for low, high in boxes[boxes[:, 0, 2] < headroom]:
            blocked[span(*cells_touched(low[:2], high[:2], self.cell))] = True
        for piece in pieces:
            for part in piece:
                plan = footprint(part.outline, self.cell, blocked.shape)
                blocked[plan.window] |= plan.touched

        # The distances are between cells' centres. Less a diagonal, they hold for any two points.
        if not blocked.any():
            self._clearance = np.full(blocked.shape, np.inf)
        elif blocked.all():
            self._clearance = np.full(blocked.shape, -np.hypot(*room[:2]))
        else:
            outside = ndimage.distance_transform_edt(~blocked, sampling=self.cell)
            inside = ndimage.distance_transform_edt(blocked, sampling=self.cell)
            self._clearance = outside - inside - np.hypot(*self.cell)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """The least distance from `points` (..., 2) to an obstacle. It is negative inside one."""
        cells = (points / self.cell).astype(int).clip(0, np.subtract(self._clearance.shape, 1))
        return np.asarray(self._clearance[cells[..., 0], cells[..., 1]])

    def wall_distance(self, points: np.ndarray) -> np.ndarray:
        """The distance from `points` (..., 2) to the nearest wall. It is negative outside."""
        low, high = self._interior[:, :2]
        return np.asarray(np.minimum(points - low, high - points).min(-1))

    def within_walls(self, places: np.ndarray) -> np.ndarray:
        """Scale `places` (n, 3) in the room to the space that a scene's thick walls leave."""
        low, high = self._interior
        return np.asarray(low + places * ((high - low) / self._room))

    def open_floor(self, radius: float) -> np.ndarray:
        """(n, 2): the centres of the cells of the largest area in which a person can walk about.

        The person needs a circle of `radius`. If none fits, the widest places are returned.
        """
        from scipy import ndimage

        centres = (np.moveaxis(np.indices(self._clearance.shape), 0, -1) + 0.5) * self.cell
        space = np.minimum(self._clearance, self.wall_distance(centres))
        areas, _ = ndimage.label(space >= min(radius, space.max()))
        largest = 1 + np.bincount(areas.ravel())[1:].argmax()
        return np.asarray(centres[areas == largest])


@lru_cache(4)  # all trials of a scene file share it
def _blocked_by_scene(
    solids: SolidCells, aps: tuple[tuple[float, ...], ...], headroom: float
) -> np.ndarray:
    """[x, y]: where a person would meet a solid, or be in a space that is shut off from all APs.

    Such spaces are the inside of a hollow wardrobe, and what lies outside an L-shaped room.
    """
    from scipy import ndimage

    cell = np.divide(solids.room, solids.cells.shape)
    air, floor_height = ~solids.cells, 0.0
    if solids.interior is not None:
        first, end = np.round(solids.interior / cell).astype(int).clip(0, air.shape)
        within_walls = np.zeros_like(air)
        within_walls[span(first, end)] = True
        air &= within_walls
        floor_height = max(solids.interior[0, 2], 0)
    spaces, count = ndimage.label(air)
    is_open = np.zeros(count + 1, bool)
    for ap in (np.array(aps) / cell).astype(int).clip(0, np.subtract(spaces.shape, 1)):
        own = spaces[tuple(ap)]
        if own:
            is_open[own] = True
        else:
            is_open[spaces[span((ap - AP_REACH_CELLS).clip(0), ap + AP_REACH_CELLS + 1)]] = True
    if not is_open[1:].any():  # all APs are inside solids, which has a refusal of its own
        is_open[:] = True

    lowest = int((floor_height + min(STEP_HEIGHT_M, headroom / 2)) / cell[2])
    highest = max(int(headroom / cell[2]), lowest + 1)
    heights = slice(lowest, highest)
    is_obstacle = solids.cells[:, :, heights] | (
        air[:, :, heights] & ~is_open[spaces[:, :, heights]]
    )
    return np.asarray(is_obstacle.any(2))
