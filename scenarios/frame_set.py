"""Stored channels, with the room that each was taken in and perhaps its true scene."""

import math
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.scenario import Scenario, Shape


class StoredChannel(NamedTuple):
    """One snapshot, with K subcarriers, M antennas, U users and V voxels."""

    G: np.ndarray  # (K, M, U) the true channel, on the scale of the geometry's path gains
    geometry: Geometry  # what solvers are told; its grid is the sweep's to set
    v: np.ndarray | None = None  # (V,) true coefficients; boolean if they are all 0 or 1
    seen: np.ndarray | None = None  # (V,) occupied voxels that some link sees
    H: np.ndarray | None = None  # (K, M, U) the direct paths as told, if not those of free space
    visible: np.ndarray | None = None  # (M, U, V) as packed bits, if solvers are told of blockage
    # An exported frame has these, and a user's file need not.
    true_geometry: Geometry | None = None
    powers: tuple[float, float] | None = None  # `direct_power` and `voxel_power` of `TrueChannel`
    solid: bytes | None = None  # the true shapes, from `pack_cells`


def pack_cells(cells: np.ndarray) -> bytes:
    """Compress a boolean array. A room's true shapes would take megabytes a file."""
    return zlib.compress(np.packbits(cells).tobytes())


def unpack_cells(packed: bytes, shape: Shape) -> np.ndarray:
    """Undo `pack_cells`."""
    bits = np.frombuffer(zlib.decompress(packed), np.uint8)
    return np.unpackbits(bits)[: math.prod(shape)].view(bool).reshape(shape)


@dataclass(frozen=True, eq=False)
class FrameSet:
    """The files of a folder. Trial t takes file t mod N."""

    files: tuple[tuple[StoredChannel, ...], ...]  # the snapshots of each; one, unless it is a walk
    parameters: dict[str, Any]  # those of a `Scenario` that the files decide
    source: Scenario | None = None  # that an exported set was drawn from

    def __len__(self) -> int:
        return len(self.files)

    @property
    def has_truth(self) -> bool:
        """Whether the files hold their true scenes."""
        return self.files[0][0].v is not None

    @property
    def snapshot_count(self) -> int:
        """The number of snapshots that every file has."""
        return min(map(len, self.files))

    def snapshots(self, trial: int) -> tuple[StoredChannel, ...]:
        """Return the channels of a trial's file."""
        return self.files[trial % len(self)]

    def scene(self, trial: int) -> np.ndarray | None:
        """Return (V,) the true coefficients of a trial's scene."""
        v = self.snapshots(trial)[0].v
        return None if v is None else v * 1.0
