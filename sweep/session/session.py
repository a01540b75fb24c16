"""One launch at work: from the schedule to the executor, and back into the folder."""

import math
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from solvers.registry import SOLVERS
from solvers.solver import Sizes
from sweep.display.incidents import Incidents
from sweep.display.live import Display
from sweep.display.progress import Progress, progress_text
from sweep.files.atomic import WriteError
from sweep.messages import RunError, notify
from sweep.parameters.declared import POWERS, Controls
from sweep.session.background import Background
from sweep.session.recorder import Recorder
from sweep.session.signals import Signals
from sweep.spec.grid import Job, memory_needed, modelled_seconds
from sweep.spec.spec import Spec
from sweep.stats.metrics import Extent
from sweep.stats.tally import Tally, trial_rates
from sweep.storage.columns import job_keys
from sweep.storage.folder import Folder, hold
from sweep.storage.rows import Rows
from sweep.trials.compiling import Compilers
from sweep.trials.executor import Executor, Lost, SerialExecutor
from sweep.trials.schedule import STRIKES, Schedule, ScheduledJob, batch_seconds
from sweep.trials.trial import Context, Variant
from sweep.trials.worker import Batch, Results, failed, split

REFRESH_SECONDS = 0.5
STATUS_SECONDS = 2.0
MOST_KINDS = 4096


@contextmanager
def open_session(
    path: Path,
    spec: Spec,
    executor: Executor,
    *,
    redo: Collection[str] = (),
    retry_failed: bool = False,
    fail_fast: bool = False,
    progress: bool = True,
    deadline: float | None = None,
) -> Iterator["Session"]:
    """However the block ends, what has finished is saved and summarised.

    `deadline`, by `time.monotonic`, is kept beside the sweep's `time_budget`.
    """
    budget = spec.controls.time_budget
    ends = (deadline, executor.deadline, budget and time.monotonic() + budget)
    end = min(filter(None, ends), default=math.inf)
    try:
        with hold(path, spec, redo, retry_failed) as folder, Signals() as signals:
            session = Session(folder, spec, executor, signals, fail_fast, progress, end)
            try:
                with signals.explaining(RunError):
                    yield session
            except BaseException as error:
                with suppress(WriteError, RunError):
                    session.close(
                        "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped"
                    )
                raise
            session.close("finished")
    except WriteError as error:
        if not (path / "run.json").exists():
            raise
        raise RunError(f"{error} Then run the same command to continue.") from None


