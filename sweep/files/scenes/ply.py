"""PLY, binary or text: polygons, or points if it has none.

The header declares *elements*, such as vertex and face. The body has a row for each instance of an
element, with a value or a list of values for each of the element's *properties*.
"""

import re
import struct
from array import array
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, triangulate
from sweep.files.scenes.rows import as_integers, index_ranges, note_unfinished_line, parse_rows
from sweep.files.text import as_eight_bit, decode, in_blocks

MAX_HEADER_BYTES = 2**20
ROWS_PER_CHUNK = 2**18  # limits the memory that reading a property takes
ByteOrder = Literal["<", ">"]
_OLD_TYPE_NAMES = {
    "char": "int8",
    "uchar": "uint8",
    "short": "int16",
    "ushort": "uint16",
    "int": "int32",
    "uint": "uint32",
    "float": "float32",
    "double": "float64",
}
_BYTE_ORDERS: dict[str, ByteOrder | None] = {
    "ascii": None,
    "binary_little_endian": "<",
    "binary_big_endian": ">",
}
_CORNER_PROPERTIES = ("vertex_indices", "vertex_index")
_UNSIGNED_CODES = {1: "B", 2: "H", 4: "I"}  # of `struct`, by size


class _Property(NamedTuple):
    name: str
    dtype: np.dtype
    length_dtype: np.dtype | None  # of a list's length; None for a single value


class _Element(NamedTuple):
    name: str
    size: int  # its number of rows
    properties: list[_Property]


class _Header(NamedTuple):
    byte_order: ByteOrder | None  # None for text
    elements: list[_Element]
    size: int  # in bytes


