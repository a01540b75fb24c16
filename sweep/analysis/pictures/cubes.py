"""A scene as layers of cubes in a box: what the still picture and the report's view both draw."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scenarios.frame import Frame
from scenarios.room.geometry import Geometry
from solvers.estimate import Estimate
from solvers.metrics import decide_occupied


class Paint(NamedTuple):
    """How the cubes of one layer are drawn."""

    color: str
    opacity: float = 1.0
    size: float = 1.0  # of a cube, in voxels


class NodeStyle(NamedTuple):
    color: str
    marker: str


# Only what was rightly found is solid, so that errors do not hide it.
PAINTS = {
    "occupied": Paint("#E8C49A"),
    "found": Paint("#56B4E9"),
    "missed": Paint("#FBDA4A", opacity=0.7),
    "false": Paint("#EE5A1E", size=0.5),
    "unseen": Paint("#B9BEC6", opacity=0.55),
}
NODES = {"AP": NodeStyle("#1F2A44", "s"), "user": NodeStyle("#009E73", "o")}
STATED = "stated position"  # of a user: a ring, tied to where the user is
STATED_COLOR = "#C2185B"
SHADES = (0.76, 0.89, 1.0)  # the brightness of the faces across x, y and z
PANES = ("#D5DBE4", "#E3E8EF", "#E9E6E1")  # the colours of the walls across x and y, and the floor
WALL_EDGE = "#7C8594"
TILT = math.radians(24)  # of the camera, above the floor
CAMERA_SLOPE = 1.55  # y over x of the camera's direction; on the diagonal, edges would coincide
MIN_LEAN_CORRELATION = 0.1  # between height and x or y, from which the camera is moved
TICKS_ON_LONGEST_SIDE = 5

Layers = Mapping[str, np.ndarray]  # boolean grids [x, y, z], under keys of PAINTS


class SceneView(NamedTuple):
    """What one panel shows."""

    layers: Layers
    triangles: np.ndarray | None = None  # (n, 3 corners, 3): true shapes, drawn in place of cubes
    boxes: np.ndarray | None = None  # (n, 7), as `Estimate.boxes`, in the units of the rulers
    unexplored: np.ndarray | None = None  # [x, y, z]: the voxels that no path has crossed


def unit_square(axis: int) -> np.ndarray:
    """Return the four corners (4, 3) of the unit square at the origin that lies across `axis`."""
    across_x = np.array([(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)])
    return np.roll(across_x, axis, axis=1)


def judged(truth: np.ndarray, found: np.ndarray, seen: np.ndarray) -> Layers:
    """Sort voxels as the imaging scores do: one that no link sees is neither found nor missed."""
    layers = {"found": seen & found, "missed": seen & ~found, "false": found & ~truth}
    unseen = truth & ~seen
    if unseen.any():
        layers["unseen"] = unseen
    return layers


def true_scene(frame: Frame) -> SceneView:
    """Return the voxels of a frame that has a true scene, with its shapes if it has surfaces."""
    layers = {"occupied": (frame.v != 0).reshape(frame.scenario.shape)}
    if frame.scenario.surfaces and frame.shapes is not None:
        triangles = frame.shapes.triangles()
        if len(triangles):
            return SceneView(layers, triangles)
    return SceneView(layers)


def image_scene(frame: Frame, estimate: Estimate) -> SceneView:
    """Return a solver's image, judged against the true scene if the frame has one."""
    shape = frame.scenario.shape
    found = decide_occupied(frame.observation, estimate).reshape(shape)
    layers: Layers = {"occupied": found}
    if frame.v is not None:
        layers = judged((frame.v != 0).reshape(shape), found, frame.seen.reshape(shape))
    unexplored = None if estimate.unexplored is None else estimate.unexplored.reshape(shape)
    return SceneView(layers, boxes=estimate.boxes, unexplored=unexplored)


def solid(layers: Layers) -> np.ndarray:
    """Return what is there, or what was said to be if the truth is not known."""
    return np.any([voxels for name, voxels in layers.items() if name != "false"], axis=0)


def faces(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outer faces [face, corner, axis], and the axis that each lies across."""
    corners, across = [], []
    for axis in range(3):
        origins = np.argwhere(np.diff(voxels, axis=axis, prepend=False, append=False))
        corners.append(origins[:, None] + unit_square(axis))
        across.append(np.full(len(origins), axis))
    return np.concatenate(corners), np.concatenate(across)


class SceneBox(NamedTuple):
    """The space that a grid spans: in metres in a room, and otherwise in voxels."""

    sides: np.ndarray
    unit: str  # as it follows the name of a ruler
    nodes: dict[str, np.ndarray]  # positions, under keys of NODES
    stated: np.ndarray | None = None  # (U, 3) where users were said to be, if that is elsewhere
    closed: bool = False  # whether it has walls and a ceiling
    origin: tuple[float, ...] = (0, 0, 0)  # what the rulers read at the low corner
    tracks: np.ndarray | None = None  # (snapshots, U, 3) of users who walk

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
            grid = next(iter(layers.values())).shape
            return cls(sides=np.array(grid, float), unit="", nodes={})
        stated = None
        if told is not None and not np.array_equal(told.user_positions, geometry.user_positions):
            stated = told.user_positions
        return cls(
            sides=np.asarray(geometry.room, float),
            unit=" (m)",
            nodes={"AP": geometry.ap_positions, "user": geometry.user_positions},
            stated=stated,
            closed=closed,
        )

    @classmethod
    def of_frame(cls, layers: Layers, frame: Frame) -> "SceneBox":
        """Return a simulated frame's box, with its users where they truly are and go."""
        box = cls.of(layers, frame.geometry, frame.observation.geometry, frame.scenario.closed)
        return box._replace(tracks=frame.tracks) if len(frame.snapshots) > 1 else box

    def ticks(self, axis: int) -> list[float]:
        """Return the places at which a ruler reads a round number, from the low corner."""
        rough_step = self.sides.max() / TICKS_ON_LONGEST_SIDE
        round_steps = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(rough_step))
        step = float(round_steps[np.argmin(abs(np.log(round_steps / rough_step)))])
        if not self.unit:
            step = max(step, 1)  # whole voxels
        low = self.origin[axis]
        rounding = 1e-9  # so that a tick at the very end is kept
        first = math.ceil(low / step - rounding)
        last = math.floor((low + self.sides[axis]) / step + rounding)
        return [round(count * step - low, 9) for count in range(first, last + 1)]


def best_turn(layers: Layers) -> float:
    """Return the angle from the x axis to a camera that has the tall things at the back."""
    places = np.argwhere(solid(layers))
    centred = places - places.sum(0) / max(len(places), 1)
    lean = centred[:, 2] @ centred[:, :2]  # the covariance of the height with x and with y
    spread = np.sqrt((centred**2).sum(0))
    leans_clearly = abs(lean) > MIN_LEAN_CORRELATION * spread[2] * spread[:2]
    x, y = np.where(leans_clearly, -np.sign(lean), (1, -1))
    return math.atan2(CAMERA_SLOPE * y, x)
