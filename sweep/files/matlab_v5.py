"""The numeric variables of MATLAB files of versions 5 to 7.

SciPy's reader allocates whatever a file declares and can crash on a damaged one, so it is used only
for writing, and in tests as the reference.

A file is a list of *data elements*, each after a tag with its type and its length. A variable is
one such element, which holds further ones: its flags, its shape, its name and its values.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from sweep.files.limits import Variable, check_variable_count

FILE_HEADER_BYTES = 128
_TAG_BYTES = 8
_VARIABLE_HEADER_BYTES = 512  # enough for the flags, the shape and the name
# Types of data elements.
_MATRIX = 14
_COMPRESSED = 15
_NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
# A variable's flags. Their lowest byte is its class.
_CLASS_MASK = 0xFF
_SPARSE_CLASS = 5
_DENSE_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200


class Listing(NamedTuple):
    """What a MATLAB file holds."""

    variables: dict[str, Variable]
    bookkeeping: dict[str, Variable]  # the arrays that stand for MATLAB's objects


def list_v5(file: IO[bytes], size: int) -> Listing:
    """List the variables of a file of `size` bytes, without reading their values."""
    byte_order = "<" if file.read(FILE_HEADER_BYTES).endswith(b"IM") else ">"
    listing = Listing({}, {})
    start = FILE_HEADER_BYTES
    count = 0
    while start < size:
        count += 1
        check_variable_count(count)
        file.seek(start)
        kind, length = struct.unpack(f"{byte_order}II", file.read(_TAG_BYTES))
        start += _TAG_BYTES
        if kind not in (_MATRIX, _COMPRESSED) or start + length > size:
            raise ValueError("a variable runs past the end")
        read_body = partial(_read_body, file, start, length, kind == _COMPRESSED)
        _add_variable(listing, read_body, byte_order)
        start += length
    return listing


def _add_variable(
    listing: Listing, read_body: Callable[[int], memoryview], byte_order: str
) -> None:
    elements = _data_elements(read_body(_VARIABLE_HEADER_BYTES), byte_order)
    flags = int(next(elements)[0])
    array_class = flags & _CLASS_MASK
    if array_class == _OPAQUE_CLASS:  # an object has no shape before its name
        listing.variables[next(elements).tobytes().decode("latin-1")] = Variable((), None)
    elif array_class <= max(_DENSE_NUMERIC_CLASSES):
        shape = tuple(next(elements).tolist())
        name = next(elements).tobytes().decode("latin-1")
        load = None
        if array_class == _SPARSE_CLASS or array_class in _DENSE_NUMERIC_CLASSES:
            load = partial(_load, read_body, byte_order, flags, shape)
        listed = listing.variables if name else listing.bookkeeping
        listed[name] = Variable(shape, load)


def _read_body(
    file: IO[bytes], start: int, length: int, compressed: bool, max_bytes: int
) -> memoryview:
    """Return at most `max_bytes` of a variable, after its tag."""
    file.seek(start)
    stored = file.read(min(length, 2 * max_bytes))
    if not compressed:
        return memoryview(stored)[:max_bytes]
    unpacked = zlib.decompressobj().decompress(stored, max_bytes + _TAG_BYTES)
    return memoryview(unpacked)[_TAG_BYTES:]


def _data_elements(data: memoryview, byte_order: str) -> Iterator[np.ndarray]:
    offset = 0
    while True:
        kind, length = struct.unpack_from(f"{byte_order}II", data, offset)
        if kind >> 16:  # a small element: its length and its data share the tag
            length = kind >> 16
            kind &= 0xFFFF
            start = offset + 4
            offset += _TAG_BYTES
        else:
            start = offset + _TAG_BYTES
            offset = start + 8 * math.ceil(length / 8)  # it is padded to 64 bits
        dtype = np.dtype(byte_order + _NUMBER_TYPES.get(kind, "u1"))
        yield np.frombuffer(data, dtype, length // dtype.itemsize, start)


def _load(
    read_body: Callable[[int], memoryview], byte_order: str, flags: int, shape: tuple[int, ...]
) -> np.ndarray:
    is_sparse = flags & _CLASS_MASK == _SPARSE_CLASS
    is_complex = bool(flags & _COMPLEX_FLAG)
    # No more is unpacked than the shape can need.
    max_bytes = 2 * _VARIABLE_HEADER_BYTES + (16 if is_complex else 8) * math.prod(shape)
    if is_sparse:
        max_bytes += 8 * math.prod(shape) + 4 * shape[-1]  # its two indices
    elements = _data_elements(read_body(max_bytes), byte_order)
    for _ in ("flags", "shape", "name"):
        next(elements)
    if is_sparse:
        rows = next(elements)
        column_starts = next(elements)
    values = next(elements)
    if is_complex:
        values = values + 1j * next(elements)
    if not is_sparse:
        return values.reshape(shape, order="F")
    # MATLAB tags the bytes of a logical sparse array as doubles, so they are not used.
    return dense_from_columns(shape, rows, column_starts, None if flags & _LOGICAL_FLAG else values)


def dense_from_columns(
    shape: tuple[int, ...], rows: np.ndarray, starts: np.ndarray, values: np.ndarray | None
) -> np.ndarray:
    """Unpack a sparse array whose column j has the entries from starts[j] to starts[j + 1].

    Without `values`, it is boolean.
    """
    counts: np.ndarray = np.diff(starts.astype(np.int64))
    if len(counts) != shape[1] or starts[0] or (counts < 0).any() or starts[-1] > len(rows):
        raise ValueError("a sparse array's index is inconsistent")
    used = int(starts[-1])
    columns = np.repeat(np.arange(shape[1]), counts)
    dense = np.zeros(shape, bool if values is None else values.dtype)
    dense[rows[:used].astype(np.uint32), columns] = True if values is None else values[:used]
    return dense
