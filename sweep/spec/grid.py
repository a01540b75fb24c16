"""Names that have moved to `jobs`, `checks` and `costs`, until their callers follow."""

from sweep.spec.checks import check, frame_jobs, refusal
from sweep.spec.costs import (
    WORKER_BYTES,
    memory_needed,
    modelled_seconds,
    refuse_too_large,
    seconds_once_traced,
)
from sweep.spec.jobs import Job, expand

__all__ = [
    "WORKER_BYTES",
    "Job",
    "check",
    "expand",
    "frame_jobs",
    "memory_needed",
    "modelled_seconds",
    "refusal",
    "refuse_too_large",
    "seconds_once_traced",
]
