"""`compare`: the paired difference between two solvers, or between two values of any axis."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.choice import chosen_metrics
from sweep.analysis.comparison.findings import headline
from sweep.analysis.comparison.pairs import Pair, Sides, pairs_of, sides_of
from sweep.analysis.filenames import with_names
from sweep.analysis.pooling import Locations, pooled
from sweep.analysis.select import Filter, having, listing, narrow, shown, varying
from sweep.analysis.tables.notebook import displayable
from sweep.messages import notify
from sweep.stats.intervals import Interval, Moments, difference_interval, mean_interval
from sweep.stats.metrics import Metric
from sweep.stats.signs import sign_p
from sweep.storage.columns import (
    applicable,
    in_release_order,
    job_keys,
    job_schema,
    parameter_columns,
)
from sweep.storage.rows import Rows, nullable
from sweep.storage.stored import Stored
from sweep.storage.summary import extents, limits_of

__all__ = ["Comparison", "compare", "comparison_of", "headline"]

_SINCE_1_1 = [
    "wins",
    "losses",
    "sign_p",
    "compared",
    "first_value",
    "second_value",
    "also_differs",
    "t_low",
    "t_high",
]


class Comparison(NamedTuple):
    """Row by row. They are apart, since a user's option may have the name of a result."""

    points: pa.Table
    results: pa.Table

    def table(self, run: Stored) -> pa.Table:
        table = self.points
        for name in self.results.drop_columns(_SINCE_1_1).column_names:
            table = table.append_column(name, self.results[name])
        table = in_release_order(table)
        for name in (name for name in _SINCE_1_1 if name not in self.points.column_names):
            table = table.append_column(name, self.results[name])
        return with_names(run, table)


def compare(
    run: Locations,
    first: Filter,
    second: Filter,
    *filters: Filter,
    metrics: str | Iterable[str] | None = None,
    **more_filters: Any,
) -> pa.Table:
    """A row per point and metric: `first` minus `second`, over the trials they share.

    They are two solvers, or two values of one axis, such as "snr_db=0" or {"layout": "a.yaml"}.
    The verdict is about `first`: better or worse if the cautious 95 % interval, `low` to `high`,
    excludes zero. `t_low` and `t_high` are the ordinary paired Student t interval. `wins` and
    `losses` count the trials in which it was better and worse, and `sign_p` is their sign test.
    The metrics are by default BER and VOER, or in a room BER and the imaging scores, and your own.
    """
    folder = pooled(run)
    comparison = comparison_of(folder, first, second, [*filters, more_filters], metrics)
    return displayable(comparison.table(folder), folder.manifest.files)


def comparison_of(
    run: Stored,
    first: Filter,
    second: Filter,
    filters: Iterable[Filter],
    metrics: str | Iterable[str] | None,
) -> Comparison:
    rows, table = run.rows, narrow(run, filters)
    chosen, sides = chosen_metrics(run, table, metrics), sides_of(run, table, first, second)
    table = table.select(job_schema(run.manifest.options).names)
    if not (pairs := pairs_of(run, table, sides)):
        raise _unpaired(run, table, sides)
    ours, theirs = table.take([p.first for p in pairs]), table.take([p.second for p in pairs])
    judged = [_judge(rows, ours, theirs, metric) for metric in chosen]
    if not any(result["trials"].any() for result in judged):
        if _share_trials(rows, ours, theirs):
            raise InputError(
                f"No metric{' of these' * (metrics is not None)} was measured for both sides. "
                f"`isac-sweep summary {run.name}` shows what each has; choose it with --metrics."
            )
        raise _unpaired(run, table, sides)
    _note_noise(run, ours, theirs)
    labels = _labels(run, table, sides, pairs)
    results = (pa.table({"versus": theirs["solver"]} | result | labels) for result in judged)
    points = _merged(run, ours, theirs)
    return Comparison(pa.concat_tables([points] * len(judged)), pa.concat_tables(results))


def _unpaired(run: Stored, table: pa.Table, sides: Sides) -> InputError:
    axis, names = sides.axis, [shown(run, sides.axis, value) for value in sides[1:]]
    if axis == "solver":
        return InputError(
            f"{' and '.join(names)} share no trials yet. Launch both at the same points. "
            f"Valid choices: {listing(run, axis, pc.unique(table[axis]).to_pylist())}."
        )
    ours, theirs = (
        table.filter(pc.is_in(table[axis], pa.array([value], table[axis].type)))
        for value in sides[1:]
    )
    apart = [
        name
        for name in ("solver", *varying(run, table))
        if name != axis and set(ours[name].to_pylist()).isdisjoint(theirs[name].to_pylist())
    ]
    return InputError(
        f"{axis}={names[0]} and {axis}={names[1]} share no trials yet"
        + f": they also differ in {', '.join(apart)}" * bool(apart)
        + ". Launch both with the other parameters equal."
    )


