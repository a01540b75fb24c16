"""OFF, as ModelNet, Geomview and MeshLab write it."""

import re
from itertools import chain
from pathlib import Path

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, triangulate
from sweep.files.scenes.rows import (
    NumberRows,
    as_integers,
    index_ranges,
    note_unfinished_line,
    parse_rows,
)
from sweep.files.text import in_blocks

# The keyword is optional, and ModelNet glues the counts to it.
_KEYWORD = re.compile(
    rb"\A(?:\s|#.*\n)*+(?:ST)?C?(?-i:N)?C?(?P<dimensions>4?(?-i:n)?)OFF(?P<binary> +BINARY)?", re.I
)


def read_off(path: Path) -> Mesh | Points:
    """Read an .off file: a line of counts, a line for each vertex, and one for each face."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid OFF file"):
        keyword = _KEYWORD.match(data)
        if keyword and keyword["dimensions"]:
            raise InputError("4OFF and nOFF are not read. Export it as plain OFF, or as PLY.")
        if keyword and keyword["binary"]:
            raise InputError("Binary OFF is not read. Export it as text, or as PLY.")
        blocks = in_blocks(data)
        first_block = _KEYWORD.sub(b"", next(blocks, b""))
        content = _from_rows(parse_rows(chain([first_block], blocks)))
    note_unfinished_line(path, data)
    return content


def _from_rows(rows: NumberRows) -> Mesh | Points:
    if not len(rows.lengths) or rows.lengths[0] not in (2, 3):
        raise ValueError("it does not begin with the counts of its vertices and faces")
    vertex_count, face_count = as_integers(rows.values[:2]).tolist()
    vertices = rows.part(1, vertex_count)
    faces = rows.part(1 + vertex_count, face_count)
    has_extra_lines = len(rows.lengths) > 1 + vertex_count + face_count
    if has_extra_lines or (vertices.lengths != vertices.lengths[:1]).any():
        raise ValueError("its lines are not those that it declares")
    # A face's line holds the number of its corners, those, and perhaps a colour.
    face_starts = faces.starts[:-1]
    corner_counts = as_integers(rows.values[face_starts])
    if ((corner_counts < 0) | (corner_counts >= faces.lengths)).any():
        raise ValueError("a face has fewer corners than it declares")
    corners = as_integers(rows.values[index_ranges(face_starts + 1, corner_counts)])
    return triangulate(vertices.columns(), corners, corner_counts)
