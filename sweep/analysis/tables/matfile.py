"""An Arrow table as a MAT-file of version 5, with a variable for each column.

SciPy writes the numbers. Text is written here, since Octave cuts SciPy's UTF-8 short unless it is
all ASCII.
"""

import io
import re
import struct

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.io import savemat

MAX_NAME_LENGTH = 63  # MATLAB's namelengthmax
MAX_EXACT_DOUBLE = 2**53  # larger integers, such as a long seed, would be rounded

# The format's codes for types of data, and for classes of arrays.
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_MATRIX = 14
_UTF16 = 17
_UTF32 = 18
_CELL_CLASS = 1
_CHAR_CLASS = 4


def mat_bytes(table: pa.Table) -> bytes:
    """Return the content of the file. Numbers are column vectors, and text is a cell array."""
    numbers = {}
    texts = []
    for name, column in zip(_variable_names(table.column_names), table.columns, strict=True):
        if column.type == pa.string():
            texts.append(_cell_array(name, column))
        else:
            numbers[name] = _number_array(column)
    content = io.BytesIO()
    savemat(content, numbers, oned_as="column")
    return content.getvalue() + b"".join(texts)


def _variable_names(columns: list[str]) -> list[str]:
    """Give each column a name that MATLAB allows, and that no other column has."""
    names: list[str] = []
    for column in columns:
        legal = re.sub(r"\W", "_", column, flags=re.ASCII)
        if not legal[:1].isalpha():
            legal = "x" + legal
        name = legal[:MAX_NAME_LENGTH]
        count = 0
        while name in names or (name != column and name in columns):
            count += 1
            name = f"{legal[: MAX_NAME_LENGTH - len('_999')]}_{count}"
        names.append(name)
    return names


def _number_array(column: pa.ChunkedArray) -> np.ndarray:
    """Counts become doubles, since MATLAB rounds any arithmetic with an integer type."""
    if column.null_count == 0:
        too_long = column.type == pa.int64() and (pc.max(column).as_py() or 0) > MAX_EXACT_DOUBLE
        if too_long or column.type == pa.bool_():
            return np.asarray(column.to_numpy())
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())


def _cell_array(name: str, column: pa.ChunkedArray) -> bytes:
    cells = b"".join(_char_array(text or "") for text in column.to_pylist())
    return _matrix(_CELL_CLASS, name, shape=(len(column), 1), content=cells)


def _char_array(text: str) -> bytes:
    """Write a row of characters, in UTF-16 as MATLAB holds them if each takes one unit of it.

    An emoji takes two. SciPy then expects its length to be 1 and Octave 2, but both read UTF-32.
    """
    if all(ord(character) <= 0xFFFF for character in text):
        content = _element(_UTF16, text.encode("utf-16")[2:])  # without the byte order mark
    else:
        content = _element(_UTF32, text.encode("utf-32")[4:])
    shape = (1, len(text)) if text else (0, 0)
    return _matrix(_CHAR_CLASS, name="", shape=shape, content=content)


def _matrix(array_class: int, name: str, shape: tuple[int, int], content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("II", array_class, 0))
    dimensions = _element(_INT32, struct.pack("ii", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + content)


def _element(data_type: int, content: bytes) -> bytes:
    """Write a data element: its type, its size, and its content padded to 8 bytes."""
    padding = bytes(-len(content) % 8)
    return struct.pack("II", data_type, len(content)) + content + padding
