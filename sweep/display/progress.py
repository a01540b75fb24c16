"""How far a launch has come, and how long the rest will take."""

import time
from collections import deque
from typing import Any, NamedTuple

from sweep.messages import duration
from sweep.stats.stopping import expected_trials
from sweep.trials.schedule import Schedule

RATE_WINDOW_SECONDS = 30.0  # over which trials per second are averaged
MAX_JOBS_IN_FORECAST = 2000  # beyond, an even sample stands for all


class _Sample(NamedTuple):
    """The launch's totals at one moment."""

    time: float
    computed: int
    busy_seconds: float


class Progress:
    """Counts a launch's trials, and forecasts the rest."""

    def __init__(self, schedule: Schedule, deadline: float) -> None:
        self.deadline = deadline
        self.started = time.monotonic()
        self.done = 0  # trials of this launch's jobs, with those found in the folder
        self.failed = 0  # of those
        self.waiting_for: str | None = None
        self.seconds_left = 0.0  # of CPU time, as last reported
        self.later_trials = 0  # that the caller will ask for once these are done
        self._schedule = schedule
        self._seconds_to_checkpoints = 0.0  # the part of those that waits for no stopping rule
        self._computed = 0  # trials that this launch ran
        self._cpus = 0.0
        self._busy_seconds = 0.0  # that CPUs have spent in trials
        self._available_seconds = 0.0  # that they could have spent
        self._samples: deque[_Sample] = deque()  # of the last RATE_WINDOW_SECONDS

    def add(self, trials: int, failed: int, seconds: float) -> None:
        """Count trials that have just ended."""
        self.done += trials
        self.failed += failed
        self._computed += trials
        self._busy_seconds += seconds

    def tick(self, cpus: float) -> None:
        """Note the time, and how many CPUs the launch has now."""
        now = time.monotonic()
        self._cpus = cpus
        if self._samples:
            self._available_seconds += cpus * (now - self._samples[-1].time)
        self._samples.append(_Sample(now, self._computed, self._busy_seconds))
        while now - self._samples[0].time > RATE_WINDOW_SECONDS and len(self._samples) > 2:
            self._samples.popleft()

    def pace(self) -> tuple[float, float]:
        """The cores at work, and the longest batch that leaves none idle and ends in time."""
        now = time.monotonic()
        oldest = self._samples[0]
        busy_cores = (self._busy_seconds - oldest.busy_seconds) / max(now - oldest.time, 1e-3)
        two_batches_each = self._seconds_to_checkpoints / max(2 * self._cpus, 1)
        return max(self._cpus, busy_cores), min(two_batches_each, (self.deadline - now) / 4)

    def _forecast(self) -> int:
        """The trials that are left. With a stopping rule, they and their seconds are forecasts."""
        jobs = list(self._schedule.scheduled_jobs.values())
        sample = jobs[:: 1 + len(jobs) // MAX_JOBS_IN_FORECAST]
        trials = 0.0
        seconds = 0.0
        seconds_to_checkpoints = 0.0
        for job in sample:
            if job.reason:  # it has stopped
                continue
            cost = self._schedule.cost(job) or job.modelled
            goal = max(expected_trials(job.controls, job.tally), job.checkpoint)
            left = goal - job.tally.done_below(goal)
            trials += left
            seconds += left * cost
            seconds_to_checkpoints += max(job.checkpoint - job.tally.count, 0) * cost
        scale = len(jobs) / max(len(sample), 1)
        self.seconds_left = scale * seconds
        if trials:
            self.seconds_left += self.later_trials * seconds / trials
        self._seconds_to_checkpoints = scale * seconds_to_checkpoints
        return max(round(scale * trials), self._schedule.open) + self.later_trials

    def report(self) -> dict[str, Any]:
        """The progress, as status.json holds it."""
        trials_left = self._forecast()
        now = time.monotonic()
        rate = None
        if self._samples and now > self._samples[0].time:
            oldest = self._samples[0]
            rate = (self._computed - oldest.computed) / (now - oldest.time)
        eta = None
        if self._cpus and self._computed and not self.waiting_for:
            eta = min(self.seconds_left / self._cpus, max(self.deadline - now, 0))
        busy_share = None
        if self._available_seconds:
            busy_share = min(self._busy_seconds / self._available_seconds, 1)
        return {
            "done": self.done,
            "expected": self.done + trials_left,
            "failed": self.failed,
            "cpus": self._cpus,
            "trials_per_second": rate,
            "elapsed_seconds": now - self.started,
            "eta_seconds": eta,
            "busy_share": busy_share,
            "waiting_for": self.waiting_for,
        }


def progress_text(report: dict[str, Any]) -> str:
    """One line, from what `Progress.report` gives."""
    done = report["done"]
    expected = report["expected"]
    parts = [f"{done:,}/{expected:,} trials ({int(100 * done / max(expected, 1))}%)"]
    if report["failed"]:
        parts.append(f"{report['failed']:,} failed")
    if report["trials_per_second"]:
        parts.append(_rate_text(report["trials_per_second"]))
    parts.append(f"elapsed {duration(report['elapsed_seconds'])}")
    if done < expected and report["eta_seconds"] is not None:
        parts.append(f"ETA {duration(report['eta_seconds'])}")
    if report.get("waiting_for"):
        parts.append(f"waiting for {report['waiting_for']}")
    return ", ".join(parts)


def _rate_text(rate: float) -> str:
    if rate >= 100:
        return f"{rate:,.0f} trials/s"
    if rate >= 1:
        return f"{rate:.1f} trials/s"
    return f"{rate:.3f} trials/s"
