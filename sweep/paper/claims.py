"""A claim of the paper as inequalities between measured rates, and its verdict."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sweep.analysis.compare import contrast
from sweep.analysis.select import Row
from sweep.stats.intervals import TAIL
from sweep.storage.run import Stored

Terms = list[tuple[float, Row]]  # claimed: the weighted sum of these jobs' values is below zero
SIMILAR = 1.25  # the ratio within which two rates count as similar


class Verdict(NamedTuple):
    supporting: int
    contradicting: int
    undecided: int

    @classmethod
    def of_facts(cls, facts: Iterable[object]) -> "Verdict":
        counts = Counter(map(bool, facts))
        return cls(counts[True], counts[False], 0)

    @property
    def text(self) -> str:
        if self.contradicting:
            return "does not hold"
        return "holds" if self.supporting >= max(self.undecided, 1) else "undecided"


class Jobs:
    """A run's summary, for looking jobs up."""

    def __init__(self, run: Stored) -> None:
        self._rows = run.summary.to_pylist()

    def of(self, solver: str, **where: Any) -> list[Row]:
        """In the order of their parameters. A condition is a value or a predicate."""
        return [
            row
            for row in self._rows
            if row["solver"] == solver
            if all(c(row[n]) if callable(c) else row[n] == c for n, c in where.items())
        ]

    def values(self, name: str) -> list[Any]:
        return sorted({row[name] for row in self._rows})


@dataclass(frozen=True)
class Claim:
    text: str
    metric: str
    inequalities: Callable[[Jobs], Sequence[Terms]]

    def judge(self, run: Stored) -> Verdict:
        """The inequalities share the 5 % risk, so that many of them do not refute by chance."""
        listed = self.inequalities(Jobs(run))
        tail = TAIL / max(len(listed), 1)
        signs = Counter(contrast(run.rows, terms, self.metric, tail).sign for terms in listed)
        return Verdict(signs[-1], signs[1], signs[0])


def below(lower: Sequence[Row], higher: Sequence[Row], factor: float = 1.0) -> list[Terms]:
    """Each of `lower` is below `factor` times its partner in `higher`."""
    return [[(1, a), (-factor, b)] for a, b in zip(lower, higher, strict=True)]


def beats(winner: str, loser: str, **where: Any) -> Callable[[Jobs], list[Terms]]:
    return lambda jobs: below(jobs.of(winner, **where), jobs.of(loser, **where))


def rises_less(steady: str, other: str, easy: Row, hard: Row) -> Callable[[Jobs], list[Terms]]:
    """From the points `easy` to the points `hard`, the rate of `steady` rises by less."""

    def inequalities(jobs: Jobs) -> list[Terms]:
        corners = (jobs.of(solver, **end) for solver in (steady, other) for end in (hard, easy))
        return [list(zip((1, -1, -1, 1), rows, strict=True)) for rows in zip(*corners, strict=True)]

    return inequalities
