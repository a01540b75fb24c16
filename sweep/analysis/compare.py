"""`compare`: the paired difference between two solvers."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from scenarios.scenario import Scenario
from sweep.analysis.select import Filter, Row, metrics_named, narrow
from sweep.spec.parameters import PARAMETERS
from sweep.spec.spec import find_solver
from sweep.stats.intervals import TAIL, Interval, Moments, difference_interval, lost_frame
from sweep.storage.columns import job_schema
from sweep.storage.rows import Rows
from sweep.storage.run import Location, stored

_COLUMNS = {"versus": pa.string(), "metric": pa.string(), "trials": pa.int64()}
_COLUMNS |= dict.fromkeys(("first", "second", "difference", "low", "high"), pa.float64())
_COLUMNS |= {"verdict": pa.string()}


class Contrast(NamedTuple):
    trials: int
    means: list[float]  # of each term, over those trials
    interval: Interval

    @property
    def sign(self) -> int:
        """−1 or +1 if the whole interval is on that side of zero; otherwise 0."""
        return int(self.interval.low > 0) - int(self.interval.high < 0)


def contrast(
    rows: Rows, terms: Sequence[tuple[float, Row]], metric: str, tail: float = TAIL
) -> Contrast:
    """A weighted sum of jobs' values, trial by trial, over the trials that all of them scored."""
    series = [rows.values((row["point"], row["solver"]), metric) for _, row in terms]
    shared = reduce(np.intersect1d, (trials for trials, _ in series))
    values = np.array([own[np.searchsorted(trials, shared)] for trials, own in series])
    moments = Moments.of(np.array([weight for weight, _ in terms]) @ values)
    lost = max(
        lost_frame(metric, r["occupancy"], Scenario(grid=r["grid"]).voxels) for _, r in terms
    )
    means = values.mean(1).tolist() if len(shared) else [np.nan] * len(terms)
    return Contrast(
        len(shared), means, difference_interval(moments, lost, values.sum(1).max(), tail)
    )


def compare(
    run: Location,
    first: str,
    second: str,
    *filters: Filter,
    metrics: str | Iterable[str] = ("ber", "voer"),
    **more_filters: Any,
) -> pa.Table:
    """A row per point and metric: `first` minus `second`, over the trials they share.

    The verdict is about `first`: better or worse if the 95 % interval excludes zero.
    """
    folder, chosen = stored(run), metrics_named(metrics)
    table = narrow(folder, [*filters, more_filters])
    solvers = pc.unique(table["solver"]).to_pylist()
    first, second = find_solver(first, solvers), find_solver(second, solvers)
    if first == second:
        raise InputError(f"Name two different solvers. Valid choices: {', '.join(solvers)}.")
    options, rows = folder.manifest.options, table.to_pylist()
    partners: dict[tuple[Any, ...], list[Row]] = {}
    for row in (row for row in rows if row["solver"] == second):
        partners.setdefault(tuple(row[name] for name in PARAMETERS), []).append(row)
    results = [
        a | {n: b[n] for n in options if a[n] is None} | _judge(folder.rows, a, b, metric)
        for metric in chosen
        for a in rows
        if a["solver"] == first
        for b in partners.get(tuple(a[name] for name in PARAMETERS), ())
        if all(None in (a[name], b[name]) or a[name] == b[name] for name in options)
    ]
    if not any(result["trials"] for result in results):
        raise InputError(
            f"{first} and {second} share no trials yet. Launch both at the same points. "
            f"Valid choices: {', '.join(solvers)}."
        )
    return pa.Table.from_pylist(results, pa.schema([*job_schema(options), *pa.schema(_COLUMNS)]))


def _judge(rows: Rows, a: Row, b: Row, metric: str) -> Row:
    result = contrast(rows, [(1, a), (-1, b)], metric)
    numbers = [*result.means, *map(float, result.interval)] if result.trials else [None] * 5
    verdict = ("better", "undecided", "worse")[result.sign + 1]
    return dict(zip(_COLUMNS, (b["solver"], metric, result.trials, *numbers, verdict), strict=True))
