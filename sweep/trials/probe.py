"""Timing a few trials for `plan`, in processes of their own: a solver may hang or crash."""

import json
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, count
from typing import NamedTuple

from scenarios.channels.traced import trace_arguments
from scenarios.room.true_room import draw_room
from scenarios.tracing.tracer import trace
from solvers.solver import Sizes
from sweep import entry
from sweep.spec.costs import seconds_once_traced
from sweep.spec.jobs import Job
from sweep.trials.trial import Context, draw_frame, repeatable, with_users_layout
from sweep.trials.worker import Piece, run_batch

SECONDS_A_SOLVER = 1.0
TIMEOUT_SECONDS = 90.0  # of a process, compilation included
MAX_PROCESSES = 8
TRACING = "ray tracing"  # stands among the solvers' names in the result


class _Timing(NamedTuple):
    name: str  # of the solver, or TRACING
    real: float  # seconds
    modelled: float


def measure_pace(context: Context, samples: Sequence[Sequence[Job]], cpus: int) -> dict[str, float]:
    """Return real over modelled time for each solver, from its sample of jobs, and for `TRACING`.

    Several processes run at once, as workers will: cores that are threads of one slow each other.
    """
    processes = min(cpus, MAX_PROCESSES)

    def run(process: int) -> bytes:
        # Each process begins with its own share of the jobs.
        shares = [[*jobs[process::processes], *jobs] for jobs in samples]
        work = pickle.dumps((context, shares, process))
        try:
            return subprocess.run(
                entry.command(__name__), input=work, capture_output=True, timeout=TIMEOUT_SECONDS
            ).stdout
        except subprocess.TimeoutExpired as late:
            return late.stdout or b""

    with ThreadPoolExecutor(processes) as pool:
        outputs = list(pool.map(run, range(processes)))
    timings = [_Timing(*json.loads(line)) for output in outputs for line in output.splitlines()]
    pace = {}
    for name in (*(jobs[0].solver for jobs in samples), TRACING):
        own = [timing for timing in timings if timing.name == name]
        if own:
            pace[name] = sum(one.real for one in own) / sum(one.modelled for one in own)
    return pace


def _modelled(job: Job) -> float:
    return seconds_once_traced(job.algorithm, Sizes.of(*job.parts()))


def _time_solver(context: Context, jobs: Sequence[Job], process: int) -> Iterator[_Timing]:
    """Time trials of one solver's jobs in turn, for about `SECONDS_A_SOLVER`."""
    # What a first call loads is counted apart only for built-in solvers.
    if jobs[0].algorithm in context.plugins or _modelled(jobs[0]) < SECONDS_A_SOLVER / 2:
        run_batch(context, [Piece(jobs[0], [0])])
    started = time.monotonic()
    for turn in count():
        job = jobs[turn % len(jobs)]
        trial = 1 + process + MAX_PROCESSES * turn  # no two processes run the same
        if job.traced:  # one room, traced into the cache, where the launch will find it too
            trial = process
            with suppress(Exception), repeatable():
                draw_frame(context, job, trial)
        results = run_batch(context, [Piece(job, [trial])])
        if len(results.measures) and not results.errors:
            yield _Timing(job.solver, results.seconds - results.warm_up, _modelled(job))
        if time.monotonic() - started > SECONDS_A_SOLVER:
            return


def _time_tracing(context: Context, job: Job) -> _Timing:
    """Time the second of two traces, without the cache. The first loads and compiles."""
    scenario, settings = job.parts()
    scenario, inputs = with_users_layout(context, job, scenario)
    for trial in range(2):
        began = time.monotonic()
        with repeatable():
            room = draw_room(scenario, context.seed, trial, inputs)
            trace(*trace_arguments(scenario, room, inputs))
    return _Timing(TRACING, time.monotonic() - began, Sizes.of(scenario, settings).tracing_seconds)


def _main() -> None:
    """Read the work from stdin, and print each timing at once as a line of JSON."""
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a solver may print
    context, shares, process = pickle.load(sys.stdin.buffer)
    for jobs in shares:
        for timing in _time_solver(context, jobs, process):
            print(json.dumps(timing), file=output, flush=True)
    traced = [job for job in chain(*shares) if job.traced]
    if traced:
        print(json.dumps(_time_tracing(context, traced[0])), file=output, flush=True)


if __name__ == "__main__":
    _main()
