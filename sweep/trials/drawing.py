"""Frames with no solver: for `frames`, and as the content of the files of `export`."""

import time

from scenarios.frame import Frame
from scenarios.scenario import Scenario
from sweep.files.frames import encoded, frame_arrays
from sweep.messages import RunError
from sweep.spec.jobs import Job
from sweep.trials.isolation import private_copy
from sweep.trials.trial import (
    Context,
    Timer,
    TrialOutcome,
    describe_fault,
    draw_frame,
    draw_timed_frame,
    raise_if_interrupted,
    repeatable,
)


def draw_or_fail(context: Context, job: Job, trial: int) -> Frame:
    """Draw a frame for a user, who may change it. A fault raises `RunError`."""
    try:
        with repeatable():
            return private_copy(draw_frame(context, job, trial))
    except (Exception, SystemExit) as error:
        raise_if_interrupted(error)
        raise drawing_failure(trial, describe_fault(context, job, error)) from error


def drawing_failure(trial: int, fault: str) -> RunError:
    return RunError(f"The frame of trial {trial} cannot be drawn: {fault}")


def export_trial(
    context: Context, job: Job, scenario: Scenario, trial: int, timed: Timer
) -> TrialOutcome:
    """Do what `export` does in place of `run_trial`: draw the frame, and encode its file."""
    assert context.export_format
    began = time.perf_counter()
    frame = draw_timed_frame(context, job, trial, scenario, timed)
    content = encoded(frame_arrays(frame), context.export_format)
    return TrialOutcome({"seconds": time.perf_counter() - began}, file=content)
