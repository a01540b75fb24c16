"""Which trials run next, and when a job stops. No I/O.

A job advances from checkpoint to checkpoint. Its stopping rule is judged only there, on all the
trials below, so the rows do not depend on the order in which workers finish.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from solvers import detection
from sweep.parameters.declared import Controls
from sweep.spec.jobs import Job
from sweep.stats.stopping import has_target, next_checkpoint, stop_reason
from sweep.stats.tally import Tally
from sweep.trials.trial import Series
from sweep.trials.worker import Batch, Piece, is_single

# A batch lasts longer on more cores, so that the driver sees no more of them than it can handle,
# but not so long that a kill would lose much.
SHORTEST_BATCH_SECONDS = 1.0
LONGEST_BATCH_SECONDS = 15.0
MAX_BATCHES_A_SECOND = 100
MAX_IN_BATCH = 10_000  # trials
FULL_BATCH_SHARE = 0.75  # of its time, from which a batch takes no further piece
# So that all jobs advance together, a piece at most doubles what its job has had in this launch.
# A small piece is always allowed: one within both this share of a batch's time and these trials.
SMALL_PIECE_SHARE = 0.2
SMALL_PIECE_TRIALS = 16
BUDGET_PIECE_SHARE = 0.25  # with a time budget, a piece adds only this much, for a fairer end
MAX_ATTEMPTS = 3  # at a trial that ends its worker, or that the machine cannot run


@dataclass(slots=True, eq=False)
class ScheduledJob:
    """A job on its way to its stopping rule."""

    job: Job
    tally: Tally
    memory: int  # bytes, for a worker
    modelled: float  # seconds a trial
    controls: Controls
    gaps: bool  # whether the folder had trials above a missing one
    checkpoint: int = 0  # no trial beyond it starts before those below it are judged
    handed_out: int = 0  # every trial below this is done or under way
    given: int = 0  # trials handed out in this launch
    reason: str | None = None  # why it stopped
    timed: int = 0  # trials that have ended in this launch
    seconds: float = 0.0  # that those took
    above: "ScheduledJob | None" = None  # at the next SNR, while that waits to hear from this one

    def require(self, metrics: Sequence[str]) -> None:
        """Refuse to judge the job by a metric that some of its trials lack."""
        solver = self.job.solver
        for name in metrics:
            if self.tally.lacks(name):
                raise InputError(
                    f"Trials of {solver} have no {name}. If it does not return what that needs, "
                    "use another metric, such as iou for an image alone. If they were stored "
                    f"without it, add --redo {solver}."
                )


class _Turn(NamedTuple):
    """A job's place in the queue. The smallest goes first."""

    seconds_had: float  # 0 unless time is shared
    trials_had: int
    arrival: int
    scheduled: ScheduledJob


@dataclass(slots=True)
class _SolverTime:
    """The seconds that a solver's trials took in this launch, and what its cost model said."""

    real: float = 0.0
    modelled: float = 0.0


def batch_seconds(cores: float, most: float) -> float:
    """Return how long a batch should last on so many cores, if `most` seconds would do."""
    return max(
        SHORTEST_BATCH_SECONDS, min(cores / MAX_BATCHES_A_SECOND, LONGEST_BATCH_SECONDS, most)
    )


