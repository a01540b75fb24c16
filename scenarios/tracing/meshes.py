"""A room as a scene of Sionna's."""

from typing import Any

import numpy as np

from scenarios.room.materials import Surface, permittivity
from scenarios.room.scatter import Face, faces_of
from scenarios.room.true_room import TrueRoom
from scenarios.tracing.own_scene import material_of, scene_object

WALLS, FLOORS, FURNITURE = (f"isac-sweep-{name}" for name in ("walls", "floors", "furniture"))


def scene_of(rt: Any, setting: TrueRoom, own_scene: Any = None) -> Any:
    """`own_scene` takes the place of the boxes, and of the walls if it has its own."""
    scene = own_scene.load(rt, setting) if own_scene else rt.load_scene()
    scene.frequency = setting.carrier
    parts = []
    if not own_scene and len(setting.boxes):
        # A face on the floor would lie in the floor's plane, and rays would meet either.
        faces = [f for f in faces_of(setting.boxes) if f.axis < 2 or f.corners[0, 2] > 0]
        parts.append((FURNITURE, faces, setting.furniture))
    if setting.walls and setting.bounces and not (own_scene and own_scene.has_walls):
        faces = faces_of([np.array([np.zeros(3), setting.geometry.room])], outwards=-1)
        parts.append((WALLS, [f for f in faces if f.axis < 2], setting.boundary(0)))
        parts.append((FLOORS, [f for f in faces if f.axis == 2], setting.boundary(2)))
    if parts:
        scene.edit(add=[_object(rt, *part, setting.carrier) for part in parts])
    return scene


def _object(rt: Any, name: str, faces: list[Face], surface: Surface, carrier: float) -> Any:
    permittivity(surface.material, carrier)  # which refuses a carrier outside the material's range
    corners = np.array([_corners(face) for face in faces], np.float32)
    triangles = corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)
    return scene_object(rt, name, triangles, material_of(surface))


def _corners(face: Face) -> np.ndarray:
    """(4, 3), anticlockwise as seen from outside."""
    low, high = face.corners
    first, second = (np.eye(3)[(face.axis + turn) % 3] * (high - low) for turn in (1, 2))
    return np.array([low, low + first, high, low + second])[:: face.outwards]
