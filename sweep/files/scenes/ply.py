"""PLY, binary or text: polygons, or points if it has none."""

import re
import struct
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, surface
from sweep.files.scenes.rows import note_open_end, parse_rows, runs, whole
from sweep.files.text import as_eight_bit, decode, in_blocks

MAX_HEADER_BYTES = 2**20
ROWS_AT_ONCE = 2**18
_OLD_NAMES = {"char": "int8", "short": "int16", "int": "int32", "float": "float32"}
_OLD_NAMES |= {"uchar": "uint8", "ushort": "uint16", "uint": "uint32", "double": "float64"}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CORNERS = ("vertex_indices", "vertex_index")


class _Property(NamedTuple):
    name: str
    kind: np.dtype
    counter: np.dtype | None  # the type of a list's length


class _Element(NamedTuple):
    name: str
    size: int
    properties: list[_Property]


class _Text:
    """A body in which a place counts numbers, and a row is a line."""

    def __init__(self, data: bytes, start: int) -> None:
        self._rows, self._next = parse_rows(in_blocks(data, start)), 0

    def width(self, kind: np.dtype) -> int:
        return 1

    def at(self, places: np.ndarray, kind: np.dtype) -> np.ndarray:
        return np.asarray(self._rows.values[places])

    def bounds(self, element: _Element) -> np.ndarray:
        self._next += element.size
        return self._rows.part(self._next - element.size, element.size).starts

    def finished(self) -> bool:
        return self._next == len(self._rows.starts) - 1


class _Binary:
    """A body in which a place counts bytes."""

    def __init__(self, data: bytes, start: int, order: str) -> None:
        self._data, self._next, self._order = data, start, order

    def width(self, kind: np.dtype) -> int:
        return kind.itemsize

    def at(self, places: np.ndarray, kind: np.dtype) -> np.ndarray:
        count, stored = len(self._data) - kind.itemsize + 1, kind.newbyteorder(self._order)  # type: ignore[arg-type]
        return np.ndarray((count,), stored, self._data, strides=(1,))[places].astype(kind)

    def bounds(self, element: _Element) -> np.ndarray:
        """Where each row starts, and where the last one ends."""
        if element.size > len(self._data) - self._next:
            raise ValueError("it holds fewer elements than it declares")
        bounds = self._alike(element)
        bounds = self._walk(element, element.size) if bounds is None else bounds
        self._next = int(bounds[-1])
        if self._next > len(self._data):
            raise ValueError("it holds fewer elements than it declares")
        return bounds

    def _alike(self, element: _Element) -> np.ndarray | None:
        """The bounds, if every list is as long as in the first row."""
        place, end = self._walk(element, 1).tolist()
        bounds, offset = place + (end - place) * np.arange(element.size + 1), 0
        for _, kind, counter in element.properties:
            if counter:
                if bounds[-1] > len(self._data):
                    return None
                lengths = self.at(bounds[:-1] + offset, counter)
                if (lengths != lengths[0]).any():
                    return None
                offset += counter.itemsize + (int(lengths[0]) - 1) * kind.itemsize
            offset += kind.itemsize
        return bounds

    def _walk(self, element: _Element, rows: int) -> np.ndarray:
        steps, fixed = [], 0  # for each list: the bytes before its length, that, and an item's
        for _, kind, counter in element.properties:
            if counter:
                code = self._order + {1: "B", 2: "H", 4: "I"}[counter.itemsize]
                steps.append((fixed, struct.Struct(code).unpack_from, kind.itemsize))
            fixed = counter.itemsize if counter else fixed + kind.itemsize
        bounds, place = array("q", [self._next]), self._next
        for _ in range(rows):
            for before, length, item in steps:
                place += before + length(self._data, place + before)[0] * item
            place += fixed
            bounds.append(place)
        return np.frombuffer(bounds, np.int64)

    def finished(self) -> bool:
        return not self._data[self._next :].strip(b"\0\r\n \x1a")


