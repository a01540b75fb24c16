"""Which metrics a table or a figure shows, and why a row may lack one."""

from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.select import metrics_named, varying
from sweep.stats.metrics import SECONDS, Metric, shown_in
from sweep.storage.columns import worlds_of
from sweep.storage.stored import Stored

_DATA_METRICS = ("ber", "ser", "fer", "goodput")  # the others rate the image
# Why a trial may lack an optional metric, though `score=` named it.
_NEEDS = {
    "nmse": "a solver that returns no estimated channel",
    "gmi": "a solver that returns no log-likelihood ratios",
    "auc": "frames without a true scene of empty and occupied voxels",
    "pd": "frames too few for five false alarms at this rate, or without occupied voxels",
}


def quantities(run: Stored) -> Mapping[str, Metric]:
    """Return all that a figure can show: the run's metrics and the time of a trial."""
    return run.manifest.metrics | {SECONDS.name: SECONDS}


def chosen_metrics(
    run: Stored, table: pa.Table, names: str | Iterable[str] | None, more: Sequence[Metric] = ()
) -> list[Metric]:
    """Return the metrics that are named, each of which some row of `table` must have.

    Without `names`, they are the usual ones of the table's channel models, the BLER if
    there is a code, all that `score=` has named, and the one that was tuned for.
    `more` can be named besides the run's metrics.
    """
    available = run.manifest.metrics
    worlds = worlds_of(table)
    if names is None:
        usual = [metric.name for metric in shown_in(worlds) if metric.name in available]
        tuned_for = run.manifest.specification.get("tuned_for")
        for name, metric in available.items():
            is_asked_for = metric.optional or name in ("bler", tuned_for)
            if is_asked_for and has_values(table, name):
                usual.append(name)
        metrics = [available[name] for name in dict.fromkeys([*usual, *run.manifest.scores])]
        return [metric for metric in metrics if not _is_absent(table, metric)]

    chosen = metrics_named(names, available | {metric.name: metric for metric in more})
    for metric in chosen:
        if not any(metric.measured(world) for world in worlds):
            raise InputError(metric.elsewhere)
        if _is_absent(table, metric):
            reasons = " Also, ".join(gaps(run, table, metric))
            raise InputError(f"No trial of these rows in {run.name} has {metric.name}: {reasons}")
    return chosen


def printed_metrics(
    run: Stored, table: pa.Table, names: str | Iterable[str] | None
) -> list[Metric]:
    """Return the `chosen_metrics`, by default with the coverage if the rows' APs differ.

    The IoU leaves out what no link sees, so alone it could favour a layout that sees little.
    """
    chosen = chosen_metrics(run, table, names)
    coverage = run.manifest.metrics.get("coverage")
    if names is not None or coverage is None or coverage in chosen:
        return chosen
    aps_differ = bool({"layout", "aps"} & set(varying(run, table)))
    if aps_differ and has_values(table, "coverage"):
        chosen.append(coverage)
    return chosen


def has_values(table: pa.Table, name: str) -> bool:
    """Say whether any row has a value in this column."""
    return bool(table[name].null_count < len(table))


def has_detection_curves(run: Stored, table: pa.Table) -> bool:
    """Say whether any row has a metric that is read from its frames' ROC."""
    metrics = run.manifest.metrics.values()
    return any(metric.pooled and has_values(table, metric.name) for metric in metrics)


def _is_absent(table: pa.Table, metric: Metric) -> bool:
    """Say whether no row has the metric, though some trials succeeded."""
    return has_values(table, "seconds") and not has_values(table, metric.name)


def gaps(run: Stored, table: pa.Table, metric: Metric) -> list[str]:
    """Explain why some rows lack the metric, though their trials succeeded."""
    lacking = table.filter(pc.and_(table["seconds"].is_valid(), table[metric.name].is_null()))
    if len(lacking) == 0:
        return []
    not_stored = f"some trials were stored without {metric.name}; --redo SOLVER recomputes them."
    if metric.name in run.manifest.scores:
        return [f"{metric.name} gave no value in some trials, or {not_stored}"]
    if metric.needs_code:
        return [f"{metric.name} needs code=ldpc, and a solver that returns log-likelihood ratios."]
    if metric.optional:
        never = _NEEDS.get(metric.name, "frames without a true room")
        return [
            f"{metric.name} is measured only in trials launched with score={metric.name} "
            f"(--redo SOLVER recomputes others), and never for {never}."
        ]

    # Every release has stored the BER and the VOER, whenever there was something to score.
    if metric.name in _DATA_METRICS:
        scorable = lacking.filter(lacking["ber"].is_valid())
        nothing_to_score = "a solver that returns an image alone has no error rates."
    else:
        scorable = lacking.filter(lacking["voer"].is_valid())
        nothing_to_score = "without a true scene, an image has no scores."
    reasons = []
    if len(scorable) < len(lacking):
        reasons.append(nothing_to_score)
    if len(scorable) > 0 and any(metric.measured(world) for world in worlds_of(scorable)):
        reasons.append(not_stored)
    return reasons
