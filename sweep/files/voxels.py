"""Scenes that are stored as voxels. Each reader gives a boolean array indexed [x, y, z]."""

import struct
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from sweep.files.arrays import open_arrays
from sweep.files.limits import MAX_SCENE_ELEMENTS, Budget, read_bytes, reading, shape_text

MAX_BYTES = 72 * 2**20  # a full 256³ model fits in either format
MAX_CHUNKS = 100_000
_NAMES = ("scene", "voxels", "occupied", "v")


def read_array(path: Path) -> np.ndarray:
    """The file's only 3D array, or the one with a usual name. What is not zero is occupied."""
    with open_arrays(path, MAX_SCENE_ELEMENTS) as file:
        shapes = {name: variable.shape for name, variable in file.variables.items()}
        # MATLAB drops a last axis of length 1.
        ranks = (2, 3) if file.from_matlab else (3,)
        named = [n for n in map(file.find, _NAMES) if n and len(shapes[n]) in ranks]
        solid = [name for name, shape in shapes.items() if len(shape) == 3]
        found = named[:1] or solid or list(shapes)
        if len(found) != 1 or len(shapes[found[0]]) not in ranks:
            held = ", ".join(f"{n} ({shape_text(s)})" for n, s in list(shapes.items())[:20])
            raise InputError(
                f"Expected one 3D array, or one named scene, but it holds {held or 'nothing'}."
            )
        return np.atleast_3d(file.read(found)[0] != 0)


def read_binvox(path: Path) -> np.ndarray:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "binvox file"):
        if not data.startswith(b"#binvox"):
            raise ValueError("it does not begin with #binvox")
        sides, start = None, 0
        while True:
            end = data.find(b"\n", start, 65_536)
            if end < 0:
                raise ValueError("the header has no `data` line")
            words, start = data[start:end].lower().split(), end + 1
            if words[:1] == [b"dim"]:
                sides = [int(word) for word in words[1:]]
            elif words == [b"data"]:
                break
        if sides is None or len(sides) != 3:
            raise ValueError("the header has no `dim` line of three sizes")
        count = Budget(MAX_SCENE_ELEMENTS).spend("The model", sides)
        pairs = np.frombuffer(data, np.uint8, (len(data) - start) // 2 * 2, start).reshape(-1, 2)
        if (held := int(pairs[:, 1].sum(dtype=np.int64))) != count:
            raise ValueError(f"it holds {held:,} voxels of {count:,}")
        # y runs fastest, then z, then x.
        return np.repeat(pairs[:, 0] != 0, pairs[:, 1]).reshape(sides).transpose(0, 2, 1)


def read_vox(path: Path) -> np.ndarray:
    """A MagicaVoxel file of one model."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "MagicaVoxel file"):
        if data[:4] != b"VOX " or data[8:12] != b"MAIN":
            raise ValueError("it does not begin with VOX and MAIN")
        content, children = struct.unpack_from("<II", data, 12)
        at, end = 20 + content, 20 + content + children
        if end > len(data):
            raise ValueError(f"it has {len(data):,} bytes of {end:,}")
        chunks: dict[bytes, list[memoryview]] = {b"SIZE": [], b"XYZI": []}
        for _ in range(MAX_CHUNKS):
            if at >= end:
                break
            name, content, children = struct.unpack_from("<4sII", data, at)
            chunks.get(name, []).append(memoryview(data)[at + 12 : at + 12 + content])
            at += 12 + content + children
        if at != end or not chunks[b"SIZE"] or len(chunks[b"SIZE"]) != len(chunks[b"XYZI"]):
            raise ValueError("its chunks do not make up a model")
        if len(chunks[b"SIZE"]) > 1:
            raise InputError(
                f"It holds {len(chunks[b'SIZE'])} models. Merge them into one (in MagicaVoxel: "
                "select all, then Union), or export a mesh."
            )
        sides, cells = struct.unpack_from("<3i", chunks[b"SIZE"][0]), chunks[b"XYZI"][0]
        Budget(MAX_SCENE_ELEMENTS).spend("The model", sides)
        count = struct.unpack_from("<I", cells)[0]
        scene = np.zeros(sides, bool)
        scene[tuple(np.frombuffer(cells, np.uint8, 4 * count, 4).reshape(-1, 4).T[:3])] = True
        return scene
