"""Sentences that stand beside figures: what varies, what does not, and the chance level."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis.select import Row, in_order, shown, varying
from sweep.stats.metrics import METRICS, Metric
from sweep.storage.stored import Stored

MOST_LISTED = 8  # values of an axis


def what_varies(run: Stored, table: pa.Table) -> str:
    def values(name: str) -> str:
        held = in_order(pc.unique(table[name]).drop_null().to_pylist())
        listed = ", ".join(shown(run, name, value) for value in held[:MOST_LISTED])
        return f"{name} ({listed if len(held) <= MOST_LISTED else f'{len(held):,} values'})"

    solvers = _listed(pc.unique(table["solver"]).to_pylist())
    axes = [values(name) for name in varying(run, table)]
    return f"This run evaluates {solvers} {f'against {_listed(axes)}' if axes else 'at one point'}."


def constant(table: pa.Table, metric: Metric) -> bool:
    """Whether all rows that have it have the same value, so that a figure would show nothing."""
    return bool(pc.count_distinct(table[metric.name]).as_py() == 1)


def constant_sentences(table: pa.Table, metrics: Sequence[Metric]) -> list[str]:
    """One for each. No error seen is not a rate of zero, so its upper bound is given."""
    sentences = []
    for metric in metrics:
        rows = table.filter(table[metric.name].is_valid())
        value, solvers = rows[metric.name][0].as_py(), pc.unique(rows["solver"]).to_pylist()
        some = len(solvers) < pc.count_distinct(table["solver"]).as_py()
        whose = _listed(solvers) if some or len(solvers) == 1 else "every solver"
        text = f"{metric.label} is {metric.text(value)} for {whose}"
        text += " at every point" * (len(rows) > len(solvers))
        if value == metric.best == 0 and (high := pc.max(rows[metric.columns[2]]).as_py()):
            text += f" (cautious 95% upper bound: {metric.text(high, brief=True)})"
        sentences.append(f"{text}.")
    return sentences


def chance_level(rows: Sequence[Row], metrics: Sequence[Metric]) -> list[str]:
    """What an F-score cannot be read without, if it is among the `metrics`."""
    if (score := METRICS["f_score"]) not in metrics:
        return []
    blind = sorted(
        r[score.name] for r in rows if r["solver"] == "blind" and r[score.name] is not None
    )
    level = "Add the solver blind to see its chance level, which can be high."
    if blind:
        ends = " to ".join(dict.fromkeys(map(score.text, (blind[0], blind[-1]))))
        level = f"Its chance level is {ends}, from blind, which uses no measurement."
    return ["The F-score has a tolerance of one voxel, diagonals included.", level]


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
