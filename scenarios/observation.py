"""What a receiver knows about one frame, or about the frames of a walk."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from scenarios.coding.frame_code import FrameCode
from scenarios.constellation import Constellation
from scenarios.errors import InputError
from scenarios.priors import VoxelPrior
from scenarios.room.geometry import Geometry

# Returns A (M, V) and B (V, U) of a subcarrier. For a large room, not all would fit in memory.
Hops = Callable[[int], tuple[np.ndarray, np.ndarray]]
Item = TypeVar("Item")


class Knowledge(NamedTuple):
    """What is known of the channels, on K subcarriers."""

    H: np.ndarray  # (K, M, U) direct paths
    hops: Hops
    visible: np.ndarray | None  # (M, U, V), False where a path is blocked
    geometry: Geometry | None = None

    @classmethod
    def of_matrices(
        cls,
        carriers: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
        visible: np.ndarray | None,
    ) -> "Knowledge":
        """Collect the matrices (H, A, B) of each subcarrier."""
        direct = np.array([H for H, _, _ in carriers])
        hops = [(A, B) for _, A, B in carriers]
        return cls(H=direct, hops=hops.__getitem__, visible=visible)


class LazySequence(Sequence[Item]):
    """A sequence whose items are made when they are asked for, and are not kept."""

    @abstractmethod
    def _make(self, position: int) -> Item: ...

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]  # counts from the end, and raises IndexError
        if isinstance(chosen, range):
            return [self._make(position) for position in chosen]
        return self._make(chosen)

    def __iter__(self) -> Iterator[Item]:
        # The inherited iterator would end silently at an IndexError inside `_make`.
        return (self._make(position) for position in range(len(self)))


@dataclass(frozen=True, eq=False)
class Snapshots(LazySequence[Item]):
    """The frames or the observations of a walk. `make` returns the one with a given number."""

    length: int
    make: Callable[[int], Item] = field(repr=False)

    def __len__(self) -> int:
        return self.length

    def _make(self, position: int) -> Item:
        return self.make(position)


class _ComputedOnFirstUse:
    """A required field of a dataclass that may be given as a function which returns its value."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: object) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            raise AttributeError(self._name)  # this tells `dataclass` that there is no default
        held = vars(instance)
        if callable(held[self._name]):
            held[self._name] = held[self._name]()
        return held[self._name]


class _Band(NamedTuple):
    """The arrays of all subcarriers."""

    Y: np.ndarray  # (K, M, T)
    H: np.ndarray  # (K, M, U)
    Xp: np.ndarray  # (K, U, P)
    hops: Hops


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """A received frame: Y = (H + paths @ v) @ [Xp, X] + noise, with v and X unknown.

    This is all that a solver is given. There are M antennas over all APs, U users, V voxels and
    T slots, of which the first P carry pilots. With K subcarriers, the arrays here are those of
    the first, and `subcarriers` has them all. On a walk they are those of the first snapshot, and
    `snapshots` has them all.

    `dataclasses.replace` makes a changed observation. To change Y, H or Xp on every subcarrier,
    give it a stack of K arrays. A changed N0, prior, constellation or code holds for all
    subcarriers and snapshots. Changed arrays are those of the first snapshot alone.

    Attributes:
        Y: (M, T) the received signal.
        H: (M, U) the gains of the direct paths.
        A: (M, V) the gains from voxels to antennas, before blockage.
        B: (V, U) the gains from users to voxels.
        Xp: (U, P) the pilots.
        N0: The variance of the noise.
        prior: The distribution of a voxel's coefficient, with `occupancy` and `denoise`.
        constellation: The QAM alphabet, with `points`, `bits`, `nearest` and `llr`.
        visible: (M, U, V) False where a path is blocked, or None if none is.
        grid: The number of voxels along x, y and z, or None if a file does not say.
        geometry: The room's frequencies and positions, or None outside a room.
        code: The channel code of the data, or None if there is none.

    Example:
        >>> import dataclasses
        >>> import sweep
        >>> frame = next(iter(sweep.frames(subcarriers=2, trials=1)))
        >>> obs = frame.observation
        >>> obs.Y.shape, obs.subcarriers.Y.shape, obs.channel(frame.v).shape
        ((12, 100), (2, 12, 100), (12, 4))
        >>> shorter = dataclasses.replace(obs, Y=obs.subcarriers.Y[:, :, :50])
        >>> shorter.subcarriers[1].Y.shape
        (12, 50)
    """

    Y: np.ndarray
    H: np.ndarray
    # On a walk these two take far longer than all the rest, and most solvers never use them.
    A: np.ndarray = _ComputedOnFirstUse()  # type: ignore[assignment]
    B: np.ndarray = _ComputedOnFirstUse()  # type: ignore[assignment]
    Xp: np.ndarray
    N0: float
    prior: VoxelPrior
    constellation: Constellation
    visible: np.ndarray | None = None
    grid: tuple[int, int, int] | None = None
    geometry: Geometry | None = None
    code: FrameCode | None = None
    _band: _Band | None = field(default=None, repr=False)  # None with one subcarrier
    _walk: "Snapshots[Observation] | None" = field(default=None, repr=False)  # None: one snapshot

    def __post_init__(self) -> None:
        for name in ("Y", "H", "Xp"):
            array = getattr(self, name)
            if getattr(array, "ndim", None) == 3:
                self._take_stack(name, array)

    def _take_stack(self, name: str, stack: np.ndarray) -> None:
        """Spread an array that was given for all subcarriers over this object and its band."""
        subcarriers = 1 if self._band is None else len(self._band.Y)
        if len(stack) != subcarriers:
            raise InputError(
                f"{name} is a stack of {len(stack)} arrays, but the observation has {subcarriers} "
                f"subcarriers. Start from obs.subcarriers.{name}."
            )
        object.__setattr__(self, name, stack[0])
        if self._band is not None:
            change: dict[str, Any] = {name: stack}
            object.__setattr__(self, "_band", self._band._replace(**change))

    @property
    def subcarriers(self) -> "Subcarriers":
        """A single-carrier observation for each subcarrier. All see the same scene."""
        return Subcarriers(self)

    @property
    def snapshots(self) -> "Sequence[Observation]":
        """An observation for each frame of a walk, or this one alone. All see the same scene."""
        if self._walk is None:
            return (self,)
        return Snapshots(len(self._walk), self._snapshot)

    def _snapshot(self, index: int) -> "Observation":
        assert self._walk is not None
        if index == 0:
            return self._with(_walk=None)
        return self._walk[index]._with(
            N0=self.N0, prior=self.prior, constellation=self.constellation, code=self.code
        )

    def _with(self, **changes: Any) -> "Observation":
        """Replace fields on which `paths` does not depend, without computing A and B."""
        changed = copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def data_shape(self) -> tuple[int, ...]:
        """The shape of the data X: (U, T − P), after any axes of snapshots and of subcarriers."""
        users, pilot_slots = self.Xp.shape
        shape: tuple[int, ...] = (users, self.Y.shape[1] - pilot_slots)
        if self._band is not None:
            shape = (len(self._band.Y), *shape)
        if self._walk is not None:
            shape = (len(self._walk), *shape)
        return shape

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
        """Return the channel G (M, U) that the scene `v` would give."""
        return self.H + self.paths @ v


