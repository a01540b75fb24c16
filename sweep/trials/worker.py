"""A batch of trials, as a worker runs it."""

import errno
import math
import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import psutil

from scenarios.scenario import Scenario
from solvers.settings import Settings
from solvers.solver import Sizes
from sweep.spec.jobs import Job
from sweep.trials.drawing import export_trial
from sweep.trials.stopwatch import Stopwatch, TimeUp
from sweep.trials.trial import (
    Context,
    Series,
    TrialOutcome,
    describe_fault,
    raise_if_interrupted,
    repeatable,
    run_trial,
)

# A worker hands back what it has after these seconds, or this multiple of the batch's expected
# time if that is longer, or once it holds this many bytes of exported files.
LONGEST_BATCH_SECONDS = 2.0
BATCH_OVERRUN = 1.25
MAX_FILE_BYTES = 2**24
# A trial may be stuck once it has lasted these seconds, plus so many times a usual trial.
STUCK_SECONDS = 10.0
STUCK_FACTOR = 20
FIRST_CALL_SECONDS = 50.0  # more than that, for what a solver imports and compiles
MIN_WARM_UP_SECONDS = 0.1  # an ordinary frame is drawn in far less

# The codes of an OSError that is the machine's fault.
_SHORTAGES = {"ENOSPC", "EDQUOT", "EFBIG", "EROFS", "EIO", "ESTALE", "ENOMEM", "ENFILE", "EAGAIN"}
_solvers_run: set[str] = set()  # by this process


class Piece(NamedTuple):
    """Some trials of one job."""

    job: Job
    trials: Sequence[int]  # a range, unless there are gaps
    seconds: float = 0.0  # expected of each; 0: not known


Batch = Sequence[Piece]


