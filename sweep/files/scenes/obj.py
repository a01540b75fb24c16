"""Wavefront OBJ: vertices and faces. Materials are never opened."""

import re
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, surface
from sweep.files.scenes.rows import note_open_end, parse_rows, whole
from sweep.files.text import in_blocks
from sweep.messages import notify

_USED = re.compile(rb"^[ \t]*([vf])(?![^ \t\n])([^\n#]*)", re.M)
# A line with no keyword, or numbers after one that OBJ lacks: a damaged vertex or face.
_STRAY = re.compile(
    rb"\n[ \t]*+(?![vf][ \t]|#|\n|\Z|(?:v[tnpcw]|[lpgos]|mg|deg|curv2?|surf|parm|trim|hole|scrv|"
    rb"sp|con|step|bmat|usemtl|mtllib)\s)(?:[^a-zA-Z]|\S+(?:[ \t]+[-+.\d/e]+){2}).*"
)
_UNREAD = {
    **dict.fromkeys((b"surf", b"bsp", b"bzp", b"cdp"), "free-form surfaces"),
    b"call": "the geometry of another file",
    b"fo": "faces in an obsolete form",
}
_UNREAD_LINE = re.compile(rb"\n[ \t]*+(%b)[ \t]" % b"|".join(_UNREAD))


def read_obj(path: Path) -> Mesh | Points:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid OBJ file"):
        places, corners, counts, seen = [np.zeros((0, 3))], [], [], 0
        for block in in_blocks(data):
            lines = _USED.findall(_checked(block))
            is_vertex = np.array([kind == b"v" for kind, _ in lines], bool)
            vertices = parse_rows([b"\n".join(text for kind, text in lines if kind == b"v")])
            written = b"\n".join(text for kind, text in lines if kind == b"f")
            faces = parse_rows([re.sub(rb"/[-/\d]*", b"", written)])
            if len(vertices.lengths) + len(faces.lengths) != len(lines):
                raise ValueError("a vertex or a face is empty")
            if np.isin(vertices.lengths, (3, 4, 6, 7), invert=True).any():
                raise ValueError("a vertex is not x, y and z, with a weight or a colour at most")
            # A negative index counts back from the last vertex before its face.
            before = np.repeat(seen + np.cumsum(is_vertex)[~is_vertex], faces.lengths)
            indices = whole(faces.values)
            corners.append(whole(np.where(indices < 0, before + indices, indices - 1)))
            counts.append(whole(faces.lengths))
            places.append(vertices.columns())
            seen += len(places[-1])
        joined = (np.concatenate([np.zeros(0, np.int32), *parts]) for parts in (corners, counts))
        content = surface(np.concatenate(places), *joined)
        if isinstance(content, Points):
            notify(f"Note: {path} has no faces, and is read as {seen:,} points.")
        elif unused := seen - 1 - content.faces.max():
            notify(
                f"Note: no face of {path} uses its last {unused:,} vertices, which are left out. "
                "Check that it is not cut short."
            )
    note_open_end(path, data)
    return content


def _checked(block: bytes) -> bytes:
    if b"\\\n" in block:  # in a comment or a name, it ends a Windows path
        block = re.sub(rb"(?<=[\d \tvf])\\\n(?=[ \t]*[-+.\d])", b" ", block)
    if block.startswith(b"//") or any(space + b"//" in block for space in (b"\n", b" ", b"\t")):
        block = re.sub(rb"(?<!\S)//.*", b"", block)  # some exporters' comments
    if unread := _UNREAD_LINE.search(b"\n" + block):
        raise InputError(
            f"It holds {_UNREAD[unread[1]]} (`{unread[1].decode()}`). Export it as plain polygons."
        )
    if stray := _STRAY.search(b"\n" + block):
        raise ValueError(f"{stray[0].strip()[:40].decode(errors='replace')!r} is not a statement")
    return block