class Subcarriers(LazySequence[Observation]):
    """The single-carrier observations of a frame.

    The small arrays are also here as stacks: Y (K, M, T), H (K, M, U) and Xp (K, U, P).
    """

    def __init__(self, whole: Observation) -> None:
        self._whole = whole
        band = whole._band
        if band is None:
            self.Y, self.H, self.Xp = whole.Y[None], whole.H[None], whole.Xp[None]
        else:
            self.Y = _with_first(band.Y, whole.Y, "Y")
            self.H = _with_first(band.H, whole.H, "H")
            self.Xp = _with_first(band.Xp, whole.Xp, "Xp")

    def __len__(self) -> int:
        return len(self.Y)

    def _make(self, position: int) -> Observation:
        whole, k = self._whole, position
        if whole._band is None:
            return whole if whole._walk is None else whole._with(_walk=None)
        A, B = (whole.A, whole.B) if k == 0 else whole._band.hops(k)
        geometry = whole.geometry
        if geometry is not None:
            geometry = replace(geometry, frequencies=geometry.frequencies[k : k + 1])
        return replace(
            whole,
            Y=self.Y[k],
            H=self.H[k],
            A=A,
            B=B,
            Xp=self.Xp[k],
            geometry=geometry,
            _band=None,
            _walk=None,
        )


def _with_first(stack: np.ndarray, first: np.ndarray, name: str) -> np.ndarray:
    """Return the subcarriers' `stack` with `first` as its first array, which a user may change."""
    if first.shape != stack.shape[1:]:
        raise InputError(
            f"{name} has shape {first.shape} on the first subcarrier and {stack.shape[1:]} on the "
            f"others. Change all at once, starting from obs.subcarriers.{name}."
        )
    if np.array_equal(first, stack[0]):
        return stack
    return np.concatenate([first[None], stack[1:]])


def observe(
    Y: np.ndarray,
    Xp: np.ndarray,
    known: Knowledge,
    N0: float,
    prior: VoxelPrior,
    constellation: Constellation,
    grid: tuple[int, int, int] | None,
    code: FrameCode | None = None,
    *,
    lazy: bool = False,
) -> Observation:
    """Make the observation of one frame, from Y (K, M, T) and Xp (K, U, P).

    With `lazy`, A and B are computed only if they are used.
    """
    A: Any
    B: Any
    if lazy:
        hops = cache(known.hops)
        A, B = (lambda: hops(0)[0]), (lambda: hops(0)[1])
    else:
        A, B = known.hops(0)
    band = None
    if len(Y) > 1:
        band = _Band(Y=Y, H=known.H, Xp=Xp, hops=known.hops)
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
        code=code,
        _band=band,
    )


def walk_of(snapshots: int, make: Callable[[int], Observation]) -> Observation:
    """Make the observation of a walk. `make` returns a snapshot's, each time that it is needed."""
    first = make(0)
    if snapshots == 1:
        return first
    return first._with(_walk=Snapshots(snapshots, make))
