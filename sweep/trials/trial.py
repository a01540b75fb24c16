"""One trial: draw a frame, run a solver on it, and score the estimate. Start at `run_trial`.

`replay`, `solve` and `export` use the same steps.
"""

import math
import random
import time
from bdb import BdbQuit
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import import_module
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from scenarios.errors import BadResult
from scenarios.frame import Frame, make_frame
from scenarios.inputs import Inputs
from scenarios.observation import Observation
from scenarios.randomness import stream
from scenarios.scenario import Scenario
from solvers.detection import detection_counts
from solvers.estimate import Estimate, checked
from solvers.metrics import decide_occupied, needs_soft_outputs, score, score_history
from solvers.settings import Settings
from sweep.messages import RunError
from sweep.parameters.names import arguments_of
from sweep.plugins.data import DataFile
from sweep.plugins.plugin import Plugin, describe_exception
from sweep.spec.jobs import Job
from sweep.spec.layouts import with_layout
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS
from sweep.storage.columns import MEASURES
from sweep.trials.isolation import private_copy
from sweep.trials.kernel_choice import KernelChoice, compiled_solver

LARGEST_SCORE = 1e100  # of a user's metric; the sums of larger ones' powers could overflow

Series = dict[str, list[Any]]  # lists of numbers, by the names of their columns


@dataclass(frozen=True, eq=False)
class Context:
    """What all trials of a launch share."""

    seed: int
    inputs: Inputs = field(default_factory=Inputs)
    plugins: Mapping[str, Plugin] = field(default_factory=dict)  # users' functions, by label
    timeout: float | None = None  # seconds, for each call of a solver or a user's function
    # Of built-in solvers and their variants, by name and `World.geometry`. If absent, the newest.
    revisions: Mapping[tuple[str, bool], int] = field(default_factory=dict)
    data: Mapping[str, DataFile] = field(default_factory=dict)  # the files of users' options
    scores: tuple[str, ...] = ()  # the optional built-in metrics to measure
    export_format: str | None = None  # if set, a trial gives its frame's file, and runs no solver

    @classmethod
    def of(cls, spec: Spec) -> "Context":
        return cls(
            seed=spec.controls.seed,
            inputs=spec.library.inputs,
            plugins=spec.plugins,
            timeout=spec.controls.trial_timeout,
            data=spec.library.data,
            scores=spec.scores,
        )

    @cached_property
    def metrics(self) -> list[Plugin]:
        """Users' metrics."""
        return [plugin for plugin in self.plugins.values() if plugin.role == "metric"]

    @cached_property
    def measures(self) -> list[str]:
        """The names of the numbers that a trial can give."""
        return list(dict.fromkeys([*MEASURES, *(metric.name for metric in self.metrics)]))

    @cached_property
    def needs_detections(self) -> bool:
        """Whether each trial records what a ROC needs."""
        return any(METRICS[name].pooled for name in self.scores)

    def kernel_choice(self, job: Job, scenario: Scenario, settings: Settings) -> KernelChoice:
        revision = self.revisions.get((job.solver, scenario.world.geometry))
        return KernelChoice.of(job.algorithm, revision, scenario, settings)


@dataclass(slots=True)
class TrialOutcome:
    """What one trial gave."""

    measures: dict[str, float] = field(default_factory=dict)  # by name; NaN or absent: not measured
    error: str | None = None  # why it failed
    series: Series | None = None
    file: bytes | None = None  # of an exported frame
    setup_seconds: float = 0.0  # to draw the frame and load the solver


class Timer(Protocol):
    def __call__(self, step: str, call: Callable[[], Any]) -> tuple[Any, float]:
        """Make the call within the time limit, and return its result and its seconds.

        `step` names it for the user, as "solver" or "metric" do.
        """


class PluginFault(Exception):
    """A user's world, impairment or metric raised its `__cause__`. The message is complete."""


