"""A scene file on the grid: fitted or in its own metres, whole or as surfaces without walls."""

from dataclasses import dataclass, field

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import SceneKey, grid_shape
from scenarios.scenes import CROWDED_OCCUPANCY
from scenarios.tracing.own_scene import box_sides
from sweep.files.limits import shape_text
from sweep.files.scenes import walls
from sweep.files.scenes.content import AXES, Content, Mesh, Points, Voxels, apply_fill

MAX_SIZE_RATIO = 4  # to the room's longest side: a larger scene is in another unit
MAX_CENTIMETRE_RATIO = 150  # likewise: a larger one can only be in millimetres
MIN_NOTED_RESIZING = 0.01  # of a side: a smaller change is not worth a note
MIN_POINTS_INSIDE = 0.01  # share of a wide scan in the room, which shows that it is in metres
SCAN_NOISE_M = 0.02  # by which a scan's points stray from a wall
GROUND_HEIGHT_SHARE = 0.25  # of a scene's height: its ground lies below this
MIN_ROOM_SIDE_M = 2  # a shell that is smaller along any axis is furniture
MIN_ROOM_SIDES = 5  # walls, floor and ceiling that make a mesh a room; one may be missing


@dataclass(eq=False)
class PlacedScene:
    """A scene file as it stands in the room."""

    voxels: np.ndarray  # boolean, [x, y, z]
    notes: list[str] = field(default_factory=list)  # each follows the file's name
    displacement: str | None = None  # says so, if the scene is a room that lies elsewhere
    # Only for a mesh that counts by its surfaces:
    triangles: np.ndarray | None = None  # (n, 3, 3) in the room's metres, in the mesh's order
    enclosure: walls.Enclosure | None = None


def place(name: str, content: Content, key: SceneKey) -> PlacedScene:
    """Put the content of the file `name` on the grid, as `key` says."""
    try:
        if key.room is None:
            placed = _fit_to_grid(content, key)
        else:
            placed = _place_in_room(content, key, np.array(key.room))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if isinstance(content, Mesh) and key.up == "z" and _has_ground_at_low_y(content):
        placed.notes.append(
            "seems to have its ground at the lowest y, so that it now stands upright. If y is up "
            "in the file, set scene_up=y."
        )
    return placed


def crowding_note(key: SceneKey, voxels: np.ndarray) -> str | None:
    """Return a note if fitting has blown a scene up until it fills much of the room."""
    if not key.room or key.scale != "fit" or voxels.mean() <= CROWDED_OCCUPANCY:
        return None
    return (
        f"is scaled to fit the room, and fills {voxels.mean():.0%} of it. APs and users may stand "
        "inside it, and see little. A wider and lower room_m leaves space around an object."
    )


def _has_ground_at_low_y(mesh: Mesh) -> bool:
    """Tell whether an XML scene seems to have y up, as many of Mitsuba's do without saying so."""
    if not mesh.is_tracer_scene or not mesh.extent.all():
        return False
    corners = (mesh.vertices[mesh.faces] - mesh.bounds[0]) / mesh.extent
    # Each face's area as seen along each axis, as a share of the bounding box's side.
    areas = abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])) / 2
    is_low = corners.max(1) < GROUND_HEIGHT_SHARE
    _, covered_at_low_y, covered_at_low_z = (areas * is_low).sum(0)
    return bool(covered_at_low_y > walls.MIN_WALL_COVERAGE > covered_at_low_z)


def _fit_to_grid(content: Content, key: SceneKey) -> PlacedScene:
    voxels, note = content.fit(grid_shape(key.grid), key.up, key.fill, key.room)
    return PlacedScene(voxels, [note] if note else [])


def _place_in_room(content: Content, key: SceneKey, room: np.ndarray) -> PlacedScene:
    if any(key.origin) and key.scale == "fit":
        raise InputError(
            "scene_origin moves a scene that keeps its size, and scene_scale=fit centres it "
            "instead. Add scene_scale=metres."
        )
    if isinstance(content, Mesh) and (key.surfaces or key.scale == "metres"):
        placed = _place_mesh(content, key, room)
    else:
        if key.scale == "fit":
            placed = _fit_to_grid(content, key)
        elif isinstance(content, Voxels):
            placed = _place_voxels(content, key)
        else:
            assert isinstance(content, Points)
            placed = _place_points(content, key, room)
        if key.surfaces:
            placed.voxels = walls.without_walls(placed.voxels, room)
    if key.surfaces and key.fill == "solid":
        placed.notes.append("counts by its surfaces here, so scene_fill=solid fills nothing.")
    if not placed.voxels.any() and (key.surfaces or key.scale == "metres"):
        placed.notes.append("has nothing inside the room's boundary, so the true scene is empty.")
    return placed


