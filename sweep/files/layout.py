"""A `layout` file: the positions of a room's APs and users."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError, unknown
from scenarios.inputs import Layout
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.cells import thousands_mark, with_decimal_points
from sweep.files.layout_document import (
    KINDS,
    UNIT_NAMES,
    layout_of_mapping,
    parse_position,
    read_layout_document,
    stack_arrays,
)
from sweep.files.limits import read_bytes, reading
from sweep.files.positions import MAX_NODES, read_aps, read_positions
from sweep.files.tables import Table, at_line, find_table, find_unit
from sweep.files.text import decode
from sweep.files.units import in_metres
from sweep.messages import notify
from sweep.parameters.declared import PARAMETERS, fold

MAX_BYTES = 2**20  # of a layout in text
MAX_ARRAY_ELEMENTS = 12 * MAX_NODES
INLINE = ".inline"  # ends the name of a file that holds, as JSON, a layout from a specification


def read_layout(path: Path) -> Layout:
    """Read a layout with the reader for its suffix."""
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        formats = [known for known in _READERS if known != INLINE]
        raise InputError(f"{path}: {unknown('layout format', path.suffix, formats)}")
    layout = _READERS[suffix](path)
    _check_counts(layout, str(path))
    return layout


def layout_from(positions: Mapping[Any, Any]) -> Layout:
    """Make a layout from what a YAML file would hold, as text, numbers or arrays."""
    layout = layout_of_mapping(positions)
    _check_counts(layout, "It")
    return layout


def counts_of(layout: Layout) -> dict[str, int]:
    """Return the parameters that a layout decides."""
    counts = {}
    if layout.users is not None:
        counts["users"] = len(layout.users)
    if layout.aps is not None:
        counts["aps"] = len(layout.aps)
        if layout.aps.ndim == 3:
            counts["antennas"] = layout.aps.shape[1]
    return counts


def _check_counts(layout: Layout, subject: str) -> None:
    counts = counts_of(layout)
    if not counts:
        raise InputError(f"{subject} holds no positions. Give those of aps, of users, or of both.")
    for name, count in counts.items():
        limit = PARAMETERS[name].high or math.inf
        if count > limit:
            raise InputError(f"{subject} has {count:,} {name}; the limit is {limit:,}. Use fewer.")


def _read_document(path: Path) -> Layout:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "YAML or JSON file"):
        layout, notes = read_layout_document(decode(data))
    for note in notes:
        notify(f"Note: {path.name} {note}")
    return layout


def _read_arrays(path: Path) -> Layout:
    with open_arrays(path, MAX_ARRAY_ELEMENTS) as file:
        names: dict[str, str] = {}  # of the variables, by the kind of node
        for name, kind in KINDS.items():
            if name != "ap" and file.find(name):  # `ap` holds each antenna's AP, and no position
                names.setdefault(kind, name)
        if file.find("antenna_positions"):
            names["antennas"] = "antenna_positions"
        if not names:
            raise file.missing("antenna_positions or user_positions", "rows of x, y and z")
        positions = _read_oriented(file, names, path)
        if "antennas" in positions:
            antennas = positions.pop("antennas")
            ap = read_aps(file, antennas)
            positions["aps"] = stack_arrays([antennas[ap == one] for one in range(ap.max() + 1)])
        return Layout(**positions)


def _read_oriented(file: ArrayFile, names: dict[str, str], path: Path) -> dict[str, np.ndarray]:
    """Read (n, 3) for each kind. A 3×3 array has its positions as the file's other arrays do."""
    positions = {kind: read_positions(file, name) for kind, name in names.items()}
    orientations = set()
    for shape in map(file.shape, names.values()):
        if len(shape) == 2 and shape[0] != shape[1] and 1 not in shape:
            orientations.add("columns" if shape[0] == 3 else "rows")
    for kind, name in names.items():
        if file.shape(name) != (3, 3) or orientations == {"rows"}:
            continue
        each = "row"
        if orientations == {"columns"}:
            positions[kind] = positions[kind].T.copy()
            each = "column, as in the other arrays,"
        notify(f"Note: in {path.name}, {name} is 3×3. Each {each} is a position.")
    return positions


def _kind_of(cell: str) -> str | None:
    """Return `aps` or `users` for a cell such as `ap`, `UE` or `AP 2`."""
    return KINDS.get(fold(cell).rstrip("0123456789_#"))


def _read_table(path: Path) -> Layout:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "CSV file"):
        lines = decode(data).replace("−", "-").split("\n")
        table = find_table(lines, first_column=1, begins_row=lambda cell: bool(_kind_of(cell)))
        names = [fold(name) for name in table.names]
        unit_column = next((at for at, name in enumerate(names) if name in UNIT_NAMES), None)
        find_unit(table, enumerate(lines))
        for note in table.notes:
            notify(f"Note: {path.name} {note}")
        rows = _table_rows(table, lines)
        width = len(names) or table.columns[-1] + 1
        kind_column = _kind_column(names, width, list(rows.values()))
        thousands = thousands_mark(table.coordinates(lines[index] for index in rows))
        positions: dict[str, list[list[float]]] = {}
        for index, row in rows.items():
            with at_line(index):
                kind = _kind_of(_cell(row, kind_column))
                if kind is None:
                    raise InputError(
                        f"'{lines[index].strip()[:60]}' names neither ap nor user. Write rows of "
                        "kind,x,y,z, such as ap,0,2,2.5."
                    )
                # Cells beyond the last column are passed on, so that such a row is refused.
                texts = [row[column] for column in table.columns if column < len(row)] + row[width:]
                own_unit = _cell(row, unit_column).lower()
                metres = in_metres([own_unit] * 3) if own_unit else table.metres
                texts = [with_decimal_points(text, thousands) for text in texts]
                positions.setdefault(kind, []).append(parse_position(texts, metres))
        return Layout(**{kind: np.array(listed) for kind, listed in positions.items()})


def _table_rows(table: Table, lines: list[str]) -> dict[int, list[str]]:
    """Return the cells of each row by its line's index, without footers and repeated headings."""
    above = [table.cells(line) for line in lines[: table.start]]
    rows = {}
    for index in range(table.start, len(lines)):
        cells = table.cells(lines[index])
        if cells and cells not in above:  # joined files repeat their heading
            rows[index] = cells
    for index, cells in reversed(list(rows.items())):
        names_a_node = len(cells) > 1 and any(map(_kind_of, cells))
        if names_a_node or not table.is_footer(lines[index]):
            break
        del rows[index]
    return rows


def _kind_column(names: list[str], width: int, rows: list[list[str]]) -> int | None:
    """Return the first column that says ap or user. Those that are headed so come first."""
    headed = [column for column, name in enumerate(names) if name in ("kind", "type", "role")]
    for column in (*headed, *range(width)):
        if any(_kind_of(_cell(row, column)) for row in rows):
            return column
    return None


def _cell(row: list[str], column: int | None) -> str:
    return row[column] if column is not None and column < len(row) else ""


_READERS: dict[str, Callable[[Path], Layout]] = {
    ".yaml": _read_document,
    ".yml": _read_document,
    ".json": _read_document,
    INLINE: _read_document,
    ".csv": _read_table,
    ".tsv": _read_table,
    ".txt": _read_table,
    ".npz": _read_arrays,
    ".mat": _read_arrays,
}
