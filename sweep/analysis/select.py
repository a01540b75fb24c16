"""Choosing rows of a summary by `name=values`, and finding the axes that remain."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError, unknown
from scenarios.parameter import KINDS, Parameter, applies
from sweep.analysis.filenames import file_names, named
from sweep.files.library import FROM_FILES
from sweep.messages import value_text
from sweep.parameters.declared import PARAMETERS, SOLVER, find, fold
from sweep.parameters.items import split_items
from sweep.parameters.values import parse_values
from sweep.spec.spec import find_solver
from sweep.stats.metrics import Metric
from sweep.storage.columns import parameter_columns, rows_with
from sweep.storage.stored import Stored

Filter = str | Mapping[str, Any]
Row = dict[str, Any]
Axis = tuple[str, ...]  # a column, then those that change in step with it
FILES = ("scene", "channels", "layout")  # the parameters that can name one


def columns_of(run: Stored) -> dict[str, Parameter]:
    """The columns that can be filtered on or plotted against."""
    options = run.manifest.options
    own = {n: Parameter(name=n, kind=KINDS[kind], default=None) for n, kind in options.items()}
    return {"solver": SOLVER} | parameter_columns(options) | own


def metrics_named(names: str | Iterable[str], choices: Mapping[str, Metric]) -> list[Metric]:
    folded, found = {fold(name): name for name in choices}, []
    for name in split_items(names):
        if name not in choices and fold(name) not in folded:
            raise unknown("metric", name, choices)
        found.append(name if name in choices else folded[fold(name)])
    return [choices[name] for name in dict.fromkeys(found)]


def shown(run: Stored, name: str, value: Any) -> str:
    """A value as it can be typed; a file by its name, with part of its id if two share one."""
    files, parameter = run.manifest.files, PARAMETERS.get(name)
    if parameter and parameter.unit == "Hz" and name not in run.manifest.options and value:
        size, unit = hertz(value)
        return value_text(value / size) + unit
    return (
        file_names(files)[value] if isinstance(value, str) and value in files else value_text(value)
    )


def listing(run: Stored, name: str, values: Sequence[Any]) -> str:
    return ", ".join(shown(run, name, value) for value in values[:50]) + ", …" * (len(values) > 50)


def hertz(value: float) -> tuple[float, str]:
    """The unit that suits a frequency, and its size."""
    return (1e9, "GHz") if value >= 1e9 else (1e6, "MHz") if value >= 1e6 else (1e3, "kHz")


def parse_filters(run: Stored, filters: Iterable[Filter]) -> list[tuple[Parameter, Any]]:
    pairs: list[tuple[str, Any]] = []
    for item in filters:
        if isinstance(item, Mapping):
            pairs += item.items()
        elif "=" in item:
            pairs.append(item.partition("=")[::2])
        elif pairs and isinstance(pairs[-1][1], str):  # split at a space, as in snr_db=15 dB
            pairs[-1] = pairs[-1][0], f"{pairs[-1][1]} {item}"
        else:
            raise InputError(f"'{item}' is not a filter. Write name=values, such as snr_db=0,5.")
    return [(find(name, columns_of(run), "column"), raw) for name, raw in pairs]


def narrow(run: Stored, filters: Iterable[Filter] = ()) -> pa.Table:
    """The summary's rows that pass every filter. A row passes that of what it does not have."""
    table = run.summary
    if not pc.sum(table["trials"]).as_py():
        solvers = ", ".join(run.manifest.solvers)
        raise InputError(
            f"{run.name} has no trials yet (solvers: {solvers}). Wait for its launch, "
            "or run the launch command again."
        )
    for parameter, raw in parse_filters(run, filters):
        column, mask = table[parameter.name], having(run, table, parameter.name)
        wanted = pa.array(values_matching(run, table, parameter, raw), column.type)
        table = table.filter(pc.or_(pc.is_in(column, wanted), pc.invert(mask)))
    return table


