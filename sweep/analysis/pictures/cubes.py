"""A scene as layers of cubes in a box: what the still picture and the report's view both draw."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scenarios.frame import Frame
from scenarios.room.geometry import Geometry


class Paint(NamedTuple):
    color: str
    opacity: float = 1.0
    size: float = 1.0  # of a cube, in voxels


# Only what was rightly found is solid, so that errors do not hide it.
PAINTS = {
    "occupied": Paint("#E8C49A"),
    "found": Paint("#56B4E9"),
    "missed": Paint("#FBDA4A", 0.7),
    "false": Paint("#EE5A1E", size=0.5),
    "unseen": Paint("#B9BEC6", 0.55),
}
NODES = {"AP": ("#1F2A44", "s"), "user": ("#009E73", "o")}  # colour and marker
STATED, STATED_COLOR = "stated position", "#C2185B"  # of a user: a ring, tied to where it is
SHADES = (0.76, 0.89, 1.0)  # of the faces across x, y and z
PANES = ("#D5DBE4", "#E3E8EF", "#E9E6E1")  # the walls across x and y, and the floor
WALL_EDGE = "#7C8594"
TILT = math.radians(24)  # of the camera, above the floor
SQUARE = np.array([(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)])  # across x

Layers = Mapping[str, np.ndarray]  # boolean grids, under keys of PAINTS


def judged(truth: np.ndarray, found: np.ndarray, seen: np.ndarray) -> Layers:
    """As the imaging scores count them: a voxel that no link sees is neither found nor missed."""
    layers = {"found": seen & found, "missed": seen & ~found, "false": found & ~truth}
    return layers | ({"unseen": truth & ~seen} if (truth & ~seen).any() else {})


def faces(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outer faces, [face, corner, axis], and the axis that each lies across."""
    corners, across = [], []
    for axis in range(3):
        origins = np.argwhere(np.diff(voxels, axis=axis, prepend=False, append=False))
        corners.append(origins[:, None] + np.roll(SQUARE, axis, axis=1))
        across.append(np.full(len(origins), axis))
    return np.concatenate(corners), np.concatenate(across)


class SceneBox(NamedTuple):
    """The space that a grid spans: in metres in a room, and otherwise in voxels."""

    sides: np.ndarray
    unit: str
    nodes: dict[str, np.ndarray]  # positions, under keys of NODES
    stated: np.ndarray | None = None  # (U, 3) where users were said to be, if that is elsewhere
    closed: bool = False  # whether it has walls and a ceiling
    origin: tuple[float, ...] = (0, 0, 0)  # what the rulers read at the low corner

    @classmethod
    def of(
        cls,
        layers: Layers,
        geometry: Geometry | None,
        told: Geometry | None = None,
        closed: bool = False,
    ) -> "SceneBox":
        """`geometry` is the best that is known, true or refitted, and `told` what was stated."""
        if geometry is None:
            return cls(np.array(next(iter(layers.values())).shape, float), "", {})
        nodes = {"AP": geometry.ap_positions, "user": geometry.user_positions}
        stated = (told or geometry).user_positions
        moved = not np.array_equal(stated, geometry.user_positions)
        return cls(
            np.asarray(geometry.room, float), " (m)", nodes, stated if moved else None, closed
        )

    @classmethod
    def of_frame(cls, layers: Layers, frame: Frame) -> "SceneBox":
        return cls.of(layers, frame.geometry, frame.observation.geometry, frame.scenario.closed)

    def ticks(self, axis: int) -> list[float]:
        """Round ones, about five along the longest side. They count from the low corner."""
        rough = self.sides.max() / 5
        steps = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(rough))
        step = steps[np.argmin(abs(np.log(steps / rough)))]
        step = step if self.unit else max(step, 1)
        low = self.origin[axis]
        first, last = (
            math.ceil(low / step - 1e-9),
            math.floor((low + self.sides[axis]) / step + 1e-9),
        )
        return [round(n * float(step) - low, 9) for n in range(first, last + 1)]


def best_turn(layers: Layers) -> float:
    """The angle from the x axis to a camera that has the tall things at the back."""
    places = np.argwhere(solid(layers))
    centred = places - places.sum(0) / max(len(places), 1)
    lean, spread = centred[:, 2] @ centred[:, :2], np.sqrt((centred**2).sum(0))
    clear = abs(lean) > 0.1 * spread[2] * spread[:2]
    x, y = np.where(clear, -np.sign(lean), (1, -1))
    return math.atan2(1.55 * y, x)  # off the diagonal, where edges would coincide


def solid(layers: Layers) -> np.ndarray:
    """What is there, or was said to be if the truth is not known."""
    return np.any([voxels for name, voxels in layers.items() if name != "false"], axis=0)
