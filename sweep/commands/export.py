"""`export`: write the frames of a sweep into a folder, or continue the one that is there."""

import math
import os
import time
from collections import Counter, deque
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

from scenarios.errors import InputError, unknown
from solvers.solver import Sizes
from sweep.cluster.placement import Placement
from sweep.cluster.remote import draw_frames
from sweep.display.counter import FrameCounter
from sweep.files.atomic import WriteError
from sweep.files.frames import FORMATS
from sweep.messages import RunError, notify
from sweep.session.signals import Signals
from sweep.spec.grid import WORKER_BYTES, frame_jobs
from sweep.spec.loading import load_sweep
from sweep.spec.sources import Source
from sweep.storage.exported import PointFolder, open_export
from sweep.trials.drawing import Drawn, draw_files
from sweep.trials.executor import Executor, Lost
from sweep.trials.schedule import STRIKES
from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Piece

MOST_FRAMES = 1_000_000
BATCH_SECONDS, BATCH_BYTES = 0.5, 2**24
SAVE_SECONDS = 2.0
AGAIN = "Run the same command again to continue."


def export(
    *sources: Source,
    out: str | os.PathLike[str],
    format: str = "npz",
    cpus: int | None = None,
    address: str | None = None,
    serial: bool = False,
    progress: bool = True,
    **parameters: Any,
) -> Path:
    """Write a file for each frame that `out` lacks, and return that folder.

    The sweep is given as to `launch`, with `trials`; its solvers are ignored. With several points,
    each has a subfolder.
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    placement = Placement(cpus=cpus, address=address, serial=serial)
    spec, path = load_sweep(*sources, parameters), Path(out).expanduser()
    jobs, trials = frame_jobs(spec, elsewhere=bool(address)), spec.controls.trials
    if not trials:
        raise InputError("export needs the number of frames for each point. Add --trials 100.")
    if trials * len(jobs) > MOST_FRAMES:
        raise InputError(
            f"This export has {trials * len(jobs):,} frames, a file each; the limit is "
            f"{MOST_FRAMES:,}. Lower --trials, or draw them as you need them with sweep.frames."
        )
    folders = open_export(path, spec, jobs, trials, format)
    if damaged := sum(len(folder.damaged) for folder in folders):
        notify(f"Note: {damaged:,} of the files are missing or changed, and are written again.")
    with placement.executor(partial(draw_frames, format)) as executor, Signals() as signals:
        writer = _Writer(folders, Context.of(spec), format, executor, signals)
        if progress:
            found = f", which has {writer.done:,} of the frames" * bool(writer.done)
            notify(f"Exporting into {path}{found}")
        try:
            writer.run(progress)
        except KeyboardInterrupt:
            notify(f"Stopped with {writer.done:,} of {writer.total:,} frames. {AGAIN}")
            raise
        except WriteError as error:
            raise RunError(f"{error} Then run the same command to continue.") from None
    if progress:
        inner = f", in a subfolder for each of {len(jobs):,} points" * (len(jobs) > 1)
        notify(f"{path} holds {writer.total:,} frame{'s' * (writer.total > 1)}{inner}.")
    return path


class _Writer:
    """Workers send the files' content back, since they may share no disk with the driver."""

    def __init__(
        self,
        folders: list[PointFolder],
        context: Context,
        format: str,
        executor: Executor,
        signals: Signals,
    ) -> None:
        self._folders = {folder.job.point: folder for folder in folders}
        self._context, self._format = context, format
        self._executor, self._signals = executor, signals
        self.done, self.total = sum(f.written for f in folders), sum(f.trials for f in folders)
        self._waiting = deque(Piece(f.job, left) for f in folders if (left := f.lacking()))
        self._counts: dict[str, int] = {}  # frames in a batch, by point, once one has been timed
        self._strikes: Counter[tuple[str, int]] = Counter()
        self._bytes = 0
        sizes = [Sizes.of(*folder.job.parts()) for folder in folders]
        self._memory = int(WORKER_BYTES + 4 * BATCH_BYTES + max(s.frame_bytes for s in sizes))
        self._seconds = max(s.frame_seconds for s in sizes)  # of a frame

    def run(self, progress: bool) -> None:
        """However it ends, the indexes list what was written."""
        if not self._waiting:
            return
        with ExitStack() as stack, self._signals.explaining(RunError):
            stack.callback(self._save_if_possible)
            stack.callback(self._executor.cancel)
            with self._signals.at_once():
                self._executor.begin(self._context, self._memory, self._left)
            self._signals.install()
            counter = FrameCounter(self.done, self.total) if progress else None
            if counter:
                stack.callback(counter.close)
            due = time.monotonic() + SAVE_SECONDS
            while self.done < self.total:
                self._signals.check()
                if (now := time.monotonic()) > (self._executor.deadline or math.inf):
                    raise RunError(f"The job's time is nearly over. {AGAIN}")
                if now > due:
                    self._save()  # a large index is saved less often
                    due = time.monotonic() + max(SAVE_SECONDS, 20 * (time.monotonic() - now))
                if counter:
                    counter.update(self.done, self._bytes)
                for batch, outcome in self._step():
                    self._take(batch[0], outcome)
            self._save()

    @property
    def _left(self) -> float:
        return (self.total - self.done) * self._seconds

    def _step(self) -> list[tuple[Batch, Drawn | Lost]]:
        if self._executor.in_process:
            batch = self._next()
            with self._signals.at_once():
                return [(batch, draw_files(self._format, self._context, batch))]
        self._executor.expect(self._left)
        while self._waiting and self._executor.room > 0:
            self._executor.submit(self._next(), self._memory)
        return cast(list[tuple[Batch, Drawn | Lost]], self._executor.collect(0.2))

    def _next(self) -> Batch:
        job, trials, _ = self._waiting.popleft()
        count = self._counts.get(job.point, 1)
        if len(trials) > count:
            self._waiting.appendleft(Piece(job, trials[count:]))
        return [Piece(job, trials[:count])]

    def _take(self, piece: Piece, outcome: Drawn | Lost) -> None:
        job, trials, _ = piece
        if isinstance(outcome, Lost):
            for trial in reversed(trials):  # each alone, to find the one that is to blame
                self._strikes[job.point, trial] += outcome.suspect
                if self._strikes[job.point, trial] >= STRIKES:
                    raise RunError(
                        f"The worker that drew trial {trial} {outcome.cause}, {STRIKES} times. "
                        "Try it with --serial, or with a smaller frame."
                    )
                self._waiting.appendleft(Piece(job, [trial]))
            return
        for trial, content in zip(trials, outcome.contents, strict=False):
            self._folders[job.point].add(trial, content)
            self.done, self._bytes = self.done + 1, self._bytes + len(content)
        if outcome.fault:
            raise RunError(outcome.fault)
        self._seconds = max(outcome.seconds / len(trials), 1e-4)
        fitting = min(BATCH_SECONDS / self._seconds, BATCH_BYTES / len(outcome.contents[0]))
        self._counts[job.point] = max(int(fitting), 1)

    def _save(self) -> None:
        for folder in self._folders.values():
            folder.save()

    def _save_if_possible(self) -> None:
        with suppress(WriteError):
            self._save()
