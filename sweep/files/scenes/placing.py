"""A scene file on the grid: fitted or in its own metres, whole or as surfaces without walls."""

from dataclasses import dataclass, field

import numpy as np

from scenarios.errors import InputError
from scenarios.room.boxes import boxes_of_voxels
from scenarios.scenario import SceneKey, grid_shape
from scenarios.scenes import CROWDED
from scenarios.tracing.own_scene import OwnScene, ScenePart, box_sides
from sweep.files.limits import shape_text
from sweep.files.scenes import walls
from sweep.files.scenes.content import AXES, Content, Mesh, Points, Voxels, filled
from sweep.files.scenes.radio_materials import radio_material

HUGE = 4  # times the room's longest side: a scene so large is in another unit
RESIZED = 0.01  # of a side: a smaller change is not worth a note
ROUGH = 0.02  # metres by which a scan's points stray from a wall
LOW = 0.25  # of a scene's height: its ground lies below this
ROOM_SIDE = 2  # metres: a shell that is smaller along any axis is furniture


@dataclass(eq=False)
class PlacedScene:
    voxels: np.ndarray  # boolean, [x, y, z]
    notes: list[str] = field(default_factory=list)  # each follows the file's name
    triangles: np.ndarray | None = None  # (n, 3, 3) in the room's metres, in the mesh's order
    sides: tuple[int, ...] = ()  # of the room, that the scene brings


def place(name: str, content: Content, key: SceneKey) -> PlacedScene:
    """`name` is the file's, for errors."""
    try:
        placed = _place(content, key)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if isinstance(content, Mesh) and content.is_site:
        placed.notes += _upright_ground(content, key.up)
    return placed


def _upright_ground(mesh: Mesh, up: str) -> list[str]:
    """Sionna's scenes have z up and many of Mitsuba's have y up, and neither says so."""
    if up != "z" or not mesh.extent.all():
        return []
    corners = (mesh.vertices[mesh.faces] - mesh.bounds[0]) / mesh.extent
    shadows = abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])) / 2
    _, y, z = (shadows * (corners.max(1) < LOW)).sum(0)  # shares of the bounding box's sides
    return [
        "seems to have its ground at the lowest y, so that it now stands upright. If y is up in "
        "the file, set scene_up=y."
    ] * bool(y > walls.COVERED > z)


def _place(content: Content, key: SceneKey) -> PlacedScene:
    if key.room is None:
        return _fitted(content, key)
    room = np.array(key.room)
    if isinstance(content, Mesh) and (key.surfaces or key.scale == "metres"):
        placed = _mesh(content, key, room)
    else:
        placed = _fitted(content, key) if key.scale == "fit" else _cells(content, key, room)
        if key.surfaces:
            placed.voxels = walls.without_walls(placed.voxels, room)
    if key.surfaces and key.fill == "solid":
        placed.notes.append("counts by its surfaces here, so scene_fill=solid fills nothing.")
    if not placed.voxels.any() and (key.surfaces or key.scale == "metres"):
        placed.notes.append("has nothing inside the room's boundary, so the true scene is empty.")
    return placed


def for_tracer(content: Content, key: SceneKey, placed: PlacedScene) -> OwnScene:
    """Voxels and points have no faces, so their cells are traced, as boxes."""
    if placed.triangles is None:
        boxes = boxes_of_voxels(placed.voxels, np.array(key.room) / placed.voxels.shape)
        triangles = np.array([box_sides(box) for box in boxes], np.float32).reshape(-1, 3, 3)
        return OwnScene((ScenePart(triangles),) if len(boxes) else ())
    triangles = placed.triangles.astype(np.float32)
    if not (isinstance(content, Mesh) and content.shapes):
        return OwnScene((ScenePart(triangles),), placed.sides)
    first = {shape.bsdf: shape.name for shape in reversed(content.shapes)}
    numbers = {bsdf: number for number, bsdf in enumerate(first)}
    owners = np.repeat([numbers[s.bsdf] for s in content.shapes], [s.faces for s in content.shapes])
    parts = (
        ScenePart(triangles[owners == numbers[bsdf]], radio_material(name, bsdf))
        for bsdf, name in first.items()
    )
    return OwnScene(tuple(parts), placed.sides)


