"""The content of users' files."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenarios.frame_set import FrameSet
from scenarios.revisions import MODEL_REVISION
from scenarios.scenario import SceneKey, Shape

SOLID_CELL_M = 0.025  # of the grid that holds a scene's true shapes
MAX_SOLID_CELLS = 50_000_000  # which is a room of 780 m³; a larger one gets coarser cells


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """R realisations: H (R, M, U), A (R, M, V) and B (R, V, U). A stack of one serves for all.

    V is 0 if the file holds H alone.
    """

    H: np.ndarray
    A: np.ndarray
    B: np.ndarray

    @cached_property
    def variances(self) -> tuple[float, float, float]:
        """The mean power of an entry of H, A and B, over the whole set."""
        return _mean_power(self.H), _mean_power(self.A), _mean_power(self.B)


def _mean_power(entries: np.ndarray) -> float:
    if not entries.size:
        return 0.0
    return float(np.square(abs(entries), dtype=float).mean())


class Layout(NamedTuple):
    """Positions in a room, in metres. What is None is placed as it is without a layout."""

    aps: np.ndarray | None = None  # (APs, 3) centres of arrays, or (APs, antennas, 3)
    users: np.ndarray | None = None  # (U, 3)


@dataclass(frozen=True, eq=False)
class SolidCells:
    """Where a scene file has matter, on a grid much finer than the voxels."""

    # Boolean [x, y, z], of `solid_shape(room)`: true inside solids and where a surface passes.
    # The room's own boundary does not count.
    cells: np.ndarray
    room: tuple[float, float, float]  # the grid spans 0 to this, in metres
    # (2, 3) the box within the scene's own walls, floor and ceiling. None: the whole room.
    interior: np.ndarray | None = None


def solid_shape(room: tuple[float, float, float]) -> Shape:
    """The shape of a fine grid over the room: cells of `SOLID_CELL_M`, unless that is too many."""
    sides = np.array(room)
    cell = max(SOLID_CELL_M, float(np.cbrt(sides.prod() / MAX_SOLID_CELLS)))
    x, y, z = (max(round(side / cell), 1) for side in room)
    return x, y, z


@dataclass
class Inputs:
    """All that a frame needs beside its `Scenario`. Files are found by the values that it holds."""

    scenes: dict[SceneKey, np.ndarray] = field(default_factory=dict)  # boolean voxels, [x, y, z]
    channels: dict[str, ChannelSet] = field(default_factory=dict)
    layouts: dict[str, Layout] = field(default_factory=dict)
    sets: dict[str, FrameSet] = field(default_factory=dict)
    meshes: dict[SceneKey, Any] = field(default_factory=dict)  # an `OwnScene` for the ray tracer
    solids: dict[SceneKey, SolidCells] = field(default_factory=dict)  # of scenes with surfaces
    model_revision: int = MODEL_REVISION  # of the run folder; see `scenarios.revisions`
