"""Which rows of a summary `compare` sets against one another."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.select import (
    Filter,
    Row,
    columns_of,
    has,
    listing,
    parse_filters,
    rows_of,
    values_matching,
    varying,
)
from sweep.files.library import FROM_FILES
from sweep.spec.spec import find_solver
from sweep.storage.stored import Stored


class Sides(NamedTuple):
    """Two values of one column."""

    axis: str
    first: Any
    second: Any


class Pair(NamedTuple):
    first: int  # a row's number
    second: int
    differing: list[str]  # columns that both have, and that change with the axis


def sides_of(run: Stored, table: pa.Table, first: Filter, second: Filter) -> Sides:
    """From two solvers, or from two of `name=value`."""
    (axis, ours), (other, theirs) = (_side(run, table, given) for given in (first, second))
    if axis != other:
        raise InputError(
            f"Compare two values of one axis, not {axis} with {other}. Write two solvers, or "
            "such as snr_db=0 snr_db=5; filters come after them."
        )
    if ours == theirs:
        kind = "solvers" if axis == "solver" else f"values of {axis}"
        choices = listing(run, axis, pc.unique(table[axis]).to_pylist())
        raise InputError(f"Name two different {kind}. Valid choices: {choices}.")
    return Sides(axis, ours, theirs)


def _side(run: Stored, table: pa.Table, given: Filter) -> tuple[str, Any]:
    assigned = isinstance(given, str) and given.partition("=")[1] and "/" not in given.split("=")[0]
    if not assigned and not isinstance(given, Mapping):
        return "solver", find_solver(given, pc.unique(table["solver"]).to_pylist())
    if len(parsed := parse_filters(run, [given])) != 1:
        raise InputError("Give each side one name and one value, such as {'snr_db': 0}.")
    ((parameter, raw),) = parsed
    if len(values := values_matching(run, table, parameter, raw)) > 1:
        raise InputError(
            f"Each side is one value of {parameter.name}, and this names {len(values)}. "
            f"Choose one of {listing(run, parameter.name, values)}."
        )
    return parameter.name, values[0]


def pairs_of(run: Stored, table: pa.Table, sides: Sides) -> list[Pair]:
    """Rows that agree in all but the axis and what it decides.

    A row without an option or a parameter meets each of its values.
    """
    names = [name for name in ("solver", *varying(run, table)) if name != sides.axis]
    files = [name for name in ("scene", "channels") if name in table.column_names]
    rows = rows_of(table, [sides.axis, *names, *files])
    ours, theirs = (
        [n for n, row in enumerate(rows) if row[sides.axis] == value and has(run, row, sides.axis)]
        for value in sides[1:]
    )
    tied = set() if sides.axis == "solver" else _tied(run, rows, sides, names)
    lacked = {n for n in names if table[n].null_count and not all(has(run, r, n) for r in rows)}
    fixed = [name for name in names if name not in {*tied, *lacked, *FROM_FILES}]
    loose = [name for name in names if name not in fixed]
    partners = defaultdict(list)
    for number in theirs:
        partners[tuple(rows[number][name] for name in fixed)].append(number)
    pairs = []
    for number in ours:
        for other in partners[tuple(rows[number][name] for name in fixed)]:
            a, b = rows[number], rows[other]
            differing = [n for n in loose if a[n] != b[n] and has(run, a, n) and has(run, b, n)]
            if all(n in tied or _measured(run, a, n) or _measured(run, b, n) for n in differing):
                pairs.append(Pair(number, other, differing))
    return _closest(pairs)


def _measured(run: Stored, row: Row, name: str) -> bool:
    """Whether the row's value was measured on a file, and so may change with any axis."""
    source = "scene" if name == "occupancy" else "channels"
    return name in FROM_FILES and row.get(source) in run.manifest.files


def _tied(run: Stored, rows: list[Row], sides: Sides, names: list[str]) -> set[str]:
    """The columns that are zipped with the axis, or that a file on it sets.

    Two launches that merely differ in something else do not tie it: that would confound them.
    """
    launches = [launch["specification"] for launch in run.manifest.launches]
    groups = (group for launch in launches for group in launch.get("zip", ()))
    tied = {sides.axis}.union(*(group for group in groups if sides.axis in group)) - {"solver"}
    by_file: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        for column in tied:
            if row.get(column) in run.manifest.files:
                by_file[column, row[column]].append(row)
    for (column, file), own in by_file.items():
        given = [launch["axes"] for launch in launches if file in launch["axes"].get(column, ())]
        for name in set(names) - {"solver", *run.manifest.options}:
            values, default = {row[name] for row in own}, [columns_of(run)[name].default]
            if len(values) == 1 and any(set(axes.get(name, default)) != values for axes in given):
                tied.add(name)
    return tied


def _closest(pairs: list[Pair]) -> list[Pair]:
    """A row that has a partner with fewer differences needs no other."""
    fewest: dict[int, int] = {}
    for first, second, differing in pairs:
        for row in (first, second):
            fewest[row] = min(fewest.get(row, len(differing)), len(differing))
    return [p for p in pairs if fewest[p.first] == fewest[p.second] == len(p.differing)]