class Session:
    def __init__(
        self,
        folder: Folder,
        spec: Spec,
        executor: Executor,
        signals: Signals,
        fail_fast: bool,
        progress: bool,
        deadline: float,
    ) -> None:
        self._folder, self._executor, self._signals = folder, executor, signals
        self._context = replace(Context.of(spec), revisions=folder.manifest.revisions)
        self._schedule = Schedule(spec.controls.budget_share if spec.controls.time_budget else None)
        self._found: Rows | None = folder.read()
        self._recorder, self._incidents = (
            Recorder(folder, self._context.measures),
            Incidents(spec, fail_fast),
        )
        self.progress = Progress(self._schedule, deadline)
        self._display = Display(spec, live=not executor.in_process) if progress else None
        self._compilers, self._background = Compilers(), Background(self._stand_in)
        self._own = spec.own_metrics
        self._kinds: dict[object, tuple[Extent, int, float]] = {}
        self._underway: dict[int, Batch] = {}  # by id, oldest first
        self._obstacles: Counter[tuple[Job, int]] = Counter()
        self._begun = self.out_of_time = False
        self._next_refresh = self._next_status = 0.0

    def want(self, job: Job, controls: Controls) -> None:
        """Have `job` run until `controls` stop it. Trials that the folder has are not run again."""
        self._schedule.start([self._course(job, controls)], controls)

    def want_only(self, curves: Iterable[Sequence[Job]], controls: Controls) -> None:
        """As `want`, for all jobs that there will be. `Schedule.start` says how a curve runs."""
        for curve in curves:
            self._schedule.start([self._course(job, controls) for job in curve], controls)
        self._found = None

    def _course(self, job: Job, controls: Controls) -> ScheduledJob:
        if course := self._schedule.scheduled_jobs.get(job.key):
            return course
        assert self._found is not None
        self._signals.check()
        # A large grid has few kinds of job, since the SNR changes no size.
        kind = tuple(item for item in job.values.items() if item[0] not in POWERS)
        if (known := self._kinds.get((job.solver, kind))) is None:
            if len(self._kinds) >= MOST_KINDS:
                self._kinds.clear()
            known = self._kinds[job.solver, kind] = self._modelled(job)
        tally = Tally(known[0], controls.stop_on, self._own)
        self._found.resume(job.key, tally)
        self.progress.done += tally.count
        self.progress.failed += tally.failed
        return ScheduledJob(job, tally, *known[1:], controls, gaps=tally.count > tally.complete)

    def _modelled(self, job: Job) -> tuple[Extent, int, float]:
        """With a trial's bytes and seconds."""
        scenario, settings = job.parts()
        sizes = Sizes.of(scenario, settings)
        revision = self._context.revisions.get((job.solver, sizes.geometry))
        given = job.solver, sizes, revision
        return Extent.of(scenario), memory_needed(*given), modelled_seconds(*given)

    def stopping(self) -> Iterator[ScheduledJob]:
        """Work, and yield each job as it stops. The caller may `want` more in between."""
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
        executor, progress = self._executor, self.progress
        courses = [course for course in self._schedule.scheduled_jobs.values() if not course.reason]
        jobs = {c.job.solver: c.job for c in reversed(courses) if c.job.solver in SOLVERS}
        variants = [Variant.of(self._context, name, *jobs[name].parts()) for name in reversed(jobs)]
        progress.waiting_for = None if executor.in_process else "Ray to start"
        self._folder.write_status("running", progress.report())
        with self._signals.at_once():
            executor.start()
            if executor.in_process or executor.local_cpus:
                self._compilers.start(variants, executor.local_cpus, tell=bool(self._display))
            executor.begin(self._context, max(c.memory for c in courses), progress.seconds_left)
        self._signals.install()
        self._begun = True
        self._refresh()

    def _step(self) -> None:
        executor, schedule = self._executor, self._schedule
        schedule.hold(held := self._compilers.at_work_on())
        length = batch_seconds(*self.progress.pace())
        while executor.room > 0 and (batch := schedule.next_batch(length)):
            executor.submit(batch, max(schedule.scheduled_jobs[p.job.key].memory for p in batch))
            if not executor.in_process:
                self._underway[id(batch)] = batch
        with (
            self._background.on_call(executor.in_process),
            self._signals.at_once(executor.in_process),
        ):
            ended = executor.collect(REFRESH_SECONDS / 2)
        if held and not self._underway:
            time.sleep(REFRESH_SECONDS / 10)
        self._take(ended)
        self._recorder.write_if_due()
        if time.monotonic() >= self._next_refresh:
            self._refresh()

    def _stand_in(self) -> None:
        """While a solver keeps the main thread. It draws nothing, for there may be a debugger."""
        self._take_finished()
        self._recorder.write_if_due()
        self._refresh(draw=False)

    def _take_finished(self) -> None:
        if isinstance(self._executor, SerialExecutor):
            self._take(self._executor.finished())

    def _take(self, ended: list[tuple[Batch, Results | Lost]]) -> None:
        for batch, outcome in ended:
            self._underway.pop(id(batch), None)
            if isinstance(outcome, Lost):
                self._lose(batch, outcome)
                continue
            done, rest = split(batch, len(outcome.measures))
            if outcome.overran:
                slow, rest = split(rest, 1)
                self._schedule.alone(slow)
                self._incidents.slow(slow, outcome.overran)
            self._schedule.again(rest)
            if done:
                self._accept(done, outcome)
            if outcome.obstacle:
                place = rest[0].job, rest[0].trials[0]
                self._obstacles[place] += 1
                self._incidents.obstacle(
                    *place, outcome.obstacle, self._obstacles[place] >= STRIKES
                )

    def _accept(self, batch: Batch, results: Results) -> None:
        measures = dict(zip(self._context.measures, results.measures.T, strict=True))
        own, count = np.fmax(measures["seconds"], 0), len(results.measures)  # NaN becomes 0
        busy = results.seconds - results.warm_up
        self._schedule.record(
            batch, trial_rates(measures, self._own), own + max(busy - own.sum(), 0) / count
        )
        self._recorder.add(batch, results)
        self._incidents.ended(batch)
        self.progress.add(count, len(results.errors), busy)
        for piece in batch if self._compilers.cold else ():
            self._compilers.has_run(piece.job.solver)
        ran = [(p.job, trial) for p in batch for trial in p.trials] if results.errors else []
        for row, message in results.errors.items():
            self._incidents.failure(*ran[row], message)

    def _lose(self, batch: Batch, lost: Lost) -> None:
        self._signals.check()  # a signal to the whole process group ends the workers too
        if not lost.suspect:
            self._schedule.again(batch)
        if not lost.suspect or self._schedule.blame(batch):
            self._incidents.loss(lost)
            return
        message = f"The worker {lost.cause} {STRIKES} times in this trial"
        if limit := self._context.timeout:
            message += f", as it is when compiled code exceeds trial_timeout={limit:g} s"
        self._accept(batch, Results(np.array([failed(self._context)]), {0: message}))

    def _running(self) -> list[Batch]:
        """As far as the driver can know: an executor starts batches in about the order given."""
        executor = self._executor
        if isinstance(executor, SerialExecutor):
            return executor.in_solver()
        return (
            [] if executor.waiting_for else [*islice(self._underway.values(), int(executor.cpus))]
        )

    def _refresh(self, draw: bool = True) -> None:
        now, executor, progress = time.monotonic(), self._executor, self.progress
        self._incidents.overdue(self._running(), self._compilers.cold)
        progress.waiting_for = (
            executor.waiting_for or self._incidents.waiting_for or self._compilers.waiting_for
        )
        progress.tick(executor.cpus)
        report = progress.report()
        executor.expect(progress.seconds_left)
        if self._display and draw:
            self._display.update(report, self._schedule.scheduled_jobs.values())
        if now >= self._next_status:
            with suppress(WriteError):  # on Windows, a reader keeps it from being replaced
                self._folder.write_status("running", report)
            self._next_status = now + STATUS_SECONDS
        self._next_refresh = time.monotonic() + max(REFRESH_SECONDS, 20 * (time.monotonic() - now))

    def close(self, state: str) -> None:
        self._background.close()
        self._compilers.close()
        if self._display:
            self._display.close()
        self.progress.waiting_for, self._incidents.fail_fast = None, False
        try:
            self._take_finished()
            self.progress.tick(self._executor.cpus)
            self._recorder.write()
        finally:
            self._executor.cancel()
        report = self.progress.report() | {"eta_seconds": None}
        if missing := self._summarise():
            self._folder.write_status("stopped", report | {"done": self.progress.done - missing})
            raise RunError(
                f"{self._folder.name} lacks {missing:,} finished trial{'s' * (missing > 1)}: "
                "files were damaged or removed during the launch. The same command recomputes them."
            )
        state = "time_budget" if self.out_of_time else state
        self._folder.write_status(state, report)
        never_ran = state == "stopped" and not self._begun  # its error says all there is to say
        if not never_ran and (self._display or state != "finished"):
            ending = "Out of time" if self.out_of_time else state.capitalize()
            more = "" if state == "finished" else " The same command continues it."
            notify(f"{ending}: {progress_text(report)}.{more}")

    def _summarise(self) -> int:
        """Write the summary, and return how many finished trials the folder lacks."""
        courses, unfinished = (
            self._schedule.scheduled_jobs,
            "time_budget" if self.out_of_time else None,
        )
        reasons = {key: (c.reason or unfinished, c.tally.count) for key, c in courses.items()}
        jobs = self._folder.jobs([course.job for course in courses.values()])
        # The summary reads the rows anew, and a large run should not hold them twice.
        self._schedule.clear()
        self._found = None
        pa.default_memory_pool().release_unused()
        summary = self._folder.write_summary(jobs, reasons)
        stored = zip(job_keys(summary), summary["trials"].to_pylist(), strict=True)
        return sum(max(reasons[key][1] - count, 0) for key, count in stored if key in reasons)
