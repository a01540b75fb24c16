"""Which trials run next, and when a job stops. No I/O."""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from scenarios.errors import InputError
from sweep.parameters.declared import Controls
from sweep.spec.grid import Job
from sweep.stats.stopping import has_target, next_checkpoint, stop_reason
from sweep.stats.tally import Tally
from sweep.trials.worker import Batch, Piece

# A batch lasts longer on more cores, so that the driver sees no more of them than it can handle,
# but not so long that a kill would lose much.
BATCH_SECONDS, LONGEST_SECONDS, BATCHES_A_SECOND = 1.0, 15.0, 100
MOST_IN_BATCH = 10_000
# So that all jobs advance together, a piece at most doubles what a job has had in this launch,
# or is this small.
SMALL_SHARE, SMALL_TRIALS = 0.2, 16  # of a batch; trials
STRIKES = 3  # workers that must die in one trial before it counts as failed


@dataclass(slots=True, eq=False)
class ScheduledJob:
    """A job on its way to its stopping rule."""

    job: Job
    tally: Tally
    memory: int  # bytes
    modelled: float  # seconds a trial
    controls: Controls
    gaps: bool  # whether the folder had trials above a missing one
    checkpoint: int = 0  # no trial beyond it starts before those below it are judged
    handed_out: int = 0  # every trial below this is done or under way
    given: int = 0  # trials handed out in this launch
    reason: str | None = None
    timed: int = 0  # trials, in this launch
    seconds: float = 0.0
    above: "ScheduledJob | None" = None  # at the next SNR, while that waits to hear from this one

    def require(self, metrics: Sequence[str]) -> None:
        for name in filter(self.tally.lacks, metrics):
            solver = self.job.solver
            raise InputError(
                f"Trials of {solver} have no {name}. If it returns an image alone, use another "
                f"metric, such as iou. If they were stored without, add --redo {solver}."
            )


def batch_seconds(cores: float, most: float) -> float:
    return max(BATCH_SECONDS, min(cores / BATCHES_A_SECOND, LONGEST_SECONDS, most))


