"""Scenes in NumPy and MATLAB files: a 3D array, a list of points, or vertices and faces."""

from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.limits import MAX_SCENE_ELEMENTS, shape_text
from sweep.files.scenes.content import Content, Mesh, Points, Voxels
from sweep.files.scenes.points import scanned
from sweep.files.scenes.polygons import surface
from sweep.files.scenes.rows import whole

_VOXELS = ("scene", "voxels", "occupied", "v")
_POINTS = ("points", "xyz", "location", "vertices")
_MESHES = (("vertices", "faces"), ("V", "F"), ("points", "ConnectivityList"))


def read_arrays(path: Path) -> Content:
    """The variable with a usual name, or else the only 3D one, or the only one."""
    with open_arrays(path, MAX_SCENE_ELEMENTS) as file:
        shapes = {name: variable.shape for name, variable in file.variables.items()}
        solid = [name for name, shape in shapes.items() if len(shape) == 3]
        for vertices, faces in _MESHES if not solid else ():
            places, corners = (shapes.get(file.find(name) or "", ()) for name in (vertices, faces))
            if 3 in places and max(corners, default=0) >= 3:
                return _mesh(file, vertices, faces)
        voxels, points = ([n for n in map(file.find, names) if n] for names in (_VOXELS, _POINTS))
        ranks = (2, 3) if file.from_matlab or not solid else (3,)
        named = [name for name in voxels if len(shapes[name]) in ranks]
        objects = [name for name in voxels if not file.variables[name].load]
        found = named[:1] or solid or points[:1] or objects[:1] or list(shapes)
        if len(found) == 1:
            values = file.read(found, gaps=True)[0]
            if (listed := _listed(values, found[0] in points, file.from_matlab)) is not None:
                return scanned(listed.astype(float), path)
            if values.dtype.kind in "fc" and np.isnan(values).any():
                raise InputError(f"{found[0]} holds NaN. Put 0 in the voxels that are empty.")
            # MATLAB drops a last axis of length 1.
            if values.ndim == 3 or (values.ndim == 2 and file.from_matlab):
                return Voxels(np.atleast_3d(values != 0))
        held = ", ".join(f"{n} ({shape_text(s)})" for n, s in list(shapes.items())[:20])
        raise InputError(
            "Expected one 3D array, one list of points (N×3), or a variable named scene or points, "
            f"but it holds {held or 'nothing'}."
        )


def _listed(values: np.ndarray, named: bool, may_be_slab: bool) -> np.ndarray | None:
    """(n, 3) if `values` is a list of points. Colours or normals may follow the coordinates."""
    if named and values.ndim == 3 and values.shape[2] == 3 and values.dtype.kind == "f":
        values = values.reshape(-1, 3)  # a depth camera's rows and columns
    if values.ndim != 2 or values.dtype.kind not in "iuf":
        return None
    if may_be_slab and not named and np.isin(values, (0, 1)).all():
        return None
    for rows in (values, values.T):
        long = len(rows) > 4 * rows.shape[1] and np.count_nonzero(rows) > rows.size / 2
        if rows.shape[1] == 3 or (3 < rows.shape[1] <= 9 and len(rows) != 3 and (long or named)):
            return rows[:, :3]
    return None


def _mesh(file: ArrayFile, vertices: str, faces: str) -> Mesh | Points:
    places = file.real(vertices, "rows of x, y and z")
    corners = whole(np.atleast_2d(file.real(faces, "a row of vertex numbers for each face")))
    if places.shape[-1] != 3 or (len(corners) in (3, 4) and corners.shape[1] > 4):
        places, corners = places if places.shape[-1] == 3 else places.T, corners.T
    first = 1 if corners.min() > 0 and (file.from_matlab or corners.max() == len(places)) else 0
    return surface(places, corners.ravel() - first, np.full(len(corners), corners.shape[1]))
