"""Scenes in NumPy and MATLAB files: a 3D array, a list of points, or vertices and faces."""

from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from sweep.files.arrays import MAX_NAMES_SHOWN, ArrayFile, open_arrays
from sweep.files.limits import MAX_SCENE_ELEMENTS, shape_text
from sweep.files.scenes.content import Content, Mesh, Points, Voxels
from sweep.files.scenes.points import without_missing_returns
from sweep.files.scenes.polygons import triangulate
from sweep.files.scenes.rows import as_integers

MAX_POINT_COLUMNS = 9  # x, y and z, a normal and a colour
_VOXEL_NAMES = ("scene", "voxels", "occupied", "v")
_POINT_NAMES = ("points", "xyz", "location", "vertices")
_MESH_NAMES = (("vertices", "faces"), ("V", "F"), ("points", "ConnectivityList"))


def read_arrays(path: Path) -> Content:
    """Read the variable with a usual name, or else the only 3D one, or else the only one."""
    with open_arrays(path, MAX_SCENE_ELEMENTS) as file:
        mesh_names = _mesh_variables(file)
        if mesh_names:
            return _read_mesh(file, *mesh_names)
        candidates = _candidates(file)
        if len(candidates) == 1:
            content = _read_points_or_voxels(file, candidates[0], path)
            if content is not None:
                return content
        shown = list(file.variables.items())[:MAX_NAMES_SHOWN]
        held = ", ".join(f"{name} ({shape_text(variable.shape)})" for name, variable in shown)
        raise InputError(
            "Expected one 3D array, one list of points (N×3), or a variable named scene or points, "
            f"but it holds {held or 'nothing'}."
        )


def _three_dimensional(file: ArrayFile) -> list[str]:
    return [name for name, variable in file.variables.items() if len(variable.shape) == 3]


def _present(file: ArrayFile, names: tuple[str, ...]) -> list[str]:
    """Return those of `names` that the file has, as it spells them."""
    return [name for name in map(file.find, names) if name]


def _mesh_variables(file: ArrayFile) -> tuple[str, str] | None:
    """Return the names of the vertices and the faces, if the file holds a mesh and no 3D array."""
    if _three_dimensional(file):
        return None
    for vertices, faces in _MESH_NAMES:
        vertex_shape = file.shape(vertices)
        face_shape = file.shape(faces)
        if 3 in vertex_shape and max(face_shape, default=0) >= 3:
            return vertices, faces
    return None


def _candidates(file: ArrayFile) -> list[str]:
    """Return the variables that are the likeliest to be the scene. Several mean that none is."""
    three_dimensional = _three_dimensional(file)
    voxel_names = _present(file, _VOXEL_NAMES)
    point_names = _present(file, _POINT_NAMES)
    # MATLAB drops a last axis of length 1, so a flat scene has two axes there.
    ranks = (2, 3) if file.from_matlab or not three_dimensional else (3,)
    named_voxels = [name for name in voxel_names if len(file.shape(name)) in ranks]
    # These cannot be read, and choosing one gives the message that says why.
    objects = [name for name in voxel_names if not file.variables[name].load]
    for found in (named_voxels[:1], three_dimensional, point_names[:1], objects[:1]):
        if found:
            return found
    return list(file.variables)


def _read_points_or_voxels(file: ArrayFile, name: str, path: Path) -> Points | Voxels | None:
    values = file.read_one(name, allow_nan=True)
    named_as_points = name in _present(file, _POINT_NAMES)
    points = _as_points(values, named_as_points, may_be_flat_scene=file.from_matlab)
    if points is not None:
        return without_missing_returns(points.astype(float), path)
    if values.dtype.kind in "fc" and not np.isfinite(values).all():
        raise InputError(
            f"{name} holds NaN or infinite values. Put 0 in the voxels that are empty."
        )
    if values.ndim == 3 or (values.ndim == 2 and file.from_matlab):
        return Voxels(np.atleast_3d(values != 0))
    return None


def _as_points(
    values: np.ndarray, named_as_points: bool, may_be_flat_scene: bool
) -> np.ndarray | None:
    """Return (n, 3) if `values` lists points. Colours or normals may follow the coordinates."""
    is_depth_image = values.ndim == 3 and values.shape[2] == 3 and values.dtype.kind == "f"
    if named_as_points and is_depth_image:
        values = values.reshape(-1, 3)
    if values.ndim != 2 or values.dtype.kind not in "iuf":
        return None
    if may_be_flat_scene and not named_as_points and np.isin(values, (0, 1)).all():
        return None
    for rows in (values, values.T):
        count, width = rows.shape
        if width == 3:
            return rows
        is_long_and_dense = count > 4 * width and np.count_nonzero(rows) > rows.size / 2
        has_extra_columns = 3 < width <= MAX_POINT_COLUMNS and count != 3
        if has_extra_columns and (is_long_and_dense or named_as_points):
            return rows[:, :3]
    return None


def _read_mesh(file: ArrayFile, vertex_name: str, face_name: str) -> Mesh | Points:
    """Read vertices and faces, which may be in rows or columns and count from 0 or from 1."""
    vertices = file.real(vertex_name, "rows of x, y and z")
    faces = file.real(face_name, "a row of vertex numbers for each face")
    faces = as_integers(np.atleast_2d(faces))
    if vertices.shape[-1] != 3:
        vertices = vertices.T
        faces = faces.T
    elif len(faces) in (3, 4) and faces.shape[1] > 4:
        faces = faces.T
    counts_from_one = faces.min() > 0 and (file.from_matlab or faces.max() == len(vertices))
    if counts_from_one:
        faces = faces - 1
    return triangulate(vertices, faces.ravel(), np.full(len(faces), faces.shape[1]))
