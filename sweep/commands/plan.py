"""`plan`: the size, time and memory of a sweep, without running it."""

import math
import random
from dataclasses import dataclass, field
from typing import Any

from scenarios.inputs import Layout
from solvers.solver import Sizes
from sweep.messages import notify
from sweep.spec.checks import Cost, check
from sweep.spec.costs import seconds_once_traced
from sweep.spec.jobs import Job, count_points, factors, job_at, points
from sweep.spec.loading import load_sweep
from sweep.spec.sources import Source
from sweep.spec.spec import Spec
from sweep.stats.stopping import most_trials, next_checkpoint
from sweep.trials.machine import usable_cpus, usable_memory, whole_cpus
from sweep.trials.probe import TRACING, measure_pace
from sweep.trials.trial import Context

START_SECONDS = 8.0  # Ray, its workers and the plots
MAX_TIMED_POINTS = 10_000  # a larger grid gets an answer at once, from the model alone
MAX_TIMED_TRIAL_SECONDS = 10.0  # by the model; a slower trial is not worth waiting for
SAMPLE_POINTS = 24  # of each solver, from which the timed trials are taken


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The forecast for a sweep. A pair holds the least and the most, which a stopping rule parts.

    Attributes:
        axes: The values of each parameter that was given.
        points: The number of combinations of the axes, other than `solver`.
        trials: The trials over all points and solvers.
        cpus: The cores that the forecast assumes.
        seconds: The time from start to end.
        memory: The bytes that one worker needs.
        unmeasured: The solvers, and ray tracing, whose time comes from a rough model alone.
        files: The names of the files in `axes`, by their content ids.
        layouts: The positions that were read from each layout, by its content id.
    """

    axes: dict[str, list[Any]]
    points: int
    trials: tuple[int, int]
    cpus: int
    seconds: tuple[float, float]
    memory: int
    unmeasured: list[str]
    files: dict[str, str]
    layouts: dict[str, Layout] = field(default_factory=dict, compare=False)


def plan(
    *sources: Source, cpus: int | None = None, measure: bool | None = None, **parameters: Any
) -> Plan:
    """Check a sweep, and forecast its trials, time and memory without running it.

    Args:
        *sources: Files, preset names, "name=values" strings or mappings, as for `launch`.
        cpus: Forecast for this many cores like this machine's. By default, for all of its own.
        measure: Whether to time a few trials of each solver, which takes some seconds. By
            default, sweeps of up to 10,000 points are timed. Otherwise a rough model is used.
        **parameters: Parameters and controls, which override the sources.

    Returns:
        A `Plan`, with `points`, `trials`, `seconds` and `memory`. `trials` and `seconds` are
        pairs of the least and the most, which differ only with a stopping rule.

    Example:
        >>> import sweep
        >>> forecast = sweep.plan(solver="al-isac,bi-isac", snr_db="0:5:10", measure=False)
        >>> forecast.points, forecast.trials
        (3, (600, 600))
    """
    workers = usable_cpus() if cpus is None else whole_cpus(cpus)
    # More CPUs than this machine has mean a cluster, whose memory is not known.
    on_cluster = workers > usable_cpus()
    spec = load_sweep(*sources, parameters)
    costs = check(spec, None if on_cluster else usable_memory())
    point_count = count_points(spec)
    memory = max(cost.memory for cost in costs.values())
    local_workers = min(workers, usable_cpus(), usable_memory() // memory)

    if measure is None:
        measure = point_count <= MAX_TIMED_POINTS
    pace = _measure(spec, local_workers) if measure and local_workers else {}
    seconds_per_round = _seconds_per_round(costs, pace)
    jobs = sum(cost.points for cost in costs.values())
    fewest, most = next_checkpoint(spec.controls, 0), most_trials(spec.controls)

    def seconds(trials: int) -> float:
        parallel = min(workers if on_cluster else local_workers, jobs * trials)
        needed = START_SECONDS + trials * seconds_per_round / parallel
        return min(needed, spec.controls.time_budget or math.inf)

    parts = list(costs)
    if any(cost.rooms for cost in costs.values()):
        parts.append(TRACING)
    return Plan(
        axes=spec.axes,
        points=point_count,
        trials=(jobs * fewest, jobs * most),
        cpus=workers,
        seconds=(seconds(fewest), seconds(most)),
        memory=memory,
        unmeasured=[part for part in parts if part not in pace],
        files={file_id: path.name for file_id, path in spec.library.paths.items()},
        layouts=spec.library.inputs.layouts,
    )


def _measure(spec: Spec, workers: int) -> dict[str, float]:
    """Return real over modelled time, for each solver that could be timed and for tracing."""
    notify("Timing a few trials of each solver; the first time, that compiles the kernels.")
    samples = [_sample(spec, solver) for solver in dict.fromkeys(spec.axes["solver"])]
    return measure_pace(Context.of(spec), [jobs for jobs in samples if jobs], workers)


def _seconds_per_round(costs: dict[str, Cost], pace: dict[str, float]) -> float:
    """Return the time of one trial of every job, on one core. Each room is traced only once."""
    solving = sum(cost.seconds * pace.get(solver, 1) for solver, cost in costs.items())
    rooms = {room: seconds for cost in costs.values() for room, seconds in cost.rooms.items()}
    return solving + sum(rooms.values()) * pace.get(TRACING, 1)


def _sample(spec: Spec, solver: str) -> list[Job]:
    """Take each axis's values in turn, shuffled, so that a few points cover them all."""
    rng = random.Random(0)
    shuffled = [
        rng.sample(factor, min(len(factor), SAMPLE_POINTS)) for factor in factors(spec, solver)
    ]
    jobs = []
    for turn in range(SAMPLE_POINTS):
        (values,) = points(spec, solver, [[factor[turn % len(factor)]] for factor in shuffled])
        job = job_at(spec, solver, values)
        if seconds_once_traced(job.algorithm, Sizes.of(*job.parts())) < MAX_TIMED_TRIAL_SECONDS:
            jobs.append(job)
    return jobs
