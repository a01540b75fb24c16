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
from sweep.trials.machine import ONE_THREAD
from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Results, run_batch

Task = Callable[[str, Context, Batch], Results]  # the text is the driver's `code_digest`
Versions = tuple[str, ...]


class Shared(NamedTuple):
    """What all tasks of a launch have in common."""

    task: Task
    digest: str  # of the driver's code
    context: Context


def run_trials(digest: str, context: Context, batch: Batch) -> Results:
    if digest != code_digest():
        raise RuntimeError("its isac-sweep differs from the driver's")
    os.environ.update(ONE_THREAD)  # for libraries that a solver has yet to import
    return run_batch(context, batch, expendable=True)


def serve(shared: Any, batch: bytes) -> bytes:
    """Run a pickled batch, and return its results with this node's name and versions."""
    # Ray turns SIGTERM, as from scancel, into SystemExit, which would be recorded as the solver's.
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        results = shared.task(shared.digest, shared.context, pickle.loads(batch))
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
    return pickle.dumps((results, socket.gethostname(), versions()))


@cache
def versions() -> Versions:
    """Return the versions of the libraries whose random streams or rounding decide rows."""
    found = []
    for name in ("NumPy", "SciPy", "Numba"):
        imported = getattr(sys.modules.get(name.lower()), "__version__", None)
        found.append(f"{name} {imported or version(name)}")
    return tuple(found)