class _TextBody:
    """A body in which an offset counts numbers, and a row is a line."""

    def __init__(self, data: bytes, start: int) -> None:
        self._rows = parse_rows(in_blocks(data, start))
        self._next_row = 0

    def width(self, dtype: np.dtype) -> int:
        """Return the offset from one value to the next."""
        return 1

    def values_at(self, offsets: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return np.asarray(self._rows.values[offsets])

    def next_rows(self, element: _Element) -> np.ndarray:
        """Return where each row of the next element starts, and where its last one ends."""
        rows = self._rows.part(self._next_row, element.size)
        self._next_row += element.size
        return rows.starts

    def is_finished(self) -> bool:
        return self._next_row == len(self._rows.starts) - 1


class _BinaryBody:
    """A body in which an offset counts bytes. Its methods are those of `_TextBody`."""

    def __init__(self, data: bytes, start: int, byte_order: ByteOrder) -> None:
        self._data = data
        self._offset = start
        self._byte_order = byte_order

    def width(self, dtype: np.dtype) -> int:
        return dtype.itemsize

    def values_at(self, offsets: np.ndarray, dtype: np.dtype) -> np.ndarray:
        count = len(self._data) - dtype.itemsize + 1
        stored = dtype.newbyteorder(self._byte_order)
        value_at_every_byte: np.ndarray = np.ndarray((count,), stored, self._data, strides=(1,))
        return value_at_every_byte[offsets].astype(dtype)

    def next_rows(self, element: _Element) -> np.ndarray:
        if element.size > len(self._data) - self._offset:
            raise ValueError("it holds fewer elements than it declares")
        bounds = self._equal_rows(element)
        if bounds is None:
            bounds = self._walk_rows(element, element.size)
        self._offset = int(bounds[-1])
        if self._offset > len(self._data):
            raise ValueError("it holds fewer elements than it declares")
        return bounds

    def _equal_rows(self, element: _Element) -> np.ndarray | None:
        """Return the rows' bounds without a loop, if every list is as long as in the first row."""
        start, end = self._walk_rows(element, 1).tolist()
        bounds = start + (end - start) * np.arange(element.size + 1)
        offset = 0
        for _, dtype, length_dtype in element.properties:
            if length_dtype is None:
                offset += dtype.itemsize
                continue
            if bounds[-1] > len(self._data):
                return None
            lengths = self.values_at(bounds[:-1] + offset, length_dtype)
            if (lengths != lengths[0]).any():
                return None
            offset += length_dtype.itemsize + int(lengths[0]) * dtype.itemsize
        return bounds

    def _walk_rows(self, element: _Element, rows: int) -> np.ndarray:
        """Return the bounds of the first `rows` rows, by reading the length of each list."""
        lists = []  # for each: the bytes before its length, a reader of that, and an item's bytes
        fixed_bytes = 0  # since the items of the last list
        for _, dtype, length_dtype in element.properties:
            if length_dtype is None:
                fixed_bytes += dtype.itemsize
                continue
            code = self._byte_order + _UNSIGNED_CODES[length_dtype.itemsize]
            lists.append((fixed_bytes, struct.Struct(code).unpack_from, dtype.itemsize))
            fixed_bytes = length_dtype.itemsize
        offset = self._offset
        bounds = array("q", [offset])
        for _ in range(rows):
            for before, read_length, item_bytes in lists:
                offset += before + read_length(self._data, offset + before)[0] * item_bytes
            offset += fixed_bytes
            bounds.append(offset)
        return np.frombuffer(bounds, np.int64)

    def is_finished(self) -> bool:
        return not self._data[self._offset :].strip(b"\0\r\n \x1a")


def read_ply(path: Path) -> Mesh | Points:
    """Read a .ply file."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid PLY file"):
        data = as_eight_bit(data)
        header = _read_header(data)
        if header.byte_order:
            content = _read_body(_BinaryBody(data, header.size, header.byte_order), header)
        else:
            content = _read_body(_TextBody(data, header.size), header)
            note_unfinished_line(path, data)
    return content


def _read_body(body: _TextBody | _BinaryBody, header: _Header) -> Mesh | Points:
    vertices = np.zeros((0, 3))
    corners = np.zeros(0, int)
    corner_counts = np.zeros(0, int)
    for element in header.elements:
        if not element.size:
            continue
        bounds = body.next_rows(element)
        if element.name == "vertex":
            columns = [_read_property(body, element, bounds, (axis,))[0] for axis in "xyz"]
            vertices = np.column_stack(columns)
        elif element.name == "face":
            corners, corner_counts = _read_property(body, element, bounds, _CORNER_PROPERTIES)
        elif element.name == "tristrips":
            raise InputError("Triangle strips are not read. Export it with plain faces.")
    if not body.is_finished():
        raise ValueError("it holds more than it declares")
    return triangulate(vertices, as_integers(corners), corner_counts)


def _read_header(data: bytes) -> _Header:
    head = data[:MAX_HEADER_BYTES]
    end = re.search(rb"(\r\n?|\n)[ \t]*end_header[ \t]*(\1|\r\n?|\n)", head, re.I)
    text = decode(head[: end.start()]) if end else ""
    lines = [line.split() for line in text.lower().split("\n")]
    lines = [words for words in lines if words and words[0] not in ("comment", "obj_info")]
    if not end or lines[:1] != [["ply"]]:
        raise ValueError("it has no header, from `ply` to `end_header`")
    format_name = None
    elements: list[_Element] = []
    for words in lines[1:]:
        match words:
            case ["format", name, *_] if name in _BYTE_ORDERS:
                format_name = name
            case ["element", name, size] if size.isdecimal():
                elements.append(_Element(name, int(size), []))
            case ["property", "list", length_type, item_type, name] if elements:
                listed = _Property(name, _dtype(item_type), _dtype(length_type))
                elements[-1].properties.append(listed)
            case ["property", value_type, name] if elements:
                elements[-1].properties.append(_Property(name, _dtype(value_type), None))
            case ["format" | "element" | "property", *_]:
                raise ValueError(f"its header has the line {' '.join(words)[:60]!r}")
    for element in elements:
        _check_element(element)
    if format_name is None:
        raise ValueError("its header names no format")
    return _Header(_BYTE_ORDERS[format_name], elements, end.end())


def _check_element(element: _Element) -> None:
    if element.size and not element.properties:
        raise ValueError(f"its {element.name} element has no properties")
    has_corners = any(one.name in _CORNER_PROPERTIES for one in element.properties)
    if has_corners and element.name not in ("face", "tristrips", "edge", "range_grid"):
        raise InputError(f"Its faces are in an element called {element.name}. Call it face.")


def _dtype(name: str) -> np.dtype:
    name = _OLD_TYPE_NAMES.get(name, name)
    if name not in (*_OLD_TYPE_NAMES.values(), "int64", "uint64"):
        raise ValueError(f"its header has the type {name[:20]!r}")
    return np.dtype(name)


def _read_property(
    body: _TextBody | _BinaryBody, element: _Element, bounds: np.ndarray, names: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return all values of the property that has one of `names`, and their count in each row."""
    values = []
    counts = []
    for first in range(0, element.size, ROWS_PER_CHUNK):
        chunk = bounds[first : first + ROWS_PER_CHUNK + 1]
        offsets = chunk[:-1]  # these advance through the properties, in all rows at once
        row_ends = chunk[1:]
        for name, dtype, length_dtype in element.properties:
            if length_dtype is None:
                lengths = np.ones(len(offsets), np.int32)
                starts = offsets
            else:
                lengths = as_integers(body.values_at(offsets, length_dtype))
                starts = offsets + body.width(length_dtype)
            offsets = starts + lengths.astype(np.int64) * body.width(dtype)
            if (lengths < 0).any() or (offsets > row_ends).any():
                raise ValueError(f"a {element.name} is shorter than the header declares")
            if name in names:
                value_offsets = index_ranges(starts, lengths, step=body.width(dtype))
                values.append(body.values_at(value_offsets, dtype))
                counts.append(lengths)
        if (offsets != row_ends).any():
            raise ValueError(f"a {element.name} is longer than the header declares")
    if not values:
        raise InputError(
            f"Its {element.name} element has no property {names[0]}. Export it as a plain mesh or "
            "point cloud."
        )
    return np.concatenate(values), np.concatenate(counts)
