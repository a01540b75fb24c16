"""An Arrow table as a MAT-file, with a variable for each column."""

import io
import re
import struct

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.io import savemat

LONGEST_VARIABLE = 63  # MATLAB's namelengthmax
_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17  # the format's data types
_CELL, _CHAR = 1, 4  # and its array classes


def mat_bytes(table: pa.Table) -> bytes:
    variables: dict[str, pa.ChunkedArray] = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        legal = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))
        free, count = legal[:LONGEST_VARIABLE], 1
        while free in variables or (free != name and free in table.column_names):
            free, count = f"{legal[: LONGEST_VARIABLE - 4]}_{count}", count + 1
        variables[free] = column
    texts = {name: column for name, column in variables.items() if column.type == pa.string()}
    numbers = {name: _array(column) for name, column in variables.items() if name not in texts}
    savemat(content := io.BytesIO(), numbers, oned_as="column")
    return content.getvalue() + b"".join(_cells(name, column) for name, column in texts.items())


def _cells(name: str, column: pa.ChunkedArray) -> bytes:
    """In UTF-16, as MATLAB has it. Octave cuts SciPy's UTF-8 short unless it is all ASCII."""
    texts = ((text or "").encode("utf-16")[2:] for text in column.to_pylist())
    cells = (_matrix(_CHAR, "", int(bool(t)), len(t) // 2, _element(_UTF16, t)) for t in texts)
    return _matrix(_CELL, name, len(column), 1, b"".join(cells))


def _matrix(kind: int, name: str, rows: int, columns: int, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("II", kind, 0))
    shape = _element(_INT32, struct.pack("ii", rows, columns))
    return _element(_MATRIX, flags + shape + _element(_INT8, name.encode()) + content)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("II", kind, len(content)) + content + bytes(-len(content) % 8)


def _array(column: pa.ChunkedArray) -> np.ndarray:
    """Counts become doubles, since MATLAB rounds any arithmetic with an integer type."""
    if not column.null_count and (
        column.type == pa.bool_()
        or (column.type == pa.int64() and (pc.max(column).as_py() or 0) > 2**53)  # a long seed
    ):
        return np.asarray(column.to_numpy())
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())