def _fitted(content: Content, key: SceneKey) -> PlacedScene:
    voxels, guess = content.fit(grid_shape(key.grid), key.up, key.fill, key.room)
    return PlacedScene(voxels, [guess] * bool(guess))


def crowding(key: SceneKey, voxels: np.ndarray) -> list[str]:
    return [
        f"is scaled to fit the room, and fills {voxels.mean():.0%} of it. "
        "APs and users may stand inside it, and see little. A wider and lower "
        "room_m leaves space around an object."
    ] * bool(key.room and key.scale == "fit" and voxels.mean() > CROWDED)


def _cells(content: Content, key: SceneKey, room: np.ndarray) -> PlacedScene:
    """Of voxels or points, in metres."""
    grid, axes = grid_shape(key.grid), AXES[key.up]
    if isinstance(content, Voxels):
        if (cells := content.cells.transpose(axes)).shape != grid:
            raise InputError(
                f"It holds {shape_text(cells.shape)} voxels, which have no size in metres. Use "
                f"scene_scale=fit, or grid={'x'.join(map(str, cells.shape))}, with which each "
                "is one cell of the room."
            )
        return PlacedScene(filled(cells, key.fill))
    assert isinstance(content, Points)
    points, box = content.points[:, axes], np.array([np.zeros(3), room])
    inside = walls.within(points, box, ROUGH)
    bounds = content.bounds[:, axes]
    _refuse_misplaced(bounds, key, bool(inside.any()), inside.mean() > 0.01)
    kept = points[walls.within(points, box, -ROUGH) if key.surfaces else inside]
    voxels = np.zeros(grid, bool)
    voxels[tuple((kept / room * grid + 1e-6).astype(int).clip(0, np.array(grid) - 1).T)] = True
    return PlacedScene(filled(voxels, key.fill), [] if inside.all() else [_outside(bounds, key)])


def _mesh(mesh: Mesh, key: SceneKey, room: np.ndarray) -> PlacedScene:
    grid, axes, notes = np.array(grid_shape(key.grid)), AXES[key.up], []
    vertices, bounds = mesh.vertices[:, axes].astype(float), mesh.bounds[:, axes]
    if key.scale == "fit":
        first, count = mesh.span(grid_shape(key.grid), key.up, key.room)
        old = mesh.extent[axes]
        new = np.where(old > 0, count * room / grid, 0)
        middle = (first + count / 2) * room / grid
        vertices = (vertices - bounds.mean(0)) * new / np.where(old > 0, old, 1) + middle
        if mesh.is_site and not np.allclose(new, old, rtol=RESIZED, atol=0):
            notes.append(
                f"is scaled from {_size(old)} m to {_size(new)} m to fit the room, which changes "
                "its paths. To keep its size, set scene_scale=metres; or, if it is a room, set "
                "room_m to its sides."
            )
    triangles, box = vertices[mesh.faces], np.array([np.zeros(3), room])
    sides, interior = walls.enclosure(triangles, room)
    if key.scale == "metres":
        notes += _check_place(triangles, bounds, key, sides)
    elif not mesh.is_site and len(sides) < 5 and new.prod() > CROWDED * room.prod():
        notes.append(
            f"is scaled to {_size(new)} m to fit the room. APs and users may stand inside it, and "
            "see little. To keep its size, set scene_scale=metres."
        )
    # What is far outside is pressed onto a box around the room, so that solids stay closed.
    around = box + np.array([[-1], [1]]) * room / grid
    pressed = walls.cut(triangles, around).clip(*around)
    if not key.surfaces:
        roomy = len(sides) == 6 or mesh.extent.min() > ROOM_SIDE
        voxels, guess = _voxelised(pressed, None, key, mesh.is_site and roomy)
        return PlacedScene(voxels, notes + [guess] * bool(guess))
    if is_room := len(sides) >= 5:
        pressed = np.concatenate([pressed, *box_sides(interior)])
    shown = walls.inner(triangles, interior, walls.flush(room))
    return PlacedScene(_voxelised(pressed, shown, key, is_room)[0], notes, triangles, sides)


