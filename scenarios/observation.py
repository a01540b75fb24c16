"""What a receiver knows about one frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.constellation import Constellation
from scenarios.priors import VoxelPrior


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """A received frame: Y = (H + paths @ v) @ [Xp, X] + noise, with v and X unknown.

    Sizes: M antennas over all APs, U users, V voxels, T slots, of which the first P are pilots.
    """

    Y: np.ndarray  # (M, T) received signal
    H: np.ndarray  # (M, U) direct paths
    A: np.ndarray  # (M, V) voxel to antenna, before blockage
    B: np.ndarray  # (V, U) user to voxel
    Xp: np.ndarray  # (U, P) pilots
    N0: float  # noise variance
    prior: VoxelPrior
    constellation: Constellation
    visible: np.ndarray | None = None  # (M, U, V), False where blocked; None: nothing is blocked

    @cached_property
    def paths(self) -> np.ndarray:
        """(M, U, V): the gain from each user by way of each voxel to each antenna."""
        paths = np.multiply(self.A[:, None, :], self.B.T, order="C")
        if self.visible is not None:
            paths *= self.visible
        paths.flags.writeable = False
        return paths

    @property
    def occupancy(self) -> float:
        """The prior probability that a voxel is occupied."""
        return self.prior.occupancy

    def channel(self, v: np.ndarray) -> np.ndarray:
        """(M, U): the effective channel G for the scene `v`."""
        return self.H + self.paths @ v
