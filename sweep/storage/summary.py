"""A row per job, with each metric and its intervals."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.scenario import Scenario
from solvers.registry import SOLVERS
from sweep.stats.intervals import Moments, metric_intervals
from sweep.stats.metrics import EXTENT_PARAMETERS, Extent, Limits, Metric, metrics_with
from sweep.storage.columns import TOTALS, is_option, job_keys, summary_schema
from sweep.storage.rows import Rows, blocks, nullable

# By job: why it stopped, and after how many trials. With more trials, that no longer holds.
Reasons = Mapping[tuple[str, str], tuple[str | None, int]]


def summarise(rows: Rows, reasons: Reasons) -> pa.Table:
    table, columns, schema = rows.jobs, _columns(rows), summary_schema(rows.options, rows.own)
    del rows  # sorting copies the table, and a large run needs the room
    stops = zip(
        (reasons.get(key, (None, 0)) for key in job_keys(table)), columns["trials"], strict=True
    )
    stopped = [why if then == now else None for (why, then), now in stops]
    order = job_order(table).to_numpy()
    table = table.take(order)
    for field in [field for field in schema if field.name not in table.column_names]:
        held = columns.pop(field.name, None)
        array = pa.array(stopped, field.type) if held is None else nullable(held, field.type)
        table = table.append_column(field, array.take(order))
    return table.select(schema.names)


def _columns(rows: Rows) -> dict[str, np.ndarray]:
    """A trial that lacks a measure has NaN, which makes its job's value NaN as well."""
    trials, scored = np.diff(rows.starts), np.zeros(len(rows.jobs), int)
    sums = {name: np.zeros(len(trials)) for name in (*TOTALS, "seconds")}
    metrics = metrics_with(rows.own)
    moments = {name: Moments.empty(scored) for name in metrics}
    for span, ok, job in _scored(rows):
        np.add.at(scored, job, 1)
        for name, total in sums.items():
            np.add.at(total, job, rows.columns[name][span][ok])
        for name, metric in metrics.items():
            moments[name].include(job, metric.loss(rows.columns[name][span][ok]))
    columns = {"trials": trials, "failed": trials - scored}
    columns |= {name: np.where(scored, total, np.nan) for name, total in sums.items()}
    columns["seconds"] = columns["seconds"] / np.maximum(scored, 1)
    kinds = extents(rows.jobs)
    for name, metric in metrics.items():
        limits = limits_of(metric, *kinds)
        cautious, *others = metric_intervals(metric, moments[name], limits)
        ends = (end for other in others for end in other[1:])
        columns |= zip(metric.columns, (*cautious, *ends), strict=False)
    return columns


def _scored(rows: Rows) -> Iterator[tuple[slice, np.ndarray | slice, np.ndarray]]:
    """Blocks of rows, those in each that did not fail, and their jobs."""
    for span in blocks(slice(0, len(rows.trial))):
        counts = np.diff(rows.starts.clip(span.start, span.stop))
        scored = rows.scored(span)
        ok = slice(None) if scored.all() else scored
        yield span, ok, np.repeat(np.arange(len(counts)), counts)[ok]


def extents(jobs: pa.Table) -> tuple[list[Extent], np.ndarray]:
    """The distinct extents of a table's jobs, and which is each row's."""
    names = [field.name for field in jobs.schema if not is_option(field)]
    names = [name for name in names if name in EXTENT_PARAMETERS]
    kinds: dict[tuple[object, ...], int] = {}
    values = zip(*(jobs[name].to_pylist() for name in names), strict=True)
    which = np.array([kinds.setdefault(key, len(kinds)) for key in values], int)
    return [extent_of(dict(zip(names, key, strict=True))) for key in kinds], which


def extent_of(row: Mapping[str, Any]) -> Extent:
    given = {name: row[name] for name in EXTENT_PARAMETERS if row.get(name) is not None}
    return Extent.of(Scenario(**given))


def limits_of(metric: Metric, kinds: list[Extent], which: np.ndarray) -> Limits | None:
    if metric.limits is None:
        return None
    return Limits(*np.reshape([metric.limits(kind) for kind in kinds], (-1, 4))[which].T)


def job_order(table: pa.Table) -> pa.Array:
    """Row numbers by parameter, then by solver, built-in ones first."""
    names = table.column_names[1 : table.column_names.index("seed")]  # as `job_schema` has them
    names = [name for name in names if pc.count_distinct(table[name], "all").as_py() > 1]
    rank = pc.index_in(table["solver"], pa.array(list(SOLVERS)))
    keys = table.select([*names, "solver"]).add_column(len(names), "solver rank", rank)
    return pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names])


def reasons_of(summary: pa.Table) -> Reasons:
    stops = zip(summary["stop_reason"].to_pylist(), summary["trials"].to_pylist(), strict=True)
    return dict(zip(job_keys(summary), stops, strict=True))
