"""One solver on one frame: the step that workers, `replay` and `solve` share."""

import math
import random
from bdb import BdbQuit
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import import_module
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from scenarios.errors import BadResult
from scenarios.frame import Frame, make_frame
from scenarios.inputs import Inputs
from scenarios.observation import Observation
from scenarios.randomness import stream
from scenarios.scenario import Scenario
from solvers.estimate import Estimate
from solvers.metrics import decide_occupied
from solvers.registry import SOLVERS, find_revision
from solvers.settings import Settings
from solvers.solver import Solver
from sweep.messages import RunError
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.names import SHARED
from sweep.plugins.data import DataFile
from sweep.plugins.plugin import Plugin, describe_exception
from sweep.spec.grid import Job
from sweep.spec.spec import Spec
from sweep.storage.columns import MEASURES


@dataclass(frozen=True, eq=False)
class Context:
    """What all trials of a launch share."""

    seed: int
    inputs: Inputs = field(default_factory=Inputs)
    plugins: Mapping[str, Plugin] = field(default_factory=dict)
    timeout: float | None = None
    # Of built-in solvers, by name and by whether the world has a geometry. If absent, the newest.
    revisions: Mapping[tuple[str, bool], int] = field(default_factory=dict)
    data: Mapping[str, DataFile] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Spec) -> "Context":
        library, controls = spec.library, spec.controls
        return cls(
            controls.seed, library.inputs, spec.plugins, controls.trial_timeout, {}, library.data
        )

    @cached_property
    def metrics(self) -> list[Plugin]:
        return [plugin for plugin in self.plugins.values() if plugin.role == "metric"]

    @cached_property
    def measures(self) -> list[str]:
        """The columns that a trial fills, in the order of `Results.measures`."""
        return [*MEASURES, *(metric.name for metric in self.metrics)]


class PluginFault(Exception):
    """A user's world or metric raised its `__cause__`. The message is complete."""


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
            solver,
            context.revisions.get((solver, geometry)),
            geometry,
            min(scenario.subcarriers, 2),
            scenario.voxel_prior,
            scenario.modulation,
            scenario.users,
            settings.edge_pruning,
        )

    @property
    def declared(self) -> Solver:
        return find_revision(self.solver, self.geometry, self.revision) or SOLVERS[self.solver]


def draw_frame(context: Context, job: Job, trial: int, scenario: Scenario | None = None) -> Frame:
    """`scenario` is the job's, for a caller that has it."""
    scenario, alter = scenario or job.parts()[0], None
    if world := context.plugins.get(scenario.channels):
        alter = _blamed(context, world, job, trial)
    return make_frame(scenario, context.seed, trial, context.inputs, alter, job.point)


def prepare_solver(
    context: Context, job: Job, frame: Frame, settings: Settings
) -> Callable[[], object]:
    """The solver's call, with everything done that should not count as its time."""
    if job.solver in context.plugins:
        _seed_globals(frame.seed, frame.trial, "solver")
        return bind_solver(context, job, frame.observation)
    return compiled_solver(Variant.of(context, job.solver, frame.scenario, settings))(
        frame, settings
    )


def score_by_users_metrics(
    context: Context, job: Job, frame: Frame, estimate: Estimate
) -> list[float]:
    """Of each of `context.metrics`. One that returns None has not measured this trial."""
    if estimate.occupied is None:
        estimate = replace(estimate, occupied=1.0 * decide_occupied(frame.observation, estimate))
    scores = []
    for metric in context.metrics:
        returned = _blamed(context, metric, job, frame.trial)(frame, estimate)
        value = np.asarray(math.nan if returned is None else returned)
        if value.size != 1 or value.dtype.kind not in "biuf":
            found = f"{type(returned).__name__}{f' of shape {value.shape}' * (value.size > 1)}"
            raise BadResult(f"{metric.label} returned {found}. Expected one real number")
        if returned is not None and not abs(value.item()) < 1e100:
            raise BadResult(f"{metric.label} returned {value.item()}. Expected a finite number")
        scores.append(float(value.item()))
    return scores


def bind_solver(context: Context, job: Job, observation: Observation) -> Callable[[], object]:
    return partial(_bind(context, context.plugins[job.solver], job), observation)


def _bind(context: Context, plugin: Plugin, job: Job) -> Callable[..., object]:
    options = {name: PARAMETERS[name].default for name in plugin.options if name in SHARED}
    options |= {name: job.values[name] for name in plugin.options if name in job.values}
    for name, default in plugin.files.items():
        if file := context.data.get(options.get(name) or ""):
            options[name] = file.path()
        elif options.get(name) is None:
            options[name] = default
    return plugin.bind(options)


def _blamed(context: Context, plugin: Plugin, job: Job, trial: int) -> Callable[..., object]:
    """Its call, whose faults name it, lest they be taken for the solver's."""
    function = _bind(context, plugin, job)

    def call(*arguments: object) -> object:
        _seed_globals(context.seed, trial, plugin.role)
        try:
            return function(*arguments)
        except BdbQuit:
            raise
        except (Exception, SystemExit) as error:
            fault = describe_exception(error, plugin.sources)
            raise PluginFault(f"The {plugin.role} {plugin.label} raised {fault}") from error

    return call


def _seed_globals(seed: int, trial: int, name: str) -> None:
    """So that a function that uses the global generators is repeatable too."""
    state = int(stream(seed, trial, name).integers(2**32))
    np.random.seed(state)
    random.seed(state)


def describe_fault(context: Context, job: Job, error: BaseException) -> str:
    own, told = context.plugins.get(job.solver), isinstance(error, BadResult | PluginFault)
    text = str(error) if told else describe_exception(error, own.sources if own else None)
    return text.encode(errors="replace").decode()


def solver_failure(context: Context, job: Job, where: str, error: Exception) -> RunError:
    """For the commands in which a solver's fault ends the command."""
    return RunError(f"{job.solver} fails {where}: {describe_fault(context, job, error)}")


@cache
def compiled_solver(variant: Variant) -> Callable[[Frame, Settings], Callable[[], object]]:
    """What makes its call, once a frame too small to take time has compiled or loaded it."""
    solver = variant.declared
    function = solver.load()

    def bind(frame: Frame, settings: Settings) -> Callable[[], object]:
        return partial(function, solver.view(frame), settings)

    small = Scenario(
        grid="4x4x4",
        slots=32,
        snr_db=0,
        channels="room" if variant.geometry else "gaussian",
        subcarriers=variant.subcarriers,
        voxel_prior=variant.voxel_prior,
        modulation=variant.modulation,
        users=variant.users,
    )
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
