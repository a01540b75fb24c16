"""The numeric variables of HDF5 files: MATLAB's v7.3, Octave's -hdf5, and plain ones."""

import math
import re
from functools import partial
from typing import Any

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import Variable, check_variable_count
from sweep.files.matlab_v5 import Listing, dense_from_columns

MAX_CHUNKS = 2**16  # of one array; HDF5 is slow with more
MAX_SPARE_CHUNK_SIZE = 2**20  # elements of a chunk that is larger than its array
_OCTAVE_NUMERIC_TYPES = re.compile(
    rb"(sparse |float |complex |bool |u?int\d+ )*(matrix|scalar|complex|bool)|(double_)?range"
)
_OCTAVE_RANGE_FIELDS = ("base", "limit", "increment")
_EMPTY = Variable((0, 0), partial(np.zeros, (0, 0)))
_NOT_NUMERIC = Variable((), None)


def list_hdf5(file: Any, transposed: bool) -> Listing:
    """List the variables of an h5py file. With `transposed`, it has MATLAB's reversed axes."""
    import h5py

    check_variable_count(len(file))
    listing = Listing({}, {})
    for name in file:
        if name.startswith("#"):  # the contents of MATLAB's cells and objects
            continue
        item = _member(file, name)
        if isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs:
            variable = _octave_variable(item)
        elif isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            parts = [_member(item, part) for part in ("ir", "jc", "data")]
            shape = int(item.attrs["MATLAB_sparse"]), len(parts[1]) - 1
            variable = Variable(shape, partial(_load_sparse, shape, *parts))
        else:
            variable = _dense_variable(item, transposed)
        is_object = (
            variable.load and variable is not _EMPTY and "MATLAB_object_decode" in item.attrs
        )
        if is_object:
            listing.bookkeeping[name] = variable
            variable = _NOT_NUMERIC
        listing.variables[name] = variable
    return listing


def _member(group: Any, name: str) -> Any:
    """Return None for a link or for storage elsewhere, which could reach into another file."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    item = group[name]
    if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
        return None
    return item


def _dense_variable(item: Any, transposed: bool) -> Variable:
    import h5py

    if not isinstance(item, h5py.Dataset) or not _is_numeric(item):
        return _NOT_NUMERIC
    if item.attrs.get("MATLAB_empty"):
        return _EMPTY
    shape = item.shape[::-1] if transposed else item.shape
    return Variable(shape, partial(_load_dense, item, item.size, transposed))


def _octave_variable(group: Any) -> Variable:
    """Octave stores a variable as a group of its `type` and its `value`."""
    import h5py

    kind = _member(group, "type")
    is_short_text = isinstance(kind, h5py.Dataset) and kind.shape == () and kind.nbytes < 100
    if not is_short_text or not _OCTAVE_NUMERIC_TYPES.fullmatch(bytes(kind[()])):
        return _NOT_NUMERIC
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return _EMPTY
    value = _member(group, "value")
    if isinstance(value, h5py.Group):
        rows, columns = (_load_dense(_member(value, side), 1).item() for side in ("nr", "nc"))
        shape = int(rows), int(columns)
        parts = [_member(value, part) for part in ("ridx", "cidx", "data")]
        return Variable(shape, partial(_load_sparse, shape, *parts))
    is_scalar = isinstance(value, h5py.Dataset) and not value.shape
    if is_scalar and value.dtype.names == _OCTAVE_RANGE_FIELDS:
        return _octave_range(value)
    return _dense_variable(value, transposed=True)


def _octave_range(dataset: Any) -> Variable:
    """Octave stores `base:increment:limit` as those three numbers."""
    base, limit, step = (float(dataset[()][part]) for part in _OCTAVE_RANGE_FIELDS)
    count = dataset.attrs.get("OCTAVE_RANGE_NELEM")
    if count is None:
        count = max(math.floor((limit - base) / step + 1e-10) + 1, 0) if step else 0

    def load() -> np.ndarray:
        values = base + step * np.arange(count)[None]
        # The last value may not be rounded past the limit.
        return values.clip(min(base, limit), max(base, limit))

    return Variable((1, int(count)), load)


def _is_numeric(dataset: Any) -> bool:
    if dataset.shape is None:
        return False
    if dataset.attrs.get("MATLAB_class") in (b"char", b"string", "char", "string"):
        return False
    dtype = dataset.dtype
    if dtype.names == ("real", "imag"):
        return bool(dtype[0].kind in "iuf" and dtype.itemsize <= 16)
    return dtype.kind in "biufc"


def _load_dense(dataset: Any, max_size: int, transposed: bool = False) -> np.ndarray:
    chunk_size = math.prod(dataset.chunks or ())
    is_too_large = dataset.size > max_size or chunk_size > max(max_size, MAX_SPARE_CHUNK_SIZE)
    if not _is_numeric(dataset) or is_too_large:
        raise ValueError("an array's storage does not match its shape")
    if dataset.chunks and dataset.size / chunk_size > MAX_CHUNKS:
        raise InputError(
            f"An array is stored in over {MAX_CHUNKS:,} chunks. Save it with larger ones."
        )
    _check_filters(dataset)
    values = np.asarray(dataset[()])
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.T if transposed else values


def _check_filters(dataset: Any) -> None:
    from h5py.h5z import filter_avail

    storage = dataset.id.get_create_plist()
    for index in range(storage.get_nfilters()):
        number = storage.get_filter(index)[0]
        if not filter_avail(number):
            raise InputError(
                f"An array is compressed with HDF5 filter {number}, which h5py lacks. Save it "
                "with gzip compression, or none."
            )


def _load_sparse(shape: tuple[int, int], rows: Any, column_starts: Any, values: Any) -> np.ndarray:
    """Unpack compressed columns from three datasets. An array of zeros lacks two of them."""
    max_size = math.prod(shape) + shape[1] + 1

    def load(dataset: Any) -> np.ndarray:
        return np.zeros(0) if dataset is None else _load_dense(dataset, max_size).ravel()

    return dense_from_columns(shape, load(rows), load(column_starts), load(values))
