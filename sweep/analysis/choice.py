"""Which metrics a table or a figure shows, and why a row may lack one."""

from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.select import metrics_named, varying
from sweep.stats.metrics import SECONDS, Metric, shown_in
from sweep.storage.columns import worlds_of
from sweep.storage.stored import Stored

_OF_DATA = ("ber", "ser", "fer", "goodput")


def quantities(run: Stored) -> Mapping[str, Metric]:
    """All that a figure can show."""
    return run.manifest.metrics | {SECONDS.name: SECONDS}


def chosen_metrics(
    run: Stored, table: pa.Table, names: str | Iterable[str] | None, more: Sequence[Metric] = ()
) -> list[Metric]:
    """Those named, which some row must have; by default, its worlds' and the user's own."""
    held, worlds = run.manifest.metrics, worlds_of(table)
    if names is None:
        usual = [metric.name for metric in shown_in(worlds) if metric.name in held]
        metrics = (held[name] for name in dict.fromkeys([*usual, *run.manifest.scores]))
        return [metric for metric in metrics if not _absent(table, metric)]
    chosen = metrics_named(names, held | {metric.name: metric for metric in more})
    for metric in chosen:
        if not any(map(metric.measured, worlds)):
            raise InputError(metric.elsewhere)
        if _absent(table, metric):
            reasons = " ".join(f"{why[0].upper()}{why[1:]}" for why in gaps(run, table, metric))
            raise InputError(f"No trial of these rows in {run.name} has {metric.name}. {reasons}")
    return chosen


def printed_metrics(
    run: Stored, table: pa.Table, names: str | Iterable[str] | None
) -> list[Metric]:
    """IoU leaves out what no link sees, so rows whose APs differ need the coverage beside it."""
    chosen, coverage = chosen_metrics(run, table, names), run.manifest.metrics.get("coverage")
    if (
        names is None
        and coverage
        and coverage not in chosen
        and pc.count(table["coverage"]).as_py()
    ):
        chosen += [coverage] * bool({"layout", "aps"} & set(varying(run, table)))
    return chosen


def _absent(table: pa.Table, metric: Metric) -> bool:
    """From all rows, though some trials succeeded."""
    return bool(pc.count(table["seconds"]).as_py()) and not pc.count(table[metric.name]).as_py()


def gaps(run: Stored, table: pa.Table, metric: Metric) -> list[str]:
    """Why rows lack the metric, though their trials succeeded."""
    lacking = table.filter(pc.and_(table["seconds"].is_valid(), table[metric.name].is_null()))
    stored = f"some trials were stored without {metric.name}; --redo SOLVER recomputes them."
    if metric.name in run.manifest.scores:
        return [f"{metric.name} gave no value in some trials, or {stored}"] * bool(len(lacking))
    # Every release has stored these two, whenever there was something to score.
    if metric.name in _OF_DATA:
        witness, cause = "ber", "a solver that returns an image alone has no error rates."
    else:
        witness, cause = "voer", "without a true scene, an image has no scores."
    scored = lacking.filter(lacking[witness].is_valid())
    older = any(map(metric.measured, worlds_of(scored))) and len(scored) > 0
    return [cause] * (len(scored) < len(lacking)) + [stored] * older
