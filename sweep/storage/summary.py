"""A row per job, with each rate and its interval."""

import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.scenario import grid_shape
from solvers.registry import SOLVERS
from sweep.spec.parameters import METRICS
from sweep.stats.intervals import Moments, lost_frame, rate_interval
from sweep.stats.tally import ceiling
from sweep.storage.columns import SUMMARY_COLUMNS, TOTALS, job_keys
from sweep.storage.rows import Rows, floats, nullable

# By job: why it stopped, and after how many trials. With more trials, that no longer holds.
Reasons = Mapping[tuple[str, str], tuple[str | None, int]]


def summarise(rows: Rows, reasons: Reasons) -> pa.Table:
    table, columns = rows.jobs, _columns(rows)
    del rows  # sorting copies the table, and a large run needs the room
    stops = zip(
        (reasons.get(key, (None, 0)) for key in job_keys(table)), columns["trials"], strict=True
    )
    stopped = [why if then == now else None for (why, then), now in stops]
    for name, kind in SUMMARY_COLUMNS.items():
        array = nullable(columns[name], kind) if name in columns else pa.array(stopped, kind)
        table = table.append_column(name, array)
    return table.take(job_order(table))


def _columns(rows: Rows) -> dict[str, np.ndarray]:
    size, ok = len(rows.jobs), ~np.isnan(rows.rates[:, 0])
    job = rows.job[ok]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(job, values[ok], size)

    trials, scored = np.bincount(rows.job, minlength=size), np.bincount(job, minlength=size)
    columns = {"trials": trials, "failed": trials - scored}
    voxels = np.array([math.prod(grid_shape(grid)) for grid in rows.jobs["grid"].to_pylist()])
    for metric in METRICS:
        values = rows.rates[:, METRICS.index(metric)]
        ends = np.where(scored, np.inf, 0), np.zeros(size)
        np.minimum.at(ends[0], job, values[ok])
        np.maximum.at(ends[1], job, values[ok])
        moments = Moments(scored, total(values), total(values**2), *ends)
        lost = lost_frame(metric, floats(rows.jobs["occupancy"]), voxels)
        interval = rate_interval(moments, lost, ceiling(metric))
        columns |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), interval, strict=True))
    for name, values in zip((*TOTALS, "seconds"), (*rows.totals.T, rows.seconds), strict=True):
        columns[name] = np.where(scored, total(values), np.nan)
    columns["seconds"] = columns["seconds"] / np.maximum(scored, 1)
    return columns


def job_order(table: pa.Table, *then: str) -> pa.Array:
    """Row numbers by parameter, then by solver, built-in ones first, then by `then`."""
    names = table.column_names[1 : table.column_names.index("seed")]
    rank = pc.index_in(table["solver"], pa.array(list(SOLVERS)))
    keys = table.select([*names, "solver", *then]).add_column(len(names), "solver rank", rank)
    return pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names])


def reasons_of(summary: pa.Table) -> Reasons:
    stops = zip(summary["stop_reason"].to_pylist(), summary["trials"].to_pylist(), strict=True)
    return dict(zip(job_keys(summary), stops, strict=True))
