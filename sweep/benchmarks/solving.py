"""The solvers' speed on one core. Built-in ones are timed in CPU time."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import fmean, median
from typing import Any

from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from solvers.gabp.plain import Plain
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from solvers.settings import Settings
from sweep.messages import RunError, notify, values_text
from sweep.parameters.items import split_items
from sweep.spec.jobs import expand
from sweep.spec.loading import load_spec
from sweep.spec.sources import Source
from sweep.trials.trial import Context, prepare_solver, repeatable, solver_failure
from sweep.trials.worker import Batch, Piece, run_batch, split

Row = dict[str, Any]
CASES: tuple[Row, ...] = (
    {},
    {"modulation": 16},
    {"modulation": 64},
    {"voxel_prior": "levels"},
    {"voxel_prior": "complex"},
)
NUMPY_ITERATIONS = 10  # its time per edge update does not depend on the count
# How many trials to time, of the newest revision and of the first.
TRIALS = {
    "al-isac": (30, 4),
    "bi-isac": (30, 4),
    "scma-irs-mpa": (50, 20),
    "turbo-ep": (150, 30),
    "genie": (150, 30),
}


def _label(solver: object) -> str:
    return split_items([solver])[0]


def _timed(call: Callable[[], object], clock: Callable[[], float] = time.thread_time) -> float:
    started = clock()
    call()
    return clock() - started


def _times(solver: object, values: Row, frames: int) -> list[float]:
    """The solver's seconds on each of some frames, with these `values` of the parameters."""
    spec = load_spec([{"solver": [solver]}, values])
    context = Context.of(spec)
    (job,) = expand(spec)
    scenario, settings = job.parts()
    calls = (
        prepare_solver(context, job, make_frame(scenario, 0, t), settings) for t in range(frames)
    )
    # A user's solver may wait, or use other threads and processes.
    clock = time.perf_counter if job.solver in context.plugins else time.thread_time
    try:
        with repeatable():
            return [_timed(call, clock) for call in calls]
    except Exception as error:
        raise solver_failure(context, job, "on a benchmark's frame", error) from error


def _edge_updates(solver: str, scenario: Scenario, iterations: int) -> int:
    """Count the updates of voxel and symbol edges in one frame."""
    sensed_slots = scenario.slots
    if solver == "al-isac":  # it passes over the pilots' voxel edges twice
        sensed_slots += scenario.pilot_slots
    edges_per_antenna = scenario.voxels * sensed_slots + scenario.users * scenario.data_slots
    return (iterations + 1) * scenario.receivers * edges_per_antenna


def kernels() -> Iterator[Row]:
    """Each compiled case against its NumPy form."""
    for case in CASES:
        name = values_text(case) or "default"
        scenario = Scenario(**case)
        notify(f"Timing {name}")
        for solver in ("al-isac", "bi-isac"):
            seconds = median(_times(solver, case, frames=5))
            slow = numpy_seconds(solver, scenario, Settings(iterations=NUMPY_ITERATIONS))
            rate = _edge_updates(solver, scenario, Settings.iterations) / seconds
            numpy_rate = _edge_updates(solver, scenario, NUMPY_ITERATIONS) / slow
            yield {
                "case": name,
                "solver": solver,
                "seconds": seconds,
                "edge_updates_per_s": rate,
                "numpy_edge_updates_per_s": numpy_rate,
                "speedup": rate / numpy_rate,
            }
        yield {
            "case": name,
            "solver": "turbo-ep",
            "seconds": fmean(_times("turbo-ep", case, frames=20)),
        }


def trial_seconds(sweep: Sequence[Source], count: int, revision: int | None = None) -> float:
    """The mean CPU time of a whole trial as a worker runs it, with its frame and scoring."""
    (job,) = expand(load_spec(sweep))
    has_geometry = False  # earlier revisions exist for the paper's model alone
    revisions = {(job.solver, has_geometry): revision} if revision else {}
    context = Context(seed=0, revisions=revisions)

    def run(batch: Batch) -> None:
        while batch:
            results = run_batch(context, batch)
            fault = results.obstacle or next(iter(results.errors.values()), None)
            if fault:
                raise RunError(f"{job.solver} fails on a benchmark's frame: {fault}")
            batch = split(batch, len(results.measures))[1]

    run([Piece(job, [count])])  # which loads the kernels
    return _timed(partial(run, [Piece(job, range(count))])) / count


def numpy_seconds(
    solver: str, scenario: Scenario | None = None, settings: Settings | None = None
) -> float:
    """The CPU time of the solver's NumPy form on one frame, by default the default one."""
    function: Any = SOLVERS[solver].load()
    observation = make_frame(scenario or Scenario(), seed=0, trial=0).observation
    with repeatable():
        return _timed(partial(function, observation, settings or Settings(), Plain))


def trials() -> Iterator[Row]:
    """Whole trials against a frame in NumPy, and against revision 1 of each solver.

    The NumPy frame is AL-ISAC's for AL-ISAC, and Bi-ISAC's for all others.
    """
    notify("Timing the NumPy forms")
    in_numpy = {name: numpy_seconds(name) for name in ("al-isac", "bi-isac")}
    for snr_db in (-5, 5, 15):
        notify(f"Timing snr_db={snr_db}")
        for solver, (count, older_count) in TRIALS.items():
            point = [{"solver": solver, "snr_db": snr_db}]
            seconds = trial_seconds(point, count)
            yield {
                "snr_db": snr_db,
                "solver": solver,
                "seconds": seconds,
                "speedup_over_numpy": in_numpy.get(solver, in_numpy["bi-isac"]) / seconds,
                "speedup_over_revision_1": trial_seconds(point, older_count, 1) / seconds,
            }


def solvers(*own: object) -> Iterator[Row]:
    """Mean time a frame over Bi-ISAC's, at the reference settings."""
    for job in expand(load_spec(["reference", "solver=bi-isac"])):
        changed = {
            name: value for name, value in job.values.items() if value != getattr(Scenario, name)
        }
        row: Row = {"case": values_text(changed) or "default"}
        notify(f"Timing {row['case']}")
        unit = median(_times("bi-isac", job.values, frames=21))
        row["bi-isac seconds"] = unit
        others: list[tuple[object, int]] = [
            ("al-isac", 20),
            ("scma-irs-mpa", 30),
            ("turbo-ep", 100),
        ]
        others += [(solver, 7) for solver in own]
        for solver, frames in others:
            row[f"{_label(solver)} ratio"] = fmean(_times(solver, job.values, frames)) / unit
        yield row


def scaling(*own: object) -> Iterator[Row]:
    """Time over that at the default size, with the same number of occupied voxels."""
    larger: dict[str, Row] = {
        "10x voxels": {"grid": "16x16x20", "occupancy": 0.0015},
        "10x slots": {"slots": 1000},
    }
    for solver in (*DEFAULT_SOLVERS, *own):
        notify(f"Timing {_label(solver)}")
        seconds = median(_times(solver, {}, frames=9))
        row: Row = {"solver": _label(solver), "seconds": seconds}
        for name, values in larger.items():
            row[name] = median(_times(solver, values, frames=5)) / seconds
        if solver in DEFAULT_SOLVERS and not SOLVERS[str(solver)].refusal(Scenario(subcarriers=10)):
            row["10x subcarriers"] = median(_times(solver, {"subcarriers": 10}, frames=5)) / seconds
        yield row
