"""A user's scene for the ray tracer: triangles in the room's metres, and their materials."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios.room.materials import Surface

if TYPE_CHECKING:
    from scenarios.room.true_room import TrueRoom

# By 2·axis + end.
SIDES = ("wall at x = 0", "far wall in x", "wall at y = 0", "far wall in y", "floor", "ceiling")


class ScenePart(NamedTuple):
    triangles: np.ndarray  # (n, 3 corners, 3) float32
    # The arguments of Sionna's RadioMaterial, or with `itu_type` of its ITURadioMaterial.
    material: dict[str, Any] | None = None  # None: that of `surface`
    surface: str = "furniture"  # or "walls" or "floors": the parameter that names its material


@dataclass(frozen=True, eq=False)
class OwnScene:
    parts: tuple[ScenePart, ...]
    sides: tuple[int, ...] = ()  # those of SIDES that it brings

    @property
    def has_walls(self) -> bool:
        """If so, `load` gives the whole boundary: the setting's only where the scene has none."""
        return bool(self.sides)

    @property
    def description(self) -> str:
        """All but the triangles, as JSON."""
        described = {"materials": [part.material for part in self.parts], "sides": self.sides}
        surfaces = [part.surface for part in self.parts]
        if set(surfaces) - {"furniture"}:  # older run folders have no such entry
            described["surfaces"] = surfaces
        return json.dumps(described, sort_keys=True)

    @cached_property
    def digest(self) -> str:
        whole = hashlib.sha256(self.description.encode())
        for part in self.parts:
            whole.update(hashlib.sha256(part.triangles.tobytes()).digest())
        return whole.hexdigest()

    def load(self, rt: Any, setting: "TrueRoom") -> Any:
        """A scene of `rt`, which is the module sionna.rt."""
        parts = []
        for part in self.parts:
            surface = getattr(setting, part.surface) or setting.furniture
            parts.append((part.triangles, part.material or material_of(surface)))
        if self.has_walls and setting.walls:
            box = box_sides(np.array([np.zeros(3), setting.geometry.room]))
            lacking = (side for side in range(len(SIDES)) if side not in self.sides)
            parts += [(box[side], material_of(setting.boundary(side // 2))) for side in lacking]
        scene = rt.load_scene()
        scene.frequency = setting.carrier  # first: not every material exists at Sionna's default
        scene.edit(add=[scene_object(rt, f"own-{at}", *part) for at, part in enumerate(parts)])
        return scene


def box_sides(box: np.ndarray) -> np.ndarray:
    """(6, 2, 3, 3) two triangles for each of SIDES, from the low and the high corner."""
    square = np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
    ends = [
        np.roll(np.insert(square[:, :: 2 * end - 1], 0, end, 2), axis, 2)
        for axis, end in np.ndindex(3, 2)
    ]
    return np.where(ends, box[1], box[0])


def material_of(surface: Surface) -> dict[str, Any]:
    return {
        "itu_type": surface.material,
        "thickness": surface.thickness,
        "scattering_coefficient": surface.scattering,
    }


def scene_object(rt: Any, name: str, triangles: np.ndarray, material: dict[str, Any]) -> Any:
    """From the two fields of a `ScenePart`."""
    import mitsuba

    vertices, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    mesh = mitsuba.Mesh(name, len(vertices), len(triangles))
    buffers = mitsuba.traverse(mesh)
    buffers["vertex_positions"] = vertices.astype(np.float32).ravel()
    buffers["faces"] = faces.astype(np.uint32).ravel()
    buffers.update()
    kind = rt.ITURadioMaterial if "itu_type" in material else rt.RadioMaterial
    return rt.SceneObject(
        mi_mesh=mesh, name=name, radio_material=kind(name=f"{name}-material", **material)
    )
