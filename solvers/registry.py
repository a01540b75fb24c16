"""The built-in solvers: where each lives, what it is shown, what it can serve, what it costs."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.priors import DiscretePrior
from scenarios.scenario import Scenario
from scenarios.scma import transmit
from solvers.estimate import Estimate
from solvers.settings import Settings


class Sizes(NamedTuple):
    """What a trial's time and memory depend on. The symbols are those of `Observation`.

    The cost models below also work with an array in each field, which is how a grid is costed.
    """

    M: int
    U: int
    V: int
    T: int
    values: int  # that a voxel's denoiser weighs: 1 for a binary one
    iterations: int
    rounds: int
    trace: bool

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> "Sizes":
        values = {"binary": 1, "complex": 2}.get(scenario.voxel_prior, scenario.voxel_levels + 1)
        return cls(
            scenario.receivers, scenario.users, scenario.voxels, scenario.slots, values,
            settings.iterations, settings.rounds, settings.trace,
        )  # fmt: skip

    @classmethod
    def of_observation(cls, obs: Observation, settings: Settings) -> "Sizes":
        levels = obs.prior.levels if isinstance(obs.prior, DiscretePrior) else None
        values = 2 if levels is None else levels + (levels > 1)
        (M, T), (V, U) = obs.Y.shape, obs.B.shape
        return cls(M, U, V, T, values, settings.iterations, settings.rounds, settings.trace)

    @property
    def frame_bytes(self) -> int:
        history = self.trace * self.iterations * (1 + 2 * self.rounds) * (self.V + self.U * self.T)
        return 16 * (6 * self.M * self.U * self.V + 8 * (self.M + 4 * self.U) * self.T + history)

    @property
    def frame_seconds(self) -> float:
        return 5e-4 + 4e-8 * ((self.M + self.U) * self.V + self.M * self.T)


def _edge_bytes(s: Sizes) -> int:
    return s.M * (s.T + 31) * (4 * (s.V + 31) * (3 + 3 * (s.values > 1)) + 24 * s.U)


def _edge_seconds(s: Sizes) -> float:
    return s.iterations * (1e-4 + 1e-10 * s.M * s.T * (s.V + 64) * (8 + s.U + 4 * s.values))


def _equation_bytes(s: Sizes) -> int:
    return 80 * s.M * s.U * s.V + 64 * s.M**2 + 2**26


def _equation_seconds(s: Sizes) -> float:
    equations = 2 * s.M * s.U
    return (
        2e-3 + equations * s.V * (1.5e-7 + 5e-10 * np.minimum(equations, s.V)) + 2e-6 * s.T * s.U**2
    )


def _baseline_refusal(scenario: Scenario) -> str | None:
    if scenario.modulation != 4:
        return f"modulation={scenario.modulation}: its codebook has 4 codewords"
    if scenario.channels != "gaussian":
        return "channels from a file: it draws the channels of its own air interface"
    return None


@dataclass(frozen=True, kw_only=True)
class Solver:
    function: str  # "module:name", imported on first use, since kernels are slow to import
    revision: int  # raise it when the same frame and settings give another estimate
    memory: Callable[[Sizes], int]  # bytes, beside the frame's
    seconds: Callable[[Sizes], float]  # a rough model; `plan` scales it by measurement
    view: Callable[[Frame], Any] | None = None  # its input, if that is not the observation
    refusal: Callable[[Scenario], str | None] = lambda scenario: None

    def load(self) -> Callable[[Any, Settings], Estimate]:
        function: Callable[[Any, Settings], Estimate] = resolve_name(self.function)
        return function


SOLVERS = {
    "al-isac": Solver(
        function="solvers.gabp.schemes:al_isac",
        revision=1,
        memory=_edge_bytes,
        seconds=lambda s: s.rounds * _edge_seconds(s),
    ),
    "bi-isac": Solver(
        function="solvers.gabp.schemes:bi_isac",
        revision=1,
        memory=_edge_bytes,
        seconds=_edge_seconds,
    ),
    "scma-irs-mpa": Solver(
        function="solvers.scma.scheme:scma_irs_mpa",
        revision=1,
        memory=lambda s: 200 * s.M * s.U * s.V + 4096 * s.U * (s.V + 2 * s.T),
        seconds=lambda s: 5e-3 + 5e-7 * s.M * s.U * s.V + 1e-5 * s.T * s.U,
        view=transmit,
        refusal=_baseline_refusal,
    ),
    "turbo-ep": Solver(
        function="solvers.turbo.scheme:turbo_ep",
        revision=1,
        memory=_equation_bytes,
        seconds=_equation_seconds,
    ),
    "genie": Solver(
        function="solvers.turbo.genie:genie",
        revision=1,
        memory=_equation_bytes,
        seconds=lambda s: _equation_seconds(s) / 3,
        view=lambda frame: (frame.exact, frame.v, frame.X),
    ),
}