def _share_trials(rows: Rows, ours: pa.Table, theirs: pa.Table) -> bool:
    keys = zip(job_keys(ours), job_keys(theirs), strict=True)
    return any(len(_shared(*(rows.values(key, "seconds") for key in two))[0]) for two in keys)


def _note_noise(run: Stored, ours: pa.Table, theirs: pa.Table) -> None:
    if not {"layout", "snr_reference"} <= parameter_columns(run.manifest.options).keys():
        return
    a, b = (t.select(["layout", "snr_reference"]).to_pylist() for t in (ours, theirs))
    if any(
        x["layout"] != y["layout"] and {x["snr_reference"], y["snr_reference"]} != {"budget"}
        for x, y in zip(a, b, strict=True)
    ):
        notify(
            "Note: each layout has its own noise level here, which cancels its path loss. "
            "For one noise level, launch with snr_reference=budget."
        )


def _labels(run: Stored, table: pa.Table, sides: Sides, pairs: list[Pair]) -> dict[str, pa.Array]:
    def differences(pair: Pair) -> str | None:
        texts = (
            f"{n}: " + " vs ".join(shown(run, n, table[n][row].as_py()) for row in pair[:2])
            for n in pair.differing
        )
        return ", ".join(texts) or None

    texts = sides.axis, *(shown(run, sides.axis, value) for value in sides[1:])
    named = zip(("compared", "first_value", "second_value"), texts, strict=True)
    return {name: pa.repeat(text, len(pairs)) for name, text in named} | {
        "also_differs": pa.array(map(differences, pairs), pa.string())
    }


def _merged(run: Stored, ours: pa.Table, theirs: pa.Table) -> pa.Table:
    """The first side's points, with the options and parameters that only the second has."""
    kept, merged = {*applicable(ours).column_names, *applicable(theirs).column_names}, ours
    for index, field in enumerate(ours.schema):
        if ours[index].null_count and field.name != "seed":  # which pooled runs lack
            values = pc.if_else(having(run, ours, field.name), ours[index], theirs[index])
            merged = merged.set_column(index, field, values)
    return merged.select([name for name in ours.column_names if name in kept])


def _judge(rows: Rows, ours: pa.Table, theirs: pa.Table, metric: Metric) -> dict[str, Any]:
    sums = np.zeros((len(ours), 4 + len(Moments._fields)))
    for own, *keys in zip(sums, job_keys(ours), job_keys(theirs), strict=True):
        a, b = _shared(*(rows.values(key, metric.name) for key in keys))
        own[:] = a.sum(), b.sum(), (a > b).sum(), (a < b).sum(), *Moments.of(a - b)
    moments = Moments(*sums.T[4:])
    means = sums.T[:2] / np.where(moments.trials, moments.trials, np.nan)
    interval = _interval(metric, moments, means, ours, theirs)
    way = 1 if metric.higher_is_better or not metric.directed else -1
    wins, losses = sums.T[2:4][::way].astype(np.int64)
    words = (
        ["worse", "undecided", "better"] if metric.directed else ["lower", "undecided", "higher"]
    )
    sign = (interval.low > 0).astype(int) - (interval.high < 0)
    numbers = zip(
        ("first", "second", "difference", "low", "high"), (*means, *interval), strict=True
    )
    chance = np.where(moments.trials, sign_p(wins, losses), np.nan)
    spread = moments.largest > moments.smallest  # equal differences would give it no width
    ordinary = (np.where(spread, end, np.nan) for end in mean_interval(moments)[1:])
    t_low, t_high = (nullable(end, pa.float64()) for end in ordinary)
    return (
        {"metric": pa.repeat(metric.name, len(ours)), "trials": moments.trials.astype(np.int64)}
        | {name: nullable(values, pa.float64()) for name, values in numbers}
        | {"verdict": pa.array(np.array(words)[way * sign + 1], pa.string())}
        | {"wins": wins, "losses": losses, "sign_p": nullable(chance, pa.float64())}
        | {"t_low": t_low, "t_high": t_high}
    )


def _interval(metric: Metric, moments: Moments, means: np.ndarray, *sides: pa.Table) -> Interval:
    ours, theirs = (limits_of(metric, *extents(side)) for side in sides)
    if ours is None or theirs is None:
        return mean_interval(moments)
    errors = (metric.loss(means) - [ours.floor, theirs.floor]).clip(0).max(0) * moments.trials
    return difference_interval(moments, np.maximum(ours.lost, theirs.lost), errors)


def _shared(*series: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    (ours, a), (theirs, b) = series
    if np.array_equal(ours, theirs):
        return a, b
    return a[np.isin(ours, theirs)], b[np.isin(theirs, ours)]
