"""Where a scene file leaves air, on a grid of a few centimetres, and whether nodes are in it.

The faces of a mesh part the room into pockets. The large ones are air, and the others are solid.
"""

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import SolidCells, solid_shape
from scenarios.scenario import SceneKey
from sweep.files.scenes import walls
from sweep.files.scenes.content import Content, Mesh
from sweep.files.scenes.placing import MIN_ROOM_SIDES, PlacedScene, filled_cells

MIN_AIR_SHARE = 0.25  # of the largest pocket of air: a smaller one is the inside of something
STEPS_PER_CELL = 128  # to which corners are rounded; more would overflow in a large room
COARSE_GRID = "48"  # on which solids are told from the rooms of a building
SIGHT_CELLS = 3  # how far from a node the air may begin


def find_solids(content: Content, key: SceneKey, placed: PlacedScene) -> SolidCells:
    """Find the cells that a scene's surfaces pass through or seal off, without its own walls."""
    assert key.room is not None
    room = np.array(key.room)
    shape = solid_shape(key.room)
    if not isinstance(content, Mesh) or placed.triangles is None or placed.enclosure is None:
        return SolidCells(_resampled(~_find_air(~placed.voxels), shape), key.room)

    interior = placed.enclosure.interior
    inner = walls.inner_pieces(placed.triangles, interior, walls.plane_tolerance(room))
    touched = _touch(inner, room, shape)
    is_matter = None
    if len(placed.enclosure.sides) < MIN_ROOM_SIDES:  # then its largest pocket may be a solid
        coarse = filled_cells(content, key._replace(grid=COARSE_GRID), placed)
        is_matter = _resampled(coarse, shape)
    low, high = np.rint(interior / room * shape).astype(int)
    box = tuple(map(slice, low, high))
    cells = np.zeros(shape, bool)
    cells[box] = _solid_cells(
        touched[tuple(map(slice, 2 * low, 2 * high + 1))],
        None if is_matter is None else is_matter[box],
    )
    return SolidCells(cells, key.room, interior)