def _place_voxels(content: Voxels, key: SceneKey) -> PlacedScene:
    """With scene_scale=metres, take each voxel for one cell of the room."""
    cells = content.cells.transpose(AXES[key.up])
    if any(key.origin):
        raise InputError("It holds voxels, which have no position. Leave scene_origin out.")
    if cells.shape != grid_shape(key.grid):
        raise InputError(
            f"It holds {shape_text(cells.shape)} voxels, which have no size in metres. Use "
            f"scene_scale=fit, or grid={'x'.join(map(str, cells.shape))}, with which each "
            "is one cell of the room."
        )
    return PlacedScene(apply_fill(cells, key.fill))


def _place_points(content: Points, key: SceneKey, room: np.ndarray) -> PlacedScene:
    """With scene_scale=metres, mark the cells that hold the points."""
    grid = np.array(grid_shape(key.grid))
    points = _in_room_axes(content.points, key)
    bounds = _in_room_axes(content.bounds, key)
    box = walls.room_box(room)
    inside = walls.within(points, box, SCAN_NOISE_M)
    _refuse_misplaced(
        bounds, key, meets_room=bool(inside.any()), has_detail=inside.mean() > MIN_POINTS_INSIDE
    )
    kept = walls.within(points, box, -SCAN_NOISE_M) if key.surfaces else inside
    cells = (points[kept] / room * grid + 1e-6).astype(int).clip(0, grid - 1)
    voxels = np.zeros(grid, bool)
    voxels[tuple(cells.T)] = True
    notes = [] if inside.all() else [_partly_outside(bounds, key)]
    return PlacedScene(apply_fill(voxels, key.fill), notes)


def _in_room_axes(points: np.ndarray, key: SceneKey) -> np.ndarray:
    """Return a file's points (n, 3) from the room's corner, with z up."""
    return np.asarray((points - np.array(key.origin))[:, AXES[key.up]])


def _place_mesh(mesh: Mesh, key: SceneKey, room: np.ndarray) -> PlacedScene:
    """Bring a mesh into the room's metres, find its walls, and voxelise it."""
    vertices = _in_room_axes(mesh.vertices, key)
    displacement = None
    if key.scale == "fit":
        vertices, size = _scale_to_room(mesh, vertices, key, room)
        triangles = vertices[mesh.faces]
        enclosure = walls.find_enclosure(triangles, room)
        notes = _resizing_notes(mesh, size, key, room, enclosure)
    else:
        triangles = vertices[mesh.faces]
        enclosure = walls.find_enclosure(triangles, room)
        bounds = _in_room_axes(mesh.bounds, key)
        notes = _check_position(triangles, bounds, key, enclosure)
        if notes:
            displacement = _displacement(triangles, bounds, key)

    pressed = _pressed(triangles, key)
    if not key.surfaces:
        voxels, note = _voxelise(pressed, None, key, _shell_is_room(mesh, enclosure))
        return PlacedScene(voxels, [*notes, note] if note else notes, displacement)
    is_room = len(enclosure.sides) >= MIN_ROOM_SIDES
    if is_room:  # closing its doors and windows makes the air one region
        pressed = np.concatenate([pressed, *box_sides(enclosure.interior)])
    shown = walls.inner_pieces(triangles, enclosure.interior, walls.plane_tolerance(room))
    voxels, _ = _voxelise(pressed, shown, key, is_room)
    return PlacedScene(voxels, notes, displacement, triangles, enclosure)


def filled_cells(mesh: Mesh, key: SceneKey, placed: PlacedScene) -> np.ndarray:
    """Return the cells of a mesh that was placed by its surfaces, with its solids filled."""
    assert placed.triangles is not None and placed.enclosure is not None
    is_room = _shell_is_room(mesh, placed.enclosure)
    voxels, _ = _voxelise(_pressed(placed.triangles, key), None, key, is_room)
    return voxels


