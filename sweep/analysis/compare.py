"""`compare`: the paired difference between two solvers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.notebook import displayable
from sweep.analysis.run import Location, stored
from sweep.analysis.select import Filter, chosen_metrics, narrow, varying
from sweep.spec.spec import find_solver
from sweep.stats.intervals import Moments, difference_interval
from sweep.stats.metrics import Metric
from sweep.storage.columns import applicable, job_keys, job_schema
from sweep.storage.rows import Rows, nullable
from sweep.storage.stored import Stored
from sweep.storage.summary import extents, limits_of


def compare(
    run: Location,
    first: str,
    second: str,
    *filters: Filter,
    metrics: str | Iterable[str] | None = None,
    **more_filters: Any,
) -> pa.Table:
    """A row per point and metric: `first` minus `second`, over the trials they share.

    The verdict is about `first`: better or worse if the 95 % interval excludes zero. The metrics
    are by default BER and VOER, or in a room BER and the imaging scores.
    """
    folder = stored(run)
    rows, table = folder.rows, narrow(folder, [*filters, more_filters])
    chosen, solvers = chosen_metrics(folder, table, metrics), pc.unique(table["solver"]).to_pylist()
    first, second = find_solver(first, solvers), find_solver(second, solvers)
    if first == second:
        raise InputError(f"Name two different solvers. Valid choices: {', '.join(solvers)}.")
    table = table.select(job_schema(folder.manifest.options).names)
    ours, theirs = (table.take(side) for side in _pairs(folder, table, first, second))
    results = [_judge(rows, ours, theirs, metric) for metric in chosen]
    if not any(result["trials"].any() for result in results):
        raise InputError(
            f"{first} and {second} share no trials yet. Launch both at the same points. "
            f"Valid choices: {', '.join(solvers)}."
        )
    for name in folder.manifest.options:
        index, values = ours.column_names.index(name), pc.coalesce(ours[name], theirs[name])
        ours = ours.set_column(index, ours.field(index), values)
    ours = applicable(ours).append_column("versus", theirs["solver"])
    tables = (
        pa.Table.from_arrays([*ours.columns, *result.values()], [*ours.column_names, *result])
        for result in results
    )
    return displayable(pa.concat_tables(tables))


def _pairs(run: Stored, table: pa.Table, first: str, second: str) -> np.ndarray:
    """[solver, pair]: rows at one point. A solver without an option meets each of its values."""
    options = list(run.manifest.options)
    names = [name for name in varying(run, table) if name not in options]
    rows = table.select(["solver", *names, *options]).to_pylist()
    partners: dict[tuple[Any, ...], list[int]] = {}
    for number, row in enumerate(rows):
        if row["solver"] == second:
            partners.setdefault(tuple(row[name] for name in names), []).append(number)
    pairs = [
        (number, other)
        for number, row in enumerate(rows)
        if row["solver"] == first
        for other in partners.get(tuple(row[name] for name in names), ())
        if all(None in (row[n], rows[other][n]) or row[n] == rows[other][n] for n in options)
    ]
    return np.array(pairs, int).reshape(-1, 2).T


def _judge(rows: Rows, ours: pa.Table, theirs: pa.Table, metric: Metric) -> dict[str, Any]:
    sums = np.zeros((len(ours), 2 + len(Moments._fields)))
    for own, *keys in zip(sums, job_keys(ours), job_keys(theirs), strict=True):
        a, b = _shared(*(rows.values(key, metric.name) for key in keys))
        own[:] = a.sum(), b.sum(), *Moments.of(a - b)
    moments = Moments(*sums.T[2:])
    means = sums.T[:2] / np.where(moments.trials, moments.trials, np.nan)
    errors = metric.loss(means).max(0) * moments.trials
    interval = difference_interval(moments, limits_of(metric, *extents(ours)).lost, errors)
    sign = (interval.low > 0).astype(int) - (interval.high < 0)
    verdicts = np.array(["better", "undecided", "worse"])[:: -1 if metric.higher_is_better else 1]
    numbers = zip(
        ("first", "second", "difference", "low", "high"), (*means, *interval), strict=True
    )
    return (
        {"metric": pa.repeat(metric.name, len(ours)), "trials": moments.trials.astype(np.int64)}
        | {name: nullable(values, pa.float64()) for name, values in numbers}
        | {"verdict": pa.array(verdicts[sign + 1], pa.string())}
    )


def _shared(*series: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    (ours, a), (theirs, b) = series
    if np.array_equal(ours, theirs):
        return a, b
    return a[np.isin(ours, theirs)], b[np.isin(theirs, ours)]