def values_matching(run: Stored, table: pa.Table, parameter: Parameter, raw: Any) -> list[Any]:
    """The column's values that `raw` names, of which there must be some."""
    name = parameter.name
    values = pc.filter(table[name], having(run, table, name))
    if not len(values):  # so that the order of filters does not matter
        values = pc.filter(run.summary[name], having(run, run.summary, name))
    held = pc.unique(values).to_pylist()
    if not held and parameter.only:
        raise InputError(f"{name} does not apply to this run. Leave it out.")
    if not (wanted := _matching(run, parameter, raw, held)):
        raise InputError(
            f"No rows match {name}={','.join(split_items(raw))}. "
            f"Valid choices: {listing(run, name, held) or 'none'}."
        )
    return wanted


def having(run: Stored, table: pa.Table, name: str) -> pa.ChunkedArray | pa.Array:
    """The rows that have this option or parameter. In a comparison, either side may have it."""
    if name in run.manifest.options:
        return pc.is_valid(table[name])
    return pc.or_(pc.is_valid(table[name]), rows_with(table, columns_of(run)[name]))


def has(run: Stored, row: Row, name: str) -> bool:
    """As `having`, for one of `rows_of`."""
    if row[name] is not None or name in run.manifest.options:
        return row[name] is not None
    only = PARAMETERS[name].only
    return only is None or (only.parameter in row and applies(only, row))


def rows_of(table: pa.Table, names: Iterable[str]) -> list[Row]:
    """With these columns, and those that say whether they apply."""
    conditions = (p.only.parameter for p in PARAMETERS.values() if p.only)
    wanted = dict.fromkeys([*names, *(name for name in conditions if name in table.column_names)])
    return list(table.select(list(wanted)).to_pylist())


def _matching(run: Stored, parameter: Parameter, raw: Any, held: list[Any]) -> list[Any]:
    if parameter.name == "solver":
        return [find_solver(name, held) for name in split_items(raw)]
    files = run.manifest.files
    built_in = parameter.name in FILES and parameter.name not in run.manifest.options
    if built_in or any(value in files for value in held):
        return named(files, raw, held)
    typed = {value_text(value) for value in parse_values(parameter, raw)}
    return [value for value in held if value_text(value) in typed]


def varying(run: Stored, table: pa.Table) -> list[str]:
    """The parameters and options that take several values, in the order they were given."""
    given = [name for name in run.manifest.specification.get("axes", ()) if name in columns_of(run)]
    return [
        name
        for name in dict.fromkeys([*given, *columns_of(run)])
        if name != "solver" and name in table.column_names
        if pc.count_distinct(table[name], "all").as_py() > 1
        if pc.count_distinct(pc.filter(table[name], having(run, table, name)), "all").as_py() > 1
    ]


def axes_of(
    run: Stored, rows: Sequence[Row], names: Sequence[str], chosen: Sequence[str]
) -> list[Axis]:
    """`names` as axes, `chosen` first. Columns that a zip or a file ties to an axis join it."""

    def decided(name: str, by: Sequence[str]) -> bool:
        keys = {tuple(row[other] for other in by) for row in rows}
        return len(keys) == len({(*(row[other] for other in by), row[name]) for row in rows})

    axes: list[Axis] = [(name,) for name in chosen]
    for name in sorted((n for n in names if n not in chosen), key=lambda n: n in FROM_FILES):
        partners = (
            i for i, axis in enumerate(axes) if axis[0] != "solver" and decided(name, axis[:1])
        )
        if (partner := next(partners, None)) is not None:
            axes[partner] += (name,)
        elif not (
            run.manifest.files and name in FROM_FILES and decided(name, [a[0] for a in axes])
        ):
            axes.append((name,))
    return axes


def in_order(values: Iterable[Any]) -> list[Any]:
    """Distinct values; numbers ascending, and 8x8x8 before 16x16x16."""

    def key(value: Any) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return tuple(map(key, value))
        if isinstance(value, str):
            return 2, [int(part) for part in value.split("x") if part.isdecimal()], value
        return (0,) if value is None else (1, value)

    return sorted(set(values), key=key)
