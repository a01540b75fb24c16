"""Wavefront OBJ: vertices and faces. Materials are never opened."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Mesh, Points
from sweep.files.scenes.polygons import MAX_BYTES, triangulate
from sweep.files.scenes.rows import as_integers, note_unfinished_line, parse_rows
from sweep.files.text import in_blocks
from sweep.messages import notify

# The keyword v or f, and what follows it up to any comment.
_VERTEX_OR_FACE = re.compile(rb"^[ \t]*([vf])(?![^ \t\n])([^\n#]*)", re.M)
# A line with no keyword, or numbers after one that OBJ lacks: a damaged vertex or face.
_STRAY_LINE = re.compile(
    rb"\n[ \t]*+(?![vf][ \t]|#|\n|\Z|(?:v[tnpcw]|[lpgos]|mg|deg|curv2?|surf|parm|trim|hole|scrv|"
    rb"sp|con|step|bmat|usemtl|mtllib)\s)(?:[^a-zA-Z]|\S+(?:[ \t]+[-+.\d/e]+){2}).*"
)
# The keywords of geometry that is not read, and what each stands for.
_REFUSED = {
    b"surf": "free-form surfaces",
    b"bsp": "free-form surfaces",
    b"bzp": "free-form surfaces",
    b"cdp": "free-form surfaces",
    b"call": "the geometry of another file",
    b"fo": "faces in an obsolete form",
}
_REFUSED_LINE = re.compile(rb"\n[ \t]*+(%b)[ \t]" % b"|".join(_REFUSED))
_VERTEX_LENGTHS = (3, 4, 6, 7)  # x, y and z, perhaps with a weight, a colour or both


class _Block(NamedTuple):
    """What some lines of the file hold."""

    vertices: np.ndarray  # (n, 3)
    corners: np.ndarray  # of all faces in turn, as indices from 0 into the whole file's vertices
    corner_counts: np.ndarray  # of each face


def read_obj(path: Path) -> Mesh | Points:
    """Read an .obj file. One without faces is a point cloud."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid OBJ file"):
        blocks = [_Block(np.zeros((0, 3)), np.zeros(0, np.int32), np.zeros(0, np.int32))]
        vertex_count = 0
        for text in in_blocks(data):
            blocks.append(_parse_block(_cleaned(text), vertex_count))
            vertex_count += len(blocks[-1].vertices)
        content = triangulate(
            np.concatenate([block.vertices for block in blocks]),
            np.concatenate([block.corners for block in blocks]),
            np.concatenate([block.corner_counts for block in blocks]),
        )
        if isinstance(content, Points):
            notify(f"Note: {path} has no faces, and is read as {vertex_count:,} points.")
        elif content.faces.max() < vertex_count - 1:
            unused = vertex_count - 1 - content.faces.max()
            notify(
                f"Note: no face of {path} uses its last {unused:,} vertices, which are left out. "
                "Check that it is not cut short."
            )
    note_unfinished_line(path, data)
    return content


def _parse_block(text: bytes, earlier_vertices: int) -> _Block:
    lines = _VERTEX_OR_FACE.findall(text)
    is_vertex = np.array([keyword == b"v" for keyword, _ in lines], bool)
    vertex_text = b"\n".join(numbers for keyword, numbers in lines if keyword == b"v")
    face_text = b"\n".join(numbers for keyword, numbers in lines if keyword == b"f")
    vertices = parse_rows([vertex_text])
    # A corner is written vertex/texture/normal, and only the first counts.
    faces = parse_rows([re.sub(rb"/[-/\d]*", b"", face_text)])
    if len(vertices.lengths) + len(faces.lengths) != len(lines):
        raise ValueError("a vertex or a face is empty")
    if not np.isin(vertices.lengths, _VERTEX_LENGTHS).all():
        raise ValueError("a vertex is not x, y and z, with a weight or a colour at most")
    # An index counts from 1. A negative one counts back from the last vertex before its face.
    vertices_before_face = earlier_vertices + np.cumsum(is_vertex)[~is_vertex]
    vertices_before_corner = np.repeat(vertices_before_face, faces.lengths)
    indices = as_integers(faces.values)
    corners = np.where(indices < 0, vertices_before_corner + indices, indices - 1)
    return _Block(vertices.columns(), as_integers(corners), as_integers(faces.lengths))


def _cleaned(text: bytes) -> bytes:
    """Join continued lines and remove // comments. Refuse what is not read, or is damaged."""
    if b"\\\n" in text:
        # Only between numbers: in a comment or a name, a backslash ends a Windows path.
        text = re.sub(rb"(?<=[\d \tvf])\\\n(?=[ \t]*[-+.\d])", b" ", text)
    if text.startswith(b"//") or any(space + b"//" in text for space in (b"\n", b" ", b"\t")):
        text = re.sub(rb"(?<!\S)//.*", b"", text)
    refused = _REFUSED_LINE.search(b"\n" + text)
    if refused:
        keyword = refused[1]
        raise InputError(
            f"It holds {_REFUSED[keyword]} (`{keyword.decode()}`). Export it as plain polygons."
        )
    stray = _STRAY_LINE.search(b"\n" + text)
    if stray:
        shown = stray[0].strip()[:40].decode(errors="replace")
        raise ValueError(f"{shown!r} is not a statement")
    return text