def run_trial(
    context: Context, job: Job, scenario: Scenario, settings: Settings, trial: int, timed: Timer
) -> TrialOutcome:
    """Run one trial of `job`, whose parts are `scenario` and `settings`. Faults are raised."""
    began = time.perf_counter()
    frame = draw_timed_frame(context, job, trial, scenario, timed)
    solve = prepare_solver(context, job, frame, settings)
    setup_seconds = time.perf_counter() - began

    returned, seconds = timed("solver", solve)
    estimate = checked(returned, frame.observation)

    measures = score(frame, estimate, context.scores)
    measures["seconds"] = seconds
    if estimate.iterations is not None:
        measures["iterations_run"] = estimate.iterations
    if context.metrics:
        values, _ = timed("metric", partial(score_by_users_metrics, context, job, frame, estimate))
        measures.update(zip((metric.name for metric in context.metrics), values, strict=True))
    series: Series = {}
    if settings.trace and estimate.history:
        mse, ser = score_history(frame.observation, estimate, frame.v, frame.X)
        series = {"trace_mse": mse, "trace_ser": ser}
    if context.needs_detections and frame.v is not None:
        series |= detection_counts(frame.observation, estimate, frame.v)
    return TrialOutcome(measures, series=series, setup_seconds=setup_seconds)


def draw_timed_frame(
    context: Context, job: Job, trial: int, scenario: Scenario, timed: Timer
) -> Frame:
    """Draw a frame, within the time limit if that runs a user's function."""
    draw = partial(draw_frame, context, job, trial, scenario)
    plugins = (
        context.plugins.get(label or "") for label in (scenario.channels, scenario.impairment)
    )
    roles = [plugin.role for plugin in plugins if plugin]
    if not roles:
        return draw()
    frame: Frame = timed(" or the ".join(roles), draw)[0]
    return frame


def draw_frame(context: Context, job: Job, trial: int, scenario: Scenario | None = None) -> Frame:
    """Draw the frame of a trial. `scenario` is the job's, for a caller that has it already."""
    scenario, inputs = with_users_layout(context, job, scenario or job.parts()[0])
    world = context.plugins.get(scenario.channels)
    impairment = context.plugins.get(scenario.impairment or "")
    return make_frame(
        scenario,
        context.seed,
        trial,
        inputs,
        point=job.point,
        alter=_bind_with_blame(context, world, job, trial) if world else None,
        impair=_bind_with_blame(context, impairment, job, trial) if impairment else None,
    )


def with_users_layout(context: Context, job: Job, scenario: Scenario) -> tuple[Scenario, Inputs]:
    """Return the scenario and its inputs, with the positions that a layout function gives."""
    layout = context.plugins.get(scenario.layout or "")
    if layout is None:
        return scenario, context.inputs
    arguments = arguments_of(layout, job.values, context.data)
    return with_layout(layout, arguments, scenario, context.inputs)


def prepare_solver(
    context: Context, job: Job, frame: Frame, settings: Settings
) -> Callable[[], object]:
    """Return the solver's call, with everything done that should not count as its time."""
    if job.algorithm in context.plugins:
        _seed_global_generators(stream(frame.seed, frame.trial, "solver"))
        return bind_solver(context, job, frame.observation)
    if needs_soft_outputs(frame.scenario, context.scores):
        settings = replace(settings, soft_outputs=True)
    bind = compiled_solver(context.kernel_choice(job, frame.scenario, settings))
    return bind(frame, settings)


def bind_solver(context: Context, job: Job, observation: Observation) -> Callable[[], object]:
    """Return the call of a user's solver on a copy of this observation."""
    return partial(_bind(context, context.plugins[job.algorithm], job), private_copy(observation))


def score_by_users_metrics(
    context: Context, job: Job, frame: Frame, estimate: Estimate
) -> list[float]:
    """Return the value of each of `context.metrics`, or NaN where one has not measured."""
    if estimate.occupied is None:
        occupied = decide_occupied(frame.observation, estimate).astype(float)
        estimate = replace(estimate, occupied=occupied)
    values = []
    for metric in context.metrics:
        function = _bind_with_blame(context, metric, job, frame.trial)
        values.append(_checked_score(metric, function(frame, estimate)))
    return values