@dataclass
class Results:
    """The results of the first trials of a batch, a row each, in the batch's order."""

    measures: np.ndarray  # [row, name in `Context.measures`]; NaN: not measured
    errors: dict[int, str] = field(default_factory=dict)  # by row, as are the next two
    series: dict[int, Series] = field(default_factory=dict)
    files: dict[int, bytes] = field(default_factory=dict)
    seconds: float = 0.0  # spent in trials, with their frames and scoring
    warm_up: float = 0.0  # seconds, of those, that later batches will not need
    obstacle: str | None = None  # the machine's fault that kept the next trial from its result
    overran: float = 0.0  # seconds after which the next trial was broken off, to run alone

    def __getstate__(self) -> dict[str, Any]:
        """Pack the measures without loss, since Ray passes a result under 100 kB much faster.

        Small counts take two bytes each, and what no trial measured takes none.
        """
        columns = np.ascontiguousarray(self.measures.T)
        with np.errstate(invalid="ignore"):
            as_counts = columns.astype(np.uint16)
        is_count = (as_counts == columns).all(axis=1)
        is_float = ~is_count & ~np.isnan(columns).all(axis=1)
        packed = is_count, as_counts[is_count], is_float, columns[is_float]
        return vars(self) | {"measures": packed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_count, counts, is_float, floats = state["measures"]
        columns = np.full((len(is_count), counts.shape[1]), np.nan)
        columns[is_count] = counts
        columns[is_float] = floats
        vars(self).update(state, measures=columns.T)


def trials_of(batch: Batch) -> list[tuple[Job, int]]:
    """Return the job and the trial of each row of a batch's results."""
    return [(piece.job, trial) for piece in batch for trial in piece.trials]


def is_single(batch: Batch) -> bool:
    """Return whether the batch has just one trial."""
    return len(batch) == 1 and len(batch[0].trials) == 1


def split(batch: Batch, count: int) -> tuple[Batch, Batch]:
    """Return the batch's first `count` trials, and the rest."""
    for index, piece in enumerate(batch):
        if count < len(piece.trials):
            head = list(batch[:index])
            if count:
                head.append(piece._replace(trials=piece.trials[:count]))
            return head, [piece._replace(trials=piece.trials[count:]), *batch[index + 1 :]]
        count -= len(piece.trials)
    return batch, []


def stuck_after_seconds(batch: Batch) -> float:
    """Return how long one of its trials may last before it is suspected of being stuck."""
    usual = max(piece.seconds + _tracing_seconds(piece.job) for piece in batch)
    return STUCK_SECONDS + STUCK_FACTOR * usual


def _tracing_seconds(job: Job) -> float:
    """Return the time for a new room. The trials so far may all have found theirs in the cache."""
    return Sizes.of(*job.parts()).tracing_seconds if job.traced else 0.0


def run_batch(context: Context, batch: Batch, expendable: bool = False) -> Results:
    """Run a batch. If `expendable`, this process may end itself to get out of a trial."""
    work = Work(context, batch, expendable)
    work.run()
    return work.take()


class _Ended(NamedTuple):
    outcome: TrialOutcome
    seconds: float
    warm_up: float


class Work:
    """A batch being run. Another thread may `take` its results meanwhile."""

    def __init__(
        self,
        context: Context,
        batch: Batch,
        expendable: bool = False,
        check_signals: Callable[[], None] = lambda: None,
    ) -> None:
        """`check_signals` raises if a signal has asked this process to stop."""
        self._check_signals = check_signals
        self._context = context
        self._batch = batch
        self._watch = Stopwatch(expendable)
        # A stuck trial would keep those before it from the driver, so it is handed back undone.
        hands_back = expendable and not is_single(batch)
        self._stuck_after = stuck_after_seconds(batch) if hands_back else None
        self._ended: list[_Ended] = []
        self._obstacle: str | None = None
        self._overran = 0.0
        self._step = "world"  # of the trial in hand: the latest that was timed
        self._limit: float | None = None  # seconds, for each of its steps

    @property
    def in_solver(self) -> bool:
        return self._watch.ticking

    def run(self) -> None:
        try:
            with repeatable():
                self._run_trials()
        finally:
            self._watch.cancel_exit()

    def _run_trials(self) -> None:
        expected_seconds = sum(len(piece.trials) * piece.seconds for piece in self._batch)
        now = time.perf_counter()
        deadline = now + max(LONGEST_BATCH_SECONDS, BATCH_OVERRUN * expected_seconds)
        file_bytes = 0
        for job, trials, _ in self._batch:
            self._watch.cancel_exit()  # a job's first frame may have to load or fit something
            scenario, settings = job.parts()
            for trial in trials:
                outcome = self._attempt(job, scenario, settings, trial)
                # A library may have swallowed the interruption, and left anything as the outcome.
                self._check_signals()
                if outcome is None:
                    return
                began, now = now, time.perf_counter()
                self._ended.append(_Ended(outcome, now - began, _warm_up(job, scenario, outcome)))
                _solvers_run.add(job.algorithm)
                file_bytes += len(outcome.file or b"")
                if now > deadline or file_bytes > MAX_FILE_BYTES:
                    return

    def _attempt(
        self, job: Job, scenario: Scenario, settings: Settings, trial: int
    ) -> TrialOutcome | None:
        """Run a trial, and turn its faults into a failure. Return None if it is to run again."""
        context = self._context
        self._step = "world"
        self._limit = self._time_limit(job)
        try:
            if context.export_format:
                return export_trial(context, job, scenario, trial, self._timed)
            return run_trial(context, job, scenario, settings, trial, self._timed)
        except TimeUp:
            if self._limit and self._limit != context.timeout:
                self._overran = self._limit
                return None
            return TrialOutcome(
                error=f"The {self._step} exceeded trial_timeout={context.timeout:g} s"
            )
        except (Exception, SystemExit) as error:
            raise_if_interrupted(error)
            message = describe_fault(context, job, error)
            # The driver could load users' functions, so a worker that cannot is set up otherwise.
            cannot_load = self._step != "solver" and isinstance(error, ImportError | OSError)
            if cannot_load or _is_shortage(error):
                self._obstacle = f"{message}, on {platform.node()}"
                return None
            return TrialOutcome(error=message)

    def _time_limit(self, job: Job) -> float | None:
        """Return the user's limit, or the time after which a trial is handed back if less."""
        timeout = self._context.timeout
        if self._stuck_after is None:
            return timeout
        allowed = self._stuck_after
        if job.algorithm not in _solvers_run:
            allowed += FIRST_CALL_SECONDS
        return min(allowed, timeout) if timeout else allowed

    def _timed(self, step: str, call: Callable[[], Any]) -> tuple[Any, float]:
        self._step = step
        try:
            return self._watch.time(call, self._limit)
        finally:
            if self._context.timeout:  # which may leave no time for scoring and the next frame
                self._watch.cancel_exit()

    def take(self) -> Results:
        """Return the results of the trials that have ended since the last call."""
        ended = self._ended[:]
        del self._ended[: len(ended)]  # the running thread may have appended more
        outcomes = [one.outcome for one in ended]
        names = self._context.measures
        rows = [[one.measures.get(name, math.nan) for name in names] for one in outcomes]
        return Results(
            measures=np.array(rows, float).reshape(-1, len(names)),
            errors={row: one.error for row, one in enumerate(outcomes) if one.error},
            series={row: one.series for row, one in enumerate(outcomes) if one.series},
            files={row: one.file for row, one in enumerate(outcomes) if one.file},
            seconds=sum(one.seconds for one in ended),
            warm_up=sum(one.warm_up for one in ended),
            obstacle=self._obstacle,
            overran=self._overran,
        )


def _warm_up(job: Job, scenario: Scenario, outcome: TrialOutcome) -> float:
    """Return the seconds that a trial spent on an import, a compilation or a mixture's fit."""
    is_always_slow = scenario.surfaces or scenario.snapshots > 1
    if is_always_slow and job.algorithm in _solvers_run:
        return 0.0
    is_long = outcome.setup_seconds > MIN_WARM_UP_SECONDS + outcome.measures.get("seconds", 0.0)
    return outcome.setup_seconds if is_long else 0.0


def _is_shortage(error: BaseException | None) -> bool:
    """Return whether an error comes of a lack of memory or disk, or of a failing disk."""
    if error is None:
        return False
    if isinstance(error, MemoryError):
        # NumPy says what it was asked for. More than the machine has is the solver's fault.
        shape = getattr(error, "shape", ())
        dtype = getattr(error, "dtype", np.dtype(bool))
        return bool(math.prod(shape) * dtype.itemsize <= psutil.virtual_memory().total)
    if isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _SHORTAGES:
        return True
    return _is_shortage(error.__cause__)
