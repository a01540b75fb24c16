"""A claim of the paper as inequalities between measured rates, and its verdict."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sweep.parameters.declared import PARAMETERS
from sweep.spec.jobs import Job
from sweep.stats.sequential import Margin, Outcome, SequentialFinding

Terms = list[tuple[float, Job]]  # claimed: the weighted sum of these jobs' values is below zero
SIMILAR_RATIO = 1.25  # within which two rates count as similar
RISK = 0.05  # of any false finding among a claim's points
# Two rates that differ by less than these count as equal.
MARGINS = {
    "ber": Margin(relative=0.1, absolute=1e-3),
    "ser": Margin(relative=0.1, absolute=2e-3),
    "voer": Margin(relative=0.1, absolute=2e-4),  # one voxel of 512 in ten frames
    "mse": Margin(relative=0.1, absolute=2e-4),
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
        """From statements that are simply true or false, and need no trials."""
        counts = Counter(bool(fact) for fact in facts)
        return cls(supporting=counts[True], contradicting=counts[False], undecided=0)

    @classmethod
    def of_findings(cls, findings: Iterable[SequentialFinding]) -> "Verdict":
        counts = Counter(finding.outcome if finding.settled else None for finding in findings)
        return cls(
            supporting=counts[Outcome.BELOW],
            contradicting=counts[Outcome.ABOVE],
            undecided=counts[None] + counts[Outcome.SAME],
            no_difference=counts[Outcome.SAME],
        )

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
    """The job's value of a parameter, which is the default unless its sweep sets one."""
    return job.values.get(name, PARAMETERS[name].default)


def _meets(job: Job, conditions: Mapping[str, Any]) -> bool:
    for name, wanted in conditions.items():
        value = value_of(job, name)
        met = wanted(value) if callable(wanted) else value == wanted
        if not met:
            return False
    return True


class Jobs:
    """A study's jobs, for looking them up."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs

    def of(self, solver: str, **where: Any) -> list[Job]:
        """The solver's jobs, in the sweep's order. Each condition is a value or a predicate."""
        return [job for job in self._jobs if job.solver == solver and _meets(job, where)]

    def values(self, name: str) -> list[Any]:
        return sorted({value_of(job, name) for job in self._jobs})


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, and the inequalities between error rates that express it."""

    text: str
    metric: str
    inequalities: Callable[[Jobs], Sequence[Terms]]  # one for each point
    everywhere: bool = False  # the paper says "all", "entire" or "no", and not just "better"
    similar: bool = False  # the two sides are claimed to be within `SIMILAR_RATIO`


def below(lower: Sequence[Job], higher: Sequence[Job], factor: float = 1.0) -> list[Terms]:
    """Each of `lower` is below `factor` times its partner in `higher`."""
    return [[(1, a), (-factor, b)] for a, b in zip(lower, higher, strict=True)]


def beats(winner: str, loser: str, **where: Any) -> Callable[[Jobs], list[Terms]]:
    """At each point that meets the conditions `where`, `winner` has the lower rate."""
    return lambda jobs: below(jobs.of(winner, **where), jobs.of(loser, **where))


def rises_less(
    steady: str, other: str, easy: Mapping[str, Any], hard: Mapping[str, Any]
) -> Callable[[Jobs], list[Terms]]:
    """From the points `easy` to the points `hard`, the rate of `steady` rises by less."""

    def inequalities(jobs: Jobs) -> list[Terms]:
        corners = zip(
            jobs.of(steady, **hard),
            jobs.of(steady, **easy),
            jobs.of(other, **hard),
            jobs.of(other, **easy),
            strict=True,
        )
        return [
            [(1, steady_hard), (-1, steady_easy), (-1, other_hard), (1, other_easy)]
            for steady_hard, steady_easy, other_hard, other_easy in corners
        ]

    return inequalities
