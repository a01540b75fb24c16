"""A room's true scene: its voxels, and the shapes that the voxels only approximate."""

from dataclasses import dataclass

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import MAX_SOLID_CELLS, SOLID_CELL_M, Inputs, SolidCells, solid_shape
from scenarios.room.boxes import boxes_of_voxels, span, surface_voxels
from scenarios.room.faces import box_faces, joined, prism_faces
from scenarios.room.prisms import Prism, footprint, piece_surface_voxels
from scenarios.room.true_room import furnished_room, point_voxels
from scenarios.scenario import Scenario

BOUNDARY_DEPTH_M = 0.02  # a mesh's triangle within this of a side of the room is part of that side


def generated_voxels(scenario: Scenario, seed: int, trial: int, inputs: Inputs) -> np.ndarray:
    """[x, y, z]: the occupied voxels of a generated scene, in a room or outside one."""
    if not scenario.surfaces:
        return point_voxels(scenario, seed, trial, inputs)
    room = furnished_room(scenario, seed, trial, inputs)
    cell, grid = room.geometry.cell, scenario.shape
    return surface_voxels(room.boxes, cell, grid) | piece_surface_voxels(room.pieces, cell, grid)


@dataclass(frozen=True, kw_only=True, eq=False)
class Shapes:
    """A trial's furniture as it truly is. Walls and people are no part of it."""

    room: tuple[float, float, float]  # its sides in metres
    boxes: np.ndarray
    prisms: tuple[Prism, ...] = ()
    # A scene file is known better than by the boxes of its voxels, if it has either of these.
    cells: SolidCells | None = None
    mesh: np.ndarray | None = None  # (n, 3 corners, 3)

    def solid(self) -> np.ndarray:
        """[x, y, z]: the cells of `SOLID_CELL_M` whose centres are inside the furniture.

        The grid starts at the room's corner. What is thinner than a cell still gets one.
        """
        _refuse_too_many_cells(self.room)
        if self.cells is not None:
            return self.cells.cells.copy()
        solid = np.zeros(solid_shape(self.room), bool)
        for box in self.boxes:
            solid[_cells_within(box)] = True
        for prism in self.prisms:
            plan = footprint(prism.outline, np.full(2, SOLID_CELL_M), solid.shape[:2])
            heights = _cells_within(prism.bounds)[2]
            solid[*plan.window, heights] |= plan.centres[..., None]
        return solid

    def triangles(self) -> np.ndarray:
        """(n, 3 corners, 3): the furniture's surfaces in metres, for a picture."""
        if self.mesh is None:
            return joined([box_faces(self.boxes), prism_faces(self.prisms)]).triangles()
        on_low_side = (self.mesh <= BOUNDARY_DEPTH_M).all(1)
        on_high_side = (self.mesh >= np.subtract(self.room, BOUNDARY_DEPTH_M)).all(1)
        return np.asarray(self.mesh[~np.any(on_low_side | on_high_side, axis=1)], float)


def _cells_within(box: np.ndarray) -> tuple[slice, ...]:
    """The index of the fine cells whose centres are inside a box, or else of its middle cell."""
    first, end = np.floor(box / SOLID_CELL_M + 0.5).astype(int)
    middle = (box.mean(0) / SOLID_CELL_M).astype(int)
    is_thin = end <= first
    return span(np.where(is_thin, middle, first), np.where(is_thin, middle + 1, end))


def true_shapes(scenario: Scenario, seed: int, trial: int, inputs: Inputs) -> Shapes:
    """The shapes of a drawn room. A point scatterer counts as its whole voxel."""
    if not scenario.surfaces:
        voxels = point_voxels(scenario, seed, trial, inputs)
        cell = np.divide(scenario.room, scenario.shape)
        return Shapes(room=scenario.room, boxes=boxes_of_voxels(voxels, cell))

    room = furnished_room(scenario, seed, trial, inputs)
    own_scene = inputs.meshes.get(scenario.scene_key)
    mesh = None
    if own_scene is not None and own_scene.parts:
        mesh = np.concatenate([part.triangles for part in own_scene.parts])
    return Shapes(
        room=scenario.room,
        boxes=room.boxes,
        prisms=tuple(part for piece in room.pieces for part in piece),
        cells=inputs.solids.get(scenario.scene_key),
        mesh=mesh,
    )


def refuse_unscorable(scenario: Scenario) -> None:
    """Refuse a room that is too large for `Shapes.solid`."""
    _refuse_too_many_cells(scenario.room)


def _refuse_too_many_cells(room: tuple[float, float, float]) -> None:
    volume, largest = np.prod(room), MAX_SOLID_CELLS * SOLID_CELL_M**3
    if volume > largest:
        raise InputError(
            f"f_10cm and f_25cm need the true shapes in cells of {100 * SOLID_CELL_M:g} cm, which "
            f"limits the room to {largest:.0f} m³, and this one has {volume:,.0f} m³. Use a "
            "smaller room_m, or leave these scores out."
        )
