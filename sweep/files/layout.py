"""A `layout` file: the positions of a room's APs and users."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from scenarios.errors import InputError, unknown
from scenarios.inputs import Layout
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.headings import METRES, axes_named, axis_columns, in_metres, name_and_unit
from sweep.files.limits import read_bytes, reading
from sweep.files.positions import MOST_NODES, read_aps, read_positions
from sweep.files.tables import at_line, find_table, thousands_mark, with_points
from sweep.files.text import decode
from sweep.messages import notify
from sweep.parameters.declared import PARAMETERS, fold

MAX_BYTES = 2**20
INLINE = ".inline"  # ends the name of a file that holds, as JSON, a layout from a specification
_KINDS = dict.fromkeys(("aps", "ap", "ap_positions", "access_point", "access_points"), "aps")
_KINDS |= dict.fromkeys(("users", "user", "user_positions", "ue", "ues"), "users")
_UNITS = ("unit", "units")
_REMARKS = ("title", "name", "description", "comment", "note", "notes", "author", "date", "version")


def read_layout(path: Path) -> Layout:
    if path.suffix.lower() not in _READERS:
        formats = [suffix for suffix in _READERS if suffix != INLINE]
        raise InputError(f"{path}: {unknown('layout format', path.suffix, formats)}")
    return _checked(_READERS[path.suffix.lower()](path), str(path))


def layout_from(positions: Mapping[Any, Any]) -> Layout:
    """From what a YAML file would hold, as text, numbers or arrays."""
    return _checked(_from_nodes(_node(positions, count(), 0)), "It")


def _checked(layout: Layout, source: str) -> Layout:
    if not (counts := counts_of(layout)):
        raise InputError(f"{source} holds no positions. Give those of aps, of users, or of both.")
    for name, number in counts.items():
        if number > (most := PARAMETERS[name].high or math.inf):
            raise InputError(f"{source} has {number:,} {name}; the limit is {most:,}. Use fewer.")
    return layout


def counts_of(layout: Layout) -> dict[str, int]:
    """The parameters that a layout decides."""
    counts = {} if layout.users is None else {"users": len(layout.users)}
    if layout.aps is not None:
        counts |= zip(("aps", "antennas"), layout.aps.shape[:-1], strict=False)
    return counts


def _from_arrays(path: Path) -> Layout:
    with open_arrays(path, 12 * MOST_NODES) as file:
        # Here `ap` holds each antenna's AP, and no position.
        names = {kind: n for n, kind in reversed(_KINDS.items()) if n != "ap" and file.find(n)}
        names |= {"antennas": "antenna_positions"} if file.find("antenna_positions") else {}
        places = _oriented(file, names, path)
        if (antennas := places.pop("antennas", None)) is not None:
            ap = read_aps(file, antennas)
            places["aps"] = _stacked([antennas[ap == index] for index in range(ap.max() + 1)])
        if not places:
            raise file.missing("antenna_positions or user_positions", "rows of x, y and z")
        return Layout(**places)


def _oriented(file: ArrayFile, names: dict[str, str], path: Path) -> dict[str, np.ndarray]:
    """A 3×3 array has its positions in rows or in columns, as the file's other arrays do."""
    places = {kind: read_positions(file, name) for kind, name in names.items()}
    shapes = {kind: file.variables[file.find(name) or name].shape for kind, name in names.items()}
    by_columns = {s[0] == 3 for s in shapes.values() if len(s) == 2 and s[0] != s[1] and 1 not in s}
    for kind in (kind for kind, shape in shapes.items() if tuple(shape) == (3, 3)):
        square = file.real(names[kind], "three positions")
        places[kind] = square.T.copy() if by_columns == {True} else square
        if by_columns != {False}:
            way = "column, as in the other arrays," if by_columns == {True} else "row"
            notify(f"Note: in {path.name}, {names[kind]} is 3×3. Each {way} is a position.")
    return places


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    if len({len(array) for array in arrays}) > 1:
        sizes = ", ".join(str(len(array)) for array in arrays[:12])
        raise InputError(
            f"Its APs have {sizes} antennas, and a sweep needs equally many at each. Check the "
            "positions, and which AP each antenna belongs to."
        )
    return np.array(arrays)