def _shell_is_room(mesh: Mesh, enclosure: walls.Enclosure) -> bool:
    is_large = len(enclosure.sides) == 6 or mesh.extent.min() > MIN_ROOM_SIDE_M
    return bool(mesh.is_tracer_scene and is_large)


def _pressed(triangles: np.ndarray, key: SceneKey) -> np.ndarray:
    """Press what is far outside onto a box around the room, so that solids stay closed."""
    room = np.array(key.room)
    cell = room / grid_shape(key.grid)
    around = np.array([-cell, room + cell])
    return np.asarray(walls.cut(triangles, around).clip(*around))


def _scale_to_room(
    mesh: Mesh, vertices: np.ndarray, key: SceneKey, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `vertices` in the metres of the cells that `Content.fit` spans, and their extent."""
    axes = AXES[key.up]
    grid = grid_shape(key.grid)
    first, count = mesh.span(grid, key.up, key.room)
    old_size = mesh.extent[axes]
    new_size = np.where(old_size > 0, count * room / grid, 0)
    old_middle = mesh.bounds[:, axes].mean(0)
    new_middle = (first + count / 2) * room / grid
    scaled = (vertices - old_middle) * new_size / np.where(old_size > 0, old_size, 1)
    return scaled + new_middle, new_size


def _resizing_notes(
    mesh: Mesh, size: np.ndarray, key: SceneKey, room: np.ndarray, enclosure: walls.Enclosure
) -> list[str]:
    """Return the notes on a mesh that fitting has given `size`."""
    own_size = mesh.extent[AXES[key.up]]
    if mesh.is_tracer_scene:
        if np.allclose(size, own_size, rtol=MIN_NOTED_RESIZING, atol=0):
            return []
        return [
            f"is scaled from {_size_text(own_size)} m to {_size_text(size)} m to fit the room, "
            "which changes its paths. To keep its size, set scene_scale=metres; or, if it is a "
            "room, set room_m to its sides."
        ]
    if len(enclosure.sides) >= MIN_ROOM_SIDES or size.prod() <= CROWDED_OCCUPANCY * room.prod():
        return []
    return [
        f"is scaled to {_size_text(size)} m to fit the room. APs and users may stand inside it, "
        "and see little. To keep its size, set scene_scale=metres."
    ]


def _voxelise(
    triangles: np.ndarray, shown: np.ndarray | None, key: SceneKey, is_room: bool
) -> tuple[np.ndarray, str]:
    """Voxelise triangles that reach at most one cell beyond the room. Return a note too.

    With `shown`, only the cells that those triangles pass through are occupied, and `triangles`
    say which side of them is inside.
    """
    from sweep.files.scenes import solids  # Numba is slow to import
    from sweep.files.scenes.lattice import SNAP_TOLERANCE

    grid = np.array(grid_shape(key.grid))
    all_triangles = triangles if shown is None else np.concatenate([triangles, shown])
    vertices = all_triangles.reshape(-1, 3) * (grid / key.room)  # in cells
    faces = np.arange(len(vertices), dtype=np.int32).reshape(-1, 3)
    # Only the cells around the mesh are worked on.
    high = np.ceil(vertices.max(0) - SNAP_TOLERANCE).astype(int).clip(min=1)
    low = np.minimum(np.floor(vertices.min(0) + SNAP_TOLERANCE).astype(int), high - 1)
    bounds = np.array([low, high])
    shape = high - low
    note = ""
    if shown is None:
        cells, note = solids.voxelise(
            vertices, faces, bounds=bounds, shape=shape, fill=key.fill, shell_is_room=is_room
        )
    else:
        own_faces, shown_faces = np.split(faces, [len(triangles)])
        cells = solids.voxelise_surfaces(
            vertices, own_faces, shown_faces, bounds=bounds, shape=shape, is_room=is_room
        )
    is_too_small_for_a_room = shape.prod() < solids.BULKY_SHARE * grid.prod()
    if note == solids.TAKEN_FOR_SOLID and is_too_small_for_a_room:
        note = ""
    padded = np.zeros(grid + 2, bool)
    padded[tuple(map(slice, low + 1, high + 1))] = cells
    return padded[1:-1, 1:-1, 1:-1].copy(), note


def _check_position(
    triangles: np.ndarray, bounds: np.ndarray, key: SceneKey, enclosure: walls.Enclosure
) -> list[str]:
    """Refuse a mesh in metres that misses the room, and return a note if it sticks out."""
    room = np.array(key.room)
    box = walls.room_box(room)
    tolerance = walls.plane_tolerance(room)
    beyond = np.array([-bounds[0], bounds[1] - room])  # [end, axis]
    has_wall = np.isin(np.arange(6), enclosure.sides).reshape(3, 2).T
    # Walls may be thick, and a floor may reach under them.
    if (beyond <= np.where(has_wall, walls.max_thickness(room), tolerance)).all():
        return []
    meets_room = walls.within(walls.cut(triangles, box).mean(1), box, tolerance).any()
    has_detail = walls.within(triangles, box, tolerance).all(1).any()
    _refuse_misplaced(bounds, key, meets_room=bool(meets_room), has_detail=bool(has_detail))
    return [_partly_outside(bounds, key)]


def _displacement(triangles: np.ndarray, bounds: np.ndarray, key: SceneKey) -> str | None:
    """Say so if the mesh is a room that begins elsewhere, with a wall that crosses this room."""
    room = np.array(key.room)
    extent = bounds[1] - bounds[0]
    if extent.min() <= MIN_ROOM_SIDE_M:
        return None
    own = walls.find_enclosure(triangles - bounds[0], extent)
    if not {0, 1, 2, 3} <= set(own.sides):  # its four walls
        return None
    low, high = own.interior + bounds[0]
    slack = walls.max_thickness(room)
    covers_room = (low <= slack).all() and (high >= room - slack).all()
    if covers_room or (abs(low) <= slack).all():
        return None
    corner = low[np.argsort(AXES[key.up])] + key.origin  # in the file's own coordinates
    origin = "x".join(f"{x:z.6g}" for x in corner.round(6))
    sides = "x".join(f"{x:.6g}" for x in (high - low).round(6))
    return (
        "is a room that lies elsewhere, so that its walls run between the APs and the users. To "
        f"make its inner faces those of the room, set scene_origin={origin} room_m={sides}"
    )


def _refuse_misplaced(
    bounds: np.ndarray, key: SceneKey, *, meets_room: bool, has_detail: bool
) -> None:
    """Refuse a scene that is in another unit, or lies wholly outside the room.

    A wide site, unlike a scene in another unit, `has_detail` inside the room.
    """
    extent = bounds[1] - bounds[0]
    ratio = extent.max() / max(key.room or ())
    if ratio > MAX_SIZE_RATIO and not has_detail:
        unit = "centimetres or millimetres" if ratio <= MAX_CENTIMETRE_RATIO else "millimetres"
        raise InputError(
            f"It measures {_size_text(extent)}, and the room {_size_text(key.room)} m, so it may "
            f"be in {unit}. Export it in metres, or use scene_scale=fit. If it is in metres, "
            "enlarge room_m, or move the part that you want into the room."
        )
    if not meets_room:
        raise InputError(f"No part of it is inside the room: {_position_text(bounds, key)}")


def _partly_outside(bounds: np.ndarray, key: SceneKey) -> str:
    position = _position_text(bounds, key)
    return f"lies partly outside the room, and that part is not on the grid: {position}"


def _position_text(bounds: np.ndarray, key: SceneKey) -> str:
    x, y, z = (f"{low:z.4g} to {high:z.4g}" for low, high in bounds.T)
    spans = f"x = {x}, y = {y} and z = {z} m"
    if key.up != "z":
        order = ", ".join("xyz"[axis] for axis in AXES[key.up])
        spans += f" (its own {order}, with scene_up={key.up})"
    return (
        f"it spans {spans}, and the room runs from 0 to {_size_text(key.room)} m. Move it with "
        "scene_origin, check its unit, change room_m, or use scene_scale=fit."
    )


def _size_text(sides: np.ndarray | tuple[float, ...] | None) -> str:
    return shape_text([f"{side:.4g}" for side in np.asarray(sides)])
