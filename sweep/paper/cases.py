"""A claim under one reading of the paper, and what the trials show at each of its points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep.messages import value_text
from sweep.paper.claims import MARGINS, RISK, SIMILAR, Claim, Jobs, Terms, Verdict
from sweep.paper.folders import Sweep
from sweep.paper.readings import Convention
from sweep.parameters.declared import MAX_TRIALS
from sweep.spec.grid import Job
from sweep.stats.metrics import METRICS, Extent
from sweep.stats.sequential import Finding, Outcome, compare_paired, compare_ratio


class Term(NamedTuple):
    weight: float
    sweep: Sweep
    job: Job


@dataclass(eq=False)
class Inequality:
    """A claim at one point: the weighted sum of the terms' rates is below zero, or near it."""

    claim: Claim
    where: dict[str, str]  # the values that tell this point from the claim's others
    terms: Sequence[Term]
    risk: float
    _found: dict[int, Finding] = field(default_factory=dict)  # by the count of trials

    @property
    def point(self) -> str:
        named = (f"{name}={value}" for name, value in self.where.items() if value)
        return " ".join(named) or "its only point"

    @property
    def trials(self) -> int:
        return min(term.sweep.count(term.job) for term in self.terms)

    @property
    def weights(self) -> np.ndarray:
        return np.array([term.weight for term in self.terms])

    @property
    def values(self) -> np.ndarray:
        """[term, trial], over the trials that all terms have."""
        count, metric = self.trials, self.claim.metric
        return np.array([term.sweep.values(term.job, metric)[:count] for term in self.terms])

    @property
    def means(self) -> tuple[float, float]:
        """Of the side that is claimed to be lower, and of the other."""
        sums = self.weights * self.values.mean(1)
        return float(sums.clip(0).sum()), float((-sums).clip(0).sum())

    @property
    def finding(self) -> Finding:
        if (count := self.trials) not in self._found:
            limits, margin = METRICS[self.claim.metric].limits, MARGINS[self.claim.metric]
            assert limits
            worst = np.array([limits(Extent.of(term.job.parts()[0])).lost for term in self.terms])
            self._found[count] = (
                compare_ratio(self.values, worst, SIMILAR, self.risk)
                if self.claim.similar
                else compare_paired(self.values, self.weights, worst, margin, self.risk)
            )
        return self._found[count]

    @property
    def outcome(self) -> Outcome | None:
        return self.finding.outcome if self.finding.settled else None

    @property
    def needed(self) -> int | None:
        """A forecast of the trials that would resolve it."""
        return None if self.finding.settled else int(min(self.finding.trials, MAX_TRIALS))


@dataclass(frozen=True, eq=False)
class Case:
    claim: Claim
    reading: Convention | None  # None: that of the presets
    inequalities: Sequence[Inequality]

    @classmethod
    def of(cls, claim: Claim, reading: Convention | None, sweep: Sweep) -> "Case":
        """The points share the risk, so that many of them do not refute by chance."""
        listed = claim.inequalities(Jobs(sweep.jobs))
        placed = [[Term(w, *sweep.place(job, reading)) for w, job in terms] for terms in listed]
        points = zip(_places(listed), placed, strict=True)
        return cls(claim, reading, [Inequality(claim, *p, RISK / len(listed)) for p in points])

    @property
    def verdict(self) -> Verdict:
        return Verdict.of_findings(one.finding for one in self.inequalities)

    @property
    def trials_needed(self) -> int | None:
        """At the unresolved point that needs the most."""
        return max((one.needed or 0 for one in self.inequalities), default=0) or None


def by_claim(cases: Sequence[Case]) -> Iterator[list[Case]]:
    for claim in dict.fromkeys(case.claim for case in cases):
        yield [case for case in cases if case.claim is claim]


def _places(listed: Sequence[Terms]) -> list[dict[str, str]]:
    """The values that tell the points apart, as the preset has them."""
    points = []
    for terms in listed:
        rows = [{"solver": job.solver, **job.values} for _, job in terms]
        points.append(
            {n: "/".join(dict.fromkeys(value_text(row[n]) for row in rows)) for n in rows[0]}
        )
    varied = dict.fromkeys(n for point in points for n in point if point[n] != points[0].get(n))
    return [{name: point.get(name, "") for name in varied} for point in points]
