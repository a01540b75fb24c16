"""Sentences that stand beside figures: what varies, what does not, and the chance level."""

from collections import Counter
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis.select import Row, distinct, in_order, listing, varying
from sweep.stats.metrics import METRICS, Metric
from sweep.storage.stored import Stored

MAX_LISTED_VALUES = 8  # of an axis; more are only counted
_F_SCORES = {
    "f_score": "The F-score has a tolerance of one voxel, diagonals included.",
    "f_10cm": "The F-score at 10 cm is taken against the true shapes.",
    "f_25cm": "The F-score at 25 cm is taken against the true shapes.",
}


def what_varies(run: Stored, table: pa.Table) -> str:
    """Name the table's solvers and its axes, with their values."""
    axes = []
    for name in varying(run, table):
        values = in_order(value for value in distinct(table, name) if value is not None)
        if len(values) <= MAX_LISTED_VALUES:
            axes.append(f"{name} ({listing(run, name, values)})")
        else:
            axes.append(f"{name} ({len(values):,} values)")
    where = f"against {joined(axes)}" if axes else "at one point"
    return f"This run evaluates {joined(distinct(table, 'solver'))} {where}."


def is_constant(table: pa.Table, metric: Metric) -> bool:
    """Say whether all rows that have the metric agree, so that a figure would show nothing."""
    return bool(pc.count_distinct(table[metric.name]).as_py() == 1)


def constant_sentence(table: pa.Table, metric: Metric) -> str:
    """State the value of a constant metric."""
    rows = table.filter(table[metric.name].is_valid())
    value = rows[metric.name][0].as_py()
    solvers = distinct(rows, "solver")
    if len(solvers) > 1 and len(solvers) == len(distinct(table, "solver")):
        text = f"{metric.label} is {metric.text(value)} for every solver"
    else:
        text = f"{metric.label} is {metric.text(value)} for {joined(solvers)}"
    if len(rows) > len(solvers):
        text += " at every point"

    # To have seen no error is not to have a rate of zero, so the upper bound is given too.
    upper_bound = pc.max(rows[f"{metric.name}_high"]).as_py()
    if value == 0 and metric.best == 0 and upper_bound:
        text += f" (cautious 95% upper bound: {metric.text(upper_bound, brief=True)})"
    return f"{text}."


def chance_level(rows: Sequence[Row], metrics: Sequence[Metric]) -> list[str]:
    """State the chance level of each F-score among the `metrics`."""
    sentences = []
    for metric in metrics:
        if metric.name not in _F_SCORES or metric is not METRICS[metric.name]:
            continue
        scores = [row[metric.name] for row in rows if row["solver"] == "blind"]
        scores = [score for score in scores if score is not None]
        sentences.append(_F_SCORES[metric.name])
        if scores:
            lowest, highest = metric.text(min(scores)), metric.text(max(scores))
            level = lowest if lowest == highest else f"{lowest} to {highest}"
            sentences.append(f"Its chance level is {level}, from blind, which uses no measurement.")
        else:
            sentences.append("Add the solver blind to see its chance level, which can be high.")
    return sentences


def false_alarm_note(run: Stored, metrics: Iterable[Metric]) -> list[str]:
    """State the false-alarm rate, if the probability of detection is among the `metrics`."""
    if not any(metric is METRICS["pd"] for metric in metrics):
        return []
    rate = f"{run.manifest.false_alarm:g} per empty voxel"
    return [f"The probability of detection, pd, is at a false-alarm rate of {rate}."]


def repetition_note(run: Stored, solvers: Sequence[str], axes: Sequence[str]) -> list[str]:
    """Name the variants that set one of a figure's axes themselves."""
    sentences = []
    for solver in solvers:
        own = [name for name in axes if name in run.manifest.fixed(solver)]
        if own:
            sentences.append(
                f"{solver} has its own {joined(own)}, and is repeated at the others' values."
            )
    return sentences


def failure_note(rows: Sequence[Row]) -> list[str]:
    """Say how many trials of each solver failed, if any did."""
    failed: Counter[str] = Counter()
    # A figure repeats a row for each value of an axis that the row lacks.
    for row in {(row["point"], row["solver"]): row for row in rows}.values():
        if row["failed"]:
            failed[row["solver"]] += row["failed"]
    if not failed:
        return []
    counts = [f"{count:,} of {solver}" for solver, count in failed.items()]
    return [f"Failed trials are left out: {joined(counts)}."]


def joined(names: Sequence[str]) -> str:
    """List names as a sentence does: a, b and c."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"
