"""A claim of the paper as inequalities between measured rates, and its verdict."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sweep.parameters.declared import PARAMETERS
from sweep.spec.grid import Job
from sweep.stats.sequential import Finding, Margin, Outcome

Terms = list[tuple[float, Job]]  # claimed: the weighted sum of these jobs' values is below zero
SIMILAR = 1.25  # the ratio within which two rates count as similar
RISK = 0.05  # of any false finding among a claim's points
# Within these there is no difference. 2e-4 is one voxel of 512 in ten frames.
MARGINS = {
    metric: Margin(0.1, absolute)
    for metric, absolute in {"ber": 1e-3, "ser": 2e-3, "voer": 2e-4, "mse": 2e-4}.items()
}
UNTESTABLE = "not testable"


class Verdict(NamedTuple):
    """Counts of a claim's points."""

    supporting: int
    contradicting: int
    undecided: int  # in sign
    no_difference: int = 0  # those of the undecided that are shown to lie within the margin

    @classmethod
    def of_facts(cls, facts: Iterable[object]) -> "Verdict":
        counts = Counter(map(bool, facts))
        return cls(counts[True], counts[False], 0)

    @classmethod
    def of_findings(cls, findings: Iterable[Finding]) -> "Verdict":
        counts = Counter(finding.outcome if finding.settled else None for finding in findings)
        same = counts[Outcome.SAME]
        return cls(counts[Outcome.BELOW], counts[Outcome.ABOVE], counts[None] + same, same)

    def text(self, everywhere: bool) -> str:
        """One reversed point refutes a claim only if the paper makes it `everywhere`."""
        total = self.supporting + self.contradicting + self.undecided
        if not total:
            return UNTESTABLE
        if self.contradicting == total or (self.contradicting and everywhere):
            return "does not hold"
        if self.contradicting:
            return "mixed" if self.supporting else "reversed in part"
        if self.supporting:
            return "holds" if self.supporting == total else "holds in part"
        return "no difference" if self.no_difference == total else "undecided"


def value_of(job: Job, name: str) -> Any:
    return job.values.get(name, PARAMETERS[name].default)


class Jobs:
    """A study's jobs, for looking them up."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs

    def of(self, solver: str, **where: Any) -> list[Job]:
        """In the order of the sweep. A condition is a value or a predicate."""
        return [
            job
            for job in self._jobs
            if job.solver == solver
            if all(
                wanted(value_of(job, name)) if callable(wanted) else value_of(job, name) == wanted
                for name, wanted in where.items()
            )
        ]

    def values(self, name: str) -> list[Any]:
        return sorted({value_of(job, name) for job in self._jobs})


@dataclass(frozen=True)
class Claim:
    text: str
    metric: str
    inequalities: Callable[[Jobs], Sequence[Terms]]  # one for each point
    everywhere: bool = False  # the paper says "all", "entire" or "no", and not just "better"
    similar: bool = False  # the two sides are claimed to be within `SIMILAR`, in either order


def below(lower: Sequence[Job], higher: Sequence[Job], factor: float = 1.0) -> list[Terms]:
    """Each of `lower` is below `factor` times its partner in `higher`."""
    return [[(1, a), (-factor, b)] for a, b in zip(lower, higher, strict=True)]


def beats(winner: str, loser: str, **where: Any) -> Callable[[Jobs], list[Terms]]:
    return lambda jobs: below(jobs.of(winner, **where), jobs.of(loser, **where))


def rises_less(
    steady: str, other: str, easy: Mapping[str, Any], hard: Mapping[str, Any]
) -> Callable[[Jobs], list[Terms]]:
    """From the points `easy` to the points `hard`, the rate of `steady` rises by less."""

    def inequalities(jobs: Jobs) -> list[Terms]:
        corners = (jobs.of(solver, **end) for solver in (steady, other) for end in (hard, easy))
        return [list(zip((1, -1, -1, 1), four, strict=True)) for four in zip(*corners, strict=True)]

    return inequalities
