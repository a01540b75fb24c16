"""A task as a Ray worker sees it. Batches and results cross as bytes, which Ray passes fastest."""

import os
import pickle
import signal
import socket
import sys
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from sweep.trials.compiling import code_digest
from sweep.trials.drawing import Drawn, draw_files
from sweep.trials.machine import ONE_THREAD
from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Results, run_batch

Task = Callable[[str, Context, Batch], Any]
Versions = tuple[str, ...]


class Shared(NamedTuple):
    """What all tasks of a launch have in common."""

    task: Task
    digest: str
    context: Context


def ready_worker(digest: str) -> None:
    if digest != code_digest():
        raise RuntimeError("its isac-sweep differs from the driver's")
    os.environ.update(ONE_THREAD)  # for libraries that a solver has yet to import


def run_trials(digest: str, context: Context, batch: Batch) -> Results:
    ready_worker(digest)
    return run_batch(context, batch, expendable=True)


def draw_frames(format: str, digest: str, context: Context, batch: Batch) -> Drawn:
    ready_worker(digest)
    return draw_files(format, context, batch)


def serve(shared: Any, batch: bytes) -> bytes:
    # Ray turns SIGTERM, as from scancel, into SystemExit, which would be recorded as the solver's.
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        results = shared.task(shared.digest, shared.context, pickle.loads(batch))
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
    return pickle.dumps((results, socket.gethostname(), versions()))


@cache
def versions() -> Versions:
    """Of the libraries whose random streams or rounding decide rows."""
    return tuple(
        f"{name} {getattr(sys.modules.get(name.lower()), '__version__', None) or version(name)}"
        for name in ("NumPy", "SciPy", "Numba")
    )
