"""Choosing rows of a summary by `name=values`, and finding the axes that remain."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError, unknown
from scenarios.parameter import KINDS, Parameter, applies
from sweep.files.library import FROM_FILES
from sweep.messages import value_text
from sweep.parameters.declared import PARAMETERS, SOLVER, find, fold
from sweep.parameters.items import split_items
from sweep.parameters.values import parse_values
from sweep.spec.spec import find_solver
from sweep.stats.metrics import Metric, shown_in
from sweep.storage.columns import metrics_beside, parameter_columns, rows_with, worlds_of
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
    for name in (items := split_items(names)):
        if fold(name) not in choices:
            raise unknown("metric", name, choices)
    return [choices[name] for name in dict.fromkeys(map(fold, items))]


def chosen_metrics(
    run: Stored, table: pa.Table, names: str | Iterable[str] | None, more: Sequence[Metric] = ()
) -> list[Metric]:
    """Those named, which some row must have; by default, those that its worlds show."""
    held, worlds = metrics_beside(run.manifest.options), worlds_of(table)
    if names is None:
        return [metric for metric in shown_in(worlds) if metric.name in held]
    chosen = metrics_named(names, held | {metric.name: metric for metric in more})
    for metric in chosen:
        if not any(map(metric.measured, worlds)):
            raise InputError(metric.elsewhere)
        if pc.count(table["ber"]).as_py() and not pc.count(table[metric.name]).as_py():
            raise InputError(
                f"Trials in {run.path} were stored without {metric.name}. Recompute them by "
                "launching again with --redo SOLVER."
            )
    return chosen


def shown(run: Stored, name: str, value: Any) -> str:
    """A value as it can be typed; a file by its name, with part of its id if two share one."""
    files, parameter = run.manifest.files, PARAMETERS.get(name)
    if parameter and parameter.unit == "Hz" and name not in run.manifest.options and value:
        size, unit = hertz(value)
        return value_text(value / size) + unit
    if not isinstance(value, str) or value not in files:
        return value_text(value)
    return files[value] + f" ({value[-6:]})" * (list(files.values()).count(files[value]) > 1)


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
            f"{run.path} has no trials yet (solvers: {solvers}). Wait for its launch, "
            "or run the launch command again."
        )
    for parameter, raw in parse_filters(run, filters):
        column = table[parameter.name]
        having = pc.filter(column, mask := _having(run, table, parameter.name))
        if not len(having):  # so that the order of filters does not matter
            having = pc.filter(
                run.summary[parameter.name], _having(run, run.summary, parameter.name)
            )
        held = pc.unique(having).to_pylist()
        if not held and parameter.only:
            raise InputError(f"{parameter.name} does not apply to this run. Leave it out.")
        if not (wanted := _matching(run, parameter, raw, held)):
            choices = ", ".join(
                shown(run, parameter.name, value) for value in held[:50]
            ) + ", …" * (len(held) > 50)
            raise InputError(
                f"No rows match {parameter.name}={','.join(split_items(raw))}. "
                f"Valid choices: {choices or 'none'}."
            )
        table = table.filter(
            pc.or_(pc.is_in(column, pa.array(wanted, column.type)), pc.invert(mask))
        )
    return table


def _having(run: Stored, table: pa.Table, name: str) -> pa.ChunkedArray | pa.Array:
    """The rows whose solver has this option, or whose world has this parameter."""
    if name in run.manifest.options:
        return pc.is_valid(table[name])
    rows = rows_with(table, columns_of(run)[name])
    return pa.repeat(rows, len(table)) if isinstance(rows, bool) else rows


def has(run: Stored, row: Row, name: str) -> bool:
    """Whether the row's solver has this option, or its world this parameter."""
    if name in run.manifest.options:
        return row[name] is not None
    return name == "solver" or applies(PARAMETERS[name].only, row)


def _matching(run: Stored, parameter: Parameter, raw: Any, held: list[Any]) -> list[Any]:
    if parameter.name == "solver":
        return [find_solver(name, held) for name in split_items(raw)]
    if parameter.name in FILES and parameter.name not in run.manifest.options:
        typed = {fold(PurePath(item).name) for item in split_items(raw)}
        return [
            value
            for value, text in zip(held, map(value_text, held), strict=True)
            if typed & {fold(text), fold(run.manifest.files.get(text, text))}
        ]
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
        if pc.count_distinct(pc.filter(table[name], _having(run, table, name)), "all").as_py() > 1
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
