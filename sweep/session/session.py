"""One launch at work: its jobs, and their results on the way into the run folder."""

import math
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from solvers.solver import Sizes
from sweep.display.live import Display
from sweep.display.progress import progress_text
from sweep.files.atomic import WriteError
from sweep.messages import RunError, notify
from sweep.parameters.declared import POWERS, Controls
from sweep.session.dispatcher import Dispatcher
from sweep.session.notes import FolderNotes
from sweep.session.recorder import Recorder
from sweep.session.signals import Signals
from sweep.spec.costs import memory_needed, modelled_seconds
from sweep.spec.jobs import Job
from sweep.spec.spec import Spec
from sweep.stats.metrics import Extent
from sweep.stats.tally import Tally
from sweep.storage.admission import refuse_changed_variant
from sweep.storage.columns import job_keys
from sweep.storage.folder import Folder, hold
from sweep.storage.rows import Rows
from sweep.storage.summary import Stop
from sweep.trials.executor import Executor
from sweep.trials.schedule import ScheduledJob
from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Results

STATUS_SECONDS = 2.0  # between two writes of status.json
MAX_CACHED_MODELS = 4096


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
    """Hold the run folder for a launch. However the block ends, its trials are saved and summed up.

    `deadline`, by `time.monotonic`, is kept beside the sweep's `time_budget`. The other keywords
    are those of `launch`.
    """
    budget = spec.controls.time_budget
    budget_end = time.monotonic() + budget if budget else None
    end = min(filter(None, (deadline, executor.deadline, budget_end)), default=math.inf)
    try:
        with hold(path, spec, redo, retry_failed) as folder, Signals() as signals:
            session = Session(
                folder, spec, executor, signals, deadline=end, fail_fast=fail_fast, show=progress
            )
            try:
                with signals.explaining(RunError):
                    yield session
            except BaseException as error:
                state = "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped"
                with suppress(WriteError, RunError):
                    session.close(state)
                raise
            session.close("finished")
    except WriteError as error:
        if not (path / "run.json").exists():
            raise
        raise RunError(f"{error} Then run the same command to continue.") from None


class _Model(NamedTuple):
    """What is known of a job's trials before any has run."""

    extent: Extent
    memory: int  # bytes
    seconds: float


