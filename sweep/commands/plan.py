"""`plan`: the size, time and memory of a sweep, without running it."""

import random
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from scenarios.inputs import Layout
from solvers.solver import Sizes
from sweep.messages import notify
from sweep.spec.grid import Job, check, count_points, factors, seconds_once_traced
from sweep.spec.loading import load_sweep
from sweep.spec.sources import Source
from sweep.spec.spec import Spec
from sweep.stats.stopping import most_trials, next_checkpoint
from sweep.trials.machine import usable_cpus, usable_memory, whole_cpus
from sweep.trials.probe import TRACING, measure_pace
from sweep.trials.trial import Context

START_SECONDS = 8.0  # Ray, its workers and the plots
MOST_MEASURED = 10_000  # points; a larger grid gets an answer at once, from the model alone
LONGEST_SAMPLE = 10.0  # modelled seconds
SAMPLE = 24


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A pair is the least and the most; they differ only with a stopping rule."""

    axes: dict[str, list[Any]]
    points: int
    trials: tuple[int, int]  # over all points and solvers
    cpus: int
    seconds: tuple[float, float]
    memory: int  # bytes, for a worker
    unmeasured: list[str]  # solvers, and ray tracing, whose time comes from a rough model alone
    files: dict[str, str]  # the names of those in `axes`, by content id
    layouts: dict[str, Layout] = field(default_factory=dict, compare=False)  # as read, likewise


def plan(
    *sources: Source, cpus: int | None = None, measure: bool | None = None, **parameters: Any
) -> Plan:
    """Check a sweep and forecast its cost on `cpus` cores like this machine's.

    With `measure`, a few trials of each solver are timed; by default, up to 10,000 points.
    """
    workers = usable_cpus() if cpus is None else whole_cpus(cpus)
    spec = load_sweep(*sources, parameters)
    # More CPUs than this machine has mean a cluster, whose memory is not known.
    costs = check(spec, usable_memory() if workers <= usable_cpus() else None)
    points = count_points(spec)
    memory = max(cost.memory for cost in costs.values())
    at_once = min(workers, usable_cpus(), usable_memory() // memory)
    pace = {}
    if at_once and (points <= MOST_MEASURED if measure is None else measure):
        notify("Timing a few trials of each solver; the first time, that compiles the kernels.")
        samples = [sample for solver in costs if (sample := _sample(spec, solver))]
        pace = measure_pace(Context.of(spec), samples, at_once)
    one_each = sum(cost.seconds * pace.get(solver, 1) for solver, cost in costs.items())
    rooms = {room: time for cost in costs.values() for room, time in cost.rooms.items()}
    one_each += sum(rooms.values()) * pace.get(TRACING, 1)
    jobs, controls = sum(cost.points for cost in costs.values()), spec.controls
    fewest, most = next_checkpoint(controls, 0), most_trials(controls)

    def seconds(trials: int) -> float:
        parallel = min(workers if workers > usable_cpus() else at_once, jobs * trials)
        return min(START_SECONDS + trials * one_each / parallel, controls.time_budget or 1e300)

    return Plan(
        axes=spec.axes,
        points=points,
        trials=(jobs * fewest, jobs * most),
        cpus=workers,
        seconds=(seconds(fewest), seconds(most)),
        memory=memory,
        unmeasured=[name for name in [*costs, *[TRACING] * bool(rooms)] if name not in pace],
        files={name: path.name for name, path in spec.library.paths.items()},
        layouts=spec.library.inputs.layouts,
    )


def _sample(spec: Spec, solver: str) -> list[Job]:
    """Each axis's values in turn, shuffled, so that a few points cover them all."""
    rng = random.Random(0)
    columns = [rng.sample(f, min(len(f), SAMPLE)) for f in factors(spec, solver)]
    choices = ((column[turn % len(column)] for column in columns) for turn in range(SAMPLE))
    points = (spec.completed(solver, dict(chain(*choice))) for choice in choices)
    jobs = (Job.at(solver, values, spec.library.options) for values in points)
    return [
        job for job in jobs if seconds_once_traced(solver, Sizes.of(*job.parts())) < LONGEST_SAMPLE
    ]
