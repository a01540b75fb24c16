"""A claim under one reading: what its trials show, and the cheapest way to a verdict."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.solver import Sizes
from sweep.paper.claims import FAILS, MARGINS, OPEN, RISK, Claim, Verdict
from sweep.paper.folders import Sweep
from sweep.paper.readings import Convention
from sweep.parameters.declared import MAX_TRIALS
from sweep.spec.grid import Job, modelled_seconds
from sweep.stats.metrics import METRICS, Extent
from sweep.stats.sequential import Finding, Outcome, compare_paired


@dataclass(frozen=True, eq=False)
class Term:
    weight: float
    sweep: Sweep
    job: Job

    @cached_property
    def seconds(self) -> float:
        """Of a trial. Modelled, so that the order of the work does not depend on the machine."""
        return modelled_seconds(self.job.solver, Sizes.of(*self.job.parts()))


@dataclass(eq=False)
class Inequality:
    """Claimed: the weighted sum of the terms' rates is below zero."""

    terms: Sequence[Term]
    metric: str
    risk: float
    _found: dict[int, Finding] = field(default_factory=dict)  # by the count of trials

    @property
    def trials(self) -> int:
        return min(term.sweep.count(term.job) for term in self.terms)

    @property
    def values(self) -> np.ndarray:
        """[term, trial], over the trials that all terms have."""
        count = self.trials
        return np.array([term.sweep.values(term.job, self.metric)[:count] for term in self.terms])

    @property
    def finding(self) -> Finding:
        if (count := self.trials) not in self._found:
            values, weights = self.values, np.array([term.weight for term in self.terms])
            if self.metric == "seconds":  # a time has no worst case, but its share of the sum has
                values, worst = values / values.sum(0), np.ones(len(values))
            else:
                extents = (Extent.of(term.job.parts()[0]) for term in self.terms)
                limits = METRICS[self.metric].limits
                assert limits
                worst = np.array([limits(extent).lost for extent in extents])
            margin = MARGINS[self.metric]
            self._found[count] = compare_paired(values, weights, worst, margin, self.risk)
        return self._found[count]

    @property
    def needed(self) -> int:
        return int(min(self.finding.trials, MAX_TRIALS))


Wanted = dict[tuple[Sweep, tuple[str, str]], tuple[Term, int]]  # trials, by folder and job


def jobs_wanted(counts: Iterable[tuple[Inequality, int]]) -> Wanted:
    """What the jobs of these inequalities must reach, without those that are there already."""
    return {
        (term.sweep, term.job.key): (term, trials)
        for inequality, trials in sorted(counts, key=lambda pair: pair[1])
        for term in inequality.terms
        if trials > term.sweep.count(term.job)
    }


def seconds_for(counts: Iterable[tuple[Inequality, int]]) -> float:
    wanted = jobs_wanted(counts).values()
    return sum((trials - term.sweep.count(term.job)) * term.seconds for term, trials in wanted)


class Route(NamedTuple):
    """Open inequalities that would give a verdict, if their trials went on as they have."""

    seconds: float
    inequalities: list[Inequality]

    @classmethod
    def through(cls, inequalities: list[Inequality]) -> "Route":
        return cls(seconds_for((one, one.needed) for one in inequalities), inequalities)


@dataclass(frozen=True, eq=False)
class Case:
    claim: Claim
    reading: Convention | None  # None: that of the presets
    inequalities: Sequence[Inequality]

    @classmethod
    def of(
        cls, claim: Claim, reading: Convention | None, terms: Sequence[Sequence[Term]]
    ) -> "Case":
        """The inequalities share the risk, so that many of them do not refute by chance."""
        return cls(claim, reading, [Inequality(t, claim.metric, RISK / len(terms)) for t in terms])

    @property
    def verdict(self) -> Verdict:
        return Verdict.of_findings(one.finding for one in self.inequalities)

    def route(self) -> Route | None:
        """The cheapest to a verdict; with one, to a contradiction that seems to be on its way."""
        verdict, routes = self.verdict, []
        if verdict.text == FAILS:
            return None
        unsettled = [one for one in self.inequalities if not one.finding.settled]
        unsettled.sort(key=lambda one: Route.through([one]).seconds)
        for outcome in Outcome if verdict.text == OPEN else [Outcome.ABOVE]:
            heading = [one for one in unsettled if one.finding.outcome is outcome]
            if len(heading) >= (lacking := verdict.lacking(outcome)):
                routes.append(Route.through(heading[:lacking]))
        return min(routes, key=lambda route: route.seconds, default=None)

    @property
    def trials_needed(self) -> int | None:
        """For an undecided claim: a forecast, at the point that needs the most."""
        route = self.route() if self.verdict.text == OPEN else None
        return max(one.needed for one in route.inequalities) if route else None
