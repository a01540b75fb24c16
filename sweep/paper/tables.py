"""The verdicts of `reproduce`, and the evidence for them, as tables."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from sweep.analysis.tables.text import Cells
from sweep.messages import values_text
from sweep.paper.cases import Case, Inequality, Term, by_claim
from sweep.paper.claims import MARGINS, SIMILAR_RATIO, UNTESTABLE, Verdict
from sweep.paper.readings import ALL_READINGS, EQUAL_ENERGY, PRESET_ENERGY_LABEL
from sweep.stats.sequential import Outcome

Row = dict[str, Any]
_FINDINGS = {Outcome.BELOW: "for", Outcome.ABOVE: "against", Outcome.SAME: "same", None: "open"}
# With the verdict and the counts beside it, a claim fills 80 columns.
_CLAIM_WRAPPER = textwrap.TextWrapper(39, subsequent_indent="  ", break_on_hyphens=False)


def _verdict_fields(prefix: str) -> list[pa.Field]:
    return [
        pa.field(f"{prefix}verdict", pa.string()),
        pa.field(f"{prefix}supporting", pa.int64()),
        pa.field(f"{prefix}contradicting", pa.int64()),
        pa.field(f"{prefix}undecided", pa.int64()),
    ]


def _forecast_fields(prefix: str) -> list[pa.Field]:
    return [
        pa.field(f"{prefix}no_difference", pa.int64()),
        pa.field(f"{prefix}trials_needed", pa.int64()),
    ]


def _reading_fields(prefix: str) -> list[pa.Field]:
    return _verdict_fields(prefix) + _forecast_fields(prefix)


# Scripts rely on the order of both tables' columns, so new ones go at the end.
CLAIMS = pa.schema(
    [
        pa.field("study", pa.string()),
        pa.field("claim", pa.string()),
        *_verdict_fields(""),
        *_verdict_fields("transmit_"),
        pa.field("depends_on", pa.string()),
        *_forecast_fields(""),
        *_reading_fields("equal_"),
        *_reading_fields("matched_"),
        *_reading_fields("received_"),
        *_reading_fields("12x1_"),
        *_forecast_fields("transmit_"),
        pa.field("everywhere", pa.bool_()),
        *_reading_fields("rounded_"),
        *_reading_fields("strong_"),
    ]
)
EVIDENCE = pa.schema(
    {
        "study": pa.string(),
        "claim": pa.string(),
        "reading": pa.string(),
        "metric": pa.string(),
        "lower": pa.string(),
        "higher": pa.string(),
        "lower_mean": pa.float64(),
        "higher_mean": pa.float64(),
        "margin": pa.float64(),
        "finding": pa.string(),
        "trials": pa.int64(),
        "trials_needed": pa.int64(),
        "point": pa.string(),
        "trials_lower": pa.int64(),
        "trials_higher": pa.int64(),
    }
)


def verdict_columns(
    verdict: Verdict, everywhere: bool = True, trials_needed: int | None = None, prefix: str = ""
) -> Row:
    """The columns of CLAIMS for one reading, whose name and an underscore are the `prefix`."""
    columns = {
        "verdict": verdict.text(everywhere),
        **verdict._asdict(),
        "trials_needed": trials_needed,
    }
    return {prefix + name: value for name, value in columns.items()} | {"everywhere": everywhere}


def claim_rows(study: str, cases: Sequence[Case]) -> Iterator[Row]:
    """A row of CLAIMS for each claim, with its verdicts under all readings."""
    for of_claim in by_claim(cases):
        row: Row = {"study": study, "claim": of_claim[0].claim.text}
        for case in of_claim:
            prefix = f"{case.reading.name}_" if case.reading else ""
            row |= verdict_columns(case.verdict, case.claim.everywhere, case.trials_needed, prefix)
        row["depends_on"] = ", ".join(_deciding_assumptions(of_claim)) or None
        yield row


def _deciding_assumptions(cases: Sequence[Case]) -> Iterator[str]:
    """The assumptions of which one reading reproduces a point and another reverses it."""
    for assumption in dict.fromkeys(reading.assumption for reading in ALL_READINGS):
        alternatives = [
            case.inequalities
            for case in cases
            if case.reading is None or case.reading.assumption == assumption
        ]
        for same_point in zip(*alternatives, strict=True):
            outcomes = {point.outcome for point in same_point}
            if Outcome.BELOW in outcomes and Outcome.ABOVE in outcomes:
                yield assumption
                break


def evidence_rows(study: str, cases: Iterable[Case]) -> Iterator[Row]:
    """A row of EVIDENCE for each point: the side that is claimed to be lower, and the other."""
    for case in cases:
        for point in case.inequalities:
            lower_mean, higher_mean = point.means
            differences = point.weights @ point.values
            yield {
                "study": study,
                "claim": case.claim.text,
                "reading": case.reading.name if case.reading else None,
                "metric": case.claim.metric,
                "lower": " + ".join(_term_text(term) for term in point.terms if term.weight > 0),
                "higher": " + ".join(_term_text(term) for term in point.terms if term.weight < 0),
                "lower_mean": lower_mean,
                "higher_mean": higher_mean,
                "margin": _margin(point),
                "finding": _FINDINGS[point.outcome],
                "trials": point.trials,
                "trials_needed": point.trials_needed,
                "point": point.point,
                "trials_lower": int((differences < 0).sum()),
                "trials_higher": int((differences > 0).sum()),
            }


def _margin(point: Inequality) -> float:
    """The gap between the two sides below which they count as equal, or as similar."""
    if point.claim.similar:
        return (SIMILAR_RATIO - 1) * min(point.means)
    margin = MARGINS[point.claim.metric]
    return margin.relative * sum(point.means) / 2 + margin.absolute


def _term_text(term: Term) -> str:
    """Such as `0.5 × bi-isac snr_db=5`."""
    axes = term.sweep.spec.axes
    varied = {name: value for name, value in term.job.values.items() if len(axes.get(name, ())) > 1}
    text = f"{term.job.solver} {values_text(varied)}".strip()
    if abs(term.weight) != 1:
        return f"{abs(term.weight):g} × {text}"
    return text


def claim_cells(table: pa.Table, wrap: bool = True) -> Cells:
    """CLAIMS for reading: each claim's counts of points, with its other readings below it."""
    cells = [["claim", "verdict", "for/against/same/open"]]
    for row in table.to_pylist():
        text = f"{row['study']}: {row['claim']}"
        first_line, *other_lines = _CLAIM_WRAPPER.wrap(text) if wrap else [text]
        tried = [reading for reading in ALL_READINGS if row[f"{reading.name}_verdict"]]
        # No energy convention is the paper's more than another, so the preset's is named too.
        names_the_preset = EQUAL_ENERGY in tried
        preset_cells = _verdict_cells(row, "")
        cells.append([first_line, "", ""] if names_the_preset else [first_line, *preset_cells])
        cells += [[line, "", ""] for line in other_lines]
        if names_the_preset:
            cells.append([f"    with {PRESET_ENERGY_LABEL}", *preset_cells])
        for reading in tried:
            cells.append([f"    with {reading.label}", *_verdict_cells(row, f"{reading.name}_")])
    return cells


def _verdict_cells(row: Row, prefix: str) -> tuple[str, str]:
    """The verdict, and the numbers of points that are for it, against it, the same and open."""
    verdict = row[f"{prefix}verdict"]
    if verdict == UNTESTABLE:
        return verdict, ""
    same = row[f"{prefix}no_difference"]
    unresolved = row[f"{prefix}undecided"] - same
    counts = (row[f"{prefix}supporting"], row[f"{prefix}contradicting"], same, unresolved)
    return verdict, "/".join(str(count) for count in counts)
