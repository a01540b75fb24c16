"""The tables of claims.md: for each claim, what was found at each of its points."""

from collections.abc import Sequence
from itertools import pairwise

from sweep.analysis.tables.text import Cells, markdown
from sweep.paper.cases import Case, Inequality, by_claim
from sweep.paper.claims import SIMILAR_RATIO
from sweep.paper.readings import EQUAL_ENERGY, PRESET_ENERGY_LABEL
from sweep.stats.sequential import Outcome

LEGEND = (
    "At each point, the claim is reproduced (yes), reversed (**no**) or unresolved (?), or its two "
    "sides are equal within the margin (same). The two means follow a reversal, and a question "
    "mark if they go against the claim. The first is that of the side that should be lower."
)
_WORDS = {Outcome.BELOW: "yes", Outcome.ABOVE: "**no**", Outcome.SAME: "same", None: "?"}


def point_by_point(cases: Sequence[Case]) -> str:
    """Markdown with each claim's text and its table."""
    sections = []
    for of_claim in by_claim(cases):
        sections.append(f"**{of_claim[0].claim.text}.**\n\n{markdown(_table(of_claim))}")
    return "\n".join(sections)


def _table(cases: Sequence[Case]) -> Cells:
    """A row for each point of a claim, and a column for each reading."""
    preset_label = "the preset"
    if any(case.reading is EQUAL_ENERGY for case in cases):
        preset_label = PRESET_ENERGY_LABEL
    columns = [_point_names(cases[0])]
    for case in cases:
        label = case.reading.label if case.reading else preset_label
        verdict = case.verdict.text(case.claim.everywhere)
        cells = [_cell(point) for point in case.inequalities]
        columns.append([label, f"*{verdict}*", f"*{_frames(case)}*", *cells])
    return [list(row) for row in zip(*columns, strict=True)]


def _point_names(case: Case) -> list[str]:
    """The table's first column. The parameter that changes least often comes first in a name."""
    places = [point.where for point in case.inequalities]

    def changes(name: str) -> int:
        return sum(upper[name] != lower[name] for upper, lower in pairwise(places))

    names = sorted(places[0], key=changes)
    column = [", ".join(names) or "point", "*verdict*", "*frames*"]
    for place in places:
        column.append(", ".join(place[name] for name in names) or "its only point")
    return column


def _frames(case: Case) -> str:
    counts = [point.trials for point in case.inequalities]
    if min(counts) == max(counts):
        return f"{counts[0]:,}"
    return f"{min(counts):,} to {max(counts):,}"


def _cell(point: Inequality) -> str:
    """The finding, and the two means where they go against the claim."""
    lower, higher = point.means
    if point.claim.similar:
        means_disagree = max(lower, higher) > SIMILAR_RATIO * min(lower, higher)
    else:
        means_disagree = lower > higher
    word = _WORDS[point.outcome]
    if point.outcome is Outcome.ABOVE or (means_disagree and point.outcome is None):
        return f"{word} {_number(lower)} vs {_number(higher)}"
    return word


def _number(value: float) -> str:
    if value >= 0.01 or value == 0:
        return f"{value:.3g}"
    return f"{value:.1e}".replace("e-0", "e-")
