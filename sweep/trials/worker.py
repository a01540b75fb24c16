"""A batch of trials, as a worker runs it."""

import errno
import math
import platform
import time
from bdb import BdbQuit
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import psutil

from scenarios.scenario import Scenario
from solvers.estimate import checked
from solvers.metrics import SCORED, score, score_history
from solvers.settings import Settings
from solvers.solver import Sizes
from sweep.spec.grid import Job
from sweep.trials.stopwatch import Stopwatch, TimeUp
from sweep.trials.trial import (
    Context,
    describe_fault,
    draw_frame,
    prepare_solver,
    repeatable,
    score_by_users_metrics,
)

LONGEST_BATCH = 2.0  # seconds after which a worker hands back what it has, unless it was given more
PATIENCE, SLOWER = 10.0, 20  # a trial may be stuck after these seconds, plus so many usual trials
FIRST_CALL_SECONDS = 50.0  # seconds more, for what a solver imports and compiles
_SHORTAGES = {"ENOSPC", "EDQUOT", "EFBIG", "EROFS", "EIO", "ESTALE", "ENOMEM", "ENFILE", "EAGAIN"}

_familiar: set[str] = set()  # solvers that this process has run

Trace = tuple[list[float], list[float | None]]


class Piece(NamedTuple):
    job: Job
    trials: Sequence[int]  # a range, unless there are gaps
    seconds: float = 0.0  # expected of each; 0: not known


Batch = Sequence[Piece]


@dataclass
class Results:
    """For the first trials of a batch, in its order."""

    measures: np.ndarray  # [trial, column of `Context.measures`]; NaN: not measured
    errors: dict[int, str] = field(default_factory=dict)  # by row
    traces: dict[int, Trace] = field(default_factory=dict)
    seconds: float = 0.0  # in trials, with their frames and scoring
    warm_up: float = 0.0  # seconds, of those, that later batches will not need
    obstacle: str | None = None  # the machine's fault that kept the next trial from its result
    overran: float = 0.0  # seconds after which the next trial was broken off, to run alone

    def __getstate__(self) -> dict[str, Any]:
        """Less than half the size, without loss: Ray passes a result under 100 kB much faster."""
        columns = np.ascontiguousarray(self.measures.T)
        with np.errstate(invalid="ignore"):
            short = columns.astype(np.uint16)
        counts, absent = (short == columns).all(1), np.isnan(columns).all(1)
        rest = ~(counts | absent)
        return vars(self) | {"measures": (counts, short[counts], rest, columns[rest])}

    def __setstate__(self, state: dict[str, Any]) -> None:
        counts, short, rest, others = state["measures"]
        columns = np.full((len(counts), short.shape[1]), np.nan)
        columns[counts], columns[rest] = short, others
        vars(self).update(state, measures=columns.T)


def split(batch: Batch, count: int) -> tuple[Batch, Batch]:
    """Its first `count` trials, and the rest."""
    for at, (job, trials, seconds) in enumerate(batch):
        if count < len(trials):
            head = [Piece(job, trials[:count], seconds)] * (count > 0)
            return [*batch[:at], *head], [Piece(job, trials[count:], seconds), *batch[at + 1 :]]
        count -= len(trials)
    return batch, []


def stuck_after_seconds(batch: Batch) -> float:
    """Seconds after which one of its trials may be stuck."""
    return PATIENCE + SLOWER * max(piece.seconds + _tracing(piece.job) for piece in batch)


def _tracing(job: Job) -> float:
    """Seconds for a new room. The trials so far may all have found theirs in the cache."""
    return Sizes.of(*job.parts()).tracing_seconds if job.traced else 0.0


def longest(batch: Batch) -> float:
    """Seconds after which no further trial of it starts."""
    return max(LONGEST_BATCH, 1.25 * sum(len(p.trials) * p.seconds for p in batch))


def failed(context: Context) -> tuple[float, ...]:
    """The measures of a trial that failed."""
    return (np.nan,) * len(context.measures)


def run_batch(context: Context, batch: Batch, expendable: bool = False) -> Results:
    """`expendable`: this process may end itself to get out of a trial."""
    work = Work(context, batch, expendable)
    work.run()
    return work.take()


class _Outcome(NamedTuple):
    measures: tuple[float, ...]
    error: str | None = None
    trace: Trace | None = None
    warm_up: float = 0.0


