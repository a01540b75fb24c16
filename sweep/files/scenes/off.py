"""OFF, as ModelNet, Geomview and MeshLab write it."""

import re
from itertools import chain
from pathlib import Path

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, surface
from sweep.files.scenes.rows import note_open_end, parse_rows, runs, whole
from sweep.files.text import in_blocks

# ModelNet glues the counts to the keyword, which is optional.
_KEYWORD = re.compile(rb"\A(?:\s|#.*\n)*+(?:ST)?C?(?-i:N)?C?(4?(?-i:n)?)OFF( +BINARY)?", re.I)


def read_off(path: Path) -> Mesh | Points:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid OFF file"):
        if (keyword := _KEYWORD.match(data)) and keyword[1]:
            raise InputError("4OFF and nOFF are not read. Export it as plain OFF, or as PLY.")
        if keyword and keyword[2]:
            raise InputError("Binary OFF is not read. Export it as text, or as PLY.")
        blocks = in_blocks(data)
        rows = parse_rows(chain([_KEYWORD.sub(b"", next(blocks, b""))], blocks))
        if not len(rows.lengths) or rows.lengths[0] not in (2, 3):
            raise ValueError("it does not begin with the counts of its vertices and faces")
        vertices, faces = whole(rows.values[:2]).tolist()
        places, listed = rows.part(1, vertices), rows.part(1 + vertices, faces)
        if len(rows.lengths) > 1 + vertices + faces or (places.lengths != places.lengths[:1]).any():
            raise ValueError("its lines are not those that it declares")
        counts = whole(rows.values[listed.starts[:-1]])
        if ((counts < 0) | (counts >= listed.lengths)).any():  # a colour may follow the corners
            raise ValueError("a face has fewer corners than it declares")
        corners = whole(rows.values[runs(listed.starts[:-1] + 1, counts)])
        content = surface(places.columns(), corners, counts)
    note_open_end(path, data)
    return content
