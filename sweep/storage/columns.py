"""The columns of the trial and summary tables.

`options` maps the options of users' solvers to keys of TYPES. An option keeps its name, so a
parameter, measure or metric of the same name has no column in that run.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.parameter import Parameter, applies
from scenarios.worlds import World, world_of
from solvers.metrics import SCORED
from sweep.parameters.declared import PARAMETERS
from sweep.stats.metrics import METRICS, SCORE_ENDS, Metric, OwnMetrics, metrics_with

if TYPE_CHECKING:
    from sweep.spec.grid import Job

TYPES = {"bool": pa.bool_(), "int": pa.int64(), "float": pa.float64(), "str": pa.string()}
_INT, _FLOAT, _TEXT = TYPES["int"], TYPES["float"], TYPES["str"]
MEASURES = {name: TYPES[kind.__name__] for name, kind in SCORED.items()}
MEASURES |= {"iterations_run": _INT, "seconds": _FLOAT}
TRACES = dict.fromkeys(("trace_mse", "trace_ser"), pa.list_(_FLOAT))
TRIAL_COLUMNS = {"trial": _INT, "status": _TEXT, "error": _TEXT} | MEASURES | TRACES
TOTALS = ("bit_errors", "false_positives", "false_negatives", "unseen_voxels")
SUMMARY_COLUMNS = (
    {"trials": _INT, "failed": _INT, "stop_reason": _TEXT}
    | {name: _FLOAT for metric in METRICS.values() for name in metric.columns}
    | dict.fromkeys(TOTALS, _INT)
    | {"seconds": _FLOAT}
)
_OPTION, _SCORE = {b"option": b""}, {b"score": b""}  # mark the fields of users' options and metrics
_SINCE = {name: parameter.since for name, parameter in PARAMETERS.items()}
_SINCE |= {name: metric.since for metric in METRICS.values() for name in metric.columns}
_SINCE |= {name: 4 for name in SUMMARY_COLUMNS if name.endswith(SCORE_ENDS)}  # after all others
Columns = TypeVar("Columns", pa.Schema, pa.Table)


def in_release_order(columns: Columns) -> Columns:
    """With those that later run formats added last, so that the others keep their places."""

    def since(field: pa.Field) -> int:
        return (
            2 if is_option(field) else 3 if field.metadata == _SCORE else _SINCE.get(field.name, 2)
        )

    if isinstance(columns, pa.Schema):
        return pa.schema(sorted(columns, key=since))
    return columns.select(in_release_order(columns.schema).names)


def without_taken_names(columns: Mapping[str, Any], options: Collection[str]) -> dict[str, Any]:
    """Letter case does not count, since it does not in SQL."""
    taken = {name.lower() for name in options}
    return {name: value for name, value in columns.items() if name not in taken}


def measure_columns(options: Collection[str]) -> dict[str, pa.DataType]:
    return without_taken_names(MEASURES, options)


def parameter_columns(options: Collection[str]) -> dict[str, Parameter]:
    return without_taken_names(PARAMETERS, options)


def metrics_beside(options: Collection[str], own: OwnMetrics = ()) -> dict[str, Metric]:
    free = without_taken_names(SUMMARY_COLUMNS, options).keys()
    metrics = metrics_with(own).items()
    return {n: metric for n, metric in metrics if n not in METRICS or free >= set(metric.columns)}


def job_schema(options: Mapping[str, str]) -> pa.Schema:
    """The columns that say which job a row belongs to."""
    given = [(name, TYPES[p.kind.__name__]) for name, p in parameter_columns(options).items()]
    own = [pa.field(name, TYPES[kind], metadata=_OPTION) for name, kind in options.items()]
    return pa.schema([("solver", _TEXT), *given, *own, ("seed", _INT), ("point", _TEXT)])


def trial_schema(options: Mapping[str, str], own: OwnMetrics = ()) -> pa.Schema:
    return _schema(options, TRIAL_COLUMNS, [name for name, _ in own])


def summary_schema(options: Mapping[str, str], own: OwnMetrics = ()) -> pa.Schema:
    scores = [column for name, _ in own for column in metrics_with(own)[name].columns]
    return _schema(options, SUMMARY_COLUMNS, scores)


def _schema(options: Mapping[str, str], results: Mapping[str, Any], scores: list[str]) -> pa.Schema:
    own = (pa.field(name, _FLOAT, metadata=_SCORE) for name in scores)
    fields = [*job_schema(options), *pa.schema(without_taken_names(results, options)), *own]
    return in_release_order(pa.schema(fields))


def job_table(jobs: Sequence["Job"], options: Mapping[str, str], seed: int) -> pa.Table:
    schema, given = job_schema(options), {name for job in jobs for name in job.values}
    columns: dict[str, list[Any]] = {"solver": [job.solver for job in jobs]}
    columns["point"] = [job.point for job in jobs]
    for field in (field for field in schema if field.name in given):
        default = parameter.default if (parameter := _parameter(field)) else None
        columns[field.name] = [job.values.get(field.name, default) for job in jobs]
    arrays = {name: pa.array(values, schema.field(name).type) for name, values in columns.items()}
    table = pa.table(arrays | {"seed": pa.repeat(seed, len(jobs))})
    applying = {name: _where_it_applies(table, schema.field(name), table[name]) for name in arrays}
    return conform(pa.table(applying | {"seed": table["seed"]}), schema)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With exactly the columns of `schema`. A parameter that is absent had its default."""
    held = dict(zip(table.column_names, table.columns, strict=True))

    def column(field: pa.Field) -> Any:
        if (values := held.get(field.name)) is not None:
            return values if values.type == field.type else values.cast(field.type)
        if (parameter := _parameter(field)) is None:
            return pa.nulls(len(table), field.type)
        defaults = pa.repeat(pa.scalar(parameter.default, field.type), len(table))
        return _where_it_applies(table, field, defaults)

    return pa.table([column(field) for field in schema], schema=schema)


