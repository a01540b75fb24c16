"""A room as a scene of Sionna's. `rt` is the module `sionna.rt`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scenarios.room.faces import box_faces, prism_faces, room_faces
from scenarios.room.materials import SKIN, VACUUM_PERMITTIVITY, Band, permittivity
from scenarios.room.prisms import Prism
from scenarios.room.true_room import TrueRoom
from scenarios.tracing.own_scene import SIDES, OwnScene, box_sides, material_of

# The names of the scene's objects.
WALLS = "isac-sweep-walls"
FLOORS = "isac-sweep-floors"
FURNITURE = "isac-sweep-furniture"
PIECES = "isac-sweep-pieces"
BODIES = "isac-sweep-bodies"


class SceneObject(NamedTuple):
    """What becomes one object of the scene."""

    name: str
    solids: Sequence[np.ndarray]  # the triangles (n, 3 corners, 3) of each
    material: dict[str, Any]  # as `ScenePart.material` has it


def scene_of(rt: Any, room: TrueRoom, own_scene: OwnScene | None = None) -> Any:
    """Build the scene. `own_scene` replaces the furniture, and those walls that it brings."""
    scene = rt.load_scene()
    scene.frequency = room.carrier  # first: not every material exists at Sionna's default

    def add(objects: Iterator[SceneObject]) -> None:
        made = [
            rt.SceneObject(
                mi_mesh=_mesh(name, solids),
                name=name,
                radio_material=_radio_material(rt, name, material, room.carrier),
            )
            for name, solids, material in objects
        ]
        if made:
            scene.edit(add=made)

    if own_scene:
        add(_own_objects(room, own_scene))
    add(_room_objects(room, own_scene))
    return scene


def _own_objects(room: TrueRoom, own_scene: OwnScene) -> Iterator[SceneObject]:
    """Each part of a user's scene, and each side of the room that it lacks."""
    surfaces = {"furniture": room.furniture, "walls": room.walls, "floors": room.floors}
    parts = []
    for part in own_scene.parts:
        surface = surfaces[part.surface] or room.furniture  # with walls=none
        parts.append((part.triangles, part.material or material_of(surface)))
    if own_scene.has_walls and room.walls:
        boundary = box_sides(np.array([np.zeros(3), room.geometry.room]))
        for side in range(len(SIDES)):
            if side not in own_scene.sides:
                parts.append((boundary[side], material_of(room.boundary(side // 2))))
    for number, (triangles, material) in enumerate(parts):
        yield SceneObject(f"own-{number}", [triangles], material)


def _room_objects(room: TrueRoom, own_scene: OwnScene | None) -> Iterator[SceneObject]:
    """The furniture, the bodies and the walls that the parameters describe."""
    if not own_scene and len(room.boxes):
        triangles = box_faces(room.boxes).above_floor().triangles()
        yield SceneObject(FURNITURE, [triangles], material_of(room.furniture))
    if room.pieces:
        parts = [part for piece in room.pieces for part in piece]
        yield SceneObject(PIECES, _prism_triangles(parts), material_of(room.furniture))
    if room.bodies:
        yield SceneObject(BODIES, _prism_triangles(room.bodies), _skin(room.carrier))
    if room.walls and room.bounces and not (own_scene and own_scene.has_walls):
        walls, floors = room_faces(room.geometry.room)
        yield SceneObject(WALLS, [walls.triangles()], material_of(room.boundary(0)))
        yield SceneObject(FLOORS, [floors.triangles()], material_of(room.boundary(2)))


def _prism_triangles(prisms: Sequence[Prism]) -> list[np.ndarray]:
    return [prism_faces([prism]).above_floor().triangles() for prism in prisms]


def _mesh(name: str, solids: Sequence[np.ndarray]) -> Any:
    """A mesh of Mitsuba's, from the triangles (n, 3 corners, 3) of each solid.

    The triangles of one solid share their corners, by which Sionna finds its edges. Solids that
    touch do not, so that no edge has more than two faces.
    """
    import mitsuba

    vertices, faces, count = [], [], 0
    for triangles in solids:
        corners = triangles.reshape(-1, 3).astype(np.float32)
        own_vertices, own_faces = np.unique(corners, axis=0, return_inverse=True)
        vertices.append(own_vertices.ravel())
        faces.append(own_faces.ravel() + count)
        count += len(own_vertices)
    mesh = mitsuba.Mesh(name, count, sum(map(len, solids)))
    buffers = mitsuba.traverse(mesh)
    buffers["vertex_positions"] = np.concatenate(vertices)
    buffers["faces"] = np.concatenate(faces).astype(np.uint32)
    buffers.update()
    return mesh


def _skin(carrier: float) -> dict[str, Any]:
    relative = permittivity(SKIN.material, carrier)
    return {
        "relative_permittivity": relative.real,
        "conductivity": -relative.imag * 2 * math.pi * carrier * VACUUM_PERMITTIVITY,
        "thickness": SKIN.thickness,
    }


def _radio_material(rt: Any, name: str, material: dict[str, Any], carrier: float) -> Any:
    """Sionna's material, from the arguments that `ScenePart.material` holds."""
    import mitsuba

    name = f"{name}-material"
    if "itu_type" not in material:
        return rt.RadioMaterial(name=name, **material)
    itu, arguments = rt.radio_materials.itu, dict(material)
    kind = arguments.pop("itu_type")
    try:
        itu.itu_material(kind, mitsuba.Float(carrier))
    except ValueError:
        # Sionna's single precision can round a carrier at the edge of a range to just outside it.
        gigahertz = carrier / 1e9
        for (low, high), (a, b, c, d) in itu.ITU_MATERIALS_PROPERTIES[kind].items():
            band = Band(low, high, permittivity=a * gigahertz**b, c=c, d=d)
            if band.holds(gigahertz):
                return rt.RadioMaterial(
                    name=name,
                    relative_permittivity=band.permittivity,
                    conductivity=c * gigahertz**d,
                    **arguments,
                )
        raise
    return rt.ITURadioMaterial(name=name, **material)