def _voxelised(
    triangles: np.ndarray, shown: np.ndarray | None, key: SceneKey, is_room: bool
) -> tuple[np.ndarray, str]:
    """With `shown`, only the cells that those pass through. Inside is judged by `triangles`."""
    from sweep.files.scenes import solids  # Numba is slow to import

    grid = np.array(grid_shape(key.grid))
    corners = np.concatenate([triangles, *([] if shown is None else [shown])]).reshape(-1, 3)
    corners *= grid / key.room
    high = np.ceil(corners.max(0) - solids.TOLERANCE).astype(int).clip(1)
    low = np.minimum(np.floor(corners.min(0) + solids.TOLERANCE).astype(int), high - 1)
    faces, others = np.split(
        np.arange(len(corners), dtype=np.int32).reshape(-1, 3), [len(triangles)]
    )
    bounds, shape, guess = np.array([low, high]), high - low, ""
    if shown is None:
        part, guess = solids.voxelise(corners, faces, bounds, shape, key.fill, is_room)
    else:
        part = solids.surfaces(corners, faces, others, bounds, shape, is_room)
    padded = np.zeros(grid + 2, bool)
    padded[tuple(map(slice, low + 1, high + 1))] = part
    small = shape.prod() < solids.BULKY * grid.prod()  # and so no room
    return padded[1:-1, 1:-1, 1:-1].copy(), "" if small and guess == solids.BLOCK else guess


def _check_place(
    triangles: np.ndarray, bounds: np.ndarray, key: SceneKey, sides: tuple[int, ...]
) -> list[str]:
    room = np.array(key.room)
    box, margin = np.array([np.zeros(3), room]), walls.flush(room)
    beyond = np.array([-bounds[0], bounds[1] - room])
    walled = np.isin(np.arange(6), sides).reshape(3, 2).T
    # Walls may be thick, and a floor may reach under them.
    if (beyond <= np.where(walled, walls.thickest(room), margin)).all():
        return []
    meets = walls.within(walls.cut(triangles, box).mean(1), box, margin).any()
    has_detail = walls.within(triangles, box, margin).all(1).any()
    _refuse_misplaced(bounds, key, bool(meets), bool(has_detail))
    return [_outside(bounds, key)]


def _refuse_misplaced(bounds: np.ndarray, key: SceneKey, meets: bool, has_detail: bool) -> None:
    """`has_detail` tells a wide site with things in the room from a scene in another unit."""
    extent, longest = bounds[1] - bounds[0], max(key.room or ())
    if extent.max() > HUGE * longest and not has_detail:
        unit = "centimetres or millimetres" if extent.max() <= 150 * longest else "millimetres"
        raise InputError(
            f"It measures {_size(extent)}, and the room {_size(key.room)} m, so it may be in "
            f"{unit}. Export it in metres, or use scene_scale=fit. If it is in metres, enlarge "
            "room_m, or move the part that you want into the room."
        )
    if not meets:
        raise InputError(f"No part of it is inside the room: {_spans(bounds, key)}")


def _outside(bounds: np.ndarray, key: SceneKey) -> str:
    return f"lies partly outside the room, and that part is not on the grid: {_spans(bounds, key)}"


def _spans(bounds: np.ndarray, key: SceneKey) -> str:
    x, y, z = (f"{low + 0:.4g} to {high + 0:.4g}" for low, high in bounds.T)
    order = ", ".join("xyz"[axis] for axis in AXES[key.up])
    turned = f" (its own {order}, with scene_up={key.up})" * (key.up != "z")
    return (
        f"it spans x = {x}, y = {y} and z = {z} m{turned}, and the room runs from 0 to "
        f"{_size(key.room)} m. Move it, check its unit, change room_m, or use scene_scale=fit."
    )


def _size(sides: np.ndarray | tuple[float, ...] | None) -> str:
    return shape_text([f"{side:.4g}" for side in np.asarray(sides)])
