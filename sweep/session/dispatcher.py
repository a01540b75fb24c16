"""The driver's loop, which `launch`, `threshold` and `export` share.

It sends the schedule's batches to an executor, takes their results, and has lost trials run again.
"""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from solvers.registry import SOLVERS
from sweep.display.incidents import Incidents
from sweep.display.progress import Progress
from sweep.session.background import Background
from sweep.session.signals import Signals
from sweep.spec.jobs import Job
from sweep.spec.spec import Spec
from sweep.stats.tally import trial_rates
from sweep.trials.compiling import Compilers
from sweep.trials.executor import Executor, Lost, SerialExecutor
from sweep.trials.schedule import MAX_ATTEMPTS, Schedule, ScheduledJob, batch_seconds
from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Results, split, trials_of

COLLECT_SECONDS = 0.25  # the longest wait for a batch to end
COMPILER_POLL_SECONDS = 0.05
REFRESH_SECONDS = 0.5  # between two reports of progress
MAX_REFRESH_SHARE = 0.05  # of the driver's time; a large grid is reported less often


class Dispatcher(ABC):
    """Runs scheduled jobs until they stop. A subclass schedules them, and keeps their results."""

    def __init__(
        self,
        spec: Spec,
        context: Context,
        executor: Executor,
        signals: Signals,
        *,
        deadline: float,
        fail_fast: bool,
        announce: bool,
    ) -> None:
        """`deadline` is by `time.monotonic`. With `announce`, the user is told of compiling."""
        self._context = context
        self._executor = executor
        self._signals = signals
        self._announce = announce
        self._own_metrics = spec.own_metrics
        self._schedule = Schedule(spec.controls.budget_share if spec.controls.time_budget else None)
        self._incidents = Incidents(spec, fail_fast)
        self._compilers = Compilers()
        self._solvers_with_results: set[str] = set()  # noted only while others are compiled
        self._background = Background(self._keep_up)
        self._under_way: dict[int, Batch] = {}  # in other processes; by id, oldest first
        self._obstacles: Counter[tuple[Job, int]] = Counter()  # by job and trial
        self._next_refresh = 0.0
        self._begun = False
        self.progress = Progress(self._schedule, deadline)
        self.out_of_time = False
        if isinstance(executor, SerialExecutor):
            executor.check_signals = signals.check

    @abstractmethod
    def _store(self, batch: Batch, results: Results) -> None:
        """Take the results of all trials of `batch`."""

    @abstractmethod
    def _save_if_due(self) -> None:
        """Write what was stored to disk, if it is time to."""

    @abstractmethod
    def _report(self, report: dict[str, Any], draw: bool) -> None:
        """Publish a report of `Progress`, and on the terminal only if `draw`."""

    def stopping(self) -> Iterator[ScheduledJob]:
        """Work, and yield each job as it stops. The caller may schedule more in between."""
        schedule = self._schedule
        while schedule.stopped or schedule.open:
            if schedule.stopped:
                yield schedule.stopped.popleft()
            elif not self._begun:
                self._begin()
                self._step()
            elif time.monotonic() > self.progress.deadline:
                self.out_of_time = True
                return
            else:
                self._step()

    def _begin(self) -> None:
        """Start the executor and the compilers. A launch with nothing to do never gets here."""
        executor = self._executor
        open_jobs = [one for one in self._schedule.scheduled_jobs.values() if not one.reason]
        first_jobs: dict[str, Job] = {}  # of each built-in solver
        for scheduled in open_jobs:
            if scheduled.job.algorithm in SOLVERS:
                first_jobs.setdefault(scheduled.job.algorithm, scheduled.job)
        choices = [self._context.kernel_choice(job, *job.parts()) for job in first_jobs.values()]
        memory = max(scheduled.memory for scheduled in open_jobs)

        self.progress.waiting_for = None if executor.in_process else "Ray to start"
        self._report(self.progress.report(), draw=False)
        with self._signals.at_once():
            executor.start()
            if executor.in_process or executor.local_cpus:
                self._compilers.start(choices, executor.local_cpus, self._announce)
            executor.begin(self._context, memory, self.progress.seconds_left)
        self._signals.install()
        self._begun = True
        self._refresh()

    def _step(self) -> None:
        """Fill the executor with batches, and take those that have ended."""
        executor, schedule = self._executor, self._schedule
        held = self._solvers_to_hold()
        schedule.hold(held)
        length = batch_seconds(*self.progress.pace())
        while executor.room > 0:
            batch = schedule.next_batch(length)
            if not batch:
                break
            memory = max(schedule.scheduled_jobs[piece.job.key].memory for piece in batch)
            executor.submit(batch, memory)
            if not executor.in_process:
                self._under_way[id(batch)] = batch
        with (
            self._background.on_call(executor.in_process),
            self._signals.at_once(executor.in_process),
        ):
            ended = executor.collect(COLLECT_SECONDS)
        if held and not self._under_way:
            time.sleep(COMPILER_POLL_SECONDS)
        for batch, outcome in ended:
            if isinstance(outcome, Lost) or outcome.errors:
                self._signals.check()  # a signal to the whole process group hits the workers too
            self._take(batch, outcome)
        self._save_if_due()
        if time.monotonic() >= self._next_refresh:
            self._refresh()

    def _solvers_to_hold(self) -> set[str]:
        """Return the solvers that are being compiled, and others while compiling takes every CPU.

        Those others pause once they have shown a result. More of their trials would not end the
        launch sooner, and would delay the first results of the rest.
        """
        compiling = self._compilers.at_work_on()
        if compiling and self._compilers.busy_cpus >= self._executor.cpus:
            return compiling | self._solvers_with_results
        return compiling

    def _keep_up(self) -> None:
        """Do the driver's duties while a solver keeps the main thread.

        This draws nothing, for there may be a debugger.
        """
        self._take_finished()
        self._save_if_due()
        self._refresh(draw=False)

    def _take_finished(self) -> None:
        """Take the finished trials of a batch that is running in this process."""
        if isinstance(self._executor, SerialExecutor):
            for batch, outcome in self._executor.finished():
                self._take(batch, outcome)

    def _take(self, batch: Batch, outcome: Results | Lost) -> None:
        """Accept what is done of a batch, and have the rest run again."""
        self._under_way.pop(id(batch), None)
        if isinstance(outcome, Lost):
            self._take_loss(batch, outcome)
            return
        done, rest = split(batch, len(outcome.measures))
        if outcome.overran:
            slow, rest = split(rest, 1)
            self._schedule.run_singly(slow)
            self._incidents.slow(slow, outcome.overran)
        self._schedule.run_again(rest)
        if done:
            self._accept(done, outcome)
        if outcome.obstacle:
            job, trial = rest[0].job, rest[0].trials[0]
            self._obstacles[job, trial] += 1
            is_lasting = self._obstacles[job, trial] >= MAX_ATTEMPTS
            self._incidents.obstacle(job, trial, outcome.obstacle, is_lasting)

    def _take_loss(self, batch: Batch, lost: Lost) -> None:
        if not lost.suspect:
            self._schedule.run_again(batch)
            self._incidents.loss(lost)
        elif self._schedule.retry_after_crash(batch):
            self._incidents.loss(lost)
        else:
            message = f"The worker {lost.cause} {MAX_ATTEMPTS} times in this trial"
            timeout = self._context.timeout
            if timeout:
                message += f", as it is when compiled code exceeds trial_timeout={timeout:g} s"
            unmeasured = np.full((1, len(self._context.measures)), np.nan)
            self._accept(batch, Results(unmeasured, errors={0: message}))

    def _accept(self, batch: Batch, results: Results) -> None:
        count = len(results.measures)
        measures = dict(zip(self._context.measures, results.measures.T, strict=True))
        # A trial costs its solver's time, and an equal share of the rest.
        solver_seconds = np.nan_to_num(measures["seconds"])
        busy_seconds = results.seconds - results.warm_up
        other_seconds = max(busy_seconds - solver_seconds.sum(), 0)
        rates = trial_rates(measures, self._own_metrics)
        self._schedule.record(batch, rates, solver_seconds + other_seconds / count, results.series)
        self._store(batch, results)
        self._incidents.ended(batch)
        self.progress.add(count, len(results.errors), busy_seconds)
        if self._compilers.cold:
            for piece in batch:
                self._compilers.has_run(piece.job.algorithm)
                self._solvers_with_results.add(piece.job.algorithm)
        if results.errors:
            trials = trials_of(batch)
            for row, message in results.errors.items():
                self._incidents.failure(*trials[row], message)

    def _running(self) -> list[Batch]:
        """Return the batches that are probably running: they start in about the order given."""
        executor = self._executor
        if isinstance(executor, SerialExecutor):
            return executor.in_solver()
        if executor.waiting_for:
            return []
        return list(islice(self._under_way.values(), int(executor.cpus)))

    def _refresh(self, draw: bool = True) -> None:
        began = time.monotonic()
        executor, progress = self._executor, self.progress
        self._incidents.overdue(self._running(), self._compilers.cold)
        progress.waiting_for = (
            executor.waiting_for or self._incidents.waiting_for or self._compilers.waiting_for
        )
        progress.tick(executor.cpus)
        report = progress.report()
        executor.expect(progress.seconds_left)
        self._report(report, draw)
        now = time.monotonic()
        self._next_refresh = now + max(REFRESH_SECONDS, (now - began) / MAX_REFRESH_SHARE)

    def _wind_down(self) -> None:
        """Stop the helping thread and processes, and store what has finished in this process."""
        self._background.close()
        self._compilers.close()
        self.progress.waiting_for = None
        self._incidents.fail_fast = False
        self._take_finished()
        self.progress.tick(self._executor.cpus)
