"""How far a launch has come, and how long the rest will take."""

import time
from collections import deque
from typing import Any

from sweep.execution.schedule import Course, Schedule
from sweep.messages import duration
from sweep.stats.stopping import expected_trials

WINDOW = 30.0  # seconds over which the rate is taken
MOST_EXAMINED = 2000  # jobs; beyond, an even sample stands for all


class Progress:
    def __init__(self, schedule: Schedule, deadline: float | None) -> None:
        self._schedule, self._deadline = schedule, deadline
        self.started = time.monotonic()
        self.done = self.failed = 0  # trials of this launch's jobs, with those found in the folder
        self.computed = 0
        self.busy = self.available = 0.0  # CPU seconds
        self.cpus = 0.0
        self._marks: deque[tuple[float, int]] = deque()

    def tick(self, cpus: float) -> None:
        now, self.cpus = time.monotonic(), cpus
        self.available += cpus * (now - self._marks[-1][0]) if self._marks else 0
        self._marks.append((now, self.computed))
        while now - self._marks[0][0] > WINDOW and len(self._marks) > 2:
            self._marks.popleft()

    def remaining(self) -> tuple[int, float]:
        """Trials and CPU seconds. With a stopping rule, both are forecasts."""
        courses = list(self._schedule.courses.values())
        sample = courses[:: 1 + len(courses) // MOST_EXAMINED]
        left = [(course, self._left(course)) for course in sample if not course.reason]
        scale = len(courses) / max(len(sample), 1)
        seconds = sum(n * (self._schedule.cost(course) or course.modelled) for course, n in left)
        return max(round(scale * sum(n for _, n in left)), self._schedule.open), scale * seconds

    @staticmethod
    def _left(course: Course) -> int:
        goal = max(expected_trials(course.controls, course.tally), course.checkpoint)
        return goal - course.tally.done_below(goal)

    def report(self) -> dict[str, Any]:
        """As status.json holds it."""
        (trials, seconds), now = self.remaining(), time.monotonic()
        then, before = self._marks[0] if self._marks else (now, self.computed)
        eta = seconds / self.cpus if self.cpus and self.computed else None
        if eta is not None and self._deadline:
            eta = min(eta, max(self._deadline - now, 0))
        return {
            "done": self.done,
            "expected": self.done + trials,
            "failed": self.failed,
            "cpus": self.cpus,
            "trials_per_second": (self.computed - before) / (now - then) if now > then else None,
            "elapsed_seconds": now - self.started,
            "eta_seconds": eta,
            "busy_share": min(self.busy / self.available, 1) if self.available else None,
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
    return ", ".join(parts)
