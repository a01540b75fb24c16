"""The columns of the trial and summary tables, and their types. `order.py` has their order.

Throughout, `options` maps the options of users' functions to keys of `TYPES`, and `own` lists
users' metrics. Both keep their names, so a built-in column of the same name, which a later release
may have added, is left out of that run.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.parameter import Parameter
from scenarios.worlds import World, world_of
from solvers import detection
from solvers.metrics import SCORED
from sweep.parameters.declared import PARAMETERS
from sweep.stats.metrics import METRICS, Metric, OwnMetrics, metrics_with
from sweep.storage import order

if TYPE_CHECKING:
    from sweep.spec.jobs import Job

TYPES = {"bool": pa.bool_(), "int": pa.int64(), "float": pa.float64(), "str": pa.string()}

# The numbers that a trial gives.
MEASURES = {name: TYPES[kind.__name__] for name, kind in SCORED.items()}
MEASURES |= {"iterations_run": pa.int64(), "seconds": pa.float64()}
# The lists of numbers that a trial gives if it is asked to.
SERIES = {"trace_mse": pa.list_(pa.float64()), "trace_ser": pa.list_(pa.float64())}
SERIES |= {name: pa.list_(TYPES[kind.__name__]) for name, kind in detection.SERIES.items()}
TRIAL_COLUMNS = {"trial": pa.int64(), "status": pa.string(), "error": pa.string()}
TRIAL_COLUMNS |= MEASURES | SERIES

# The measures that the summary adds up.
TOTALS = ("bit_errors", "false_positives", "false_negatives", "unseen_voxels")
SUMMARY_COLUMNS = (
    {"trials": pa.int64(), "failed": pa.int64(), "stop_reason": pa.string()}
    | {name: pa.float64() for metric in METRICS.values() for name in metric.columns}
    | dict.fromkeys(TOTALS, pa.int64())
    | {"seconds": pa.float64(), "false_alarm": pa.float64()}
)


def without_taken_names(columns: Mapping[str, Any], taken: Collection[str]) -> dict[str, Any]:
    """Return the columns whose names are not `taken`. As in SQL, letter case does not count."""
    lowered = {name.lower() for name in taken}
    return {name: value for name, value in columns.items() if name not in lowered}


def parameter_columns(options: Collection[str]) -> dict[str, Parameter]:
    """Return the built-in parameters that have a column in a run with these options."""
    return without_taken_names(PARAMETERS, options)


def metrics_beside(options: Collection[str], own: OwnMetrics = ()) -> dict[str, Metric]:
    """Return users' metrics, and the built-in ones that have lost no column to an option."""
    free = without_taken_names(SUMMARY_COLUMNS, options).keys()
    users_names = dict(own).keys()
    return {
        name: metric
        for name, metric in metrics_with(own).items()
        if name in users_names or free >= set(metric.columns)
    }


def job_schema(options: Mapping[str, str]) -> pa.Schema:
    """Return the columns that say which job a row belongs to."""
    fields = [pa.field("solver", pa.string())]
    for name, parameter in parameter_columns(options).items():
        fields.append(pa.field(name, TYPES[parameter.kind.__name__]))
    for name, kind in options.items():
        fields.append(pa.field(name, TYPES[kind], metadata=order.OPTION_MARK))
    return pa.schema([*fields, ("seed", pa.int64()), ("point", pa.string())])


def trial_schema(
    options: Mapping[str, str], own: OwnMetrics = (), file_columns: Collection[str] = ()
) -> pa.Schema:
    """Return the columns of `trials/`. Each of `file_columns` gets one for its files' names."""
    users_names = [name for name, _ in own]
    built_in = without_taken_names(TRIAL_COLUMNS, [*options, *users_names])
    return order.ordered_schema(_fields(options, built_in, users_names, file_columns), order.TRIALS)


def summary_schema(
    options: Mapping[str, str], own: OwnMetrics = (), file_columns: Collection[str] = ()
) -> pa.Schema:
    """Return the columns of `summary.parquet`, likewise."""
    users_columns: list[str] = []
    taken = list(options)
    for name, _ in own:
        users_columns += metrics_with(own)[name].columns
        if name.lower() in METRICS:
            taken += METRICS[name.lower()].columns
    built_in = without_taken_names(SUMMARY_COLUMNS, taken)
    return order.ordered_schema(
        _fields(options, built_in, users_columns, file_columns), order.SUMMARY
    )


