"""Running the studies, and then adding trials at the points that are not yet resolved."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sweep.messages import duration, notify
from sweep.paper.cases import Case, Inequality
from sweep.paper.claims import Claim
from sweep.paper.folders import Runner, Sweep
from sweep.paper.readings import READINGS, Convention
from sweep.paper.studies import Study
from sweep.parameters.declared import MAX_TRIALS
from sweep.spec.grid import Job


@dataclass(eq=False)
class StudyRun:
    """One study, and its claims under each reading that bears on them."""

    study: Study
    sweep: Sweep
    runner: Runner
    trials: int | None  # exactly this many at each point, if given
    cases: list[Case] = field(default_factory=list)

    def begin(self) -> None:
        self.runner.fill(self.sweep, self.trials or self.sweep.spec.controls.trials or 1)
        for claim in self.study.claims:
            jobs = [term.job for one in self._add(claim, None).inequalities for term in one.terms]
            for reading in READINGS:
                if any(map(reading.concerns, jobs)):
                    self._add(claim, reading)
        self.try_transmit_snr()

    def try_transmit_snr(self) -> None:
        """A claim with a reversed point is tried with the transmit SNR too."""
        if (reading := self.study.transmit) is not None:
            tried = [case.claim for case in self.cases if case.reading is reading]
            for case in [c for c in self.cases if not c.reading and c.claim not in tried]:
                if case.verdict.contradicting:
                    self._add(case.claim, reading)

    def _add(self, claim: Claim, reading: Convention | None) -> Case:
        if reading and reading.name not in self.sweep.others:
            other = self.sweep.others[reading.name] = self.sweep.under(reading)
            self.runner.fill(other, self.trials or reading.first_trials)
        self.cases.append(Case.of(claim, reading, self.sweep))
        return self.cases[-1]


def decide(runs: Sequence[StudyRun], runner: Runner, deadline: float) -> None:
    """Double the trials of the unresolved points with the fewest, until `deadline` (monotonic)."""
    while (left := deadline - time.monotonic()) > 0:
        points = (one for run in runs for case in run.cases for one in case.inequalities)
        unresolved = [one for one in points if not one.outcome and one.trials < MAX_TRIALS]
        if not unresolved:
            return
        trials = min(2 * max(min(one.trials for one in unresolved), 1), MAX_TRIALS)
        if runner.progress:
            notify(
                f"Unresolved points: {len(unresolved)}. Running each to {trials:,} trials; "
                f"{duration(left)} left."
            )
        _extend(unresolved, trials, runner, deadline)
        for run in runs:
            run.try_transmit_snr()


def _extend(points: Iterable[Inequality], trials: int, runner: Runner, deadline: float) -> None:
    short: dict[Sweep, dict[tuple[str, str], Job]] = {}
    for _, sweep, job in (term for one in points for term in one.terms):
        if sweep.count(job) < trials:
            short.setdefault(sweep, {})[job.key] = job
    for sweep, jobs in short.items():
        runner.extend(sweep, jobs.values(), trials, deadline)