class Session(Dispatcher):
    """A launch into a run folder. The caller says which jobs it wants, and iterates `stopping`."""

    def __init__(
        self,
        folder: Folder,
        spec: Spec,
        executor: Executor,
        signals: Signals,
        *,
        deadline: float,
        fail_fast: bool,
        show: bool,
    ) -> None:
        context = replace(Context.of(spec), revisions=folder.manifest.revisions)
        super().__init__(
            spec, context, executor, signals, deadline=deadline, fail_fast=fail_fast, announce=show
        )
        self._folder = folder
        self._earlier_rows: Rows | None = folder.read()  # None once no more jobs can come
        self._recorder = Recorder(folder, context.measures)
        # A user's function that runs in this process may print, or stop at a breakpoint.
        shares_terminal = executor.in_process and bool(spec.plugins)
        self._display = Display(spec, live=not shares_terminal) if show else None
        self._notes = FolderNotes(folder, [*spec.scores, *(one.label for one in context.metrics)])
        self._models: dict[object, _Model] = {}
        self._next_status = 0.0

    def want(self, job: Job, controls: Controls) -> None:
        """Have `job` run until `controls` stop it. Trials that the folder has are not run again."""
        self._schedule.start([self._scheduled(job, controls)], controls)

    def want_only(self, curves: Iterable[Sequence[Job]], controls: Controls) -> None:
        """As `want`, for all jobs that there will be. `Schedule.start` says how a curve runs."""
        for curve in curves:
            self._schedule.start([self._scheduled(job, controls) for job in curve], controls)
        self._earlier_rows = None
        self._notes.tell()

    def _scheduled(self, job: Job, controls: Controls) -> ScheduledJob:
        """Return the job as the schedule has it, or else with the trials that the folder has."""
        if job.key in self._schedule.scheduled_jobs:
            return self._schedule.scheduled_jobs[job.key]
        assert self._earlier_rows is not None
        self._signals.check()
        model = self._model(job)
        tally = Tally(
            model.extent, controls.stop_on, self._own_metrics, self._folder.manifest.false_alarm
        )
        self._earlier_rows.resume(job.key, tally)
        if tally.count:
            refuse_changed_variant(self._folder.name, job, self._earlier_rows)
            self._notes.check_metrics(job, self._earlier_rows)
        self.progress.done += tally.count
        self.progress.failed += tally.failed
        return ScheduledJob(
            job=job,
            tally=tally,
            memory=model.memory,
            modelled=model.seconds,
            controls=controls,
            gaps=tally.count > tally.complete,
        )

    def _model(self, job: Job) -> _Model:
        """Model a job's trials. A large grid has few distinct models: the SNR changes no size."""
        key = job.solver, tuple(item for item in job.values.items() if item[0] not in POWERS)
        if key not in self._models:
            if len(self._models) >= MAX_CACHED_MODELS:
                self._models.clear()
            scenario, settings = job.parts()
            self._notes.check_model(scenario)
            sizes = Sizes.of(scenario, settings)
            revision = self._context.revisions.get((job.solver, sizes.geometry))
            self._models[key] = _Model(
                extent=Extent.of(scenario),
                memory=memory_needed(job.algorithm, sizes, revision),
                seconds=modelled_seconds(job.algorithm, sizes, revision),
            )
        return self._models[key]

    def _store(self, batch: Batch, results: Results) -> None:
        self._recorder.add(batch, results)

    def _save_if_due(self) -> None:
        self._recorder.write_if_due()

    def _report(self, report: dict[str, Any], draw: bool) -> None:
        if self._display and draw:
            self._display.update(report, self._schedule.scheduled_jobs.values())
        if time.monotonic() >= self._next_status:
            with suppress(WriteError):  # the next one may succeed, and trials matter more
                self._folder.write_status("running", report)
            if self._begun:
                self._next_status = time.monotonic() + STATUS_SECONDS

    def close(self, state: str) -> None:
        """Save the last trials, write the summary and the status, and tell the user."""
        if self._display:
            self._display.close()
        self._notes.tell()
        try:
            self._wind_down()
            self._recorder.write()
        finally:
            self._executor.cancel()
        report = self.progress.report() | {"eta_seconds": None}
        missing = self._summarise()
        if missing:
            self._folder.write_status("stopped", report | {"done": self.progress.done - missing})
            trials = "trial" if missing == 1 else "trials"
            raise RunError(
                f"{self._folder.name} lacks {missing:,} finished {trials}: files were damaged or "
                "removed during the launch. The same command recomputes them."
            )
        if self.out_of_time:
            state = "time_budget"
        self._folder.write_status(state, report)
        self._tell_ending(state, report)

    def _tell_ending(self, state: str, report: dict[str, Any]) -> None:
        if state == "finished":
            if self._display:
                notify(f"Finished: {progress_text(report)}.")
        elif self._begun or state != "stopped":  # otherwise its error says all there is to say
            ending = "Out of time" if self.out_of_time else state.capitalize()
            notify(f"{ending}: {progress_text(report)}. The same command continues it.")

    def _summarise(self) -> int:
        """Write the summary, and return how many finished trials the folder lacks."""
        scheduled_jobs = self._schedule.scheduled_jobs
        unfinished = "time_budget" if self.out_of_time else None
        stops = {
            key: Stop(scheduled.reason or unfinished, scheduled.tally.count)
            for key, scheduled in scheduled_jobs.items()
        }
        jobs = self._folder.jobs([scheduled.job for scheduled in scheduled_jobs.values()])
        # The summary reads the rows anew, and a large run should not hold them twice.
        self._schedule.clear()
        self._earlier_rows = None
        pa.default_memory_pool().release_unused()
        summary = self._folder.write_summary(jobs, stops)
        stored = zip(job_keys(summary), summary["trials"].to_pylist(), strict=True)
        return sum(max(stops[key].trials - count, 0) for key, count in stored if key in stops)