def read_ply(path: Path) -> Mesh | Points:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid PLY file"):
        data = as_eight_bit(data)
        order, elements, start = _header(data)
        body = _Binary(data, start, order) if order else _Text(data, start)
        places, corners, counts = np.zeros((0, 3)), np.zeros(0, int), np.zeros(0, int)
        for element in (element for element in elements if element.size):
            bounds = body.bounds(element)
            if element.name == "vertex":
                places = np.column_stack([_column(body, element, bounds, (x,))[0] for x in "xyz"])
            elif element.name == "face":
                corners, counts = _column(body, element, bounds, _CORNERS)
            elif element.name == "tristrips":
                raise InputError("Triangle strips are not read. Export it with plain faces.")
        if not body.finished():
            raise ValueError("it holds more than it declares")
        content = surface(places, whole(corners), counts)
    if not order:
        note_open_end(path, data)
    return content


def _header(data: bytes) -> tuple[str, list[_Element], int]:
    """The byte order, which is empty for text; the elements; and where their rows start."""
    head = data[:MAX_HEADER_BYTES]
    end = re.search(rb"(\r\n?|\n)[ \t]*end_header[ \t]*(\1|\r\n?|\n)", head, re.I)
    lines = [line.lower().split() for line in decode(head[: end.start() if end else 0]).split("\n")]
    lines = [line for line in lines if line and line[0] not in ("comment", "obj_info")]
    if not end or lines[:1] != [["ply"]]:
        raise ValueError("it has no header, from `ply` to `end_header`")
    order, elements = None, list[_Element]()
    for words in lines[1:]:
        match words:
            case ["format", name, *_] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, size] if size.isdecimal():
                elements.append(_Element(name, int(size), []))
            case ["property", "list", counter, kind, name] if elements:
                elements[-1].properties.append(_Property(name, _kind(kind), _kind(counter)))
            case ["property", kind, name] if elements:
                elements[-1].properties.append(_Property(name, _kind(kind), None))
            case ["format" | "element" | "property", *_]:
                raise ValueError(f"its header has the line {' '.join(words)[:60]!r}")
    for element in elements:
        known = element.name in ("face", "tristrips", "edge", "range_grid")
        if element.size and not element.properties:
            raise ValueError(f"its {element.name} element has no properties")
        if not known and any(p.name in _CORNERS for p in element.properties):
            raise InputError(f"Its faces are in an element called {element.name}. Call it face.")
    if order is None:
        raise ValueError("its header names no format")
    return order, elements, end.end()


def _kind(name: str) -> np.dtype:
    name = _OLD_NAMES.get(name, name)
    if name not in (*_OLD_NAMES.values(), "int64", "uint64"):
        raise ValueError(f"its header has the type {name[:20]!r}")
    return np.dtype(name)


def _column(
    body: _Text | _Binary, element: _Element, bounds: np.ndarray, names: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """All values of the property that has one of `names`, and their count in each row."""
    values, counts = [], []
    for first in range(0, element.size, ROWS_AT_ONCE):
        some = bounds[first : first + ROWS_AT_ONCE + 1]
        places, ends = some[:-1], some[1:]
        for name, kind, counter in element.properties:
            lengths = whole(body.at(places, counter)) if counter else np.ones(len(places), np.int32)
            starts = places + (body.width(counter) if counter else 0)
            places = starts + lengths.astype(np.int64) * body.width(kind)
            if (lengths < 0).any() or (places > ends).any():
                raise ValueError(f"a {element.name} is shorter than the header declares")
            if name in names:
                values.append(body.at(runs(starts, lengths, body.width(kind)), kind))
                counts.append(lengths)
        if (places != ends).any():
            raise ValueError(f"a {element.name} is longer than the header declares")
    if not values:
        raise InputError(
            f"Its {element.name} element has no property {names[0]}. Export it as a plain mesh or "
            "point cloud."
        )
    return np.concatenate(values), np.concatenate(counts)
