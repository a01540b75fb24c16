"""`frames`: the frames of a sweep, with their truth, and no solver."""

from collections.abc import Iterator
from typing import Any

from scenarios.frame import Frame
from solvers.solver import Sizes
from sweep.spec.checks import frame_jobs
from sweep.spec.costs import refuse_too_large
from sweep.spec.jobs import Job
from sweep.spec.loading import load_sweep
from sweep.spec.sources import Source
from sweep.trials.drawing import draw_or_fail
from sweep.trials.machine import usable_memory
from sweep.trials.trial import Context


def frames(*sources: Source, **parameters: Any) -> Iterator[Frame]:
    """Yield the frames that `launch` would give the solvers, point by point.

    Args:
        *sources: The sweep, as for `launch`: presets, files, mappings or texts like "snr_db=0,5".
        **parameters: Further parameters and controls, which override the sources. Each point has
            `trials` frames, or without that `max_trials`. Solvers and their settings are ignored.

    Returns:
        An iterator that draws each frame when it is asked for. A frame has the `observation` that
        solvers get, the truth `v`, `X`, `G` and `seen`, and its `point` and `trial`.

    Example:
        >>> import sweep
        >>> for frame in sweep.frames(grid=4, slots=20, trials=2):
        ...     print(frame.trial, frame.observation.Y.shape, frame.v.shape)
        0 (12, 20) (64,)
        1 (12, 20) (64,)
    """
    spec = load_sweep(*sources, parameters)
    count = spec.controls.trials or spec.controls.max_trials
    jobs = frame_jobs(spec)
    for job in jobs:
        refuse_too_large("frames", Sizes.of(*job.parts()), usable_memory())
    # The generator is a function of its own, so that bad input raises here and not at `next`.
    return _frames(Context.of(spec), jobs, count)


def _frames(context: Context, jobs: list[Job], count: int) -> Iterator[Frame]:
    for job in jobs:
        for trial in range(count):
            yield draw_or_fail(context, job, trial)
