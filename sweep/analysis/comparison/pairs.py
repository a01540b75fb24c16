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
    distinct,
    has,
    having,
    listing,
    parse_filters,
    rows_of,
    values_matching,
    varying,
)
from sweep.files.library import FROM_FILES
from sweep.parameters.declared import SETTINGS
from sweep.spec.spec import find_solver
from sweep.storage.stored import Stored


class Sides(NamedTuple):
    """What is compared: two values of one column, which may be `solver`."""

    axis: str
    first: Any
    second: Any


class Pair(NamedTuple):
    """Two rows of a summary, by their numbers."""

    first: int
    second: int
    differing: list[str]  # columns that both have, and that change with the axis


def sides_of(run: Stored, table: pa.Table, first: Filter, second: Filter) -> Sides:
    """Read the two sides, each of which is a solver or `name=value`."""
    axis, first_value = _side(run, table, first)
    second_axis, second_value = _side(run, table, second)
    if axis != second_axis:
        raise InputError(
            f"Compare two values of one axis, not {axis} with {second_axis}. Write two solvers, "
            "or such as snr_db=0 snr_db=5; filters come after them."
        )
    if first_value == second_value:
        kind = "solvers" if axis == "solver" else f"values of {axis}"
        choices = listing(run, axis, distinct(table, axis))
        raise InputError(f"Name two different {kind}. Valid choices: {choices}.")
    return Sides(axis, first_value, second_value)


def _side(run: Stored, table: pa.Table, given: Filter) -> tuple[str, Any]:
    """Return the column and the value that one side names."""
    if not _is_filter(given):
        return "solver", find_solver(given, distinct(table, "solver"))
    filters = parse_filters(run, [given])
    if len(filters) != 1:
        raise InputError("Give each side one name and one value, such as {'snr_db': 0}.")
    parameter, typed = filters[0]
    values = values_matching(run, table, parameter, typed)
    if len(values) > 1:
        raise InputError(
            f"Each side is one value of {parameter.name}, and this names {len(values)}. "
            f"Choose one of {listing(run, parameter.name, values)}."
        )
    return parameter.name, values[0]


def _is_filter(given: object) -> bool:
    if isinstance(given, str):
        name, equals_sign, _ = given.partition("=")
        return bool(equals_sign) and "/" not in name  # a solver's path may hold an equals sign
    return isinstance(given, Mapping)


def pairs_of(run: Stored, table: pa.Table, sides: Sides) -> list[Pair]:
    """Pair the rows that agree in everything but the axis and the columns that it decides.

    A row that lacks an option or a parameter is paired with each of its values.
    """
    names = [name for name in ("solver", *varying(run, table)) if name != sides.axis]
    sources = [name for name in ("scene", "channels") if name in table.column_names]
    rows = rows_of(table, [sides.axis, *names, *sources])
    tied = set() if sides.axis == "solver" else _tied_columns(run, rows, sides, names)

    # Partners are looked up by the columns in which they must be equal, and then checked in the
    # others. That keeps the time linear in the number of rows.
    must_be_equal, may_differ = [], []
    for name in names:
        some_lack_it = not pc.all(having(run, table, name)).as_py()
        if some_lack_it or name in tied or name in FROM_FILES:
            may_differ.append(name)
        else:
            must_be_equal.append(name)
    candidates = defaultdict(list)
    for second in _rows_on_side(run, rows, sides.axis, sides.second):
        candidates[tuple(rows[second][name] for name in must_be_equal)].append(second)

    pairs = []
    for first in _rows_on_side(run, rows, sides.axis, sides.first):
        for second in candidates[tuple(rows[first][name] for name in must_be_equal)]:
            both = rows[first], rows[second]
            differing = _differing(run, *both, may_differ)
            if all(name in tied or _is_measured(run, both, name) for name in differing):
                pairs.append(Pair(first, second, differing))
    pairs = _closest(pairs)
    if sides.axis == "solver":
        pairs += _pairs_despite_settings(run, rows, names, sides, pairs)
    return sorted(pairs)


