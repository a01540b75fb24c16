"""The memory and the time that a trial needs, by the solvers' own rough models.

`algorithm` is a `Job.algorithm`. `sizes` may hold an array in each field, to cost a grid at once.
"""

from typing import Any

import numpy as np

from scenarios.errors import InputError
from solvers.registry import SOLVERS, find_revision
from solvers.solver import Sizes
from sweep.messages import size_text

MAX_TRIAL_BYTES = 256 * 10**9  # more than this is taken for a mistake, on any cluster
WORKER_BYTES = 300 * 10**6  # Python, Ray and the compiler, before any frame
STAND_IN_SOLVER = "turbo-ep"  # a user's solver is taken to be as slow, until it has been timed


def memory_needed(algorithm: str, sizes: Sizes, revision: int | None = None) -> int:
    """Return the bytes for a worker. What a user's solver needs beyond the frame is not known."""
    needed = WORKER_BYTES + sizes.frame_bytes
    if algorithm in SOLVERS:
        needed = needed + _modelled(algorithm, revision, sizes, "memory")
    return needed if np.ndim(needed) else int(needed)  # Ray takes no NumPy number


def modelled_seconds(algorithm: str, sizes: Sizes, revision: int | None = None) -> float:
    """Return the time of a trial, with the drawing of its frame."""
    known = algorithm if algorithm in SOLVERS else STAND_IN_SOLVER
    seconds: float = sizes.frame_seconds + _modelled(known, revision, sizes, "seconds")
    return seconds


def seconds_once_traced(algorithm: str, sizes: Sizes) -> float:
    """Return the time of a trial whose room is in the cache, or needs no tracing."""
    return modelled_seconds(algorithm, sizes) - sizes.tracing_seconds


def _modelled(algorithm: str, revision: int | None, sizes: Sizes, cost: str) -> Any:
    """Evaluate the `memory` or the `seconds` of the solver's form that suits each world."""

    def of_form(geometry: bool) -> Any:
        model = getattr(find_revision(algorithm, geometry, revision), cost)
        return model(sizes)

    if np.ndim(sizes.geometry) == 0:
        return of_form(sizes.geometry)
    return np.where(sizes.geometry, of_form(True), of_form(False))


def refuse_too_large(algorithm: str, sizes: Sizes, memory: int | None) -> None:
    """Refuse a trial that needs more than `memory`: the largest node's bytes, if known."""
    needed = memory_needed(algorithm, sizes)
    if memory and memory < MAX_TRIAL_BYTES:
        available, limit = memory, "no node has more than"
    else:
        available, limit = MAX_TRIAL_BYTES, "the limit is"
    if needed <= available:
        return
    subcarriers = f" on {sizes.K:,} subcarriers" if sizes.K > 1 else ""
    trace = ", or trace" if sizes.trace else ""
    raise InputError(
        f"A trial of {algorithm} with {sizes.M:,} antennas in all, {sizes.U} users, {sizes.V:,} "
        f"voxels and {sizes.T:,} slots{subcarriers} needs about {size_text(needed)} of memory, "
        f"and {limit} {size_text(available)}. Lower grid, slots, aps or antennas{trace}."
    )