def _resampled(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return for each cell of a grid of `shape` the one of `cells` that holds its centre."""
    picks = [
        (2 * np.arange(new) + 1) * old // (2 * new)
        for old, new in zip(cells.shape, shape, strict=True)
    ]
    return cells[np.ix_(*picks)]


def _touch(triangles: np.ndarray, room: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the cells, and the planes between them, that the triangles meet: see `touch_cells`."""
    from sweep.files.scenes.raster import touch_cells  # Numba is slow to import

    steps = np.array(shape) * STEPS_PER_CELL
    vertices = np.rint(triangles.reshape(-1, 3) / room * steps).clip(0, steps).astype(np.int32)
    faces = np.arange(len(vertices), dtype=np.int32).reshape(-1, 3)
    touched = np.zeros(2 * np.array(shape) + 1, bool)
    touch_cells(vertices, faces, np.full(3, STEPS_PER_CELL), touched)
    return touched


def _solid_cells(touched: np.ndarray, is_matter: np.ndarray | None) -> np.ndarray:
    """Return the cells that a face passes through, or that the air does not reach."""
    is_pierced = touched[1::2, 1::2, 1::2]
    # For each axis: the cells before and after each inner plane, and whether a face lies in it.
    planes = []
    for axis in range(3):
        before = _index(axis, slice(None, -1), others=slice(None))
        after = _index(axis, slice(1, None), others=slice(None))
        has_face = touched[_index(axis, slice(2, -1, 2), others=slice(1, None, 2))]
        planes.append((before, after, has_face))
    # Pockets are labelled by cells, so a face between two cells closes both at first.
    is_open = ~is_pierced
    for before, after, has_face in planes:
        is_open[before] &= ~has_face
        is_open[after] &= ~has_face
    air = _find_air(is_open, is_matter)
    # The air then spreads up to such faces. It takes a step along each axis to reach a corner.
    # A gap of only one cell stays solid.
    for _ in range(3):
        for before, after, has_face in planes:
            air[before] |= air[after] & ~has_face & ~is_pierced[before]
            air[after] |= air[before] & ~has_face & ~is_pierced[after]
    solid = ~air
    for before, after, has_face in planes:  # a sheet has air on both sides
        solid[before] |= has_face & air[before] & air[after]
    return solid


def _index(axis: int, along_axis: slice, others: slice) -> tuple[slice, ...]:
    return tuple(along_axis if one == axis else others for one in range(3))


def _find_air(is_open: np.ndarray, is_matter: np.ndarray | None = None) -> np.ndarray:
    """Return the open cells of the pockets that are air.

    That is the largest one that is not mostly `is_matter`, and other large ones that reach from the
    floor to the ceiling, as the rooms behind a partition do.
    """
    from scipy import ndimage

    pockets, count = ndimage.label(is_open)
    sizes = np.bincount(pockets.ravel(), minlength=count + 1)
    sizes[0] = 0  # the label of the closed cells
    if is_matter is not None:
        sizes[np.bincount(pockets[is_matter], minlength=count + 1) > sizes / 2] = 0
    is_air = (sizes > 0) & (sizes >= MIN_AIR_SHARE * sizes.max())
    if is_matter is None:
        labels = np.arange(count + 1)
        is_full_height = np.isin(labels, pockets[..., 0]) & np.isin(labels, pockets[..., -1])
        is_air &= is_full_height | (sizes == sizes.max())
    return np.asarray(is_air[pockets])


def refuse_enclosed_nodes(
    nodes: dict[str, np.ndarray], solids: SolidCells, placed: PlacedScene
) -> None:
    """Refuse an antenna inside a solid or a wall. `nodes` has (nodes, antennas, 3) by kind."""
    room = np.array(solids.room)
    for kind, positions in nodes.items():
        in_room = walls.within(positions, walls.room_box(room), 0)  # others have their own refusal
        for node, antenna in np.argwhere(in_room & ~_is_in_air(positions, solids)):
            position = positions[node, antenna]
            if placed.triangles is not None and _sees_air(position, solids, placed.triangles):
                continue
            where = ", ".join(f"{x:.4g}" for x in position)
            advice = "Move it with a layout, or move the scene with scene_origin."
            if solids.interior is not None and not walls.within(position, solids.interior, 0):
                advice = (
                    "Move it with a layout, or make the room that of the scene's inner faces, with "
                    "scene_scale=metres, scene_origin and room_m."
                )
            raise InputError(
                f"{kind} {node + 1}, at ({where}), is inside a solid or a wall, where it has no "
                f"path. {advice}"
            )


def _cell_of(positions: np.ndarray, solids: SolidCells) -> np.ndarray:
    shape = np.array(solids.cells.shape)
    return np.asarray((positions / solids.room * shape).astype(int).clip(0, shape - 1))


def _is_in_air(positions: np.ndarray, solids: SolidCells) -> np.ndarray:
    """Tell for `positions` (..., 3) whether they are in a cell of air, within the scene's walls."""
    in_air = ~solids.cells[tuple(np.moveaxis(_cell_of(positions, solids), -1, 0))]
    if solids.interior is not None:
        in_air &= walls.within(positions, solids.interior, 0)
    return np.asarray(in_air)


def _sees_air(position: np.ndarray, solids: SolidCells, triangles: np.ndarray) -> bool:
    """Tell whether a point near a surface is on its outer side, with a free line into the air."""
    cell = np.array(solids.room) / solids.cells.shape
    steps = np.indices((2 * SIGHT_CELLS + 1,) * 3).reshape(3, -1).T - SIGHT_CELLS
    centres = (_cell_of(position, solids) + steps + 0.5) * cell
    in_room = walls.within(centres, walls.room_box(np.array(solids.room)), 0)
    reach = (SIGHT_CELLS + 1) * cell
    is_near = (triangles.max(1) >= position - reach) & (triangles.min(1) <= position + reach)
    near = triangles[is_near.all(1)]
    targets = centres[in_room & _is_in_air(centres, solids)]
    return any(not _crosses(position, target, near) for target in targets)


def _crosses(start: np.ndarray, end: np.ndarray, triangles: np.ndarray) -> bool:
    """Tell whether a segment meets a triangle, by Möller and Trumbore. Its start may lie on one."""
    direction = end - start
    first = triangles[:, 1] - triangles[:, 0]
    second = triangles[:, 2] - triangles[:, 0]
    offset = start - triangles[:, 0]
    p = np.cross(direction, second)
    q = np.cross(offset, first)
    determinant = (first * p).sum(1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a parallel one gives NaN or infinity
        u = (offset * p).sum(1) / determinant
        v = q @ direction / determinant
        along = (second * q).sum(1) / determinant
        slack = 1e-9  # so that nothing slips between two triangles
        is_within = (u >= -slack) & (v >= -slack) & (u + v <= 1 + slack)
    return bool((is_within & (along > 1e-4) & (along <= 1)).any())
