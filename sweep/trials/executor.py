"""Where batches run: what a session asks of an executor, and the one that needs no Ray."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Results, Work, split


class Lost(NamedTuple):
    """A batch whose worker ended."""

    cause: str
    suspect: bool  # whether one of its trials may be the reason


class Executor(Protocol):
    """Takes batches by `submit`, and gives their results back by `collect`."""

    in_process: bool  # whether `collect` runs the solvers itself
    deadline: float | None  # on `time.monotonic`: when to stop, so as to save within a job's limit

    @property
    def local_cpus(self) -> int:
        """This machine's CPUs for workers in other processes. Known after `start`."""

    @property
    def waiting_for(self) -> str | None:
        """What keeps batches from running, if anything does."""

    @property
    def cpus(self) -> float:
        """The CPUs that it has now."""

    @property
    def room(self) -> int:
        """How many more batches it should be given now."""

    def start(self) -> None:
        """Set going whatever takes time to start, and return at once."""

    def begin(self, context: Context, memory: int, seconds: float) -> None:
        """Get ready for about `seconds` of work, in trials of at most `memory` bytes."""

    def expect(self, seconds: float) -> None:
        """Note that so many CPU seconds of work are left."""

    def submit(self, batch: Batch, memory: int) -> None:
        """Queue a batch, whose worker needs `memory` bytes."""

    def collect(self, timeout: float) -> list[tuple[Batch, Results | Lost]]:
        """Return the batches that have ended, after waiting at most `timeout` for one."""

    def cancel(self) -> None:
        """Drop all batches that have not been collected."""


class SerialExecutor:
    """Runs batches in this process, where a debugger can stop inside a solver."""

    in_process = True
    cpus = 1.0
    local_cpus = 0
    waiting_for = None
    deadline: float | None = None

    def __init__(self) -> None:
        self.check_signals: Callable[[], None] = lambda: None  # as `Work` takes it
        self._waiting: deque[Batch] = deque()
        self._work: Work | None = None
        self._in_hand: Batch = []  # the trials of the running batch that have not been handed back
        self._handing = threading.Lock()

    @property
    def room(self) -> int:
        return 1 - len(self._waiting)

    def start(self) -> None:
        pass

    def begin(self, context: Context, memory: int, seconds: float) -> None:
        self._context = context

    def expect(self, seconds: float) -> None:
        pass

    def submit(self, batch: Batch, memory: int) -> None:
        self._waiting.append(batch)

    def collect(self, timeout: float) -> list[tuple[Batch, Results | Lost]]:
        batch = self._waiting.popleft()
        work = Work(self._context, batch, check_signals=self.check_signals)
        with self._handing:
            self._in_hand = batch
            self._work = work
        work.run()
        with self._handing:
            rest = self._in_hand
            self._in_hand = []
            self._work = None
            return [(rest, work.take())]

    def finished(self) -> list[tuple[Batch, Results | Lost]]:
        """Return what has ended of the running batch, to another thread or after a signal."""
        with self._handing:
            if self._work is None:
                return []
            results = replace(self._work.take(), obstacle=None)
            done, self._in_hand = split(self._in_hand, len(results.measures))
            return [(done, results)]

    def in_solver(self) -> list[Batch]:
        """After `finished`, return the trial whose solver is at work, if one is, as a batch."""
        if self._work is None or not self._work.in_solver:
            return []
        running, _ = split(self._in_hand, 1)
        return [running]

    def cancel(self) -> None:
        self._waiting.clear()
        self._in_hand = []
        self._work = None
