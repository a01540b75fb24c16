"""Meshes, and writers of each mesh format in the spellings that programs give it.

A mesh is its vertices (n, 3) and a list of faces, each a list of indices.
"""

import base64
import json
import struct
from pathlib import Path

import numpy as np
import trimesh
from scipy.io import savemat

_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
_SIDES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]


def boxes(*corners):
    """From pairs of a lowest and a highest corner. The faces look outwards."""
    vertices = [np.where(_CORNERS, high, low) for low, high in corners]
    faces = [[8 * n + index for index in side] for n in range(len(corners)) for side in _SIDES]
    return np.vstack(vertices) * 1.0, faces


def cubes(scene):
    return boxes(*((cell, cell + 1) for cell in np.argwhere(scene)))


def skin(scene):
    """The faces that voxels show."""
    (vertices, faces), around = cubes(scene), np.pad(scene, 1)
    steps = [sign * axis for axis in np.eye(3, dtype=int) for sign in (-1, 1)]
    hidden = [around[tuple(cell + 1 + step)] for cell in np.argwhere(scene) for step in steps]
    faces = np.array(faces)[np.logical_not(hidden)]
    places, welded = np.unique(vertices[faces.ravel()], axis=0, return_inverse=True)
    return places, welded.reshape(-1, 4).tolist()


def fans(faces):
    return [[face[0], *face[i : i + 2]] for face in faces for i in range(1, len(face) - 1)]


def _words(values, form="{:.6f}"):
    return " ".join(map(form.format, values))


def obj(vertices, faces, corner="{}", line="{}\n", encoding="ascii", head=""):
    lines = [f"v {_words(vertex)}" for vertex in vertices]
    lines += [f"f {_words(np.add(face, 1), corner)}" for face in faces]
    return (head + "".join(map(line.format, lines))).encode(encoding)


def relative_obj(vertices, faces):
    return b"".join(obj(vertices[face], [np.arange(-len(face), 0) - 1]) for face in faces)


def ply(vertices, faces, order="", kind="float", counter="uchar", end="\n"):
    form = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = [
        "ply",
        f"format {form} 1.0",
        "comment caf\xe9",
        f"element vertex {len(vertices)}",
        "property uchar red",
        *(f"property {kind} {axis}" for axis in "xyz"),
        f"element face {len(faces)}",
        "property short group",
        f"property list {counter} int vertex_indices",
        "property list uchar float texcoord",
        "element edge 1",
        "property int first",
        "end_header",
        "",
    ]
    count = {"uchar": "B", "uint32": "I"}[counter]
    rows = [(f"B3{kind[0]}", [9, *vertex]) for vertex in vertices.tolist()]
    rows += [(f"h{count}{len(face)}iB2f", [7, len(face), *face, 2, 0.5, 0.5]) for face in faces]
    body = (
        struct.pack(order + code, *row) if order else (_words(row, "{}") + end).encode()
        for code, row in [*rows, ("i", [0])]
    )
    return end.join(header).encode("latin-1") + b"".join(body)


def off(vertices, faces, head="OFF\n", colour=""):
    lines = [f"{head}{len(vertices)} {len(faces)} 0", *(_words(v) + colour for v in vertices)]
    lines += [_words([len(face), *face], "{}") + colour for face in faces]
    return "\n".join([*lines, ""]).encode()


def exported(vertices, faces, kind):
    data = trimesh.Trimesh(vertices, fans(faces), process=False).export(file_type=kind)
    return data.encode() if isinstance(data, str) else data


