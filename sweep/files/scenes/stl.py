"""STL, binary or text."""

import re
from pathlib import Path

import numpy as np

from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, surface
from sweep.files.scenes.rows import parse_rows
from sweep.files.text import in_blocks

_TEXT = re.compile(rb"facet\s+normal|[\r\n]\s*endsolid", re.I)
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read_stl(path: Path) -> Mesh | Points:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid STL file"):
        count = int.from_bytes(data[80:84], "little")
        spare = len(data) - 84 - count * _RECORD.itemsize
        # A binary file may begin with `solid` too.
        text = spare and _TEXT.search(data[:4096].replace(b"\0", b""))
        corners = _text(data) if text else _binary(data, count, spare)
        counts = np.full(len(corners) // 3, 3, np.int32)
        return surface(corners, np.arange(len(corners), dtype=np.int32), counts)


def _binary(data: bytes, count: int, spare: int) -> np.ndarray:
    padded = spare % _RECORD.itemsize or len(set(data[len(data) - spare :])) <= 2
    if spare < 0 or not padded:
        raise ValueError("its length is not that of the triangles it declares")
    return np.frombuffer(data, _RECORD, count, 84)["corners"].reshape(-1, 3)


def _text(data: bytes) -> np.ndarray:
    corners, facets, last = [], 0, b""
    for block in map(bytes.lower, in_blocks(data)):
        rows = parse_rows([b"\n".join(re.findall(rb"\n[ \t]*vertex[ \t](.*)", b"\n" + block))])
        if (rows.lengths != 3).any():
            raise ValueError("a vertex is not x, y and z")
        corners.append(rows.columns())
        facets += len(re.findall(rb"\n[ \t]*end ?facet", b"\n" + block))
        last = block.rstrip().rpartition(b"\n")[2] or last
    if not re.match(rb"\s*end ?solid", last) or sum(map(len, corners)) != 3 * facets:
        raise ValueError("it does not end with endsolid, or a facet lacks a corner")
    return np.concatenate(corners)
