"""Frames with no solver: for `frames`, and as the content of the files of `export`."""

import time
from bdb import BdbQuit
from typing import NamedTuple

from scenarios.frame import Frame
from sweep.files.frames import encoded, frame_arrays
from sweep.messages import RunError
from sweep.spec.grid import Job
from sweep.trials.trial import Context, describe_fault, draw_frame, repeatable
from sweep.trials.worker import Batch


class Drawn(NamedTuple):
    """For the first trials of a batch, in its order."""

    contents: list[bytes]
    seconds: float
    fault: str | None = None  # of the next trial


def draw_or_fail(context: Context, job: Job, trial: int) -> Frame:
    try:
        with repeatable():
            return draw_frame(context, job, trial)
    except BdbQuit:
        raise KeyboardInterrupt from None
    except (Exception, SystemExit) as error:
        fault = describe_fault(context, job, error)
        raise RunError(f"The frame of trial {trial} cannot be drawn: {fault}") from error


def draw_files(format: str, context: Context, batch: Batch) -> Drawn:
    contents, began, fault = [], time.perf_counter(), None
    try:
        for job, trials, _ in batch:
            for trial in trials:
                contents.append(encoded(frame_arrays(draw_or_fail(context, job, trial)), format))
    except RunError as error:
        fault = str(error)
    return Drawn(contents, time.perf_counter() - began, fault)
