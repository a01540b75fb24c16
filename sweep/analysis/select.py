"""Choosing rows of a summary by `name=values`, and finding the axes that remain.

A row does not always *have* a column as an axis. A parameter may belong to another channel model,
and an option to another solver. A solver may ignore a setting, and a variant sets some itself.
Such a row passes every filter on that column, and holds for each of its values.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError, unknown
from scenarios.parameter import KINDS, Parameter, applies
from sweep.analysis.filenames import named
from sweep.files.library import FILE_PARAMETERS, FROM_FILES
from sweep.messages import value_text
from sweep.parameters.declared import PARAMETERS, SOLVER, find, fold
from sweep.parameters.items import split_items
from sweep.parameters.values import parse_values
from sweep.spec.spec import find_solver
from sweep.stats.metrics import Metric
from sweep.storage.columns import parameter_columns, rows_with
from sweep.storage.file_names import file_names
from sweep.storage.stored import Stored

Filter = str | Mapping[str, Any]
Row = dict[str, Any]
Axis = tuple[str, ...]  # a column, then those that change in step with it

MAX_LISTED_VALUES = 50  # in a message


def columns_of(run: Stored) -> dict[str, Parameter]:
    """Return the columns that can be filtered on or plotted against."""
    columns = {"solver": SOLVER} | parameter_columns(run.manifest.options)
    for name, kind in run.manifest.options.items():
        columns[name] = Parameter(name=name, kind=KINDS[kind], default=None)
    return columns


def metrics_named(names: str | Iterable[str], choices: Mapping[str, Metric]) -> list[Metric]:
    """Look up metrics by the names that a user typed, in any letter case."""
    by_folded_name = {fold(name): name for name in choices}
    found = []
    for name in split_items(names):
        if name in choices:
            found.append(name)
        elif fold(name) in by_folded_name:
            found.append(by_folded_name[fold(name)])
        else:
            raise unknown("metric", name, choices)
    return [choices[name] for name in dict.fromkeys(found)]


def shown(run: Stored, name: str, value: Any) -> str:
    """Write a column's value as it can be typed: a file by its name, a frequency with its unit."""
    is_parameter = name in PARAMETERS and name not in run.manifest.options
    if is_parameter and PARAMETERS[name].unit == "Hz" and value:
        size, unit = frequency_unit(value)
        return value_text(value / size) + unit
    if isinstance(value, str) and value in run.manifest.files:
        return file_names(run.manifest.files)[value]
    return value_text(value)


def listing(run: Stored, name: str, values: Sequence[Any], most: int = MAX_LISTED_VALUES) -> str:
    """List a column's values for a message, cut off after the first `most`."""
    texts = [shown(run, name, value) for value in values[:most]]
    if len(values) > most:
        texts.append("…")
    return ", ".join(texts)


def frequency_unit(hertz: float) -> tuple[float, str]:
    """Return the size in hertz and the name of the unit that suits a frequency."""
    if hertz >= 1e9:
        return 1e9, "GHz"
    if hertz >= 1e6:
        return 1e6, "MHz"
    return 1e3, "kHz"


def distinct(table: pa.Table, name: str) -> list[Any]:
    """Return the values of a column, each once, in the order of their first rows."""
    return list(pc.unique(table[name]).to_pylist())


def total(table: pa.Table, name: str) -> int:
    """Add up a column of counts."""
    return int(pc.sum(table[name]).as_py() or 0)


def at_false_alarm(
    run: Stored, filters: Iterable[Filter], rate: Any = None
) -> tuple[Stored, list[Filter]]:
    """Return the run with `pd` at the false-alarm rate that is given, and the remaining filters.

    The rate may also stand among the filters, as false_alarm=RATE.
    """
    filters = [*filters] if rate is None else [*filters, {"false_alarm": rate}]
    filters, given = without_keyword(run, filters, "false_alarm")
    if given is None:
        return run, filters
    try:
        rate = float(given)
    except (TypeError, ValueError):
        rate = math.nan
    if not 0 < rate < 1:
        raise InputError(
            f"The false-alarm rate is one number between 0 and 1, such as 1e-3, and not {given}."
        )
    if not {"auc", "pd"} & set(run.manifest.optional_metrics):
        raise InputError(f"{run.name} has no pd to take at that rate. Launch it with score=pd.")
    return run.at_false_alarm(rate), filters