def job_keys(table: pa.Table) -> list[tuple[str, str]]:
    return list(zip(table["point"].to_pylist(), table["solver"].to_pylist(), strict=True))


def worlds_of(table: pa.Table) -> set[World]:
    return {world_of(name) for name in _held(table, "channels")}


def rows_with(table: pa.Table, parameter: Parameter) -> bool | pa.ChunkedArray:
    """Whether it applies to each row; one answer if that is the same for all."""
    if (only := parameter.only) is None:
        return True
    held = _held(table, only.parameter)
    fitting = [value for value in held if applies(only, {only.parameter: value})]
    if len(fitting) in (0, len(held)):
        return len(fitting) == len(held)
    return pc.is_in(table[only.parameter], pa.array(fitting))


def applicable(table: pa.Table) -> pa.Table:
    """Without the parameters that apply to none of its rows."""
    parameters = filter(None, map(_parameter, table.schema))
    return table.drop_columns([p.name for p in parameters if rows_with(table, p) is False])


def _held(table: pa.Table, name: str) -> list[Any]:
    if name not in table.column_names or is_option(table.field(name)):
        return [PARAMETERS[name].default]
    return list(pc.unique(table[name]).to_pylist())


def _where_it_applies(table: pa.Table, field: pa.Field, values: Any) -> Any:
    """With null in the rows to which the parameter does not apply."""
    if (parameter := _parameter(field)) is None or (rows := rows_with(table, parameter)) is True:
        return values
    return pa.nulls(len(table), field.type) if rows is False else pc.if_else(rows, values, None)


def is_option(field: pa.Field) -> bool:
    return bool(field.metadata == _OPTION)


def _parameter(field: pa.Field) -> Parameter | None:
    return None if is_option(field) else PARAMETERS.get(field.name)