def _pairs_despite_settings(
    run: Stored, rows: list[Row], names: list[str], sides: Sides, pairs: list[Pair]
) -> list[Pair]:
    """Pair two solvers that were run on the same frames, each only with settings of its own."""
    settings = [name for name in names if name in SETTINGS and name not in run.manifest.options]
    if not settings:
        return []
    paired = {number for pair in pairs for number in (pair.first, pair.second)}
    firsts, seconds = (
        [number for number in _rows_on_side(run, rows, "solver", solver) if number not in paired]
        for solver in (sides.first, sides.second)
    )
    unpaired = [rows[number] for number in firsts + seconds]
    others = [name for name in names if name not in settings]
    shared = [name for name in others if all(has(run, row, name) for row in unpaired)]
    by_frames: dict[tuple[Any, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for side, numbers in enumerate((firsts, seconds)):
        for number in numbers:
            by_frames[tuple(rows[number][name] for name in shared)][side].append(number)

    more = []
    for of_first, of_second in by_frames.values():
        if len(of_first) == len(of_second) == 1:  # with more, any choice would be arbitrary
            first, second = of_first[0], of_second[0]
            differing = _differing(run, rows[first], rows[second], names)
            if set(differing) <= set(settings):
                more.append(Pair(first, second, differing))
    return more


def _rows_on_side(run: Stored, rows: list[Row], axis: str, value: Any) -> list[int]:
    """Return the numbers of the rows in which `axis` has this value."""
    return [number for number, row in enumerate(rows) if row[axis] == value and has(run, row, axis)]


def _differing(run: Stored, first: Row, second: Row, names: list[str]) -> list[str]:
    """Return those of `names` that both rows have, with different values."""
    unequal = [name for name in names if first[name] != second[name]]
    return [name for name in unequal if has(run, first, name) and has(run, second, name)]


def _is_measured(run: Stored, rows: tuple[Row, Row], name: str) -> bool:
    """Say whether either row's value was measured on a file, and so may change with any axis."""
    source = "scene" if name == "occupancy" else "channels"
    return name in FROM_FILES and any(row.get(source) in run.manifest.files for row in rows)


def _tied_columns(run: Stored, rows: list[Row], sides: Sides, names: list[str]) -> set[str]:
    """Return the columns that are zipped with the axis, or that a file on it sets.

    Two launches that merely differ in something else do not tie it: that would confound them.
    """
    launches = [launch["specification"] for launch in run.manifest.launches]
    tied = {sides.axis}
    for launch in launches:
        for group in launch.get("zip", ()):
            if sides.axis in group:
                tied.update(group)
    tied.discard("solver")

    rows_by_file: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        for column in tied:
            if row.get(column) in run.manifest.files:
                rows_by_file[column, row[column]].append(row)

    # A file has set a parameter if all its rows have one value, which is not the one asked for.
    parameters = set(names) - {"solver", *run.manifest.options}
    for (column, file_id), file_rows in rows_by_file.items():
        asked = [launch["axes"] for launch in launches if file_id in launch["axes"].get(column, ())]
        for name in parameters:
            values = {row[name] for row in file_rows}
            default = [columns_of(run)[name].default]
            if len(values) == 1 and any(set(axes.get(name, default)) != values for axes in asked):
                tied.add(name)
    return tied


def _closest(pairs: list[Pair]) -> list[Pair]:
    """Drop a pair if one of its rows has another partner with fewer differences."""
    fewest: dict[int, int] = {}
    for pair in pairs:
        count = len(pair.differing)
        for row in (pair.first, pair.second):
            fewest[row] = min(fewest.get(row, count), count)
    return [
        pair for pair in pairs if len(pair.differing) == fewest[pair.first] == fewest[pair.second]
    ]