def without_keyword(run: Stored, filters: Iterable[Filter], name: str) -> tuple[list[Filter], Any]:
    """Take `name=value` out of the filters, unless it is an option of the run. Return its value."""
    if name in run.manifest.options:
        return list(filters), None
    rest: list[Filter] = []
    value = None
    for item in filters:
        if isinstance(item, Mapping):
            value = item.get(name, value)
            rest.append({key: given for key, given in item.items() if key != name})
        elif item.startswith(f"{name}="):
            value = item.removeprefix(f"{name}=")
        else:
            rest.append(item)
    return rest, value


def parse_filters(run: Stored, filters: Iterable[Filter]) -> list[tuple[Parameter, Any]]:
    """Return each filter's column, and its values as they were given."""
    pairs: list[tuple[str, Any]] = []
    for item in filters:
        if isinstance(item, Mapping):
            pairs += item.items()
        elif "=" in item:
            name, _, values = item.partition("=")
            pairs.append((name, values))
        elif pairs and isinstance(pairs[-1][1], str):
            # The shell has split a value at a space, as in snr_db=15 dB.
            name, values = pairs.pop()
            pairs.append((name, f"{values} {item}"))
        else:
            raise InputError(f"'{item}' is not a filter. Write name=values, such as snr_db=0,5.")
    return [(find(name, columns_of(run), "column"), given) for name, given in pairs]


def narrow(run: Stored, filters: Iterable[Filter] = ()) -> pa.Table:
    """Return the summary's rows that pass every filter."""
    table = run.summary
    if total(table, "trials") == 0:
        solvers = ", ".join(run.manifest.solvers)
        raise InputError(
            f"{run.name} has no trials yet (solvers: {solvers}). Wait for its launch, "
            "or run the launch command again."
        )
    for parameter, given in parse_filters(run, filters):
        column = table[parameter.name]
        wanted = pa.array(values_matching(run, table, parameter, given), column.type)
        lacks_column = pc.invert(having(run, table, parameter.name))
        table = table.filter(pc.or_(pc.is_in(column, wanted), lacks_column))
    return table


def trials_of(jobs: pa.Table) -> pc.Expression:
    """Return the condition that a trial belongs to one of these rows of a summary."""
    condition = pc.scalar(False)
    for solver in distinct(jobs, "solver"):
        points = jobs.filter(pc.field("solver") == solver)["point"].combine_chunks()
        condition |= (pc.field("solver") == solver) & pc.field("point").isin(points)
    return condition


def values_matching(run: Stored, table: pa.Table, parameter: Parameter, given: Any) -> list[Any]:
    """Return the column's values that a filter names. Raise InputError if there are none."""
    name = parameter.name
    # The whole run is tried next, so that the order of the filters does not matter.
    held = _held_values(run, table, name) or _held_values(run, run.summary, name)
    if not held and parameter.only:
        raise InputError(f"{name} does not apply to this run. Leave it out.")
    wanted = _matching(run, parameter, given, held)
    if not wanted:
        raise InputError(
            f"No rows match {name}={','.join(split_items(given))}. "
            f"Valid choices: {listing(run, name, held) or 'none'}."
        )
    return wanted


def _held_values(run: Stored, table: pa.Table, name: str) -> list[Any]:
    """Return the distinct values of a column, in the rows that have it."""
    return list(pc.unique(pc.filter(table[name], having(run, table, name))).to_pylist())


def _matching(run: Stored, parameter: Parameter, given: Any, held: list[Any]) -> list[Any]:
    if parameter.name == "solver":
        return [find_solver(name, held) for name in split_items(given)]
    files = run.manifest.files
    names_files = parameter.name in FILE_PARAMETERS and parameter.name not in run.manifest.options
    if names_files or any(value in files for value in held):
        return named(files, given, held)
    typed = {value_text(value) for value in parse_values(parameter, given)}
    return [value for value in held if value_text(value) in typed]


