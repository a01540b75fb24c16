"""A `layout` file: the positions of a room's APs and users."""

import csv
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
from sweep.files.arrays import open_arrays
from sweep.files.limits import read_bytes, reading
from sweep.files.positions import MOST_NODES, read_aps, read_positions
from sweep.files.text import decode
from sweep.parameters.declared import PARAMETERS, fold

MAX_BYTES = 2**20
INLINE = ".inline"  # ends the name of a file that holds, as JSON, a layout from a specification
_KINDS = dict.fromkeys(("aps", "ap", "ap_positions", "access_point", "access_points"), "aps")
_KINDS |= dict.fromkeys(("users", "user", "user_positions", "ue", "ues"), "users")
_COLUMNS = ["kind", "x", "y", "z"]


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
        places = {kind: read_positions(file, name) for kind, name in names.items()}
        if file.find("antenna_positions"):
            antennas = read_positions(file, "antenna_positions")
            ap = read_aps(file, antennas)
            places["aps"] = _stacked([antennas[ap == index] for index in range(ap.max() + 1)])
        if not places:
            raise file.missing("antenna_positions or user_positions", "rows of x, y and z")
        return Layout(**places)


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
    for key, value in root.value:
        if (kind := _KINDS.get(fold(_word(key)))) is None:
            raise InputError(f"{_line(key)}{unknown('name', _word(key)[:40], Layout._fields)}")
        if kind in places:
            raise InputError(f"{_line(key)}{kind} is given twice. Keep one list.")
        places[kind] = _listed(value, kind)
    return Layout(**places)


def _line(node: Any) -> str:
    return f"line {node.start_mark.line + 1}: " if node.start_mark else ""


def _word(node: Any) -> str:
    return str(node.value) if isinstance(node, yaml.ScalarNode) else ""


def _listed(node: Any, kind: str) -> np.ndarray:
    """A list of positions, or one alone. An AP may be a list of its antennas' positions."""

    def is_list(node: Any) -> bool:
        return isinstance(node, yaml.SequenceNode) and not all(map(_word, node.value[:1]))

    groups = [node.value if is_list(node) else [node]]
    if by_antenna := kind == "aps" and all(map(is_list, groups[0])):
        groups = [ap.value for ap in groups[0]]
    if sum(map(len, groups)) > MOST_NODES:
        raise InputError(f"It holds over {MOST_NODES:,} positions. Use fewer.")
    arrays = [np.array([_written(item) for item in group]) for group in groups]
    return _stacked(arrays) if by_antenna else arrays[0]


def _written(node: Any) -> list[float]:
    parts = node.value if isinstance(node, yaml.SequenceNode) else []
    if isinstance(node, yaml.MappingNode):
        named = {_word(key).lower(): value for key, value in node.value[:4]}
        parts = [named[axis] for axis in "xyz"] if set(named) == set("xyz") else []
    texts = [_word(part) or "…" for part in parts[:9]]
    return _position(texts, _line(node))


def _position(texts: list[str], where: str) -> list[float]:
    try:
        position = [float(text.replace("−", "-").strip().removesuffix("m")) for text in texts]
    except ValueError:
        position = []
    if len(position) != 3 or not all(map(math.isfinite, position)):
        found = f"'{', '.join(texts)[:60]}' is not a position" if texts else "expected a position"
        raise InputError(f"{where}{found}. Give x, y and z in metres, with a point for decimals.")
    return position


def _from_table(path: Path) -> Layout:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "CSV file"):
        lines = [re.sub(r"(^|\s)#.*|^```.*", "", line).strip() for line in decode(data).split("\n")]
        last = next((line for line in reversed(lines) if line), "")
        delimiter = next((mark for mark in "\t;|," if last.count(mark) >= 3), " ")
        columns, places = _COLUMNS, dict[str, list[list[float]]]()
        for number, line in enumerate(lines, 1):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            cells = [cell.strip() for cell in cells]
            names = [_heading(cell) for cell in cells]
            if not places and set(_COLUMNS) <= set(names):
                columns = names
            elif any(cells) and (places or _is_row(cells)):
                row = dict(zip(columns, cells, strict=False))
                if (kind := _KINDS.get(fold(row.get("kind", "")).rstrip("0123456789_"))) is None:
                    raise InputError(
                        f"line {number}: '{line[:60]}' names neither ap nor user. Write rows of "
                        "kind,x,y,z, such as ap,0,2,2.5."
                    )
                texts = [row[axis] for axis in "xyz" if axis in row]
                texts += filter(None, cells[len(columns) :])
                decimal = [text.replace(",", ".") for text in texts]
                places.setdefault(kind, []).append(_position(decimal, f"line {number}: "))
        return Layout(**{kind: np.array(rows) for kind, rows in places.items()})


def _is_row(cells: list[str]) -> bool:
    """And not a title or a row of units, which may come first."""
    numbers = [cell for cell in cells if re.match(r"[-+−]?\.?\d", cell)]
    return len(numbers) > 1 or fold(cells[0]) in ("ap", "user")


def _heading(cell: str) -> str:
    name = fold(cell).removesuffix("(m)").removesuffix("[m]").removesuffix("_m").rstrip("_")
    return "kind" if name in ("type", "role") else name


_READERS: dict[str, Callable[[Path], Layout]] = (
    dict.fromkeys((".yaml", ".yml", ".json", INLINE), _from_document)
    | dict.fromkeys((".csv", ".tsv", ".txt"), _from_table)
    | dict.fromkeys((".npz", ".mat"), _from_arrays)
)