class Schedule:
    """The jobs of a launch, and the queue of their trials.

    `share` is what all jobs should have had alike when time runs out: "time" or "trials".
    """

    def __init__(self, share: str | None = None) -> None:
        self.scheduled_jobs: dict[tuple[str, str], ScheduledJob] = {}
        self.stopped: deque[ScheduledJob] = deque()  # for the caller to take
        self.open = 0  # jobs that have not stopped
        self._shares_time = share == "time"
        self._growth = BUDGET_PIECE_SHARE if share else 1.0
        self._ready: list[_Turn] = []  # a heap
        self._held: list[_Turn] = []
        self._held_solvers: set[str] = set()
        self._arrivals = count()
        self._again: deque[Piece] = deque()  # handed out before, and not done
        self._alone: deque[Piece] = deque()  # likewise, and each to be a batch of one trial
        self._crashes: Counter[tuple[str, str, int]] = Counter()  # by job and trial
        self._solver_times: dict[str, _SolverTime] = defaultdict(_SolverTime)

    def start(self, curve: Sequence[ScheduledJob], controls: Controls) -> None:
        """Start new jobs, or stopped ones that are to go further.

        Each job of `curve` waits until the one before is seen to be above `error_floor`, and is
        skipped if that one ends below it.
        """
        for scheduled, above in zip(curve, [*curve[1:], None], strict=True):
            self.scheduled_jobs[scheduled.job.key] = scheduled
            scheduled.controls = controls
            scheduled.reason = None
            scheduled.above = above
        self.open += len(curve)
        curve[0].checkpoint = next_checkpoint(controls, 0)
        self._advance(curve[0])

    def _advance(self, scheduled: ScheduledJob) -> None:
        """Judge a job, and then each one above it that this lets start."""
        released = self._judge(scheduled)
        while released:
            released.checkpoint = next_checkpoint(released.controls, 0)
            released = self._judge(released)

    def _judge(self, scheduled: ScheduledJob) -> ScheduledJob | None:
        """Stop the job or queue more of it, and return the job above if that may start."""
        controls, tally = scheduled.controls, scheduled.tally
        released = None
        while not scheduled.reason and tally.complete >= scheduled.checkpoint:
            if has_target(controls):
                scheduled.require(tally.judged)
            reason = stop_reason(controls, tally, scheduled.checkpoint)
            if reason:
                self._stop(scheduled, reason)
            if scheduled.above:
                is_below_floor, is_above_floor = _compare_with_floor(scheduled)
                if reason and is_below_floor:
                    self._skip(scheduled.above)
                elif reason or is_above_floor:
                    released = scheduled.above
                    scheduled.above = None
            if not reason:
                scheduled.checkpoint = next_checkpoint(controls, scheduled.checkpoint)
        if not scheduled.reason:
            scheduled.handed_out = tally.complete
            self._queue(scheduled)
        return released

    def _stop(self, scheduled: ScheduledJob, reason: str) -> None:
        scheduled.reason = reason
        self.open -= 1
        self.stopped.append(scheduled)

    def _skip(self, scheduled: ScheduledJob | None) -> None:
        """Skip this job and all above it."""
        while scheduled:
            self._stop(scheduled, "skipped")
            scheduled = scheduled.above

    def _queue(self, scheduled: ScheduledJob) -> None:
        if scheduled.handed_out >= scheduled.checkpoint:
            return
        seconds_had = 0.0
        if self._shares_time:
            seconds_had = scheduled.given * (self.cost(scheduled) or scheduled.modelled)
        turn = _Turn(seconds_had, scheduled.handed_out, next(self._arrivals), scheduled)
        heapq.heappush(self._ready, turn)

    def hold(self, solvers: set[str]) -> None:
        """Hand out no trial of these solvers, or of their variants, until the next call."""
        if solvers == self._held_solvers:
            return
        self._held_solvers = solvers
        turns = self._ready + self._held
        self._held = [turn for turn in turns if turn.scheduled.job.algorithm in solvers]
        self._ready = sorted(turn for turn in turns if turn.scheduled.job.algorithm not in solvers)

    def cost(self, scheduled: ScheduledJob) -> float | None:
        """Return a trial's seconds: as measured, or else the model scaled by the solver's others.

        None if no trial of that solver has ended yet.
        """
        if scheduled.timed:
            return scheduled.seconds / scheduled.timed
        time = self._solver_times[scheduled.job.algorithm]
        return scheduled.modelled * time.real / time.modelled if time.modelled else None

    def next_batch(self, length: float = SHORTEST_BATCH_SECONDS) -> Batch:
        """Return trials for at most about `length` seconds. Those to run again come first."""
        if self._alone:
            return [self._alone.popleft()]
        batch: list[Piece] = []
        seconds = 0.0
        size = 0
        while seconds < FULL_BATCH_SHARE * length and size < MAX_IN_BATCH:
            if self._again:
                scheduled = self.scheduled_jobs[self._again[0].job.key]
            elif self._ready:
                scheduled = self._ready[0].scheduled
            else:
                break
            known_cost = self.cost(scheduled)
            cost = known_cost or length  # a trial of unknown cost goes alone
            if batch and seconds + cost > length:
                break
            most = min(max(int((length - seconds) / cost), 1), MAX_IN_BATCH - size)
            if self._again:
                trials = self._take_again(most)
            else:
                small = min(int(SMALL_PIECE_SHARE * length / cost), SMALL_PIECE_TRIALS)
                trials = self._take_new(most, small)
            if trials:
                batch.append(Piece(scheduled.job, trials, known_cost or 0.0))
                seconds += cost * len(trials)
                size += len(trials)
        return batch

    def _take_again(self, most: int) -> Sequence[int]:
        piece = self._again.popleft()
        if len(piece.trials) > most:
            self._again.appendleft(piece._replace(trials=piece.trials[most:]))
        return piece.trials[:most]

    def _take_new(self, most: int, small: int) -> Sequence[int]:
        """Take trials of the first job in the queue: at most `most`, and `small` in any case."""
        scheduled = heapq.heappop(self._ready).scheduled
        size = min(most, max(int(scheduled.given * self._growth), small, 1))
        start = scheduled.handed_out
        stop = min(start + size, scheduled.checkpoint)
        trials = scheduled.tally.missing(start, stop) if scheduled.gaps else range(start, stop)
        scheduled.handed_out = stop
        scheduled.given += len(trials)
        self._queue(scheduled)
        return trials

    def record(
        self, batch: Batch, rates: np.ndarray, seconds: np.ndarray, series: Mapping[int, Series]
    ) -> None:
        """Take the results of all trials of a batch: `trial_rates`, seconds and lists by row."""
        seconds_before_row = [0.0, *seconds.cumsum().tolist()]
        start = 0
        for job, trials, _ in batch:
            stop = start + len(trials)
            spent = seconds_before_row[stop] - seconds_before_row[start]
            scheduled = self.scheduled_jobs[job.key]
            scheduled.timed += len(trials)
            scheduled.seconds += spent
            solver_time = self._solver_times[job.algorithm]
            solver_time.real += spent
            solver_time.modelled += scheduled.modelled * len(trials)
            numbers = trials if isinstance(trials, range) else np.array(trials)
            detections = None
            if scheduled.tally.needs_detections:
                detections = [_detection_lists(series.get(row)) for row in range(start, stop)]
            scheduled.tally.add(numbers, rates[start:stop], detections)
            if scheduled.tally.complete >= scheduled.checkpoint and not scheduled.reason:
                self._reach_checkpoint(scheduled)
            start = stop

    def _reach_checkpoint(self, scheduled: ScheduledJob) -> None:
        if scheduled.handed_out < scheduled.checkpoint:  # the trials above a gap were there already
            self._ready = [turn for turn in self._ready if turn.scheduled is not scheduled]
            heapq.heapify(self._ready)
        self._advance(scheduled)

    def run_again(self, batch: Batch) -> None:
        self._again.extend(batch)

    def run_singly(self, batch: Batch) -> None:
        """Have each of these trials run again in a batch of its own."""
        for piece in batch:
            self._alone.extend(piece._replace(trials=[trial]) for trial in piece.trials)

    def retry_after_crash(self, batch: Batch) -> bool:
        """Have a batch that ended its worker run again, trial by trial, to find the culprit.

        Return False, and queue nothing, for a trial that has now ended `MAX_ATTEMPTS` workers.
        """
        if is_single(batch):
            key = (*batch[0].job.key, batch[0].trials[0])
            self._crashes[key] += 1
            if self._crashes[key] >= MAX_ATTEMPTS:
                return False
        self.run_singly(batch)
        return True

    def clear(self) -> None:
        """Forget all jobs, to free their tallies' memory."""
        self.scheduled_jobs.clear()
        self._ready = []
        self._held = []


def _detection_lists(series: Series | None) -> dict[str, np.ndarray] | None:
    """Return what a ROC needs of a trial's lists, as arrays, which take less memory."""
    if series is None or not series.keys() >= detection.SERIES.keys():
        return None
    return {name: np.array(series[name]) for name in detection.SERIES}


def _compare_with_floor(scheduled: ScheduledJob) -> tuple[bool, bool]:
    """Return whether all its metrics are surely below `error_floor`, and whether one is above."""
    floor = scheduled.controls.error_floor or 0
    tally = scheduled.tally
    intervals = [tally.loss_interval(name, scheduled.checkpoint) for name in tally.judged]
    return all(one.high < floor for one in intervals), any(one.low > floor for one in intervals)
