"""A layout as YAML or JSON, or as the lists and mappings of Python.

All are read from YAML's nodes, which keep each number as it was written, and know its line.
"""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
import yaml

from scenarios.errors import InputError, unknown
from scenarios.inputs import Layout
from sweep.files.headings import axes_named, axis_columns, name_and_unit
from sweep.files.positions import MAX_NODES
from sweep.files.units import METRES, StatedUnit, in_metres, stated_unit
from sweep.parameters.declared import fold

MAX_VALUES = 16 * MAX_NODES  # numbers, names and lists in a layout from Python
MAX_NESTING = 5
MAX_KEYS_READ = 32  # of one position's mapping
# The field of `Layout` for each name that a file may use.
KINDS = {
    "aps": "aps",
    "ap": "aps",
    "ap_positions": "aps",
    "access_point": "aps",
    "access_points": "aps",
    "users": "users",
    "user": "users",
    "user_positions": "users",
    "ue": "users",
    "ues": "users",
}
UNIT_NAMES = ("unit", "units")
_TITLE_NAMES = ("title", "name", "description", "comment", "note", "notes")
_IGNORED_NAMES = (*_TITLE_NAMES, *UNIT_NAMES, "author", "date", "version")
_POSITION_NAMES = ("position", "pos", "xyz")


def read_layout_document(text: str, unit_from_prose: bool = True) -> tuple[Layout, list[str]]:
    """Parse YAML or JSON. Return the layout, and notes that each follow the file's name."""
    text = text.replace("\t", " ")
    # This loader gives text, lists and mappings only, and runs no tag.
    root = yaml.compose(text, yaml.BaseLoader)
    if not isinstance(root, yaml.MappingNode):
        raise InputError("Expected `aps:` and `users:`, each with a list of [x, y, z].")
    unit, notes = _own_unit(root), list[str]()
    if not unit and unit_from_prose:
        unit, notes = _unit_in_prose(root, text)
    return _layout_of_nodes(root, unit), notes


def layout_of_mapping(positions: Mapping[Any, Any]) -> Layout:
    """Make a layout from what a YAML file would hold, as text, numbers or arrays."""
    root = _as_node(positions, count(), depth=0)
    return _layout_of_nodes(root, _own_unit(root) or _unit_in_prose(root, "").unit)


def _as_node(value: Any, counter: Iterator[int], depth: int) -> yaml.Node:
    """Return a value as a file's parser would give it, so that one reader serves both."""
    if next(counter) > MAX_VALUES or depth > MAX_NESTING:
        raise InputError(f"Expected lists of [x, y, z], with up to {MAX_NODES:,} positions.")
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        pairs = [
            (_as_node(key, counter, depth + 1), _as_node(item, counter, depth + 1))
            for key, item in value.items()
        ]
        return yaml.MappingNode("", pairs)
    if isinstance(value, list | tuple):
        return yaml.SequenceNode("", [_as_node(item, counter, depth + 1) for item in value])
    return yaml.ScalarNode("", str(value))


def _text(node: Any) -> str:
    """Return a scalar's text, and nothing for a list or a mapping."""
    return str(node.value) if isinstance(node, yaml.ScalarNode) else ""


def _line_prefix(node: Any) -> str:
    return f"line {node.start_mark.line + 1}: " if node.start_mark else ""


def _own_unit(mapping: Any) -> str:
    """Return the value of a mapping's key `units`, if it has one."""
    for key, value in mapping.value:
        if fold(_text(key)) in UNIT_NAMES:
            return _text(value).lower()
    return ""


def _unit_in_prose(root: Any, text: str) -> StatedUnit:
    """Look for the unit in keys such as `title`, and in the comments of the file `text`."""
    titles = {}
    for place, (key, value) in enumerate(root.value, 1):
        if fold(_text(key)) in _TITLE_NAMES:
            titles[key.start_mark.line + 1 if key.start_mark else place] = _text(value)
    remarks = {}
    first_line = root.start_mark.line + 1 if root.start_mark else 0
    for number, line in enumerate(text.split("\n"), 1):
        comment = re.search(r"(?:^|\s)#(.*)", line)
        if comment and number < first_line:
            titles[number] = comment[1]
        elif comment and number not in titles:
            remarks[number] = comment[1]
    return stated_unit(titles, remarks)


