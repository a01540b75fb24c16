"""Stored channels, with the room that each was taken in and perhaps its true scene."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry


class StoredChannel(NamedTuple):
    G: np.ndarray  # (K, M, U) the true channel, on the scale of the geometry's path gains
    geometry: Geometry  # what solvers are told; its grid is the sweep's to set
    v: np.ndarray | None = None  # (V,) true coefficients; boolean if they are all 0 or 1
    seen: np.ndarray | None = None  # (V,) occupied voxels that some link sees
    H: np.ndarray | None = None  # (K, M, U) the direct paths as told, if not those of free space
    visible: np.ndarray | None = None  # (M, U, V) as packed bits, if solvers are told of blockage


@dataclass(frozen=True, eq=False)
class FrameSet:
    """Trial t takes channel t mod N."""

    channels: tuple[StoredChannel, ...]
    parameters: dict[str, Any]  # those of a `Scenario` that the files decide

    def __len__(self) -> int:
        return len(self.channels)

    @property
    def truth(self) -> bool:
        return self.channels[0].v is not None

    def channel(self, trial: int) -> StoredChannel:
        return self.channels[trial % len(self)]

    def scene(self, trial: int) -> np.ndarray | None:
        """(V,) true coefficients."""
        v = self.channel(trial).v
        return None if v is None else v * 1.0
