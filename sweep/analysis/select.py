"""Choosing rows of a summary by `name=values`, and finding the axes that remain."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError, unknown
from scenarios.parameter import KINDS, Parameter
from sweep.files.library import FROM_FILES
from sweep.messages import value_text
from sweep.spec.parameters import METRICS, PARAMETERS, SOLVER, find, fold
from sweep.spec.spec import find_solver
from sweep.spec.values import parse_values, split_items
from sweep.storage.run import Stored

Filter = str | Mapping[str, Any]
Row = dict[str, Any]
Axis = tuple[str, ...]  # a column, then those that change in step with it


def columns_of(run: Stored) -> dict[str, Parameter]:
    """The columns that can be filtered on or plotted against."""
    options = run.manifest.options.items()
    own = {name: Parameter(name=name, kind=KINDS[kind], default=None) for name, kind in options}
    return {"solver": SOLVER} | PARAMETERS | own


def metrics_named(names: str | Iterable[str], more: Sequence[str] = ()) -> list[str]:
    choices = (*METRICS, *more)
    for name in (items := split_items(names)):
        if fold(name) not in choices:
            raise unknown("metric", name, choices)
    return list(dict.fromkeys(map(fold, items)))


def shown(run: Stored, value: object) -> str:
    """A value as text; a file by its name, with part of its id if two share one."""
    files = run.manifest.files
    if not isinstance(value, str) or value not in files:
        return value_text(value)
    return files[value] + f" ({value[-6:]})" * (list(files.values()).count(files[value]) > 1)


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
    """The summary's rows that pass every filter. Solvers without an option pass its filter."""
    table = run.summary
    if not pc.sum(table["trials"]).as_py():
        solvers = ", ".join(run.manifest.solvers)
        raise InputError(
            f"{run.path} has no trials yet (solvers: {solvers}). Wait for its launch, "
            "or run the launch command again."
        )
    for parameter, raw in parse_filters(run, filters):
        column = table[parameter.name]
        optional = parameter.name in run.manifest.options
        held = [v for v in pc.unique(column).to_pylist() if v is not None or not optional]
        if not (wanted := _matching(run, parameter, raw, held)):
            choices = ", ".join(shown(run, value) for value in held[:50]) + ", …" * (len(held) > 50)
            raise InputError(
                f"No rows match {parameter.name}={','.join(split_items(raw))}. "
                f"Valid choices: {choices or 'none'}."
            )
        table = table.filter(pc.is_in(column, pa.array(wanted + [None] * optional, column.type)))
    return table


def _matching(run: Stored, parameter: Parameter, raw: Any, held: list[Any]) -> list[Any]:
    if parameter.name == "solver":
        return [find_solver(name, held) for name in split_items(raw)]
    if parameter.name in ("scene", "channels"):
        typed = {fold(PurePath(item).name) for item in split_items(raw)}
        return [v for v in held if typed & {fold(v), fold(run.manifest.files.get(v, v))}]
    typed = {value_text(value) for value in parse_values(parameter, raw)}
    return [value for value in held if value_text(value) in typed]


def varying(run: Stored, table: pa.Table) -> list[str]:
    """The parameters and options that take several values, in the order they were given."""
    given = [name for name in run.manifest.specification.get("axes", ()) if name in columns_of(run)]
    return [
        name
        for name in dict.fromkeys([*given, *columns_of(run)])
        if name != "solver" and name in table.column_names
        if pc.count_distinct(table[name], "all" if name in PARAMETERS else "only_valid").as_py() > 1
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
