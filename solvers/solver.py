"""How a built-in solver declares itself. A declaration imports no kernel, since that is slow."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.parameter import parameters_of
from scenarios.priors import DiscretePrior
from scenarios.scenario import Scenario
from solvers.estimate import Estimate
from solvers.settings import Settings

TRACER_BYTES = 600 * 10**6  # Sionna, LLVM and the paths of one user
COMPLEX_BYTES = 16  # of one complex128
ALL_SETTINGS = tuple(parameters_of(Settings))


class Sizes(NamedTuple):
    """What a trial's time and memory depend on. The symbols are those of `Observation`.

    A whole grid is costed at once, with a float array in each field. So cost models choose with
    `np.where` and `np.minimum`, and never with `if`. Their coefficients are fitted to timings.
    """

    M: int
    U: int
    V: int
    T: int
    K: int
    aps: int  # 1 where only the antennas are known
    geometry: bool
    occupied: int  # voxels that the prior expects
    values: int  # that a voxel's denoiser weighs: 1 for a binary voxel, 2 for a complex one
    iterations: int
    rounds: int
    trace: bool
    pruned: bool
    depth: int = 0  # the most surfaces that a traced ray meets; 0 without a ray tracer
    snapshots: int = 1  # frames in a trial
    surfaces: bool = False  # whether the furniture is solid, with rough faces
    traced_twice: bool = False  # as it is for refraction or diffraction

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> "Sizes":
        """The sizes of a simulated frame."""
        values = {"binary": 1, "complex": 2, "levels": scenario.voxel_levels + 1}
        return cls(
            M=scenario.receivers,
            U=scenario.users,
            V=scenario.voxels,
            T=scenario.slots,
            K=scenario.subcarriers,
            aps=scenario.aps,
            geometry=scenario.world.geometry,
            occupied=scenario.occupied,
            values=values[scenario.voxel_prior],
            iterations=settings.iterations,
            rounds=settings.rounds,
            trace=settings.trace,
            pruned=settings.edge_pruning != "off",
            depth=max(scenario.bounces, 1) if scenario.world.traced else 0,
            snapshots=scenario.snapshots,
            surfaces=scenario.surfaces,
            traced_twice=scenario.refraction or scenario.diffraction,
        )

    @classmethod
    def of_observation(cls, obs: Observation, settings: Settings) -> "Sizes":
        """The sizes of a frame that is already there."""
        K, M, T = obs.subcarriers.Y.shape
        V, U = obs.B.shape
        if not isinstance(obs.prior, DiscretePrior):
            values = 2
        elif obs.prior.levels == 1:
            values = 1
        else:
            values = obs.prior.levels + 1
        return cls(
            M=M,
            U=U,
            V=V,
            T=T,
            K=K,
            aps=1 if obs.geometry is None else len(obs.geometry.ap_positions),
            geometry=obs.geometry is not None,
            occupied=round(obs.occupancy * V),
            values=values,
            iterations=settings.iterations,
            rounds=settings.rounds,
            trace=settings.trace,
            pruned=settings.edge_pruning != "off",
            snapshots=len(obs.snapshots),
        )

    @property
    def frame_bytes(self) -> int:
        """The memory that a frame takes, with the paths of one subcarrier."""
        M, U, V, T, K = self.M, self.U, self.V, self.T, self.K
        # A room keeps no A and B of the other subcarriers.
        channels = np.where(self.geometry, 2 * M * U * V, 6 * M * U * V + 2 * K * (M + U) * V)
        signals = 8 * K * (M + 4 * U) * T
        # A walk keeps the channels and the data of its further snapshots, and makes Y on demand.
        walk = (self.snapshots - 1) * K * U * (3 * M + 8 * T)
        steps = np.where(self.trace, self.iterations * (1 + 2 * self.rounds), 0)
        history = steps * (V + self.snapshots * K * U * T)
        tracer = np.where(self.depth > 0, TRACER_BYTES, 0)
        return _unwrapped(COMPLEX_BYTES * (channels + signals + walk + history) + tracer)

    @property
    def tracing_seconds(self) -> float:
        """The time to trace a room, once for all trials that share it."""
        per_user = self.depth * (0.02 * (1 + self.aps) + 5e-6 * self.K * self.M)
        return _unwrapped(np.where(self.traced_twice, 2.5, 1) * self.snapshots * self.U * per_user)

    @property
    def frame_seconds(self) -> float:
        """The time to draw the first trial in its room, with all its snapshots."""
        M, U, V, T, K = self.M, self.U, self.V, self.T, self.K
        gains_per_node = np.where(self.geometry, 3 * V + K * self.occupied, K * V)
        fixed = 2e-4 + np.where(self.geometry, 5e-3, 0)
        snapshot = fixed + 2e-8 * ((M + U) * gains_per_node + K * M * T)
        drawn_surfaces = np.logical_and(self.surfaces, self.depth == 0)
        walking = (self.snapshots - 1) * np.where(drawn_surfaces, 0.2, 0)
        return _unwrapped(self.snapshots * snapshot + walking + self.tracing_seconds)


def _unwrapped(cost: Any) -> Any:
    """A Python number for one point's cost, since Ray takes no NumPy number; else the array."""
    return cost if np.ndim(cost) else cost.item()


