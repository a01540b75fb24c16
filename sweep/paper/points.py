"""The tables of claims.md: for each claim, what was found at each of its points."""

from collections.abc import Sequence

from sweep.analysis.tables import Cells, markdown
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
        f"**{own[0].claim.text}.**\n\n{markdown(_grid(own))}" for own in by_claim(cases)
    )


def _grid(cases: Sequence[Case]) -> Cells:
    """The parameter with the most values runs across, and the others down, within each reading."""
    places = [one.where for one in cases[0].inequalities]
    values = {name: list(dict.fromkeys(place[name] for place in places)) for name in places[0]}
    across = max(values, key=lambda name: len(values[name]), default="")
    down, columns = [name for name in values if name != across], values.get(across, [""])
    headings = [f"{across}={columns[0]}", *columns[1:]] if across else ["finding"]
    cells = [["reading", "verdict", "frames", *down, *headings]]
    preset = OWN_CONVENTION if any(case.reading is EQUAL for case in cases) else "the preset"
    for case in cases:
        rows: dict[tuple[str, ...], dict[str, str]] = {}
        for one in case.inequalities:
            row = rows.setdefault(tuple(one.where[name] for name in down), {})
            row[one.where.get(across, "")] = _cell(one)
        label = case.reading.label if case.reading else preset
        counts = sorted(one.trials for one in case.inequalities)
        frames = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
        start = [label, case.verdict.text(case.claim.everywhere), frames]
        for place, row in rows.items():
            cells.append([*start, *place, *(row.get(value, "") for value in columns)])
            start = [""] * len(start)
    return cells


def _cell(one: Inequality) -> str:
    lower, higher = means = one.means
    against = max(means) > SIMILAR * min(means) if one.claim.similar else lower > higher
    if one.outcome is Outcome.ABOVE or (against and one.outcome is None):
        return f"{_WORDS[one.outcome]} {_number(lower)} vs {_number(higher)}"
    return _WORDS[one.outcome]


def _number(value: float) -> str:
    return f"{value:.3g}" if value >= 0.01 or not value else f"{value:.1e}".replace("e-0", "e-")
