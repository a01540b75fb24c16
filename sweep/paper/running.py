"""Running the studies, and then adding trials at the points that are not yet resolved."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sweep.messages import duration, notify
from sweep.paper.cases import Case, Inequality
from sweep.paper.claims import Claim
from sweep.paper.folders import Runner, Sweep
from sweep.paper.readings import READINGS, Reading
from sweep.paper.studies import Study
from sweep.parameters.declared import MAX_TRIALS
from sweep.spec.jobs import Job


@dataclass(eq=False)
class StudyRun:
    """One study, and its claims under each reading that bears on them."""

    study: Study
    sweep: Sweep
    runner: Runner
    trials: int | None  # exactly this many at each point, if given
    cases: list[Case] = field(default_factory=list)

    def begin(self) -> None:
        """Run the preset, and the first trials of each reading that concerns one of its claims."""
        self.runner.fill(self.sweep, self.trials or self.sweep.spec.controls.trials or 1)
        for claim in self.study.claims:
            case = self._add(claim, None)
            jobs = [term.job for point in case.inequalities for term in point.terms]
            for reading in READINGS:
                if any(reading.concerns(job) for job in jobs):
                    self._add(claim, reading)
        self.try_transmit_snr()

    def try_transmit_snr(self) -> None:
        """A claim with a reversed point is tried with the transmit SNR too."""
        reading = self.study.transmit
        if reading is None:
            return
        tried = [case.claim for case in self.cases if case.reading is reading]
        under_the_preset = [case for case in self.cases if case.reading is None]
        for case in under_the_preset:
            if case.claim not in tried and case.verdict.contradicting:
                self._add(case.claim, reading)

    def _add(self, claim: Claim, reading: Reading | None) -> Case:
        if reading and reading.name not in self.sweep.others:
            other = self.sweep.under(reading)
            self.sweep.others[reading.name] = other
            self.runner.fill(other, self.trials or reading.first_trials)
        case = Case.of(claim, reading, self.sweep)
        self.cases.append(case)
        return case


def decide(runs: Sequence[StudyRun], runner: Runner, deadline: float) -> None:
    """Double the trials of the unresolved points with the fewest, until `deadline` (monotonic)."""
    while time.monotonic() < deadline:
        unresolved = _unresolved_points(runs)
        if not unresolved:
            return
        fewest = min(point.trials for point in unresolved)
        trials = min(2 * max(fewest, 1), MAX_TRIALS)
        if runner.progress:
            notify(
                f"Unresolved points: {len(unresolved)}. Running each to {trials:,} trials; "
                f"{duration(max(deadline - time.monotonic(), 0))} left."
            )
        _extend(unresolved, trials, runner, deadline)
        for run in runs:
            run.try_transmit_snr()


def _unresolved_points(runs: Sequence[StudyRun]) -> list[Inequality]:
    """Those that more trials may still resolve."""
    cases = [case for run in runs for case in run.cases]
    points = [point for case in cases for point in case.inequalities]
    return [point for point in points if point.outcome is None and point.trials < MAX_TRIALS]


def _extend(points: Iterable[Inequality], trials: int, runner: Runner, deadline: float) -> None:
    """Bring the jobs of `points` to `trials`, one folder after the other."""
    short: dict[Sweep, dict[tuple[str, str], Job]] = {}
    for point in points:
        for _, sweep, job in point.terms:
            if sweep.count(job) < trials:
                short.setdefault(sweep, {})[job.key] = job
    for sweep, jobs in short.items():
        runner.extend(sweep, jobs.values(), trials, deadline)
