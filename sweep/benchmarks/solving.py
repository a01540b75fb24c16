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
from sweep.spec.grid import expand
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
    spec = load_spec([{"solver": [solver]}, values])
    context, (job,) = Context.of(spec), expand(spec)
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


def _edge_updates(solver: str, s: Scenario, iterations: int) -> int:
    """Over voxel and symbol edges. AL-ISAC passes over the pilots' voxel edges twice."""
    sensed = s.slots + s.pilot_slots * (solver == "al-isac")
    return (iterations + 1) * s.receivers * (s.voxels * sensed + s.users * s.data_slots)


def kernels() -> Iterator[Row]:
    """Each compiled case against its NumPy form."""
    for case in CASES:
        name, scenario = values_text(case) or "default", Scenario(**case)
        notify(f"Timing {name}")
        for solver in ("al-isac", "bi-isac"):
            seconds, short = median(_times(solver, case, 5)), Settings(iterations=NUMPY_ITERATIONS)
            function: Any = SOLVERS[solver].load()
            with repeatable():
                slow = _timed(
                    partial(function, make_frame(scenario, 0, 0).observation, short, Plain)
                )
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
        yield {"case": name, "solver": "turbo-ep", "seconds": fmean(_times("turbo-ep", case, 20))}


def trial_seconds(sweep: Sequence[Source], count: int, revision: int | None = None) -> float:
    """The mean CPU time of a whole trial as a worker runs it, with its frame and scoring."""
    (job,) = expand(load_spec(sweep))
    context = Context(seed=0, revisions={(job.solver, False): revision} if revision else {})

    def run(batch: Batch) -> None:
        while batch:
            results = run_batch(context, batch)
            if fault := results.obstacle or next(iter(results.errors.values()), None):
                raise RunError(f"{job.solver} fails on a benchmark's frame: {fault}")
            batch = split(batch, len(results.measures))[1]

    run([Piece(job, [count])])  # which loads the kernels
    return _timed(partial(run, [Piece(job, range(count))])) / count


def numpy_seconds(solver: str) -> float:
    """Of the default frame, in the solver's NumPy form."""
    function: Any = SOLVERS[solver].load()
    obs = make_frame(Scenario(), 0, 0).observation
    with repeatable():
        return _timed(partial(function, obs, Settings(), Plain))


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
        changed = {n: v for n, v in job.values.items() if v != getattr(Scenario, n)}
        row: Row = {"case": values_text(changed) or "default"}
        notify(f"Timing {row['case']}")
        row["bi-isac seconds"] = unit = median(_times("bi-isac", job.values, 21))
        others = [("al-isac", 20), ("scma-irs-mpa", 30), ("turbo-ep", 100), *((s, 7) for s in own)]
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
        seconds = median(_times(solver, {}, 9))
        row: Row = {"solver": _label(solver), "seconds": seconds}
        for name, values in larger.items():
            row[name] = median(_times(solver, values, 5)) / seconds
        if solver in DEFAULT_SOLVERS and not SOLVERS[str(solver)].refusal(Scenario(subcarriers=10)):
            row["10x subcarriers"] = median(_times(solver, {"subcarriers": 10}, 5)) / seconds
        yield row
