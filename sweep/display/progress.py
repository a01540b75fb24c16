"""How far a launch has come, and how long the rest will take."""

import time
from collections import deque
from typing import Any

from sweep.messages import duration
from sweep.stats.stopping import expected_trials
from sweep.trials.schedule import Schedule

WINDOW = 30.0  # seconds over which the rate is taken
MOST_EXAMINED = 2000  # jobs; beyond, an even sample stands for all


class Progress:
    def __init__(self, schedule: Schedule, deadline: float) -> None:
        self._schedule, self.deadline = schedule, deadline
        self.started = time.monotonic()
        self.done = self.failed = 0  # trials of this launch's jobs, with those found in the folder
        self.waiting_for: str | None = None
        self.seconds_left = 0.0  # of CPU time, as last reported
        self._released = 0.0  # the part of those that waits for no checkpoint
        self._computed = 0
        self._busy = self._available = self._cpus = 0.0  # CPU seconds; CPUs
        self._marks: deque[tuple[float, int, float]] = deque()  # time, computed, busy

    def add(self, trials: int, failed: int, seconds: float) -> None:
        self.done, self._computed = self.done + trials, self._computed + trials
        self.failed, self._busy = self.failed + failed, self._busy + seconds

    def tick(self, cpus: float) -> None:
        now, self._cpus = time.monotonic(), cpus
        self._available += cpus * (now - self._marks[-1][0]) if self._marks else 0
        self._marks.append((now, self._computed, self._busy))
        while now - self._marks[0][0] > WINDOW and len(self._marks) > 2:
            self._marks.popleft()

    def pace(self) -> tuple[float, float]:
        """The cores at work, and the longest batch that leaves none idle and ends in time."""
        (then, _, busy), now = self._marks[0], time.monotonic()
        cores = max(self._cpus, (self._busy - busy) / max(now - then, 1e-3))
        return cores, min(self._released / max(2 * self._cpus, 1), (self.deadline - now) / 4)

    def _forecast(self) -> int:
        """Trials that are left. With a stopping rule, they and their seconds are forecasts."""
        courses = list(self._schedule.scheduled_jobs.values())
        sample = courses[:: 1 + len(courses) // MOST_EXAMINED]
        trials = seconds = released = 0.0
        for course in (course for course in sample if not course.reason):
            tally, cost = course.tally, self._schedule.cost(course) or course.modelled
            goal = max(expected_trials(course.controls, tally), course.checkpoint)
            trials += (left := goal - tally.done_below(goal))
            seconds += left * cost
            released += max(course.checkpoint - tally.count, 0) * cost
        scale = len(courses) / max(len(sample), 1)
        self.seconds_left, self._released = scale * seconds, scale * released
        return max(round(scale * trials), self._schedule.open)

    def report(self) -> dict[str, Any]:
        """As status.json holds it."""
        trials, now = self._forecast(), time.monotonic()
        then, before, _ = self._marks[0] if self._marks else (now, self._computed, 0)
        known = self._cpus and self._computed and not self.waiting_for
        eta = min(self.seconds_left / self._cpus, max(self.deadline - now, 0)) if known else None
        return {
            "done": self.done,
            "expected": self.done + trials,
            "failed": self.failed,
            "cpus": self._cpus,
            "trials_per_second": (self._computed - before) / (now - then) if now > then else None,
            "elapsed_seconds": now - self.started,
            "eta_seconds": eta,
            "busy_share": min(self._busy / self._available, 1) if self._available else None,
            "waiting_for": self.waiting_for,
        }


def progress_text(report: dict[str, Any]) -> str:
    done, expected = report["done"], report["expected"]
    parts = [f"{done:,}/{expected:,} trials ({int(100 * done / max(expected, 1))}%)"]
    if report["failed"]:
        parts.append(f"{report['failed']:,} failed")
    if rate := report["trials_per_second"]:
        parts.append(f"{rate:,.{0 if rate >= 100 else 1 if rate >= 1 else 3}f} trials/s")
    parts.append(f"elapsed {duration(report['elapsed_seconds'])}")
    if done < expected and report["eta_seconds"] is not None:
        parts.append(f"ETA {duration(report['eta_seconds'])}")
    if awaited := report.get("waiting_for"):
        parts.append(f"waiting for {awaited}")
    return ", ".join(parts)
