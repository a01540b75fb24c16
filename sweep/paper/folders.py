"""The run folders of `reproduce`: filling them, and reading a job's trials back."""

import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from solvers.registry import SOLVERS
from sweep.messages import RunError, notify
from sweep.paper.readings import Reading
from sweep.parameters.declared import Controls
from sweep.session.session import open_session
from sweep.spec.jobs import Job, expand
from sweep.spec.spec import Spec
from sweep.storage.columns import job_keys
from sweep.storage.stored import Stored
from sweep.trials.executor import Executor


@dataclass(eq=False)
class Sweep:
    """A study's jobs, or those that a reading changes, and the folder of their trials."""

    path: Path
    spec: Spec
    jobs: list[Job]
    run: Stored = field(init=False)  # once it has been filled
    filled: bool = False
    others: dict[str, "Sweep"] = field(default_factory=dict)  # by the name of their reading

    @classmethod
    def of_study(cls, path: Path, spec: Spec) -> "Sweep":
        return cls(path, spec, expand(spec))

    def under(self, reading: Reading) -> "Sweep":
        """The sweep of the jobs that `reading` changes, in a folder beside this one."""
        changed = [job for job in self.jobs if reading.changes(job)]
        jobs = [reading.apply(job) for job in changed]
        axes = dict(self.spec.axes)
        for name in reading.changes(changed[0]):
            axes[name] = list(dict.fromkeys(job.values[name] for job in jobs))
        axes["solver"] = list(dict.fromkeys(job.solver for job in jobs))
        path = self.path.with_name(f"{self.path.name}-{reading.name}")
        return Sweep(path, replace(self.spec, axes=axes), jobs)

    def place(self, job: Job, reading: Reading | None) -> tuple["Sweep", Job]:
        """Where the trials of one of its jobs are, under `reading`."""
        if reading and reading.changes(job):
            return self.others[reading.name], reading.apply(job)
        return self, job

    def row(self, job: Job) -> dict[str, Any]:
        """The job's row of the summary."""
        summary = self.run.summary
        position = job_keys(summary).index(job.key)
        return dict(summary.slice(position, 1).to_pylist()[0])

    def values(self, job: Job, metric: str) -> np.ndarray:
        """The metric in trials 0, 1, 2, ..., up to the first trial that is missing."""
        trials, values = self.run.rows.values(job.key, metric)
        return values[trials == np.arange(len(trials))]

    def count(self, job: Job) -> int:
        return len(self.values(job, "ber"))


@dataclass(frozen=True)
class Runner:
    """Runs trials into the folders, all on one executor."""

    executor: Executor
    progress: bool
    redo: Collection[str]  # solvers to recompute, in each folder when it is first opened

    def fill(self, sweep: Sweep, trials: int) -> None:
        """Bring each job to `trials`, however long that takes."""
        if self.progress:
            notify(f"Running into {sweep.path}")
        self._run(sweep, sweep.jobs, trials, progress=self.progress, deadline=None)

    def extend(self, sweep: Sweep, jobs: Iterable[Job], trials: int, deadline: float) -> None:
        """Bring some jobs to `trials`, until `deadline` by `time.monotonic`."""
        if time.monotonic() < deadline:
            self._run(sweep, jobs, trials, progress=False, deadline=deadline)

    def _run(
        self,
        sweep: Sweep,
        jobs: Iterable[Job],
        trials: int,
        progress: bool,
        deadline: float | None,
    ) -> None:
        retry = False
        redo: list[str] = []
        if not sweep.filled and (sweep.path / "run.json").exists():  # an earlier command wrote it
            retry = _failed_trials(Stored(sweep.path)) > 0
            redo = [name for name in self.redo if name in sweep.spec.axes["solver"]]
        with open_session(
            sweep.path,
            sweep.spec,
            self.executor,
            deadline=deadline,
            redo=redo,
            retry_failed=retry,
            progress=progress,
        ) as session:
            for job in jobs:
                session.want(job, Controls(trials=trials))
            for _ in session.stopping():
                pass
        sweep.run = Stored(sweep.path)
        sweep.filled = True
        failed = _failed_trials(sweep.run)
        if failed:
            raise RunError(
                f"{failed:,} trials failed in {sweep.path}, which would bias its verdicts. "
                "Run the same command to retry them."
            )


def _failed_trials(run: Stored) -> int:
    """Count those of built-in solvers. No claim is about a user's solver."""
    return sum(row["failed"] for row in run.summary.to_pylist() if row["solver"] in SOLVERS)
