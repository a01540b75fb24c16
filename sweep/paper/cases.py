"""A claim under one reading of the paper, and what the trials show at each of its points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep.messages import value_text
from sweep.paper.claims import MARGINS, RISK, SIMILAR_RATIO, Claim, Jobs, Terms, Verdict
from sweep.paper.folders import Sweep
from sweep.paper.readings import Reading
from sweep.parameters.declared import MAX_TRIALS
from sweep.spec.jobs import Job
from sweep.stats.metrics import METRICS, Extent
from sweep.stats.sequential import Outcome, SequentialFinding, compare_paired, compare_ratio


class Term(NamedTuple):
    """A job's error rate, times a weight. `sweep` holds the job's trials."""

    weight: float
    sweep: Sweep
    job: Job


@dataclass(eq=False)
class Inequality:
    """A claim at one point: the weighted sum of the terms' rates is below zero, or near it."""

    claim: Claim
    where: dict[str, str]  # the values that tell this point from the claim's others
    terms: Sequence[Term]
    risk: float  # of a false finding at this point
    _findings: dict[int, SequentialFinding] = field(default_factory=dict)  # by the number of trials

    @property
    def point(self) -> str:
        named = [f"{name}={value}" for name, value in self.where.items() if value]
        return " ".join(named) or "its only point"

    @property
    def trials(self) -> int:
        """The number of trials that all terms have."""
        return min(term.sweep.count(term.job) for term in self.terms)

    @property
    def weights(self) -> np.ndarray:
        return np.array([term.weight for term in self.terms])

    @property
    def values(self) -> np.ndarray:
        """The metric, indexed [term, trial], over the trials that all terms have."""
        count = self.trials
        metric = self.claim.metric
        return np.array([term.sweep.values(term.job, metric)[:count] for term in self.terms])

    @property
    def means(self) -> tuple[float, float]:
        """The mean of the side that is claimed to be lower, and that of the other side."""
        weighted = self.weights * self.values.mean(axis=1)
        return float(weighted.clip(min=0).sum()), float((-weighted).clip(min=0).sum())

    @property
    def finding(self) -> SequentialFinding:
        """The result of the sequential test, on the trials so far."""
        count = self.trials
        if count not in self._findings:
            self._findings[count] = self._test()
        return self._findings[count]

    def _test(self) -> SequentialFinding:
        limits = METRICS[self.claim.metric].limits
        assert limits is not None
        scenarios = [term.job.parts()[0] for term in self.terms]
        failed_frames = np.array([limits(Extent.of(scenario)).lost for scenario in scenarios])
        if self.claim.similar:
            return compare_ratio(self.values, failed_frames, SIMILAR_RATIO, self.risk)
        margin = MARGINS[self.claim.metric]
        return compare_paired(self.values, self.weights, failed_frames, margin, self.risk)

    @property
    def outcome(self) -> Outcome | None:
        """None while the point is unresolved."""
        return self.finding.outcome if self.finding.settled else None

    @property
    def trials_needed(self) -> int | None:
        """A forecast of the trials that would resolve the point; None once it is resolved."""
        if self.finding.settled:
            return None
        return int(min(self.finding.trials, MAX_TRIALS))


@dataclass(frozen=True, eq=False)
class Case:
    """A claim under one reading, with an inequality for each of its points."""

    claim: Claim
    reading: Reading | None  # None: that of the presets
    inequalities: Sequence[Inequality]

    @classmethod
    def of(cls, claim: Claim, reading: Reading | None, sweep: Sweep) -> "Case":
        points = claim.inequalities(Jobs(sweep.jobs))
        inequalities = []
        for where, weighted_jobs in zip(_distinguishing_values(points), points, strict=True):
            terms = [Term(weight, *sweep.place(job, reading)) for weight, job in weighted_jobs]
            # The points share the risk, so that many of them do not refute a claim by chance.
            inequalities.append(Inequality(claim, where, terms, risk=RISK / len(points)))
        return cls(claim, reading, inequalities)

    @property
    def verdict(self) -> Verdict:
        return Verdict.of_findings(point.finding for point in self.inequalities)

    @property
    def trials_needed(self) -> int | None:
        """At the unresolved point that needs the most; None if all are resolved."""
        needed = [point.trials_needed for point in self.inequalities if point.trials_needed]
        return max(needed, default=None)


def by_claim(cases: Sequence[Case]) -> Iterator[list[Case]]:
    """The cases of each claim, in the order in which the claims first appear."""
    for claim in dict.fromkeys(case.claim for case in cases):
        yield [case for case in cases if case.claim is claim]


def _distinguishing_values(points: Sequence[Terms]) -> list[dict[str, str]]:
    """For each point, the parameters that tell the points apart, as the preset has them."""
    described = [_values_as_text(terms) for terms in points]
    varied: list[str] = []
    for values in described:
        for name, text in values.items():
            if text != described[0].get(name) and name not in varied:
                varied.append(name)
    return [{name: values.get(name, "") for name in varied} for values in described]


def _values_as_text(terms: Terms) -> dict[str, str]:
    """Where the terms differ in a parameter, its values are joined, as in `5/0`."""
    rows = [{"solver": job.solver, **job.values} for _, job in terms]
    texts = {}
    for name in rows[0]:
        distinct = dict.fromkeys(value_text(row[name]) for row in rows if name in row)
        texts[name] = "/".join(distinct)
    return texts
