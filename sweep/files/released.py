"""Scene files as release 1.0.0 read them, and layouts as 1.1 did, faults included.

Their run folders hold such a file and not what was read from it, so they replay and extend by way
of this module. Nothing else may use it, and what it returns must never change. The files were
accepted then, so their checks are not repeated.
"""

import csv
import io
import re
import struct
from pathlib import Path

import numpy as np

from scenarios.inputs import Layout
from scenarios.scenario import Shape
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.layout_document import read_layout_document
from sweep.files.limits import MAX_SCENE_ELEMENTS, reading
from sweep.files.positions import read_aps
from sweep.files.scenes.binvox import read_binvox
from sweep.files.scenes.content import AXES, Voxels
from sweep.files.text import decode
from sweep.parameters.declared import fold

SAMPLES_PER_CHUNK = 2**19
_AP_NAMES = ("aps", "ap_positions", "access_point", "access_points")
_USER_NAMES = ("users", "user", "user_positions", "ue", "ues")


def released_voxels(path: Path, grid: Shape, up: str) -> np.ndarray:
    """Return the voxels [x, y, z] that release 1.0.0 made of a scene file."""
    kind = path.suffix.lower().removeprefix(".")
    with reading(path, "scene file"):
        if kind in ("obj", "ply", "stl"):
            return _fit_mesh(_triangles(path.read_bytes(), kind)[..., AXES[up]], grid)
        if kind == "vox":
            cells = _first_model(path.read_bytes())
        elif kind == "binvox":
            cells = read_binvox(path).cells
        else:
            cells = _array(path)
        return Voxels(cells).fit(grid, up).voxels


def _array(path: Path) -> np.ndarray:
    """It took any non-zero entry for a voxel, also of a list of points or of MATLAB's objects."""
    with open_arrays(path, MAX_SCENE_ELEMENTS) as file:
        variables = file.variables | file.bookkeeping
        ranks = {name: len(variable.shape) for name, variable in variables.items()}
        scene_ranks = (2, 3) if file.from_matlab else (3,)
        usual = map(file.find, ("scene", "voxels", "occupied", "v"))
        named = [name for name in usual if name and ranks[name] in scene_ranks]
        three_dimensional = [name for name, rank in ranks.items() if rank == 3]
        name = (named or three_dimensional or list(file.bookkeeping or variables))[0]
        file.variables = variables
        return np.atleast_3d(file.read([name])[0] != 0)


def _first_model(data: bytes) -> np.ndarray:
    """It read the first model of a .vox file, and not the scene graph."""
    starts: dict[bytes, int] = {}  # of each chunk's content
    offset = 20 + struct.unpack_from("<I", data, 12)[0]
    while b"SIZE" not in starts or b"XYZI" not in starts:
        name, content_bytes, children_bytes = struct.unpack_from("<4sII", data, offset)
        starts[name] = offset + 12
        offset += 12 + content_bytes + children_bytes
    scene = np.zeros(struct.unpack_from("<3i", data, starts[b"SIZE"]), bool)
    count = struct.unpack_from("<I", data, starts[b"XYZI"])[0]
    cells = np.frombuffer(data, np.uint8, 4 * count, starts[b"XYZI"] + 4).reshape(-1, 4)
    scene[tuple(cells.T[:3])] = True
    return scene


def _triangles(data: bytes, kind: str) -> np.ndarray:
    import trimesh

    if kind == "ply":
        is_text = b"format ascii" in data[:1024].replace(b"\0", b"").lower()
    elif kind == "stl":
        is_text = b"endsolid" in data[-1024:].replace(b"\0", b"").lower()
    else:
        is_text = True
    if is_text:
        data = decode(data).encode()
    mesh = trimesh.load(io.BytesIO(data), kind, force="mesh", process=False, skip_materials=True)
    return np.array(getattr(mesh, "triangles", ()), float)


def _fit_mesh(triangles: np.ndarray, grid: Shape) -> np.ndarray:
    extent = np.ptp(triangles, axis=(0, 1))
    scale = min(side / length for side, length in zip(grid, extent, strict=True) if length)
    x, y, z = (max(int(length * scale + 0.5), 1) for length in extent)
    left = (grid[0] - x) // 2
    front = (grid[1] - y) // 2
    scene = np.zeros(grid, bool)
    scene[left : left + x, front : front + y, :z] = _sample_and_fill(triangles, (x, y, z))
    return scene