class GivenFrame(NamedTuple):
    """A frame that comes from a file or from a user, and so has no `Scenario`."""

    observation: Observation
    v: np.ndarray | None = None  # the true scene, if it is known
    X: np.ndarray | None = None  # the true data, if they are known


@dataclass(frozen=True, kw_only=True)
class Solver:
    """A built-in solver: where its function is, what it is given, and what it costs.

    The function is called as `function(view(frame), settings)`, and returns an `Estimate`.
    A refusal returns None, or what is not supported: the end of "<solver> does not support …".
    """

    function: str  # "module:name"
    # Raise it when the same frame and settings are to give another estimate, and keep the old
    # function in `solvers.released`: a run folder goes on with the revision that began it.
    revision: int = 1
    settings: tuple[str, ...] = ALL_SETTINGS  # the fields of `Settings` that it reads
    memory: Callable[[Sizes], int]  # bytes, beside the frame's
    seconds: Callable[[Sizes], float]  # a rough model; `plan` scales it by measurement
    # For a simulated frame:
    view: Callable[[Frame], Any] = lambda frame: frame.observation
    refusal: Callable[[Scenario], str | None] = lambda scenario: None
    # For a frame that is given to `solve` or `estimate`:
    given_view: Callable[[GivenFrame], Any] = lambda frame: frame.observation
    given_refusal: Callable[[GivenFrame], str | None] = lambda frame: None
    takes_walks: bool = False  # whether it uses all of an observation's `snapshots`
    with_geometry: "Solver | None" = None  # the form for a world that has one, if that is another

    def form(self, geometry: bool) -> "Solver":
        """The declaration that holds in a world with, or without, a geometry."""
        return self.with_geometry if geometry and self.with_geometry else self

    def why_not(self, scenario: Scenario) -> str | None:
        """What it does not support in a simulated frame, if anything."""
        return self.refusal(scenario) or self._walk_refusal(scenario.snapshots)

    def why_not_given(self, frame: GivenFrame) -> str | None:
        """What it does not support in a given frame, if anything."""
        return self.given_refusal(frame) or self._walk_refusal(len(frame.observation.snapshots))

    def _walk_refusal(self, snapshots: int) -> str | None:
        if snapshots > 1 and not self.takes_walks:
            return f"snapshots={snapshots}: it takes one frame, and no walk"
        return None

    def load(self) -> Callable[[Any, Settings], Estimate]:
        """Import the solver's function."""
        function: Callable[[Any, Settings], Estimate] = resolve_name(self.function)
        return function


_NO_GEOMETRY = "a world without places: it needs channels=room"


def needs_geometry(scenario: Scenario) -> str | None:
    """The `refusal` of a solver that images by delays and angles."""
    return None if scenario.world.geometry else _NO_GEOMETRY


def needs_given_geometry(frame: GivenFrame) -> str | None:
    """The `given_refusal` of such a solver."""
    return _NO_GEOMETRY if frame.observation.geometry is None else None