class Schedule:
    """`share` is what all jobs should have had alike when time runs out: time or trials."""

    def __init__(self, share: str | None = None) -> None:
        self.scheduled_jobs: dict[tuple[str, str], ScheduledJob] = {}
        self.stopped: deque[ScheduledJob] = deque()
        self.open = 0  # courses that have not stopped
        self._by_time, self._growth = share == "time", 4 if share else 1
        self._ready: list[tuple[float, int, int, ScheduledJob]] = []
        self._held: list[tuple[float, int, int, ScheduledJob]] = []
        self._holding: set[str] = set()
        self._order = count()
        self._again: deque[Piece] = deque()
        self._alone: deque[Piece] = deque()
        self._strikes: Counter[tuple[str, str, int]] = Counter()
        self._times: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])  # real, modelled

    def start(self, curve: Sequence[ScheduledJob], controls: Controls) -> None:
        """For new courses, or stopped ones that are to go further.

        Each waits until the one before is seen to be above `error_floor`, and is skipped if that
        one ends below it. This is judged at checkpoints, so rows do not depend on timing.
        """
        for course, above in zip(curve, [*curve[1:], None], strict=True):
            self.scheduled_jobs[course.job.key] = course
            course.controls, course.reason, course.above = controls, None, above
        self.open += len(curve)
        curve[0].checkpoint = next_checkpoint(controls, 0)
        self._advance(curve[0])

    def _advance(self, first: ScheduledJob) -> None:
        course: ScheduledJob | None = first
        while course and (course := self._judge(course)):
            course.checkpoint = next_checkpoint(course.controls, 0)

    def _judge(self, course: ScheduledJob) -> ScheduledJob | None:
        """Stop it or queue more of it, and return the course above if that may start."""
        released = None
        while not course.reason and course.tally.complete >= course.checkpoint:
            if has_target(course.controls):
                course.require(course.tally.judged)
            if reason := stop_reason(course.controls, course.tally, course.checkpoint):
                self._stop(course, reason)
            if course.above:
                below, clear = _beside_floor(course)
                if reason and below:
                    self._skip(course.above)
                elif reason or clear:
                    released, course.above = course.above, None
            if not reason:
                course.checkpoint = next_checkpoint(course.controls, course.checkpoint)
        if not course.reason:
            course.handed_out = course.tally.complete
            self._queue(course)
        return released

    def _stop(self, course: ScheduledJob, reason: str) -> None:
        course.reason = reason
        self.open -= 1
        self.stopped.append(course)

    def _skip(self, course: ScheduledJob | None) -> None:
        while course:
            self._stop(course, "skipped")
            course = course.above

    def _queue(self, course: ScheduledJob) -> None:
        if course.handed_out < course.checkpoint:
            had = course.given * (self.cost(course) or course.modelled) if self._by_time else 0
            heapq.heappush(self._ready, (had, course.handed_out, next(self._order), course))

    def hold(self, solvers: set[str]) -> None:
        """Hand out no trial of these until the next call."""
        if solvers != self._holding:
            entries, self._holding = self._ready + self._held, solvers
            self._held = [entry for entry in entries if entry[-1].job.solver in solvers]
            self._ready = sorted(entry for entry in entries if entry[-1].job.solver not in solvers)

    def cost(self, course: ScheduledJob) -> float | None:
        """Seconds a trial: as measured there, or else the model scaled by the solver's others."""
        if course.timed:
            return course.seconds / course.timed
        real, modelled = self._times[course.job.solver]
        return course.modelled * real / modelled if modelled else None

    def next_batch(self, length: float = BATCH_SECONDS) -> Batch:
        """Of at most about `length` seconds."""
        if self._alone:
            return [self._alone.popleft()]
        batch: list[Piece] = []
        seconds, size = 0.0, 0
        while (self._again or self._ready) and seconds < 0.75 * length and size < MOST_IN_BATCH:
            course = (
                self.scheduled_jobs[self._again[0].job.key] if self._again else self._ready[0][-1]
            )
            known = self.cost(course)
            cost = known or length
            if batch and seconds + cost > length:
                break
            most = min(max(int((length - seconds) / cost), 1), MOST_IN_BATCH - size)
            small = min(int(SMALL_SHARE * length / cost), SMALL_TRIALS)
            if trials := self._take_again(most) if self._again else self._take_new(most, small):
                batch.append(Piece(course.job, trials, known or 0.0))
                seconds, size = seconds + cost * len(trials), size + len(trials)
        return batch

    def _take_again(self, most: int) -> Sequence[int]:
        piece = self._again.popleft()
        if len(piece.trials) > most:
            self._again.appendleft(piece._replace(trials=piece.trials[most:]))
        return piece.trials[:most]

    def _take_new(self, most: int, small: int) -> Sequence[int]:
        course = heapq.heappop(self._ready)[-1]
        start, tally = course.handed_out, course.tally
        size = min(most, max(course.given // self._growth, small, 1))
        stop = course.handed_out = min(start + size, course.checkpoint)
        trials = tally.missing(start, stop) if course.gaps else range(start, stop)
        course.given += len(trials)
        self._queue(course)
        return trials

    def record(self, batch: Batch, rates: np.ndarray, seconds: np.ndarray) -> None:
        """Take the results of all trials of a batch, in its order."""
        at, spent = 0, [0.0, *seconds.cumsum().tolist()]
        for job, trials, _ in batch:
            course, times, end = (
                self.scheduled_jobs[job.key],
                self._times[job.solver],
                at + len(trials),
            )
            course.timed += len(trials)
            course.seconds += spent[end] - spent[at]
            times[0] += spent[end] - spent[at]
            times[1] += course.modelled * len(trials)
            course.tally.add(trials if type(trials) is range else np.array(trials), rates[at:end])
            at = end
            if course.tally.complete >= course.checkpoint and not course.reason:
                self._ready_again(course)

    def _ready_again(self, course: ScheduledJob) -> None:
        if course.handed_out < course.checkpoint:  # the trials above a gap were there already
            self._ready = [entry for entry in self._ready if entry[-1] is not course]
            heapq.heapify(self._ready)
        self._advance(course)

    def clear(self) -> None:
        self.scheduled_jobs.clear()
        self._ready, self._held = [], []

    def again(self, batch: Batch) -> None:
        self._again.extend(batch)

    def alone(self, batch: Batch) -> None:
        self._alone.extend(p._replace(trials=[trial]) for p in batch for trial in p.trials)

    def blame(self, batch: Batch) -> bool:
        """Have a batch that ended its worker run again, trial by trial. False: give up on it."""
        if len(batch) == 1 == len(batch[0].trials):
            key = (*batch[0].job.key, batch[0].trials[0])
            self._strikes[key] += 1
            if self._strikes[key] >= STRIKES:
                return False
        self.alone(batch)
        return True


def _beside_floor(course: ScheduledJob) -> tuple[bool, bool]:
    """At its checkpoint: whether all metrics are surely below the floor; whether one is above."""
    floor, tally = course.controls.error_floor or 0, course.tally
    ends = [tally.loss_interval(name, course.checkpoint)[1:] for name in tally.judged]
    return all(high < floor for _, high in ends), any(low > floor for low, _ in ends)