def _checked_score(metric: Plugin, returned: object) -> float:
    if returned is None:
        return math.nan
    value = np.asarray(returned)
    if value.size == 1 and np.ma.is_masked(returned):  # such as the mean of an all-masked array
        return math.nan
    if value.size != 1 or value.dtype.kind not in "biuf":
        found = type(returned).__name__
        if value.size > 1:
            found += f" of shape {value.shape}"
        raise BadResult(f"{metric.label} returned {found}. Expected one real number")
    if not abs(value.item()) < LARGEST_SCORE:
        raise BadResult(f"{metric.label} returned {value.item()}. Expected a finite number")
    return float(value.item())


def _bind(context: Context, plugin: Plugin, job: Job) -> Callable[..., object]:
    """Return a user's function, with its options at this job's values."""
    return plugin.bind(arguments_of(plugin, job.values, context.data))


def _bind_with_blame(
    context: Context, plugin: Plugin, job: Job, trial: int
) -> Callable[..., object]:
    """As `_bind`, for a function that is not the solver. It gets copies of its arguments.

    Its faults name it, lest they be taken for the solver's.
    """
    function = _bind(context, plugin, job)

    def call(*arguments: object) -> object:
        copies = private_copy(arguments)
        try:
            # On a walk this may be called from within a solver, whose draws must not change.
            with _global_generators_restored():
                _seed_global_generators(_seed_source(context.seed, trial, plugin.role, arguments))
                return function(*copies)
        except (Exception, SystemExit) as error:
            fault = describe_exception(error, plugin.sources)
            raise PluginFault(f"The {plugin.role} {plugin.label} raised {fault}") from error

    return call


def _seed_source(
    seed: int, trial: int, role: str, arguments: tuple[object, ...]
) -> np.random.Generator:
    """Return the stream that seeds the global generators for one call of a user's function.

    A world or an impairment is called for each snapshot, with that snapshot's generator, and so
    takes its seed from a copy of that. A world's first snapshot keeps the seed of release 1.2.
    """
    given = arguments[-1]
    if isinstance(given, np.random.Generator):
        first_of_world = stream(seed, trial, "own world")
        if deepcopy(given).random() != first_of_world.random():
            return deepcopy(given)
    return stream(seed, trial, role)


def _seed_global_generators(source: np.random.Generator) -> None:
    """Make a function repeatable even if it uses `np.random` or `random` directly."""
    state = int(source.integers(2**32))
    np.random.seed(state)
    random.seed(state)


def raise_if_interrupted(error: BaseException) -> None:
    """Raise the Ctrl-C, or the end of a debugger's session, that lies behind an error.

    Compiled libraries, such as the ray tracer's, wrap it in errors of their own.
    """
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        if isinstance(cause, BdbQuit):
            raise KeyboardInterrupt from None
        cause = cause.__cause__


def describe_fault(context: Context, job: Job, error: BaseException) -> str:
    """Return one line about an error in a trial, with the place in a user's solver."""
    if isinstance(error, BadResult | PluginFault):
        text = str(error)
    else:
        solver = context.plugins.get(job.algorithm)
        text = describe_exception(error, solver.sources if solver else None)
    return text.encode(errors="replace").decode()


def solver_failure(context: Context, job: Job, where: str, error: Exception) -> RunError:
    """Return the error for a command that a solver's fault ends."""
    raise_if_interrupted(error)
    return RunError(f"{job.solver} fails {where}: {describe_fault(context, job, error)}")


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be found
    return ThreadpoolController()


@contextmanager
def _global_generators_restored() -> Iterator[None]:
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


@contextmanager
def repeatable() -> Iterator[None]:
    """Use one BLAS thread, which fixes the order of sums, and restore the global generators."""
    with _global_generators_restored(), _thread_pools().limit(limits=1):
        yield
