"""The numeric variables of MATLAB files: v5 to v7, and v7.3 and Octave's -hdf5, which are HDF5.

SciPy's v5 reader allocates whatever a file declares and can crash on a damaged one, so it is
used only for writing, and in tests as the reference.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import MAX_VARIABLES
from sweep.files.variable import Variable

_MATRIX, _COMPRESSED = 14, 15
_SPARSE, _NUMERIC, _OPAQUE = 5, range(6, 16), 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_TYPES = {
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
_HEADER_BYTES = 512
_OCTAVE_NUMBERS = re.compile(
    rb"(sparse |float |complex |bool |u?int\d+ )*(matrix|scalar|complex|bool)|(double_)?range"
)
_RANGE = ("base", "limit", "increment")
_EMPTY = Variable((0, 0), partial(np.zeros, (0, 0)))

# The variables, and the arrays of bookkeeping that stand for MATLAB's objects.
Listing = tuple[dict[str, Variable], dict[str, Variable]]


def list_v5(file: IO[bytes], size: int) -> Listing:
    order = "<" if file.read(128)[126:] == b"IM" else ">"
    variables: dict[str, Variable] = {}
    bookkeeping: dict[str, Variable] = {}
    start = 128
    for _ in range(MAX_VARIABLES + 1):
        if start >= size:
            return variables, bookkeeping
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED) or start + 8 + length > size:
            raise ValueError("a variable runs past the end")
        body = partial(_body, file, start + 8, length, kind == _COMPRESSED)
        parts = _elements(body(_HEADER_BYTES), order)
        flags = int(next(parts)[0])
        if flags & 0xFF == _OPAQUE:  # an object has no shape before its name
            variables[next(parts).tobytes().decode("latin-1")] = Variable((), None)
        elif flags & 0xFF <= _NUMERIC[-1]:
            shape, name = tuple(next(parts).tolist()), next(parts).tobytes().decode("latin-1")
            numeric = flags & 0xFF in (_SPARSE, *_NUMERIC)
            load = partial(_load_v5, body, order, flags, shape) if numeric else None
            (variables if name else bookkeeping)[name] = Variable(shape, load)
        start += 8 + length
    raise InputError(f"It holds over {MAX_VARIABLES:,} variables. Save only those needed.")


def _body(file: IO[bytes], start: int, length: int, compressed: bool, most: int) -> memoryview:
    """At most `most` bytes of a variable, after its tag."""
    file.seek(start)
    stored = file.read(min(length, 2 * most))
    if compressed:
        return memoryview(zlib.decompressobj().decompress(stored, most + 8))[8:]
    return memoryview(stored)[:most]


def _elements(data: memoryview, order: str) -> Iterator[np.ndarray]:
    at = 0
    while True:
        kind, length = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element: its length and its data share the tag
            kind, length, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + -(-length // 8) * 8
        dtype = np.dtype(order + _TYPES.get(kind, "u1"))
        yield np.frombuffer(data, dtype, length // dtype.itemsize, start)


def _load_v5(body: Any, order: str, flags: int, shape: tuple[int, ...]) -> np.ndarray:
    sparse, count = flags & 0xFF == _SPARSE, math.prod(shape)
    per_value = 8 * (1 + bool(flags & _COMPLEX_FLAG) + sparse)
    parts = _elements(body(2 * _HEADER_BYTES + per_value * count + 4 * shape[-1] * sparse), order)
    for _ in ("flags", "shape", "name"):
        next(parts)
    rows, columns = (next(parts), next(parts)) if sparse else (None, None)
    values = next(parts)
    if flags & _COMPLEX_FLAG:
        values = values + 1j * next(parts)
    if rows is None or columns is None:
        return values.reshape(shape, order="F")
    # MATLAB tags the bytes of a logical sparse array as doubles.
    return _dense(shape, rows, columns, None if flags & _LOGICAL_FLAG else values)


def _dense(
    shape: tuple[int, ...], rows: np.ndarray, starts: np.ndarray, values: np.ndarray | None
) -> np.ndarray:
    """From compressed columns: column j holds the entries from starts[j] to starts[j + 1]."""
    counts: np.ndarray = np.diff(starts.astype(np.int64))
    if len(counts) != shape[1] or starts[0] or (counts < 0).any() or starts[-1] > len(rows):
        raise ValueError("a sparse array's index is inconsistent")
    used = int(starts[-1])
    dense = np.zeros(shape, bool if values is None else values.dtype)
    entries = rows[:used].astype(np.uint32), np.repeat(np.arange(shape[1]), counts)
    dense[entries] = True if values is None else values[:used]
    return dense


def list_v73(file: Any, transposed: bool) -> Listing:
    """MATLAB stores the axes in reverse order, which `transposed` undoes."""
    import h5py

    if len(file) > MAX_VARIABLES:
        raise InputError(f"It holds over {MAX_VARIABLES:,} variables. Save only those needed.")

    def member(group: Any, name: str) -> Any:
        """None for a link or for storage elsewhere, which could reach into another file."""
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        item = group[name]
        outside = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
        return None if outside else item

    variables: dict[str, Variable] = {}
    bookkeeping: dict[str, Variable] = {}
    for name in (name for name in file if not name.startswith("#")):
        item, variables[name], reverse = member(file, name), Variable((), None), transposed
        if isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs:
            kind, empty = member(item, "type"), "OCTAVE_EMPTY_MATRIX" in item.attrs
            named = isinstance(kind, h5py.Dataset) and kind.shape == () and kind.nbytes < 100
            numbers = named and _OCTAVE_NUMBERS.fullmatch(bytes(kind[()]))
            item, reverse = member(item, "value") if numbers else None, True
            if numbers and empty:
                variables[name] = _EMPTY
                continue
            if isinstance(item, h5py.Group):
                rows, columns, *parts = (
                    member(item, part) for part in ("nr", "nc", "ridx", "cidx", "data")
                )
                shape = int(_load_v73(rows, 1).item()), int(_load_v73(columns, 1).item())
                variables[name] = Variable(shape, partial(_load_sparse_v73, shape, parts))
            elif isinstance(item, h5py.Dataset) and item.dtype.names == _RANGE and not item.shape:
                variables[name] = _range(item)
        if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            parts = [member(item, part) for part in ("ir", "jc", "data")]
            shape = int(item.attrs["MATLAB_sparse"]), len(parts[1]) - 1
            variables[name] = Variable(shape, partial(_load_sparse_v73, shape, parts))
        elif isinstance(item, h5py.Dataset) and _is_numeric(item):
            if item.attrs.get("MATLAB_empty"):
                variables[name] = _EMPTY
            else:
                shape = item.shape[::-1] if reverse else item.shape
                listed = bookkeeping if "MATLAB_object_decode" in item.attrs else variables
                listed[name] = Variable(shape, partial(_load_v73, item, item.size, reverse))
    return variables, bookkeeping


def _range(dataset: Any) -> Variable:
    """Octave stores `base:increment:limit` as those three numbers."""
    base, limit, step = (float(dataset[()][part]) for part in _RANGE)
    count = dataset.attrs.get("OCTAVE_RANGE_NELEM")
    if count is None:
        count = max(math.floor((limit - base) / step + 1e-10) + 1, 0) if step else 0
    low, high = sorted((base, limit))  # the last value may not be rounded past the limit
    return Variable((1, int(count)), lambda: (base + step * np.arange(count)[None]).clip(low, high))


def _is_numeric(dataset: Any) -> bool:
    text = dataset.attrs.get("MATLAB_class") in (b"char", b"string", "char", "string")
    dtype = dataset.dtype
    pair = dtype.names == ("real", "imag") and dtype[0].kind in "iuf" and dtype.itemsize <= 16
    return dataset.shape is not None and not text and (pair or dtype.kind in "biufc")


def _load_v73(dataset: Any, most: int, transposed: bool = False) -> np.ndarray:
    chunk = math.prod(dataset.chunks or ())
    if not _is_numeric(dataset) or dataset.size > most or chunk > max(most, 2**20):
        raise ValueError("an array's storage does not match its shape")
    if dataset.chunks and dataset.size / chunk > 2**16:
        raise InputError("An array is stored in over 65,536 chunks. Save it with larger ones.")
    _check_filters(dataset)
    values = np.asarray(dataset[()])
    values = values["real"] + 1j * values["imag"] if values.dtype.names else values
    return values.T if transposed else values


def _check_filters(dataset: Any) -> None:
    from h5py.h5z import filter_avail

    storage = dataset.id.get_create_plist()
    for number, *_ in map(storage.get_filter, range(storage.get_nfilters())):
        if not filter_avail(number):
            raise InputError(
                f"An array is compressed with HDF5 filter {number}, which h5py lacks. Save it "
                "with gzip compression, or none."
            )


def _load_sparse_v73(shape: tuple[int, int], parts: list[Any]) -> np.ndarray:
    most = math.prod(shape) + shape[1] + 1
    rows, starts, values = (np.zeros(0) if p is None else _load_v73(p, most).ravel() for p in parts)
    return _dense(shape, rows, starts, values)