def _from_document(path: Path) -> Layout:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "YAML or JSON file"):
        text = decode(data).replace("\t", " ")
        # This loader gives text, lists and mappings only, and runs no tag.
        root = yaml.compose(text, yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError("Expected `aps:` and `users:`, each with a list of [x, y, z].")
        return _from_nodes(root)


def _node(value: Any, counter: Iterator[int], depth: int) -> yaml.Node:
    """As a file's parser would give it, so that one reader serves both."""
    if next(counter) > 16 * MOST_NODES or depth > 5:
        raise InputError(f"Expected lists of [x, y, z], with up to {MOST_NODES:,} positions.")
    value = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    if isinstance(value, Mapping):
        pairs = [tuple(_node(x, counter, depth + 1) for x in pair) for pair in value.items()]
        return yaml.MappingNode("", pairs)
    if isinstance(value, list | tuple):
        return yaml.SequenceNode("", [_node(item, counter, depth + 1) for item in value])
    return yaml.ScalarNode("", str(value))


def _from_nodes(root: yaml.Node) -> Layout:
    places: dict[str, np.ndarray] = {}
    unit = _unit(root, "")
    for key, value in root.value:
        if fold(_word(key)) in (*_REMARKS, *_UNITS) and isinstance(value, yaml.ScalarNode):
            continue
        if (kind := _KINDS.get(fold(_word(key)))) is None:
            raise InputError(f"{_line(key)}{unknown('name', _word(key)[:40], Layout._fields)}")
        if kind in places:
            raise InputError(f"{_line(key)}{kind} is given twice. Keep one list.")
        places[kind] = _listed(value, kind, unit)
    return Layout(**places)


def _line(node: Any) -> str:
    return f"line {node.start_mark.line + 1}: " if node.start_mark else ""


def _word(node: Any) -> str:
    return str(node.value) if isinstance(node, yaml.ScalarNode) else ""


def _unit(mapping: Any, default: str) -> str:
    stated = (_word(value) for key, value in mapping.value if fold(_word(key)) in _UNITS)
    return next(stated, default).lower()


def _listed(node: Any, kind: str, unit: str) -> np.ndarray:
    """A list of positions, or one alone. An AP may be a list of its antennas' positions."""

    def is_list(node: Any) -> bool:
        return isinstance(node, yaml.SequenceNode) and not all(map(_word, node.value[:1]))

    groups = [node.value if is_list(node) else [node]]
    if by_antenna := kind == "aps" and all(map(is_list, groups[0])):
        groups = [ap.value for ap in groups[0]]
    if sum(map(len, groups)) > MOST_NODES:
        raise InputError(f"It holds over {MOST_NODES:,} positions. Use fewer.")
    arrays = [np.array([_written(item, unit) for item in group]) for group in groups]
    return _stacked(arrays) if by_antenna else arrays[0]


def _written(node: Any, unit: str) -> list[float]:
    """A list of x, y and z, or a mapping that names them or a `position`."""
    parts = node.value if isinstance(node, yaml.SequenceNode) else []
    units = [""] * 3
    try:
        if isinstance(node, yaml.MappingNode):
            keys, unit = [_word(key) for key, _ in node.value[:32]], _unit(node, unit)
            whole = [v for k, v in node.value[:32] if fold(_word(k)) in ("position", "pos", "xyz")]
            if whole and not axes_named(keys):
                parts = whole[0].value if isinstance(whole[0], yaml.SequenceNode) else []
            else:
                columns = axis_columns(keys)
                parts = [node.value[column][1] for column in columns]
                units = [name_and_unit(keys[column])[1] for column in columns]
            # In {x: 2,5, y: 1, z: 1}, YAML takes the 5 for a name.
            if any(key[:1].isdecimal() for key in keys):
                raise InputError("a number has a decimal comma. Write it with a point.")
        return _position([_word(part) or "…" for part in parts[:9]], in_metres(units, unit))
    except InputError as error:
        raise InputError(f"{_line(node)}{error}") from None


def _position(texts: list[str], metres: list[float]) -> list[float]:
    """`metres` is the size of the unit of a number that is not followed by its own."""
    position = []
    try:
        for text, size in zip(texts, metres, strict=True):
            unit = re.search("[a-z]*$", text := text.replace("−", "-").strip().lower())
            number = float(text.removesuffix(name := unit[0] if unit else ""))
            size = METRES[name] if name else size
            position.append(number if size == 1 else round(number * size, 12))
    except (ValueError, KeyError):
        position = []
    if len(position) != 3 or not all(map(math.isfinite, position)):
        found = f"'{', '.join(texts)[:60]}' is not a position" if texts else "expected a position"
        raise InputError(f"{found}. Give x, y and z in metres, with a point for decimals.")
    return position


def _kind(cell: str) -> str | None:
    """Also of a numbered name, such as AP 2."""
    return _KINDS.get(fold(cell).rstrip("0123456789_#"))


def _from_table(path: Path) -> Layout:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "CSV file"):
        lines = decode(data).replace("−", "-").split("\n")
        table = find_table(lines, first=1, begins_row=lambda cell: bool(_kind(cell)))
        above = [table.cells(line) for line in lines[: table.start]]
        rows = {n: table.cells(line) for n, line in enumerate(lines) if n >= table.start}
        # Joined files repeat their heading.
        rows = {n: row for n, row in rows.items() if row and row not in above}
        for index, row in reversed(list(rows.items())):
            if (row[1:] and any(map(_kind, row))) or not table.is_footer(lines[index]):
                break
            del rows[index]
        names = [fold(name) for name in table.names]
        named = [n for n, name in enumerate(names) if name in ("kind", "type", "role")]
        width = len(names) or table.columns[-1] + 1
        kinds = (n for n in (*named, *range(width)) for r in rows.values() if _kind(_at(r, n)))
        column = next(kinds, None)  # that says ap or user
        thousands = thousands_mark(table.coordinates(lines[index] for index in rows))
        places: dict[str, list[list[float]]] = {}
        for index, row in rows.items():
            with at_line(index):
                if column is None or (kind := _kind(_at(row, column))) is None:
                    raise InputError(
                        f"'{lines[index].strip()[:60]}' names neither ap nor user. Write rows of "
                        "kind,x,y,z, such as ap,0,2,2.5."
                    )
                texts = [row[n] for n in table.columns if n < len(row)] + row[width:]
                own = [_at(row, n).lower() for n, name in enumerate(names) if name in _UNITS]
                metres = in_metres(own[:1] * 3) if any(own) else table.metres
                position = _position([with_points(text, thousands) for text in texts], metres)
            places.setdefault(kind, []).append(position)
        return Layout(**{kind: np.array(rows) for kind, rows in places.items()})


def _at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


_READERS: dict[str, Callable[[Path], Layout]] = (
    dict.fromkeys((".yaml", ".yml", ".json", INLINE), _from_document)
    | dict.fromkeys((".csv", ".tsv", ".txt"), _from_table)
    | dict.fromkeys((".npz", ".mat"), _from_arrays)
)
