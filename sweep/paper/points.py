"""The tables of claims.md: for each claim, what was found at each of its points."""

from collections.abc import Sequence
from itertools import pairwise

from sweep.analysis.tables.text import Cells, markdown
from sweep.paper.cases import Case, Inequality, by_claim
from sweep.paper.claims import SIMILAR
from sweep.paper.readings import EQUAL, OWN_CONVENTION
from sweep.stats.sequential import Outcome

LEGEND = (
    "At each point, the claim is reproduced (yes), reversed (**no**) or unresolved (?), or its two "
    "sides are equal within the margin (same). The two means follow a reversal, and a question "
    "mark if they go against the claim. The first is that of the side that should be lower."
)
_WORDS = {Outcome.BELOW: "yes", Outcome.ABOVE: "**no**", Outcome.SAME: "same", None: "?"}


def point_by_point(cases: Sequence[Case]) -> str:
    return "\n".join(
        f"**{own[0].claim.text}.**\n\n{markdown(_table(own))}" for own in by_claim(cases)
    )


def _table(cases: Sequence[Case]) -> Cells:
    """A row for each point, and a column for each reading."""
    places = [one.where for one in cases[0].inequalities]
    # The parameter that changes least often from row to row comes first.
    names = sorted(places[0], key=lambda name: sum(a[name] != b[name] for a, b in pairwise(places)))
    preset = OWN_CONVENTION if any(case.reading is EQUAL for case in cases) else "the preset"
    columns = [[", ".join(names) or "point", "*verdict*", "*frames*"]]
    columns[0] += (", ".join(place[name] for name in names) or "its only point" for place in places)
    for case in cases:
        counts = sorted(one.trials for one in case.inequalities)
        frames = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
        label = case.reading.label if case.reading else preset
        verdict = case.verdict.text(case.claim.everywhere)
        columns.append([label, f"*{verdict}*", f"*{frames}*", *map(_cell, case.inequalities)])
    return [list(row) for row in zip(*columns, strict=True)]


def _cell(one: Inequality) -> str:
    lower, higher = means = one.means
    against = max(means) > SIMILAR * min(means) if one.claim.similar else lower > higher
    if one.outcome is Outcome.ABOVE or (against and one.outcome is None):
        return f"{_WORDS[one.outcome]} {_number(lower)} vs {_number(higher)}"
    return _WORDS[one.outcome]


def _number(value: float) -> str:
    return f"{value:.3g}" if value >= 0.01 or not value else f"{value:.1e}".replace("e-0", "e-")
