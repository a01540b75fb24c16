"""A user's scene for the ray tracer: triangles in the room's metres, and their materials."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenarios.room.materials import Surface

# The sides of a room, in the order 2·axis + end.
SIDES = ("wall at x = 0", "far wall in x", "wall at y = 0", "far wall in y", "floor", "ceiling")


class ScenePart(NamedTuple):
    """Triangles of one material."""

    triangles: np.ndarray  # (n, 3 corners, 3) float32
    # The arguments of Sionna's RadioMaterial, or with `itu_type` of its ITURadioMaterial.
    material: dict[str, Any] | None = None  # None: that of `surface`
    surface: str = "furniture"  # or "walls" or "floors": the parameter that names its material


@dataclass(frozen=True, eq=False)
class OwnScene:
    """A scene file, placed in the room."""

    parts: tuple[ScenePart, ...]
    sides: tuple[int, ...] = ()  # those of SIDES that it brings

    @property
    def has_walls(self) -> bool:
        """Whether it brings any side of the room. The room then adds only the other sides."""
        return bool(self.sides)

    @property
    def description(self) -> str:
        """All but the triangles, as JSON."""
        materials = [part.material for part in self.parts]
        described: dict[str, Any] = {"materials": materials, "sides": self.sides}
        surfaces = [part.surface for part in self.parts]
        if set(surfaces) - {"furniture"}:  # older run folders have no such entry
            described["surfaces"] = surfaces
        return json.dumps(described, sort_keys=True)

    @cached_property
    def digest(self) -> str:
        """A hash of all that it holds."""
        whole = hashlib.sha256(self.description.encode())
        for part in self.parts:
            whole.update(hashlib.sha256(part.triangles.tobytes()).digest())
        return whole.hexdigest()


def box_sides(box: np.ndarray) -> np.ndarray:
    """(6, 2, 3, 3): two triangles for each of SIDES, from the low and the high corner."""
    square = np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
    is_high = []
    for axis, end in np.ndindex(3, 2):
        facing_out = square if end else square[:, ::-1]
        across_x = np.insert(facing_out, 0, end, axis=2)
        is_high.append(np.roll(across_x, axis, axis=2))
    return np.where(is_high, box[1], box[0])


def material_of(surface: Surface) -> dict[str, Any]:
    """A building material, as `ScenePart.material` has it."""
    return {
        "itu_type": surface.material,
        "thickness": surface.thickness,
        "scattering_coefficient": surface.scattering,
    }
