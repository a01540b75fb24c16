"""The verdicts of `reproduce`, and the evidence for them, as tables."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from sweep.analysis.tables.text import Cells
from sweep.messages import values_text
from sweep.paper.cases import Case, Term, by_claim
from sweep.paper.claims import MARGINS, SIMILAR, UNTESTABLE, Verdict
from sweep.paper.readings import EQUAL, OWN_CONVENTION, READINGS, TRANSMIT
from sweep.stats.sequential import Outcome

Row = dict[str, Any]
_OTHERS = (*READINGS, TRANSMIT)
_FINDINGS = {Outcome.BELOW: "for", Outcome.ABOVE: "against", Outcome.SAME: "same", None: "open"}
# With the verdict and the counts, 80 columns.
_CLAIM_LINES = textwrap.TextWrapper(39, subsequent_indent="  ", break_on_hyphens=False)
_KINDS = {"verdict": pa.string()} | dict.fromkeys((*Verdict._fields, "trials_needed"), pa.int64())
_SIGNS = tuple(_KINDS)[:4]
_NAMES = [prefix + name for prefix in ("", "transmit_") for name in _SIGNS]  # these come first
_ALL = {
    p + name: kind for p in ("", *(f"{r.name}_" for r in _OTHERS)) for name, kind in _KINDS.items()
}
CLAIMS = pa.schema(
    dict.fromkeys(("study", "claim"), pa.string())
    | {name: _ALL[name] for name in _NAMES}
    | {"depends_on": pa.string()}
    | _ALL
    | {"everywhere": pa.bool_()}
)
EVIDENCE = pa.schema(
    dict.fromkeys(("study", "claim", "reading", "metric", "lower", "higher"), pa.string())
    | dict.fromkeys(("lower_mean", "higher_mean", "margin"), pa.float64())
    | {"finding": pa.string(), "trials": pa.int64(), "trials_needed": pa.int64()}
    | {"point": pa.string(), "trials_lower": pa.int64(), "trials_higher": pa.int64()}
)


def verdict_columns(
    verdict: Verdict, everywhere: bool = True, needed: int | None = None, prefix: str = ""
) -> Row:
    values = verdict.text(everywhere), *verdict, needed
    columns = {prefix + name: value for name, value in zip(_KINDS, values, strict=True)}
    return columns | {"everywhere": everywhere}


def claim_rows(study: str, cases: Sequence[Case]) -> Iterator[Row]:
    for own in by_claim(cases):
        row: Row = {"study": study, "claim": own[0].claim.text}
        for case in own:
            prefix = f"{case.reading.name}_" if case.reading else ""
            row |= verdict_columns(case.verdict, case.claim.everywhere, case.trials_needed, prefix)
        yield row | {"depends_on": ", ".join(_changed_by(own)) or None}


def _changed_by(cases: Sequence[Case]) -> Iterator[str]:
    """The choices where one reading reproduces a point and another reverses it."""
    for choice in dict.fromkeys(reading.choice for reading in _OTHERS):
        rivals = [c.inequalities for c in cases if not c.reading or c.reading.choice == choice]
        outcomes = ({one.outcome for one in point} for point in zip(*rivals, strict=True))
        if any({Outcome.BELOW, Outcome.ABOVE} <= found for found in outcomes):
            yield choice


def evidence_rows(study: str, cases: Iterable[Case]) -> Iterator[Row]:
    """A row per point: the side that is claimed to be lower, and the other."""
    for case in cases:
        for one in case.inequalities:
            margin, means = MARGINS[case.claim.metric], one.means
            gap = margin.relative * sum(means) / 2 + margin.absolute
            differences = one.weights @ one.values
            values = (
                *(study, case.claim.text, case.reading and case.reading.name, case.claim.metric),
                *(_side([t for t in one.terms if t.weight * sign > 0]) for sign in (1, -1)),
                *means,
                (SIMILAR - 1) * min(means) if case.claim.similar else gap,
                *(_FINDINGS[one.outcome], one.trials, one.needed, one.point),
                *(int((differences < 0).sum()), int((differences > 0).sum())),
            )
            yield dict(zip(EVIDENCE.names, values, strict=True))


def _side(terms: Iterable[Term]) -> str:
    def text(term: Term) -> str:
        axes = term.sweep.spec.axes
        varied = {name: v for name, v in term.job.values.items() if len(axes.get(name, ())) > 1}
        factor = f"{abs(term.weight):g} × " * (abs(term.weight) != 1)
        return f"{factor}{term.job.solver} {values_text(varied)}".strip()

    return " + ".join(map(text, terms))


def claim_cells(table: pa.Table, wrap: bool = True) -> Cells:
    """Each claim's counts of points, with its other readings below it."""
    cells = [["claim", "verdict", "for/against/same/open"]]
    for row in table.to_pylist():
        text = f"{row['study']}: {row['claim']}"
        lines = _CLAIM_LINES.wrap(text) if wrap else [text]
        labels = {f"{r.name}_": r.label for r in _OTHERS if row[f"{r.name}_verdict"]}
        if f"{EQUAL.name}_" in labels:  # no energy convention is the paper's more than another
            labels, first = {"": OWN_CONVENTION} | labels, ("", "")
        else:
            first = _verdict_cells(row, "")
        cells += [[lines[0], *first], *([line, "", ""] for line in lines[1:])]
        cells += ([f"    with {label}", *_verdict_cells(row, p)] for p, label in labels.items())
    return cells


def _verdict_cells(row: Row, prefix: str) -> tuple[str, str]:
    text, supporting, against, unsigned, same, _ = (row[prefix + name] for name in _KINDS)
    return text, "" if text == UNTESTABLE else f"{supporting}/{against}/{same}/{unsigned - same}"
