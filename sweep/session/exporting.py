"""One export at work: trials that give their frames' files, on the way into a folder.

Workers send the files' content back, since they may share no disk with the driver.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.solver import Sizes
from sweep.display.counter import FrameCounter
from sweep.files.atomic import WriteError
from sweep.messages import RunError
from sweep.parameters.declared import Controls
from sweep.session.dispatcher import MAX_REFRESH_SHARE, Dispatcher
from sweep.session.signals import Signals
from sweep.spec.costs import WORKER_BYTES
from sweep.spec.spec import Spec
from sweep.stats.metrics import Extent
from sweep.stats.tally import Tally, trial_rates
from sweep.storage.exported import PointFolder
from sweep.trials.drawing import drawing_failure
from sweep.trials.executor import Executor
from sweep.trials.schedule import ScheduledJob
from sweep.trials.trial import Context
from sweep.trials.worker import MAX_FILE_BYTES, Batch, Results, trials_of

SAVE_SECONDS = 2.0  # between two writes of the indexes
BATCH_COPIES = 4  # of a batch's files, that a worker holds while it sends them
EXPORT_LABEL = "the export"  # stands for the solver in messages about a trial


class ExportSession(Dispatcher):
    """Writes the frames that `folders` lack."""

    def __init__(
        self,
        folders: list[PointFolder],
        spec: Spec,
        format: str,
        executor: Executor,
        signals: Signals,
    ) -> None:
        context = replace(Context.of(spec), export_format=format)
        deadline = executor.deadline or math.inf
        super().__init__(
            spec, context, executor, signals, deadline=deadline, fail_fast=False, announce=False
        )
        self._folders = {folder.job.point: folder for folder in folders}
        self._counter: FrameCounter | None = None
        self._bytes_written = 0
        self._next_save = time.monotonic() + SAVE_SECONDS
        self.done = sum(folder.written for folder in folders)
        self.total = sum(folder.trials for folder in folders)
        for folder in folders:
            scheduled = self._scheduled(folder)
            self._schedule.start([scheduled], scheduled.controls)

    def _scheduled(self, folder: PointFolder) -> ScheduledJob:
        """Return the job of a folder's point, with the frames that it has counted as done."""
        scenario, settings = folder.job.parts()
        sizes = Sizes.of(scenario, settings)
        controls = Controls(trials=folder.trials)
        tally = Tally(Extent.of(scenario), controls.stop_on, self._own_metrics)
        written = np.setdiff1d(np.arange(folder.trials), folder.lacking()).astype(int)
        if len(written):
            unmeasured = dict.fromkeys(self._context.measures, np.full(len(written), np.nan))
            tally.add(written, trial_rates(unmeasured, self._own_metrics))
        return ScheduledJob(
            job=replace(folder.job, solver=EXPORT_LABEL, algorithm=EXPORT_LABEL),
            tally=tally,
            memory=int(WORKER_BYTES + BATCH_COPIES * MAX_FILE_BYTES + sizes.frame_bytes),
            modelled=sizes.frame_seconds,
            controls=controls,
            gaps=tally.count > tally.complete,
        )

    def run(self, show: bool) -> None:
        """Write the frames. However this ends, the indexes list what was written."""
        if show:
            self._counter = FrameCounter(self.done, self.total)
        try:
            with self._signals.explaining(RunError):
                for _ in self.stopping():
                    pass
        except BaseException:
            with suppress(WriteError, RunError):
                self._close()
            raise
        self._close()

    def _close(self) -> None:
        if self._counter:
            self._counter.close()
        try:
            self._wind_down()
        finally:
            self._executor.cancel()
            self._save()

    def _store(self, batch: Batch, results: Results) -> None:
        for row, (job, trial) in enumerate(trials_of(batch)):
            if row in results.errors:
                raise drawing_failure(trial, results.errors[row])
            self._folders[job.point].add(trial, results.files[row])
            self.done += 1
            self._bytes_written += len(results.files[row])

    def _save_if_due(self) -> None:
        began = time.monotonic()
        if began > self._next_save:
            self._save()
            now = time.monotonic()  # a large index is saved less often
            self._next_save = now + max(SAVE_SECONDS, (now - began) / MAX_REFRESH_SHARE)

    def _save(self) -> None:
        for folder in self._folders.values():
            folder.save()

    def _report(self, report: dict[str, Any], draw: bool) -> None:
        if self._counter and draw:
            self._counter.update(self.done, self._bytes_written)
