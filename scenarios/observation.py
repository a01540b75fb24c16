"""What a receiver knows about one frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenarios.constellation import Constellation
from scenarios.priors import VoxelPrior
from scenarios.room.geometry import Geometry

# A (M, V) and B (V, U) of a subcarrier. A large room has no space for all of them at once.
Hops = Callable[[int], tuple[np.ndarray, np.ndarray]]


class Knowledge(NamedTuple):
    """What is known of the channels, on K subcarriers."""

    H: np.ndarray  # (K, M, U)
    hops: Hops
    visible: np.ndarray | None  # (M, U, V)
    geometry: Geometry | None = None

    @classmethod
    def of_matrices(
        cls,
        carriers: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
        visible: np.ndarray | None,
    ) -> "Knowledge":
        """From (H, A, B) of each subcarrier."""
        hops = [(A, B) for _, A, B in carriers]
        return cls(np.array([H for H, _, _ in carriers]), hops.__getitem__, visible)


class _Band(NamedTuple):
    Y: np.ndarray
    H: np.ndarray
    Xp: np.ndarray
    hops: Hops


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """A received frame: Y = (H + paths @ v) @ [Xp, X] + noise, with v and X unknown.

    Sizes: M antennas over all APs, U users, V voxels, T slots, of which the first P are pilots.
    With several subcarriers, the arrays here are those of the first: `subcarriers` has them all.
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
    grid: tuple[int, int, int] | None = None  # the voxels' shape; None if a file does not say
    geometry: Geometry | None = None  # None outside a room
    _band: _Band | None = field(default=None, repr=False)  # None with one subcarrier

    @property
    def subcarriers(self) -> "Subcarriers":
        """A single-carrier observation for each subcarrier. All see the same scene."""
        return Subcarriers(self)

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


class Subcarriers(Sequence[Observation]):
    """Each observation is made when it is asked for, and is not kept.

    The small arrays are also here as stacks: Y (K, M, T), H (K, M, U) and Xp (K, U, P).
    """

    def __init__(self, whole: Observation) -> None:
        self._whole, band = whole, whole._band
        self.Y, self.H, self.Xp = (
            band[:3] if band else (whole.Y[None], whole.H[None], whole.Xp[None])
        )

    def __len__(self) -> int:
        return len(self.Y)

    def __getitem__(self, index: Any) -> Any:
        k, whole = range(len(self))[index], self._whole
        if isinstance(k, range):
            return [self[one] for one in k]
        if whole._band is None:
            return whole
        (A, B), geometry = whole._band.hops(k), whole.geometry
        if geometry is not None:
            geometry = replace(geometry, frequencies=geometry.frequencies[k : k + 1])
        return replace(
            whole, Y=self.Y[k], H=self.H[k], A=A, B=B, Xp=self.Xp[k], geometry=geometry, _band=None
        )


def observe(
    Y: np.ndarray,
    Xp: np.ndarray,
    known: Knowledge,
    N0: float,
    prior: VoxelPrior,
    constellation: Constellation,
    grid: tuple[int, int, int] | None,
) -> Observation:
    """From Y (K, M, T) and Xp (K, U, P)."""
    A, B = known.hops(0)
    return Observation(
        Y=Y[0],
        H=known.H[0],
        A=A,
        B=B,
        Xp=Xp[0],
        N0=N0,
        prior=prior,
        constellation=constellation,
        visible=known.visible,
        grid=grid,
        geometry=known.geometry,
        _band=_Band(Y, known.H, Xp, known.hops) if len(Y) > 1 else None,
    )
