"""One solver on one frame: the step that workers, `replay` and `solve` share."""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from scenarios.frame import Frame, make_frame
from scenarios.inputs import Inputs
from scenarios.observation import Observation
from scenarios.randomness import stream
from scenarios.scenario import Scenario
from solvers.estimate import BadEstimate
from solvers.registry import SOLVERS, find_revision
from solvers.settings import Settings
from solvers.solver import Solver
from sweep.messages import RunError
from sweep.parameters.declared import PARAMETERS
from sweep.plugins.plugin import CustomSolver, describe_exception
from sweep.spec.grid import Job
from sweep.spec.spec import Spec


@dataclass(frozen=True, eq=False)
class Context:
    """What all trials of a launch share."""

    seed: int
    inputs: Inputs = field(default_factory=Inputs)
    custom: Mapping[str, CustomSolver] = field(default_factory=dict)
    timeout: float | None = None
    # Of built-in solvers, by name and by whether the world has a geometry. If absent, the newest.
    revisions: Mapping[tuple[str, bool], int] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Spec) -> "Context":
        return cls(
            spec.controls.seed, spec.library.inputs, spec.custom, spec.controls.trial_timeout
        )


class Variant(NamedTuple):
    """A built-in solver, with all that can decide which kernels it compiles."""

    solver: str
    revision: int | None
    geometry: bool
    subcarriers: int  # 1 or 2
    voxel_prior: str
    modulation: int
    users: int
    edge_pruning: str

    @classmethod
    def of(cls, context: Context, solver: str, scenario: Scenario, settings: Settings) -> "Variant":
        geometry = scenario.world.geometry
        return cls(
            solver, context.revisions.get((solver, geometry)), geometry,
            min(scenario.subcarriers, 2), scenario.voxel_prior, scenario.modulation, scenario.users,
            settings.edge_pruning,
        )  # fmt: skip

    @property
    def declared(self) -> Solver:
        return find_revision(self.solver, self.geometry, self.revision) or SOLVERS[self.solver]


def prepare(context: Context, job: Job, frame: Frame, settings: Settings) -> Callable[[], object]:
    """The solver's call, with everything done that should not count as its time."""
    if job.solver in context.custom:
        # So that a solver that uses the global generators is repeatable too.
        state = int(stream(frame.seed, frame.trial, "solver").integers(2**32))
        np.random.seed(state)
        random.seed(state)
        return bind_custom(context.custom[job.solver], job.values, frame.observation)
    return warmed(Variant.of(context, job.solver, frame.scenario, settings))(frame, settings)


def bind_custom(
    solver: CustomSolver, values: Mapping[str, Any], observation: Observation
) -> Callable[[], object]:
    options = {n: values[n] if n in values else PARAMETERS[n].default for n in solver.options}
    return solver.bind(observation, options)


def describe_fault(context: Context, job: Job, error: BaseException) -> str:
    if isinstance(error, BadEstimate):
        return str(error)
    own = context.custom.get(job.solver)
    return describe_exception(error, own.sources if own else None).encode(errors="replace").decode()


def failure(context: Context, job: Job, where: str, error: Exception) -> RunError:
    """For the commands in which a solver's fault ends the command."""
    return RunError(f"{job.solver} fails {where}: {describe_fault(context, job, error)}")


@cache
def warmed(variant: Variant) -> Callable[[Frame, Settings], Callable[[], object]]:
    """What makes its call, once a frame too small to take time has compiled or loaded it."""
    solver = variant.declared
    function = solver.load()

    def bind(frame: Frame, settings: Settings) -> Callable[[], object]:
        return partial(function, solver.view(frame), settings)

    small = Scenario(
        grid="4x4x4", slots=32, snr_db=0, channels="room" if variant.geometry else "gaussian",
        subcarriers=variant.subcarriers, voxel_prior=variant.voxel_prior,
        modulation=variant.modulation, users=variant.users,
    )  # fmt: skip
    bind(make_frame(small, 0, 0), Settings(iterations=2, edge_pruning=variant.edge_pruning))()
    return bind


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be found
    return ThreadpoolController()


@contextmanager
def repeatable() -> Iterator[None]:
    """One BLAS thread, which fixes the order of sums; the caller's generators kept."""
    states = np.random.get_state(), random.getstate()
    try:
        with _thread_pools().limit(limits=1):
            yield
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])