def gltf(vertices, faces, uri=None, mode=5):
    """Each quad is a strip or a fan, with interleaved vertices, under two nodes that move it."""
    stored = (vertices - [1, 2, 3])[:, [1, 0, 2]] * [1, -1, 1] / 2
    order = np.array(faces)[:, [0, 1, 3, 2] if mode == 5 else [0, 1, 2, 3]].astype("<u2")
    data = np.hstack([stored, stored]).astype("<f4").tobytes()
    views = [{"buffer": 0, "byteLength": len(data), "byteStride": 24}]
    views.append({"buffer": 0, "byteOffset": len(data), "byteLength": order.nbytes})
    data += order.tobytes()
    if uri:
        Path(uri.replace("%20", " ")).write_bytes(data)
    quad = {"bufferView": 1, "componentType": 5123, "count": 4, "type": "SCALAR"}
    places = {"bufferView": 0, "componentType": 5126, "count": len(stored), "type": "VEC3"}
    part = {"attributes": {"POSITION": 0}, "mode": mode}
    embedded = f"data:application/octet-stream;base64,{base64.b64encode(data).decode()}"
    return json.dumps(
        {
            "asset": {"version": "2.0"},
            "scenes": [{"nodes": [0]}],
            "images": [{"uri": "none.png"}],
            "nodes": [
                {"children": [1], "matrix": [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 1, 2, 3, 1]},
                {"mesh": 0, "scale": [2, 2, 2], "rotation": [0, 0, 0.5**0.5, 0.5**0.5]},
                {"mesh": 0, "translation": [99, 0, 0]},  # in no scene
            ],
            "meshes": [{"primitives": [part | {"indices": 1 + n} for n in range(len(faces))]}],
            "accessors": [places, *(quad | {"byteOffset": 8 * n} for n in range(len(faces)))],
            "bufferViews": views,
            "buffers": [{"byteLength": len(data), "uri": uri or embedded}],
        }
    ).encode()


def sionna(vertices, faces):
    """Half of the faces in each of two files, of which one is stored moved."""
    Path("meshes").mkdir(exist_ok=True)
    moved = (vertices - [1, 2, 3])[:, [1, 0, 2]] * [1, -1, 1] / 2
    Path("meshes/a.ply").write_bytes(ply(vertices, faces[::2], "<"))
    Path("meshes/b.obj").write_bytes(obj(moved, faces[1::2]))
    return rb"""<?xml version="1.0"?><scene version="2.1.0"><default name="size" value="2"/>
        <bsdf type="itu-radio-material" id="wood"><string name="type" value="wood"/></bsdf>
        <shape type="ply"><string name="filename" value="meshes/a.ply"/><ref id="wood"/></shape>
        <shape type="obj"><string name="filename" value="meshes\b.obj"/>
          <transform name="to_world">
            <scale value="$size"/><rotate z="1" angle="90"/><translate value="1, 2, 3"/>
          </transform>
        </shape></scene>"""


def patch(vertices, faces):
    savemat("patch.mat", {"Vertices": vertices, "Faces": np.add(faces, 1.0)})
    return Path("patch.mat").read_bytes()


WRITERS = {
    "plain.obj": obj,
    "relative.obj": relative_obj,
    "textured.obj": lambda *m: obj(*m, "{}/1/1", head="mtllib a b.mtl\nvt 0 0\nvn 0 0 1\ng 1 2\n"),
    "commented.obj": lambda *m: obj(*m, "{}//1", "  {} # note\r\n", head="# C:\\\n"),
    "tabs.obj": lambda *m: obj(*m).replace(b" ", b"\t").replace(b"\n", b"\r"),
    "continued.obj": lambda *m: obj(*m, "\\\n{}"),
    "utf16.obj": lambda *m: obj(*m, encoding="utf-16", head="o Stühle\n"),
    "text.ply": lambda *m: ply(*m, end="\r\n"),
    "little.ply": lambda *m: ply(*m, "<"),
    "mixed.ply": lambda v, f: ply(v, f[:3] + fans(f[3:]), ">", "double", "uint32"),
    "trimesh.ply": lambda *m: exported(*m, "ply"),
    "plain.off": off,
    "glued.off": lambda *m: off(*m, "OFF"),
    "coloured.off": lambda *m: off(*m, "# made by hand\nCOFF\n\n", " 255 0 0 255"),
    "binary.stl": lambda *m: exported(*m, "stl"),
    "padded.stl": lambda *m: b"solid" + exported(*m, "stl")[5:] + bytes(100),
    "text.stl": lambda *m: exported(*m, "stl_ascii"),
    "utf16.STL": lambda *m: exported(*m, "stl_ascii").decode().upper().encode("utf-16"),
    "trimesh.glb": lambda *m: exported(*m, "glb"),
    "embedded.gltf": gltf,
    "beside.gltf": lambda *m: gltf(*m, "the%20buffer.bin", mode=6),
    "sionna.xml": sionna,
    "patch.mat": patch,
}
