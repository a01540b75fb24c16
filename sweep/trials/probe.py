"""Timing a few trials for `plan`, in processes of their own: a solver may hang or crash."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from solvers.solver import Sizes
from sweep import entry
from sweep.spec.grid import Job, modelled_seconds
from sweep.trials.trial import Context
from sweep.trials.worker import Piece, run_batch

SECONDS_A_SOLVER = 1.0
PATIENCE = 90.0  # seconds, compilation included
MOST_PROCESSES = 8


def measure_pace(context: Context, samples: Sequence[Sequence[Job]], cpus: int) -> dict[str, float]:
    """For each solver's sample of jobs, real over modelled time.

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
    for index, jobs in enumerate(samples):
        if times := [(float(real), float(model)) for at, real, model in lines if int(at) == index]:
            pace[jobs[0].solver] = sum(t[0] for t in times) / sum(t[1] for t in times)
    return pace


def _modelled(job: Job) -> float:
    return modelled_seconds(job.solver, Sizes.of(*job.parts()))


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
            job = jobs[turn % len(jobs)]
            timed = run_batch(context, [Piece(job, [1 + number + MOST_PROCESSES * turn])])
            if len(timed.measures) and not timed.errors:
                print(
                    index, timed.seconds - timed.warm_up, _modelled(job), file=results, flush=True
                )
            if time.monotonic() - started > SECONDS_A_SOLVER:
                break


if __name__ == "__main__":
    _main()
