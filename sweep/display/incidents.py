"""Telling the user what goes wrong in a launch, each thing once."""

import time
from collections.abc import Collection, Iterable

from solvers.registry import SOLVERS
from sweep.messages import RunError, duration, notify, values_text
from sweep.spec.grid import Job
from sweep.spec.spec import Spec
from sweep.trials.executor import Lost
from sweep.trials.worker import FIRST_CALL_SECONDS, Batch, stuck_after_seconds

MOST_TOLD = 20  # of each kind


class Incidents:
    def __init__(self, spec: Spec, fail_fast: bool) -> None:
        self._spec, self.fail_fast = spec, fail_fast
        self._told: dict[str, set[object]] = {}
        self._since: dict[object, float] = {}
        self._slow: dict[tuple[Job, int], str] = {}  # names of those that have not ended

    def _tell(self, kind: str, key: object, text: str, style: str = "yellow") -> None:
        told = self._told.setdefault(kind, set())
        if key not in told and len(told) < MOST_TOLD:
            told.add(key)
            notify(text, style)

    def _where(self, job: Job) -> str:
        varied = {n: v for n, v in job.values.items() if len(self._spec.axes.get(n, ())) > 1}
        return f" at {values_text(varied)}" if varied else ""

    def failure(self, job: Job, trial: int, message: str) -> None:
        text = f"{job.solver} failed in trial {trial}{self._where(job)}: {message}"
        if self.fail_fast:
            raise RunError(f"{text}. Stopped by --fail-fast.")
        self._tell("failure", (job.solver, message), text, "red")

    def loss(self, lost: Lost) -> None:
        self._tell("loss", lost, f"A worker {lost.cause}; its trials run again.")

    def obstacle(self, job: Job, trial: int, message: str, lasting: bool) -> None:
        text = (
            f"The machine could not run trial {trial} of {job.solver}{self._where(job)}: {message}."
        )
        if lasting:
            raise RunError(
                f"{text} That is not stored as a failed trial. Free memory or disk space, or "
                "install what is missing, and run the same command to continue."
            )
        self._tell("obstacle", job.solver, f"{text} It runs again.")

    def slow(self, batch: Batch, seconds: float) -> None:
        """Say that the one trial of `batch` may be stuck."""
        job, (trial,), usual = batch[0]
        name = self._slow[job, trial] = f"trial {trial} of {job.solver}{self._where(job)}"
        text = f"T{name[1:]} has not ended after {duration(seconds)}"
        text += f", where others took {usual:.2g} s." if usual else "."
        if not self._spec.controls.trial_timeout:
            text += " If it is stuck, stop the launch and repeat it with trial_timeout=SECONDS."
        # With nothing to compare it to, it may just be a slow solver.
        self._tell("slow", (job, trial) if usual else job.solver, text)

    def overdue(self, running: Iterable[Batch], excused: Collection[str]) -> None:
        """Name the trials that may be stuck.

        Each is timed from the first call that has it among the `running`. Batches of several are
        left to their workers, which know the trial in hand.
        """
        now, before = time.monotonic(), self._since
        self._since = {}
        for batch in running:
            job, trials, _ = batch[0]
            if len(batch) == 1 == len(trials) and job.solver not in excused:
                since = self._since[job, trials[0]] = before.get((job, trials[0]), now)
                # A built-in solver may be compiling, on a node that has just joined.
                if now - since > stuck_after_seconds(batch) + FIRST_CALL_SECONDS * (
                    job.solver in SOLVERS
                ):
                    self.slow(batch, now - since)

    def ended(self, batch: Batch) -> None:
        self._slow.pop((batch[0].job, batch[0].trials[0]), None)

    @property
    def waiting_for(self) -> str | None:
        more = f" and {len(self._slow) - 1:,} more" * (len(self._slow) > 1)
        return next(iter(self._slow.values())) + more if self._slow else None