def _fields(
    options: Mapping[str, str],
    built_in: Mapping[str, pa.DataType],
    users_columns: list[str],
    file_columns: Collection[str],
) -> list[pa.Field]:
    names = [pa.field(column + order.NAME_SUFFIX, pa.string()) for column in file_columns]
    users = [pa.field(name, pa.float64(), metadata=order.METRIC_MARK) for name in users_columns]
    return [*job_schema(options), *pa.schema(built_in), *users, *names]


def job_table(jobs: Sequence["Job"], options: Mapping[str, str], seed: int) -> pa.Table:
    """Return a row for each job, with the columns of `job_schema`."""
    schema = job_schema(options)
    given_names = {name for job in jobs for name in job.values}
    columns = {
        "solver": pa.array([job.solver for job in jobs], pa.string()),
        "point": pa.array([job.point for job in jobs], pa.string()),
        "seed": pa.repeat(seed, len(jobs)),
    }
    for field in schema:
        if field.name in given_names:
            parameter = _parameter(field)
            default = parameter.default if parameter else None
            values = [job.values.get(field.name, default) for job in jobs]
            columns[field.name] = pa.array(values, field.type)
    table = pa.table(columns)
    applying = {name: _null_where_idle(table, schema.field(name), table[name]) for name in columns}
    return conform(pa.table(applying), schema)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return `table` with exactly the columns of `schema`.

    A parameter that the table lacks had its default, and any other column was not measured.
    """
    present = dict(zip(table.column_names, table.columns, strict=True))
    columns = []
    for field in schema:
        parameter = _parameter(field)
        if field.name in present:
            values = present[field.name]
            columns.append(values if values.type == field.type else values.cast(field.type))
        elif parameter is None:
            columns.append(pa.nulls(len(table), field.type))
        else:
            defaults = pa.repeat(pa.scalar(parameter.default, field.type), len(table))
            columns.append(_null_where_idle(table, field, defaults))
    return pa.table(columns, schema=schema)


def job_keys(table: pa.Table) -> list[tuple[str, str]]:
    """Return each row's point and solver."""
    return list(zip(table["point"].to_pylist(), table["solver"].to_pylist(), strict=True))


def worlds_of(table: pa.Table) -> set[World]:
    return {world_of(name) for name in _distinct_values(table, "channels")}


def rows_with(table: pa.Table, parameter: Parameter) -> bool | pa.ChunkedArray:
    """Return whether the parameter applies to each row, or one answer if all rows agree."""
    if parameter.only is None:
        return True
    rows: bool | pa.ChunkedArray = False
    for condition in parameter.only.alternatives:
        values = _distinct_values(table, condition.parameter)
        fitting = [value for value in values if value is not None and condition.holds(value)]
        if len(fitting) == len(values):
            return True
        if fitting:
            rows = pc.or_(rows, pc.is_in(table[condition.parameter], pa.array(fitting)))
    return rows


def applicable(table: pa.Table) -> pa.Table:
    """Return `table` without the parameters that apply to none of its rows."""
    idle = []
    for field in table.schema:
        parameter = _parameter(field)
        if parameter and rows_with(table, parameter) is False:
            idle.append(field.name)
    return table.drop_columns(idle)


def is_option(field: pa.Field) -> bool:
    """Return whether the column is an option of a user's function."""
    return bool(field.metadata == order.OPTION_MARK)


def _distinct_values(table: pa.Table, name: str) -> list[Any]:
    """Return the values of a built-in parameter. If it has no column, it has its default."""
    if name not in table.column_names or is_option(table.field(name)):
        return [PARAMETERS[name].default]
    return list(pc.unique(table[name]).to_pylist())


def _null_where_idle(table: pa.Table, field: pa.Field, values: Any) -> Any:
    """Return `values` with null in the rows of `table` to which that parameter does not apply."""
    parameter = _parameter(field)
    rows = True if parameter is None else rows_with(table, parameter)
    if rows is True:
        return values
    if rows is False:
        return pa.nulls(len(table), field.type)
    return pc.if_else(rows, values, None)


def _parameter(field: pa.Field) -> Parameter | None:
    return None if is_option(field) else PARAMETERS.get(field.name)
