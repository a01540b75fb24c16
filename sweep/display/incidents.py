"""Telling the user what goes wrong in a launch, each thing once."""

import time
from collections.abc import Collection, Iterable

from solvers.registry import SOLVERS
from sweep.messages import RunError, duration, notify, values_text
from sweep.spec.jobs import Job
from sweep.spec.spec import Spec
from sweep.trials.executor import Lost
from sweep.trials.worker import FIRST_CALL_SECONDS, Batch, stuck_after_seconds

MAX_MESSAGES = 20  # of each kind


class Incidents:
    """Reports failed trials, lost workers and trials that may be stuck."""

    def __init__(self, spec: Spec, fail_fast: bool) -> None:
        self.fail_fast = fail_fast
        self._spec = spec
        self._told: dict[str, set[object]] = {}  # by kind of message, what it has been about
        self._running_since: dict[tuple[Job, int], float] = {}  # by job and trial
        self._slow: dict[tuple[Job, int], str] = {}  # names of the slow trials that have not ended

    def _tell(self, kind: str, about: object, text: str, style: str = "yellow") -> None:
        told = self._told.setdefault(kind, set())
        if about not in told and len(told) < MAX_MESSAGES:
            told.add(about)
            notify(text, style)

    def _where(self, job: Job) -> str:
        """Such as " at snr_db=5", or nothing if the sweep has one point."""
        axes = self._spec.axes
        varied = {name: value for name, value in job.values.items() if len(axes.get(name, ())) > 1}
        return f" at {values_text(varied)}" if varied else ""

    def failure(self, job: Job, trial: int, message: str) -> None:
        """Report a trial that failed. With `fail_fast`, that ends the launch."""
        text = f"{job.solver} failed in trial {trial}{self._where(job)}: {message}"
        if self.fail_fast:
            raise RunError(f"{text}. Stopped by --fail-fast.")
        self._tell("failure", (job.solver, message), text, "red")

    def loss(self, lost: Lost) -> None:
        self._tell("loss", lost, f"A worker {lost.cause}; its trials run again.")

    def obstacle(self, job: Job, trial: int, message: str, lasting: bool) -> None:
        """Report that the machine kept a trial from running. If that lasts, end the launch."""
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
        job, (trial,), usual_seconds = batch[0]
        name = f"{trial} of {job.solver}{self._where(job)}"
        self._slow[job, trial] = f"trial {name}"
        text = f"Trial {name} has not ended after {duration(seconds)}"
        text += f", where others took {usual_seconds:.2g} s." if usual_seconds else "."
        if not self._spec.controls.trial_timeout:
            text += " If it is stuck, stop the launch and repeat it with trial_timeout=SECONDS."
        # With nothing to compare it to, it may just be a slow solver, so that is said only once.
        about = (job, trial) if usual_seconds else job.solver
        self._tell("slow", about, text)

    def overdue(self, running: Iterable[Batch], excused: Collection[str]) -> None:
        """Name the trials that may be stuck, except those of the solvers in `excused`.

        Each is timed from the first call that has it among the `running`. Batches of several are
        left to their workers, which know the trial in hand.
        """
        now = time.monotonic()
        earlier = self._running_since
        self._running_since = {}
        for batch in running:
            job, trials, _ = batch[0]
            if len(batch) > 1 or len(trials) > 1 or job.algorithm in excused:
                continue
            since = earlier.get((job, trials[0]), now)
            self._running_since[job, trials[0]] = since
            allowed = stuck_after_seconds(batch)
            if job.algorithm in SOLVERS:  # it may be compiling, on a node that has just joined
                allowed += FIRST_CALL_SECONDS
            if now - since > allowed:
                self.slow(batch, now - since)

    def ended(self, batch: Batch) -> None:
        self._slow.pop((batch[0].job, batch[0].trials[0]), None)

    @property
    def waiting_for(self) -> str | None:
        """The slow trials that have not ended, in a few words."""
        if not self._slow:
            return None
        first, *others = self._slow.values()
        if others:
            return f"{first} and {len(others):,} more"
        return first
