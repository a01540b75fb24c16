"""`frames`: the frames of a sweep, with their truth, and no solver."""

from collections.abc import Iterator
from typing import Any

from scenarios.frame import Frame
from sweep.spec.checks import frame_jobs
from sweep.spec.jobs import Job
from sweep.spec.loading import load_sweep
from sweep.spec.sources import Source
from sweep.trials.drawing import draw_or_fail
from sweep.trials.trial import Context


def frames(*sources: Source, **parameters: Any) -> Iterator[Frame]:
    """Yield the frames that `launch` would solve with these arguments, point by point.

    Each has `observation`, the truth `v`, `X`, `G` and `seen`, and its `point` and `trial`. A point
    has `trials` of them, or without that `max_trials`. Each is drawn when it is asked for.
    """
    spec = load_sweep(*sources, parameters)
    count = spec.controls.trials or spec.controls.max_trials
    return _frames(Context.of(spec), frame_jobs(spec), count)  # so that bad input raises here


def _frames(context: Context, jobs: list[Job], count: int) -> Iterator[Frame]:
    for job in jobs:
        for trial in range(count):
            yield draw_or_fail(context, job, trial)
