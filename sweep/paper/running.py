"""Running the studies, and then spending trials where a claim is still open."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sweep.messages import duration, notify
from sweep.paper.cases import Case, Inequality, Term, jobs_wanted, seconds_for
from sweep.paper.claims import FAILS, OPEN, Claim, Jobs
from sweep.paper.folders import Runner, Sweep
from sweep.paper.readings import READINGS, Convention
from sweep.paper.studies import Study
from sweep.parameters.declared import MAX_TRIALS

# A round of work, in modelled CPU seconds. It grows with the work done, to fill a cluster.
ROUND_SECONDS, ROUND_SHARE = 20.0, 0.05
LEAST_GROWTH, MOST_GROWTH = 1.15, 2.0  # of a count of trials, in one round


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
        self.appeal()

    def appeal(self) -> None:
        """A claim that does not hold is tried with the transmit SNR too."""
        if (reading := self.study.transmit) is not None:
            tried = [case.claim for case in self.cases if case.reading is reading]
            for case in [c for c in self.cases if not c.reading and c.claim not in tried]:
                if case.verdict.text == FAILS:
                    self._add(case.claim, reading)

    def _add(self, claim: Claim, reading: Convention | None) -> Case:
        if reading and reading.name not in self.sweep.others:
            other = self.sweep.others[reading.name] = self.sweep.under(reading)
            self.runner.fill(other, self.trials or reading.first_trials)
        listed = claim.inequalities(Jobs(self.sweep.jobs))
        terms = [
            [Term(weight, *self.sweep.place(job, reading)) for weight, job in t] for t in listed
        ]
        self.cases.append(Case.of(claim, reading, terms))
        return self.cases[-1]


def decide(runs: Sequence[StudyRun], runner: Runner, deadline: float) -> None:
    """Until every claim has a verdict, or until `deadline` by `time.monotonic`."""
    spent = 0.0
    while (left := deadline - time.monotonic()) > 0:
        cases = [case for study_run in runs for case in study_run.cases]
        counts = next_round(cases, max(ROUND_SECONDS, ROUND_SHARE * spent))
        if not (wanted := jobs_wanted(counts).values()):
            return
        spent += seconds_for(counts)
        sweeps = list(dict.fromkeys(term.sweep for term, _ in wanted))
        if runner.progress:
            own = [not case.reading for case in cases if case.verdict.text == OPEN]
            more = sum(trials - term.sweep.count(term.job) for term, trials in wanted)
            notify(
                f"Undecided: {sum(own)}, and {len(own) - sum(own)} under other readings. "
                f"{duration(left)} left. {more:,} more trials in "
                f"{', '.join(sweep.path.name for sweep in sweeps)}"
            )
        for sweep in sweeps:
            runner.extend(sweep, [(t.job, n) for t, n in wanted if t.sweep is sweep], deadline)
        for study_run in runs:
            study_run.appeal()


def next_round(cases: Iterable[Case], seconds: float) -> list[tuple[Inequality, int]]:
    """A step along the cheapest routes, as many as fit in `seconds` and at least one."""
    routes = [
        (route.seconds * (case.reading.patience if case.reading else 1), route.inequalities)
        for case in cases
        if (route := case.route()) and route.seconds
    ]
    counts: list[tuple[Inequality, int]] = []
    for _, inequalities in sorted(routes, key=lambda pair: pair[0]):
        further = counts + [(one, _next_count(one)) for one in inequalities]
        if counts and seconds_for(further) > seconds:
            break
        counts = further
    return counts


def _next_count(inequality: Inequality) -> int:
    """A forecast from few errors is rough, so it is renewed on the way."""
    least, most = (growth * inequality.trials for growth in (LEAST_GROWTH, MOST_GROWTH))
    return math.ceil(min(max(inequality.needed, least), most, MAX_TRIALS))
