"""The summary of a run: a row per job, with each metric and its intervals."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.scenario import Scenario
from solvers.registry import SOLVERS
from sweep.stats.intervals import Moments, metric_intervals
from sweep.stats.metrics import EXTENT_PARAMETERS, Extent, Limits, Metric, metrics_with
from sweep.storage.columns import TOTALS, is_option, job_keys, summary_schema
from sweep.storage.rows import Rows, blocks, nullable


class Stop(NamedTuple):
    """Why a job stopped, and after how many trials. With more trials, that no longer holds."""

    reason: str | None
    trials: int


Stops = Mapping[tuple[str, str], Stop]  # by job


def summarise(rows: Rows, stops: Stops) -> pa.Table:
    """Return the table that `summary.parquet` holds."""
    table = rows.jobs
    results = _results(rows)
    schema = summary_schema(rows.options, rows.own)
    del rows  # sorting copies the table, and a large run needs the room

    reasons = []
    for key, trials in zip(job_keys(table), results["trials"], strict=True):
        stop = stops.get(key)
        reasons.append(stop.reason if stop and stop.trials == trials else None)

    order = job_order(table).to_numpy()
    table = table.take(order)
    job_columns = set(table.column_names)
    for field in schema:
        if field.name == "stop_reason":
            table = table.append_column(field, pa.array(reasons, field.type).take(order))
        elif field.name not in job_columns:
            values = results.pop(field.name)
            table = table.append_column(field, nullable(values[order], field.type))
    return table.select(schema.names)


def _results(rows: Rows) -> dict[str, np.ndarray]:
    """Compute the summary's numbers, by column.

    A trial that lacks a measure has NaN, which makes its job's value NaN as well.
    """
    trials = np.diff(rows.starts)
    scored = np.zeros(len(trials), int)
    sums = {name: np.zeros(len(trials)) for name in (*TOTALS, "seconds")}
    metrics = metrics_with(rows.own)
    moments = {name: Moments.empty(scored) for name in metrics}
    for span, succeeded, jobs in _scored_blocks(rows):
        np.add.at(scored, jobs, 1)
        for name, total in sums.items():
            np.add.at(total, jobs, rows.columns[name][span][succeeded])
        for name, metric in metrics.items():
            moments[name].include(jobs, metric.loss(rows.columns[name][span][succeeded]))

    results = {"trials": trials, "failed": trials - scored}
    for name, total in sums.items():
        results[name] = np.where(scored, total, np.nan)
    results["seconds"] = results["seconds"] / np.maximum(scored, 1)
    distinct_extents, extent_of_job = extents(rows.jobs)
    for name, metric in metrics.items():
        limits = limits_of(metric, distinct_extents, extent_of_job)
        intervals = metric_intervals(metric, moments[name], limits)
        values = [intervals[0].mean]
        for interval in intervals:
            values += [interval.low, interval.high]
        results.update(zip(metric.columns, values, strict=False))  # it may keep only the first
    return results


def _scored_blocks(rows: Rows) -> Iterator[tuple[slice, np.ndarray | slice, np.ndarray]]:
    """Yield blocks of rows, those in each that did not fail, and the jobs of those."""
    for span in blocks(slice(0, len(rows.trial))):
        rows_per_job = np.diff(rows.starts.clip(span.start, span.stop))
        jobs = np.repeat(np.arange(len(rows_per_job)), rows_per_job)
        scored = rows.scored(span)
        succeeded = slice(None) if scored.all() else scored  # a slice copies nothing
        yield span, succeeded, jobs[succeeded]


def extents(jobs: pa.Table) -> tuple[list[Extent], np.ndarray]:
    """Return the distinct extents of a table's jobs, and the index of each row's among them."""
    names = [f.name for f in jobs.schema if f.name in EXTENT_PARAMETERS and not is_option(f)]
    distinct: dict[tuple[object, ...], int] = {}
    rows = zip(*(jobs[name].to_pylist() for name in names), strict=True)
    indices = np.array([distinct.setdefault(row, len(distinct)) for row in rows], int)
    return [extent_of(dict(zip(names, row, strict=True))) for row in distinct], indices


def extent_of(row: Mapping[str, Any]) -> Extent:
    given = {name: row[name] for name in EXTENT_PARAMETERS if row.get(name) is not None}
    return Extent.of(Scenario(**given))


def limits_of(metric: Metric, distinct: list[Extent], indices: np.ndarray) -> Limits | None:
    """Return the metric's limits, as arrays over the jobs, from what `extents` gives."""
    if metric.limits is None:
        return None
    by_extent = np.reshape([metric.limits(one) for one in distinct], (-1, len(Limits._fields)))
    return Limits(*by_extent[indices].T)


def job_order(jobs: pa.Table) -> pa.Array:
    """Return the row numbers that sort jobs by parameter, then by solver, built-in ones first.

    `jobs` has the columns of `job_schema`: the solver, the parameters, and then the seed.
    """
    parameters = jobs.column_names[1 : jobs.column_names.index("seed")]
    varied = [name for name in parameters if pc.count_distinct(jobs[name], "all").as_py() > 1]
    keys = {name: jobs[name] for name in varied}
    keys["solver rank"] = pc.index_in(jobs["solver"], pa.array(list(SOLVERS)))
    keys["solver"] = jobs["solver"]
    return pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys])


def stops_of(summary: pa.Table) -> dict[tuple[str, str], Stop]:
    stops = map(Stop, summary["stop_reason"].to_pylist(), summary["trials"].to_pylist())
    return dict(zip(job_keys(summary), stops, strict=True))