def _sample_and_fill(triangles: np.ndarray, shape: Shape) -> np.ndarray:
    """It marked the cells of points half a cell apart on each triangle, and filled all holes."""
    from scipy.ndimage import binary_fill_holes

    low = triangles.min((0, 1))
    extent = np.ptp(triangles, axis=(0, 1))
    corners = (triangles - low) / np.where(extent > 0, extent, 1) * (np.array(shape) - 1e-6)
    longest_edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(1)
    divisions = np.ceil(2 * longest_edges).astype(int) + 1
    surface = np.zeros(shape, bool)
    for n in np.unique(divisions):
        i, j = np.tril_indices(n + 1)
        barycentric = np.stack([n - i, i - j, j], axis=1) / n
        alike = corners[divisions == n]
        for chunk in np.array_split(alike, 1 + len(alike) * len(barycentric) // SAMPLES_PER_CHUNK):
            surface[tuple((barycentric @ chunk).reshape(-1, 3).astype(int).T)] = True
    return np.asarray(binary_fill_holes(surface))


def released_layout(path: Path) -> Layout:
    """Return the positions that release 1.1 read from a layout file."""
    suffix = path.suffix.lower()
    with reading(path, "layout file"):
        if suffix in (".npz", ".mat"):
            return _layout_of_arrays(path)
        text = decode(path.read_bytes())
        if suffix in (".csv", ".tsv", ".txt"):
            return _layout_of_table(text)
        layout, _ = read_layout_document(text, unit_from_prose=False)
        return layout


def _layout_of_arrays(path: Path) -> Layout:
    with open_arrays(path, MAX_SCENE_ELEMENTS) as file:
        users = _first_positions(file, _USER_NAMES)
        antennas = _first_positions(file, ("antenna_positions",))
        if antennas is None:
            return Layout(_first_positions(file, _AP_NAMES), users)
        ap = read_aps(file, antennas)
        return Layout(np.array([antennas[ap == one] for one in range(ap.max() + 1)]), users)


def _first_positions(file: ArrayFile, names: tuple[str, ...]) -> np.ndarray | None:
    """It took each row of a 3×3 array for a position."""
    for name in names:
        if file.find(name):
            positions = np.atleast_2d(file.real(name, "positions"))
            return np.ascontiguousarray(positions if positions.shape[1] == 3 else positions.T)
    return None


def _layout_of_table(text: str) -> Layout:
    """It knew only headings that name kind, x, y and z, and no unit but the metre."""
    lines = [re.sub(r"(^|\s)#.*|^```.*", "", line).strip() for line in text.split("\n")]
    last_line = next(line for line in reversed(lines) if line)
    delimiter = next((mark for mark in "\t;|," if last_line.count(mark) >= 3), " ")
    columns = ["kind", "x", "y", "z"]
    positions: dict[str, list[list[float]]] = {}
    for line in lines:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells]
        names = [re.sub(r"_*(_m)?(\[m\])?(\(m\))?$", "", fold(cell)) for cell in cells]
        names = ["kind" if name in ("type", "role") else name for name in names]
        numbers = sum(bool(re.match(r"[-+−]?\.?\d", cell)) for cell in cells)
        if not positions and {"kind", "x", "y", "z"} <= set(names):
            columns = names
        elif any(cells) and (positions or numbers > 1 or fold(cells[0]) in ("ap", "user")):
            row = dict(zip(columns, cells, strict=False))
            is_user = fold(row["kind"]).rstrip("0123456789_") in _USER_NAMES
            texts = [row[axis] for axis in "xyz" if axis in row]
            texts += [cell for cell in cells[len(columns) :] if cell]
            plain = (text.replace(",", ".").replace("−", "-").removesuffix("m") for text in texts)
            positions.setdefault("users" if is_user else "aps", []).append(list(map(float, plain)))
    return Layout(**{kind: np.array(rows) for kind, rows in positions.items()})
