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
from sweep.storage.columns import TOTALS, is_option, job_keys
from sweep.storage.manifest import Manifest
from sweep.storage.rows import Rows, blocks, nullable


class Stop(NamedTuple):
    """Why a job stopped, and after how many trials. With more trials, that no longer holds."""

    reason: str | None
    trials: int


Stops = Mapping[tuple[str, str], Stop]  # by job


def summarise(rows: Rows, stops: Stops, manifest: Manifest) -> pa.Table:
    """Return the table that `summary.parquet` holds."""
    table = manifest.with_file_names(rows.jobs)
    results = _results(rows, manifest)
    schema = manifest.summary_schema
    del rows  # sorting copies the table, and a large run needs the room

    reasons = []
    for key, trials in zip(job_keys(table), results["trials"], strict=True):
        stop = stops.get(key)
        reasons.append(stop.reason if stop and stop.trials == trials else None)

    order = job_order(table, manifest).to_numpy()
    table = table.take(order)
    job_columns = set(table.column_names)
    unmeasured = pa.nulls(len(table), pa.float64())  # all such columns share its memory
    for field in schema:
        if field.name == "stop_reason":
            table = table.append_column(field, pa.array(reasons, field.type).take(order))
        elif field.name in job_columns:
            continue
        elif field.name in results:
            values = results.pop(field.name)
            table = table.append_column(field, nullable(values[order], field.type))
        else:
            table = table.append_column(field, unmeasured)
    return table.select(schema.names)


def _results(rows: Rows, manifest: Manifest) -> dict[str, np.ndarray]:
    """Compute the summary's numbers, by column, without the metrics that no trial has.

    A trial that lacks a measure has NaN, which makes its job's value NaN as well.
    """
    trials = np.diff(rows.starts)
    scored = np.zeros(len(trials), int)
    sums = {name: np.zeros(len(trials)) for name in (*TOTALS, "seconds")}
    metrics = {n: m for n, m in metrics_with(manifest.own).items() if rows.columns[n].is_measured}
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
    if rows.detection_lists:
        results["false_alarm"] = np.full(len(trials), np.nan)
        jobs_with_roc = rows.starts.searchsorted(list(rows.detection_lists), side="right") - 1
        results["false_alarm"][jobs_with_roc] = manifest.false_alarm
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


def job_order(jobs: pa.Table, manifest: Manifest) -> pa.Array:
    """Return the row numbers that sort jobs by parameter, and then by solver.

    Built-in solvers come first, and a variant follows the solver that it runs. What a variant sets
    itself does not sort it. `jobs` begins with the columns of `job_schema`.
    """
    solvers = pc.unique(jobs["solver"]).to_pylist()
    has_variants = any(manifest.algorithm(solver) != solver for solver in solvers)
    keys = {}
    last_keys = {}
    for name in jobs.column_names[1 : jobs.column_names.index("seed")]:
        values = axis_values = jobs[name]
        fixing = [solver for solver in solvers if name in manifest.fixed(solver)]
        if fixing:
            is_axis = pc.invert(pc.is_in(jobs["solver"], pa.array(fixing)))
            values, axis_values = pc.if_else(is_axis, values, None), values.filter(is_axis)
        if pc.count_distinct(axis_values, "all").as_py() <= 1:
            continue
        # An option with one value, and null for other solvers, would part a solver from its
        # variants. Runs without variants keep the released order.
        is_constant = name in manifest.options and pc.count_distinct(axis_values).as_py() == 1
        if is_constant and has_variants:
            last_keys[name] = values
        else:
            keys[name] = values
    solvers.sort(key=lambda solver: _solver_rank(solver, manifest.algorithm(solver)))
    keys["solver"] = pc.index_in(jobs["solver"], pa.array(solvers, pa.string()))
    keys |= last_keys
    return pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys])


def _solver_rank(solver: str, algorithm: str) -> tuple[int, str, bool, str]:
    place = list(SOLVERS).index(algorithm) if algorithm in SOLVERS else len(SOLVERS)
    return place, algorithm, solver != algorithm, solver


def stops_of(summary: pa.Table) -> dict[tuple[str, str], Stop]:
    stops = map(Stop, summary["stop_reason"].to_pylist(), summary["trials"].to_pylist())
    return dict(zip(job_keys(summary), stops, strict=True))
