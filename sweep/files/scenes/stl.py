"""STL, binary or text."""

import re
from pathlib import Path

import numpy as np

from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, triangulate
from sweep.files.scenes.rows import parse_rows
from sweep.files.text import in_blocks

_HEADER_BYTES = 84  # of a binary file: 80 of any content, and the number of triangles
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
# A binary file may begin with `solid` too, so that word tells nothing.
_TEXT_KEYWORDS = re.compile(rb"facet\s+normal|[\r\n]\s*endsolid", re.I)


def read_stl(path: Path) -> Mesh | Points:
    """Read an .stl file."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid STL file"):
        count = int.from_bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")
        spare_bytes = len(data) - _HEADER_BYTES - count * _RECORD.itemsize
        if spare_bytes and _TEXT_KEYWORDS.search(data[:4096].replace(b"\0", b"")):
            vertices = _text_vertices(data)
        else:
            vertices = _binary_vertices(data, count, spare_bytes)
        corners = np.arange(len(vertices), dtype=np.int32)
        return triangulate(vertices, corners, np.full(len(vertices) // 3, 3, np.int32))


def _binary_vertices(data: bytes, count: int, spare_bytes: int) -> np.ndarray:
    """Return (3·count, 3). Padding may follow the triangles, but further triangles may not."""
    spare = data[len(data) - spare_bytes :]
    has_undeclared_triangles = spare_bytes % _RECORD.itemsize == 0 and len(set(spare)) > 2
    if spare_bytes < 0 or has_undeclared_triangles:
        raise ValueError("its length is not that of the triangles it declares")
    return np.frombuffer(data, _RECORD, count, _HEADER_BYTES)["corners"].reshape(-1, 3)


def _text_vertices(data: bytes) -> np.ndarray:
    vertices = []
    facets = 0
    last_line = b""
    for block in in_blocks(data):
        block = b"\n" + block.lower()
        rows = parse_rows([b"\n".join(re.findall(rb"\n[ \t]*vertex[ \t](.*)", block))])
        if (rows.lengths != 3).any():
            raise ValueError("a vertex is not x, y and z")
        vertices.append(rows.columns())
        facets += len(re.findall(rb"\n[ \t]*end ?facet", block))
        last_line = block.rstrip().rpartition(b"\n")[2] or last_line
    if not re.match(rb"\s*end ?solid", last_line) or sum(map(len, vertices)) != 3 * facets:
        raise ValueError("it does not end with endsolid, or a facet lacks a corner")
    return np.concatenate(vertices)
