"""Which trials run next, and when a job stops. No I/O."""

import heapq
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from itertools import count

import numpy as np

from sweep.execution.worker import Batch, Piece
from sweep.spec.grid import Job
from sweep.spec.parameters import Controls
from sweep.stats.stopping import next_checkpoint, stop_reason
from sweep.stats.tally import Tally

BATCH_SECONDS = 1.0
MOST_IN_BATCH = 2000
# So that all jobs advance together, a piece at most doubles a job's count, or is this small.
SMALL_SECONDS, SMALL_TRIALS = 0.2, 16
STRIKES = 3  # workers that must die in one trial before it counts as failed


@dataclass(slots=True, eq=False)
class Course:
    """A job on its way to its stopping rule."""

    job: Job
    tally: Tally
    memory: int  # bytes
    modelled: float  # seconds a trial
    controls: Controls
    checkpoint: int = 0  # no trial beyond it starts before those below it are judged
    handed_out: int = 0  # every trial below this is done or under way
    reason: str | None = None
    timed: int = 0  # trials, in this launch
    seconds: float = 0.0


class Schedule:
    def __init__(self) -> None:
        self.courses: dict[tuple[str, str], Course] = {}
        self.stopped: deque[Course] = deque()
        self.open = 0  # courses that have not stopped
        self._ready: list[tuple[int, int, Course]] = []
        self._order = count()
        self._again: deque[Piece] = deque()
        self._alone: deque[Piece] = deque()
        self._strikes: Counter[tuple[str, str, int]] = Counter()
        self._times: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])  # real, modelled

    def start(self, course: Course, controls: Controls) -> None:
        """For a new course, or one that has stopped and is to go further."""
        self.courses[course.job.key] = course
        course.controls, course.reason = controls, None
        course.checkpoint = next_checkpoint(controls, 0)
        self.open += 1
        self._judge(course)

    def _judge(self, course: Course) -> None:
        while course.tally.complete >= course.checkpoint:
            course.reason = stop_reason(course.controls, course.tally, course.checkpoint)
            if course.reason:
                self.open -= 1
                self.stopped.append(course)
                return
            course.checkpoint = next_checkpoint(course.controls, course.checkpoint)
        course.handed_out = course.tally.complete
        self._queue(course)

    def _queue(self, course: Course) -> None:
        if course.handed_out < course.checkpoint:
            heapq.heappush(self._ready, (course.handed_out, next(self._order), course))

    def cost(self, course: Course) -> float | None:
        """Seconds a trial: as measured there, or else the model scaled by the solver's others."""
        if course.timed:
            return course.seconds / course.timed
        real, modelled = self._times[course.job.solver]
        return course.modelled * real / modelled if modelled else None

    def next_batch(self) -> Batch:
        if self._alone:
            return [self._alone.popleft()]
        batch, seconds, size = [], 0.0, 0
        while (self._again or self._ready) and seconds < BATCH_SECONDS / 2 and size < MOST_IN_BATCH:
            course = self.courses[self._again[0].job.key] if self._again else self._ready[0][2]
            cost = self.cost(course) or BATCH_SECONDS
            most = min(max(int((BATCH_SECONDS - seconds) / cost), 1), MOST_IN_BATCH - size)
            if trials := self._take_again(most) if self._again else self._take_new(most, cost):
                batch.append(Piece(course.job, trials))
                seconds, size = seconds + cost * len(trials), size + len(trials)
        return batch

    def _take_again(self, most: int) -> list[int]:
        job, trials = self._again.popleft()
        if trials[most:]:
            self._again.appendleft(Piece(job, trials[most:]))
        return trials[:most]

    def _take_new(self, most: int, cost: float) -> list[int]:
        start, _, course = heapq.heappop(self._ready)
        small = min(int(SMALL_SECONDS / cost), SMALL_TRIALS)
        course.handed_out = min(start + min(most, max(start, small, 1)), course.checkpoint)
        self._queue(course)
        return course.tally.missing(start, course.handed_out)

    def record(self, batch: Batch, rates: np.ndarray, seconds: np.ndarray) -> list[Piece]:
        """Take the results of a batch's first trials, and return those. The rest run again."""
        done, at = [], 0
        for job, trials in batch:
            ran = trials[: len(rates) - at]
            if len(ran) < len(trials):
                self._again.append(Piece(job, trials[len(ran) :]))
            if ran:
                rows, at, course = slice(at, at + len(ran)), at + len(ran), self.courses[job.key]
                spent, times = float(seconds[rows].sum()), self._times[job.solver]
                course.timed, course.seconds = course.timed + len(ran), course.seconds + spent
                times[:] = times[0] + spent, times[1] + course.modelled * len(ran)
                course.tally.add(np.array(ran), rates[rows])
                done.append(Piece(job, ran))
                if course.tally.complete >= course.checkpoint and not course.reason:
                    self._ready_again(course)
        return done

    def _ready_again(self, course: Course) -> None:
        if course.handed_out < course.checkpoint:  # the trials above a gap were there already
            self._ready = [entry for entry in self._ready if entry[2] is not course]
            heapq.heapify(self._ready)
        self._judge(course)

    def lost(self, batch: Batch, suspect: bool) -> bool:
        """Have a batch run again, trial by trial if one may be to blame. False: give up on it."""
        singles = [Piece(job, [trial]) for job, trials in batch for trial in trials]
        if suspect and len(singles) == 1:
            key = (*singles[0].job.key, singles[0].trials[0])
            self._strikes[key] += 1
            if self._strikes[key] >= STRIKES:
                return False
        if suspect:
            self._alone.extend(singles)
        else:
            self._again.extend(batch)
        return True
