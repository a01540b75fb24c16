"""Timing a few trials for `plan`, in processes of their own: a solver may hang or crash."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, count

from scenarios.channels.traced import trace_arguments
from scenarios.room.true_room import draw_room
from scenarios.tracing.tracer import trace
from solvers.solver import Sizes
from sweep import entry
from sweep.spec.grid import Job, seconds_once_traced
from sweep.trials.trial import Context, draw_frame, repeatable
from sweep.trials.worker import Piece, run_batch

SECONDS_A_SOLVER = 1.0
PATIENCE = 90.0  # seconds, compilation included
MOST_PROCESSES = 8
TRACING = "ray tracing"


def measure_pace(context: Context, samples: Sequence[Sequence[Job]], cpus: int) -> dict[str, float]:
    """For each solver's sample of jobs, real over modelled time; likewise for `TRACING`.

    Several processes run at once, as workers will: cores that are threads of one slow each other.
    """
    processes = min(cpus, MOST_PROCESSES)

    def run(number: int) -> bytes:
        command = entry.command(__name__)
        shares = [[*jobs[number::processes], *jobs] for jobs in samples]
        work = pickle.dumps((context, shares, number))
        try:
            return subprocess.run(command, input=work, capture_output=True, timeout=PATIENCE).stdout
        except subprocess.TimeoutExpired as late:
            return late.stdout or b""

    with ThreadPoolExecutor(processes) as pool:
        lines = [
            line.split() for out in pool.map(run, range(processes)) for line in out.splitlines()
        ]
    pace = {}
    for index, name in enumerate([*(jobs[0].solver for jobs in samples), TRACING]):
        if times := [(float(real), float(model)) for at, real, model in lines if int(at) == index]:
            pace[name] = sum(t[0] for t in times) / sum(t[1] for t in times)
    return pace


def _modelled(job: Job) -> float:
    return seconds_once_traced(job.solver, Sizes.of(*job.parts()))


def _time_tracing(context: Context, job: Job) -> tuple[float, float]:
    """Real and modelled seconds, without the cache. The first trace loads and compiles."""
    scenario, inputs = job.parts()[0], context.inputs
    for trial in range(2):
        began = time.monotonic()
        with repeatable():
            trace(
                *trace_arguments(scenario, draw_room(scenario, context.seed, trial, inputs), inputs)
            )
    return time.monotonic() - began, Sizes.of(*job.parts()).tracing_seconds


def _main() -> None:
    results = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a solver may print
    context, shares, number = pickle.load(sys.stdin.buffer)
    for index, jobs in enumerate(shares):
        # What a first call loads is counted apart only for built-in solvers.
        if jobs[0].solver in context.plugins or _modelled(jobs[0]) < SECONDS_A_SOLVER / 2:
            run_batch(context, [Piece(jobs[0], [0])])
        started = time.monotonic()
        for turn in count():
            job, trial = jobs[turn % len(jobs)], 1 + number + MOST_PROCESSES * turn
            if job.traced:  # into the cache, where the launch will find it too
                with suppress(Exception), repeatable():
                    draw_frame(context, job, trial := number)
            timed = run_batch(context, [Piece(job, [trial])])
            if len(timed.measures) and not timed.errors:
                print(
                    index, timed.seconds - timed.warm_up, _modelled(job), file=results, flush=True
                )
            if time.monotonic() - started > SECONDS_A_SOLVER:
                break
    if traced := next((job for job in chain(*shares) if job.traced), None):
        print(len(shares), *_time_tracing(context, traced), file=results, flush=True)


if __name__ == "__main__":
    _main()