class Work:
    """A batch being run. Another thread may `take` its results meanwhile."""

    def __init__(self, context: Context, batch: Batch, expendable: bool = False) -> None:
        self._context, self._batch, self._watch = context, batch, Stopwatch(expendable)
        # A stuck trial would keep those before it from the driver, so it is handed back undone.
        several = len(batch) > 1 or len(batch[0].trials) > 1
        self._patience = stuck_after_seconds(batch) if expendable and several else None
        self._outcomes: list[tuple[_Outcome, float]] = []  # each with its seconds
        self._obstacle: str | None = None
        self._overran = 0.0

    @property
    def in_solver(self) -> bool:
        return self._watch.ticking

    def run(self) -> None:
        try:
            with repeatable():
                end = (latest := time.perf_counter()) + longest(self._batch)
                for job, trials, _ in self._batch:
                    self._watch.defuse()  # a job's first frame may have to load or fit something
                    parts = job.parts()
                    for trial in trials:
                        if (outcome := self._attempt(job, *parts, trial)) is None:
                            return
                        before, latest = latest, time.perf_counter()
                        self._outcomes.append((outcome, latest - before))
                        _familiar.add(job.solver)
                        if latest > end:
                            return
        finally:
            self._watch.defuse()

    def take(self) -> Results:
        """Those of the trials that have ended since the last call."""
        taken = self._outcomes[:]
        del self._outcomes[: len(taken)]
        outcomes = [outcome for outcome, _ in taken]
        return Results(
            np.array([one.measures for one in outcomes], float).reshape(
                -1, len(self._context.measures)
            ),
            {row: one.error for row, one in enumerate(outcomes) if one.error},
            {row: one.trace for row, one in enumerate(outcomes) if one.trace},
            sum(seconds for _, seconds in taken),
            sum(one.warm_up for one in outcomes),
            self._obstacle,
            self._overran,
        )

    def _attempt(
        self, job: Job, scenario: Scenario, settings: Settings, trial: int
    ) -> _Outcome | None:
        """None if it is to run again."""
        context, call, began = self._context, None, time.perf_counter()
        allowed = self._patience and self._patience + FIRST_CALL_SECONDS * (
            job.solver not in _familiar
        )
        limit = min(filter(None, (context.timeout, allowed)), default=None)
        part = "world"

        def watched(step: Callable[[], Any]) -> tuple[Any, float]:
            try:
                return self._watch.time(step, limit)
            finally:
                if context.timeout:  # which may leave no time for scoring and the next frame
                    self._watch.defuse()

        try:
            draw = partial(draw_frame, context, job, trial, scenario)
            frame = watched(draw)[0] if scenario.channels in context.plugins else draw()
            part, call = "solver", prepare_solver(context, job, frame, settings)
            returned, seconds = watched(call)
            rest = time.perf_counter() - began - seconds
            estimate, trace = checked(returned, frame.observation), None
            if settings.trace and estimate.history:
                trace = score_history(frame.observation, estimate, frame.v, frame.X)
            iterations = np.nan if estimate.iterations is None else estimate.iterations
            scores: Any = score(frame, estimate)
            if isinstance(scores, dict):
                scores = [scores.get(name, np.nan) for name in SCORED]
            measures, part = (*scores, iterations, seconds), "metric"
            if context.metrics:
                measures += tuple(
                    watched(partial(score_by_users_metrics, context, job, frame, estimate))[0]
                )
            # A frame without surfaces takes far less time; this is an import, a compilation or a
            # mixture's fit.
            once = rest > 0.1 + seconds and not (scenario.surfaces and job.solver in _familiar)
            return _Outcome(measures, None, trace, rest if once else 0.0)
        except BdbQuit:
            raise KeyboardInterrupt from None
        except TimeUp:
            if limit and limit != context.timeout:
                self._overran = limit
                return None
            return _Outcome(
                failed(context), f"The {part} exceeded trial_timeout={context.timeout:g} s"
            )
        except (Exception, SystemExit) as error:
            message = describe_fault(context, job, error)
            # The driver could load these functions, so a worker that cannot is set up otherwise.
            loading = call is None or part == "metric"
            if _is_shortage(error) or (loading and isinstance(error, ImportError | OSError)):
                self._obstacle = f"{message}, on {platform.node()}"
                return None
            return _Outcome(failed(context), message)


def _is_shortage(error: BaseException | None) -> bool:
    """Whether it comes of a lack of memory or disk, or of a failing one."""
    if isinstance(error, MemoryError):
        shape, kind = getattr(error, "shape", ()), getattr(error, "dtype", np.dtype(bool))
        return math.prod(shape) * kind.itemsize <= psutil.virtual_memory().total
    if isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _SHORTAGES:
        return True
    return error is not None and _is_shortage(error.__cause__)
