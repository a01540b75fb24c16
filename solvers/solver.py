"""How a built-in solver declares itself. A declaration imports no kernel, since that is slow."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, NamedTuple

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.priors import DiscretePrior
from scenarios.scenario import Scenario
from solvers.estimate import Estimate
from solvers.settings import Settings

TRACER_BYTES = 600 * 10**6  # Sionna, LLVM and the paths of one user


class Sizes(NamedTuple):
    """What a trial's time and memory depend on. The symbols are those of `Observation`.

    Cost models must also work with a float array in each field, which is how a grid is costed.
    """

    M: int
    U: int
    V: int
    T: int
    K: int
    aps: int  # 1 where only the antennas are known
    geometry: bool
    occupied: int  # voxels that the prior expects
    values: int  # that a voxel's denoiser weighs: 1 for a binary one
    iterations: int
    rounds: int
    trace: bool
    pruned: bool
    depth: int = 0  # the most surfaces that a traced ray meets; 0 without a ray tracer

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> "Sizes":
        values = {"binary": 1, "complex": 2}.get(scenario.voxel_prior, scenario.voxel_levels + 1)
        return cls(
            scenario.receivers,
            scenario.users,
            scenario.voxels,
            scenario.slots,
            scenario.subcarriers,
            scenario.aps,
            scenario.world.geometry,
            scenario.occupied,
            values,
            *_of_settings(settings),
            scenario.world.traced * max(scenario.bounces, 1),
        )

    @classmethod
    def of_observation(cls, obs: Observation, settings: Settings) -> "Sizes":
        levels = obs.prior.levels if isinstance(obs.prior, DiscretePrior) else None
        values = 2 if levels is None else levels + (levels > 1)
        (K, M, T), (V, U), room = obs.subcarriers.Y.shape, obs.B.shape, obs.geometry
        aps, occupied = len(room.ap_positions) if room else 1, round(obs.occupancy * V)
        return cls(M, U, V, T, K, aps, bool(room), occupied, values, *_of_settings(settings))

    @property
    def frame_bytes(self) -> int:
        """With the paths of one subcarrier. A room keeps no A and B of the others."""
        M, U, V, T, K = self[:5]
        history = self.trace * self.iterations * (1 + 2 * self.rounds) * (V + K * U * T)
        channels = (6 - 4 * self.geometry) * M * U * V + (2 - 2 * self.geometry) * K * (M + U) * V
        return 16 * (channels + 8 * K * (M + 4 * U) * T + history) + (self.depth > 0) * TRACER_BYTES

    @property
    def tracing_seconds(self) -> float:
        """Of a room, for all trials that share it."""
        return self.depth * self.U * (0.02 * (1 + self.aps) + 5e-6 * self.K * self.M)

    @property
    def frame_seconds(self) -> float:
        """Of the first frame in its room."""
        M, U, V, T, K = self[:5]
        drawn = self.geometry * (3 * V + K * self.occupied) + (1 - self.geometry) * K * V
        fixed = 2e-4 + 5e-3 * self.geometry + self.tracing_seconds
        return fixed + 2e-8 * ((M + U) * drawn + K * M * T)


def _of_settings(settings: Settings) -> tuple[int, int, bool, bool]:
    return settings.iterations, settings.rounds, settings.trace, settings.edge_pruning != "off"


@dataclass(frozen=True, kw_only=True)
class Solver:
    function: str  # "module:name"
    # Raise it when the same frame and settings are to give another estimate, and keep the old
    # function in `solvers.released`: a run folder goes on with the revision that began it.
    revision: int = 1
    memory: Callable[[Sizes], int]  # bytes, beside the frame's
    seconds: Callable[[Sizes], float]  # a rough model; `plan` scales it by measurement
    view: Callable[[Frame], Any] = lambda frame: frame.observation  # its input
    refusal: Callable[[Scenario], str | None] = lambda scenario: None
    with_geometry: "Solver | None" = None  # the form for a world that has one, if that is another

    def form(self, geometry: bool) -> "Solver":
        return self.with_geometry if geometry and self.with_geometry else self

    def load(self) -> Callable[[Any, Settings], Estimate]:
        function: Callable[[Any, Settings], Estimate] = resolve_name(self.function)
        return function


def needs_geometry(scenario: Scenario) -> str | None:
    """The refusal of a solver that images by delays and angles."""
    return None if scenario.world.geometry else "a world without places: it needs channels=room"