def having(run: Stored, table: pa.Table, name: str) -> pa.ChunkedArray | pa.Array:
    """Mark the rows that have an option or a parameter as an axis."""
    parameter = columns_of(run)[name]
    marks = pc.is_valid(table[name])
    if _may_be_null(run, name):
        marks = pc.or_(marks, rows_with(table, parameter))
    variants = [solver for solver in run.manifest.solvers if name in run.manifest.fixed(solver)]
    if variants and "solver" in table.column_names:
        marks = pc.and_not(marks, pc.is_in(table["solver"], pa.array(variants)))
    return marks


def has(run: Stored, row: Row, name: str) -> bool:
    """Say whether one row from `rows_of` has an option or a parameter, as `having` does."""
    if sets_itself(run, row, name):
        return False
    if row[name] is not None:
        return True
    return _may_be_null(run, name) and applies(PARAMETERS[name].only, row)


def sets_itself(run: Stored, row: Row, name: str) -> bool:
    """Say whether the row is a variant's, which has its own value in this column."""
    return name in run.manifest.fixed(row.get("solver", ""))


def _may_be_null(run: Stored, name: str) -> bool:
    """Say whether null is one of a column's values, rather than a sign that a row lacks it."""
    is_parameter = name in PARAMETERS and name not in run.manifest.options
    return is_parameter and PARAMETERS[name].default is None


def rows_of(table: pa.Table, names: Iterable[str]) -> list[Row]:
    """Return the rows with the columns `names`, and with those that `has` needs."""
    deciding = ["solver"]
    for parameter in PARAMETERS.values():
        if parameter.only:
            deciding += [condition.parameter for condition in parameter.only.alternatives]
    present = [name for name in deciding if name in table.column_names]
    return list(table.select(list(dict.fromkeys([*names, *present]))).to_pylist())


def varying(run: Stored, table: pa.Table) -> list[str]:
    """Return the parameters and options that take several values, in the order they were given."""
    columns = columns_of(run)
    given = [name for name in run.manifest.specification.get("axes", ()) if name in columns]
    names = []
    for name in dict.fromkeys([*given, *columns]):
        if name == "solver" or name not in table.column_names:
            continue
        is_constant = pc.count_distinct(table[name], "all").as_py() <= 1  # a quick first test
        if not is_constant and len(_held_values(run, table, name)) > 1:
            names.append(name)
    return names


def axes_of(
    run: Stored, rows: Sequence[Row], names: Sequence[str], chosen: Sequence[str]
) -> list[Axis]:
    """Group the columns `names` into independent axes, beginning with those `chosen`.

    A column that a zip or a file ties to an axis joins that axis.
    """
    axes: list[Axis] = [(name,) for name in chosen]
    others = [name for name in names if name not in chosen]
    others.sort(key=lambda name: name in FROM_FILES)  # a file leads, and what it sets follows
    for name in others:
        leaders = [axis[0] for axis in axes]
        for index, leader in enumerate(leaders):
            if leader != "solver" and _is_decided_by(rows, name, [leader]):
                axes[index] += (name,)
                break
        else:
            may_come_from_file = bool(run.manifest.files) and name in FROM_FILES
            if not (may_come_from_file and _is_decided_by(rows, name, leaders)):
                axes.append((name,))
    return axes


def _is_decided_by(rows: Sequence[Row], name: str, columns: Sequence[str]) -> bool:
    """Say whether rows that agree in `columns` always agree in `name` too."""
    without_it = {tuple(row[column] for column in columns) for row in rows}
    with_it = {tuple(row[column] for column in (*columns, name)) for row in rows}
    return len(without_it) == len(with_it)


def in_order(values: Iterable[Any]) -> list[Any]:
    """Sort distinct values: null, numbers, and then text, with 8x8x8 before 16x16x16."""
    return sorted(set(values), key=_sort_key)


def _sort_key(value: Any) -> tuple[Any, ...]:
    if isinstance(value, tuple):
        return tuple(map(_sort_key, value))
    if value is None:
        return (0,)
    if isinstance(value, str):
        sizes = [int(part) for part in value.split("x") if part.isdecimal()]
        return 2, sizes, value
    return 1, value