def _layout_of_nodes(root: Any, unit: str) -> Layout:
    positions: dict[str, np.ndarray] = {}
    for key, value in root.value:
        name = fold(_text(key))
        if name in _IGNORED_NAMES and isinstance(value, yaml.ScalarNode):
            continue
        if name not in KINDS:
            error = unknown("name", _text(key)[:40], Layout._fields)
            raise InputError(f"{_line_prefix(key)}{error}")
        kind = KINDS[name]
        if kind in positions:
            raise InputError(f"{_line_prefix(key)}{kind} is given twice. Keep one list.")
        positions[kind] = _read_list(value, kind, unit)
    return Layout(**positions)


def _is_list_of_positions(node: Any) -> bool:
    """Tell a list whose first item is a list or a mapping from a position, which has a number."""
    return isinstance(node, yaml.SequenceNode) and bool(node.value) and not _text(node.value[0])


def _read_list(node: Any, kind: str, unit: str) -> np.ndarray:
    """Read a list of positions, or one alone. An AP may be a list of its antennas' positions."""
    items = node.value if _is_list_of_positions(node) else [node]
    lists_antennas = kind == "aps" and all(map(_is_list_of_positions, items))
    groups = [ap.value for ap in items] if lists_antennas else [items]
    if sum(map(len, groups)) > MAX_NODES:
        raise InputError(f"It holds over {MAX_NODES:,} positions. Use fewer.")
    arrays = []
    for group in groups:
        positions = []
        for item in group:
            try:
                positions.append(_read_position(item, unit))
            except InputError as error:
                raise InputError(f"{_line_prefix(item)}{error}") from None
        arrays.append(np.array(positions))
    return stack_arrays(arrays) if lists_antennas else arrays[0]


def _read_position(node: Any, unit: str) -> list[float]:
    """Read a list of x, y and z, or a mapping that names them or a `position`."""
    if not isinstance(node, yaml.MappingNode):
        return parse_position(_item_texts(node), in_metres(["", "", ""], unit))
    unit = _own_unit(node) or unit
    keys = [_text(key) for key, _ in node.value[:MAX_KEYS_READ]]
    values = [value for _, value in node.value[:MAX_KEYS_READ]]
    listed = [x for key, x in zip(keys, values, strict=True) if fold(key) in _POSITION_NAMES]
    if listed and not axes_named(keys):
        texts = _item_texts(listed[0])
        units = ["", "", ""]
    else:
        columns = axis_columns(keys)
        texts = [_text(values[column]) or "…" for column in columns]
        units = [name_and_unit(keys[column])[1] for column in columns]
    # In {x: 2,5, y: 1, z: 1}, YAML takes the 5 for a name.
    if any(key[:1].isdecimal() for key in keys):
        raise InputError("a number has a decimal comma. Write it with a point.")
    return parse_position(texts, in_metres(units, unit))


def _item_texts(node: Any) -> list[str]:
    """Return the first items of a list, which are enough for a message."""
    items = node.value[:9] if isinstance(node, yaml.SequenceNode) else []
    return [_text(item) or "…" for item in items]


def parse_position(texts: list[str], metres: list[float]) -> list[float]:
    """Parse x, y and z. `metres` is the size of the unit of a number that has none after it."""
    try:
        position = [_parse_length(text, size) for text, size in zip(texts, metres, strict=True)]
    except (ValueError, KeyError):
        position = []
    if not position or not all(map(math.isfinite, position)):
        found = f"'{', '.join(texts)[:60]}' is not a position" if texts else "expected a position"
        raise InputError(f"{found}. Give x, y and z in metres, with a point for decimals.")
    return position


def _parse_length(text: str, default_size: float) -> float:
    """Convert a text such as `2.5` or `250 cm` to metres."""
    text = text.replace("−", "-").strip().lower()
    digits = re.sub(r"[a-zµμ]*$", "", text)
    unit = text.removeprefix(digits)
    size = METRES[unit] if unit else default_size
    return float(digits) if size == 1 else round(float(digits) * size, 12)


def stack_arrays(arrays: list[np.ndarray]) -> np.ndarray:
    """Return (APs, antennas, 3) from the antennas' positions of each AP."""
    if len({len(array) for array in arrays}) > 1:
        sizes = ", ".join(str(len(array)) for array in arrays[:12])
        raise InputError(
            f"Its APs have {sizes} antennas, and a sweep needs equally many at each. Check the "
            "positions, and which AP each antenna belongs to."
        )
    return np.array(arrays)
