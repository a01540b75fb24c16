"""Scene files as release 1.0.0 read them, and layouts as 1.1 did, faults included.

Their run folders hold such a file and not what was read from it, so they replay and extend by way
of this module. Nothing else may use it, and what it returns must never change.
"""

import csv
import io
import re
import struct
from pathlib import Path

import numpy as np

from scenarios.inputs import Layout
from scenarios.scenario import Shape
from sweep.files.arrays import open_arrays
from sweep.files.layout import read_layout
from sweep.files.limits import MAX_SCENE_ELEMENTS, reading
from sweep.files.positions import read_aps
from sweep.files.scenes.binvox import read_binvox
from sweep.files.scenes.content import AXES, Voxels
from sweep.files.text import decode
from sweep.parameters.declared import fold

_APS = ("aps", "ap_positions", "access_point", "access_points")
_USERS = ("users", "user", "user_positions", "ue", "ues")


def released_voxels(path: Path, grid: Shape, up: str) -> np.ndarray:
    """For a file that 1.0.0 accepted, so its checks are not repeated."""
    kind = path.suffix.lower()[1:]
    with reading(path, "scene file"):
        if kind not in ("obj", "ply", "stl"):
            read = {"vox": _first_model, "binvox": lambda path: read_binvox(path).cells}
            return Voxels(read.get(kind, _array)(path)).fit(grid, up).voxels
        triangles = _triangles(path.read_bytes(), kind)[..., AXES[up]]
    extent = np.ptp(triangles, axis=(0, 1))
    scale = min(side / length for side, length in zip(grid, extent, strict=True) if length)
    x, y, z = (max(int(length * scale + 0.5), 1) for length in extent)
    scene, left, front = np.zeros(grid, bool), (grid[0] - x) // 2, (grid[1] - y) // 2
    scene[left : left + x, front : front + y, :z] = _sampled(triangles, (x, y, z))
    return scene


def _array(path: Path) -> np.ndarray:
    with open_arrays(path, MAX_SCENE_ELEMENTS) as file:
        variables = file.variables | file.bookkeeping
        ranks = {name: len(variable.shape) for name, variable in variables.items()}
        usual = map(file.find, ("scene", "voxels", "occupied", "v"))
        named = [n for n in usual if n and ranks[n] in ((2, 3) if file.from_matlab else (3,))]
        solid = [name for name, rank in ranks.items() if rank == 3]
        file.variables = variables
        name = (named or solid or list(file.bookkeeping or variables))[0]
        return np.atleast_3d(file.read([name])[0] != 0)


def _first_model(path: Path) -> np.ndarray:
    data, chunks = path.read_bytes(), dict[bytes, int]()
    at = 20 + struct.unpack_from("<I", data, 12)[0]
    while not {b"SIZE", b"XYZI"} <= chunks.keys():
        name, content, children = struct.unpack_from("<4sII", data, at)
        chunks[name], at = at + 12, at + 12 + content + children
    scene = np.zeros(struct.unpack_from("<3i", data, chunks[b"SIZE"]), bool)
    count = struct.unpack_from("<I", data, chunks[b"XYZI"])[0]
    cells = np.frombuffer(data, np.uint8, 4 * count, chunks[b"XYZI"] + 4).reshape(-1, 4)
    scene[tuple(cells.T[:3])] = True
    return scene


def _triangles(data: bytes, kind: str) -> np.ndarray:
    import trimesh

    head, tail = (part.replace(b"\0", b"").lower() for part in (data[:1024], data[-1024:]))
    if {"ply": b"format ascii" in head, "stl": b"endsolid" in tail}.get(kind, True):
        data = decode(data).encode()
    mesh = trimesh.load(io.BytesIO(data), kind, force="mesh", process=False, skip_materials=True)
    return np.array(getattr(mesh, "triangles", ()), float)


def _sampled(triangles: np.ndarray, shape: Shape) -> np.ndarray:
    from scipy.ndimage import binary_fill_holes

    low, extent = triangles.min((0, 1)), np.ptp(triangles, axis=(0, 1))
    corners = (triangles - low) / np.where(extent > 0, extent, 1) * (np.array(shape) - 1e-6)
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(1)
    divisions = np.ceil(2 * longest).astype(int) + 1
    surface = np.zeros(shape, bool)
    for n in np.unique(divisions):
        i, j = np.tril_indices(n + 1)
        weights, alike = np.stack([n - i, i - j, j], axis=1) / n, corners[divisions == n]
        for part in np.array_split(alike, 1 + len(alike) * len(weights) // 2**19):
            surface[tuple((weights @ part).reshape(-1, 3).astype(int).T)] = True
    solid: np.ndarray = binary_fill_holes(surface)
    return solid


def released_layout(path: Path) -> Layout:
    """For a file that 1.1 accepted. YAML and JSON are read as they were."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".npz", ".mat"):
        return read_layout(path)
    with reading(path, "layout file"):
        return (_layout_arrays if path.suffix.lower() in (".npz", ".mat") else _layout_table)(path)


def _layout_arrays(path: Path) -> Layout:
    with open_arrays(path, MAX_SCENE_ELEMENTS) as file:

        def rows(*names: str) -> np.ndarray | None:
            for name in filter(file.find, names):
                places = np.atleast_2d(file.real(name, "positions"))
                return np.ascontiguousarray(places if places.shape[1] == 3 else places.T)
            return None

        if (antennas := rows("antenna_positions")) is None:
            return Layout(rows(*_APS), rows(*_USERS))
        ap = read_aps(file, antennas)
        return Layout(np.array([antennas[ap == n] for n in range(ap.max() + 1)]), rows(*_USERS))


def _layout_table(path: Path) -> Layout:
    text = decode(path.read_bytes())
    lines = [re.sub(r"(^|\s)#.*|^```.*", "", line).strip() for line in text.split("\n")]
    last = next(line for line in reversed(lines) if line)
    delimiter = next((mark for mark in "\t;|," if last.count(mark) >= 3), " ")
    columns, places = ["kind", "x", "y", "z"], dict[str, list[list[float]]]()
    for line in lines:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells]
        names = [re.sub(r"_*(_m)?(\[m\])?(\(m\))?$", "", fold(cell)) for cell in cells]
        names = ["kind" if name in ("type", "role") else name for name in names]
        numbers = sum(bool(re.match(r"[-+−]?\.?\d", cell)) for cell in cells)
        if not places and {"kind", "x", "y", "z"} <= set(names):
            columns = names
        elif any(cells) and (places or numbers > 1 or fold(cells[0]) in ("ap", "user")):
            row = dict(zip(columns, cells, strict=False))
            kind = "users" if fold(row["kind"]).rstrip("0123456789_") in _USERS else "aps"
            texts = [*(row[x] for x in "xyz" if x in row), *filter(None, cells[len(columns) :])]
            plain = (x.replace(",", ".").replace("−", "-").removesuffix("m") for x in texts)
            places.setdefault(kind, []).append(list(map(float, plain)))
    return Layout(**{kind: np.array(rows) for kind, rows in places.items()})
