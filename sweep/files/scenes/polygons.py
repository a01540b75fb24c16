"""From the faces that a file declares to a checked mesh of triangles."""

import math
from collections.abc import Sequence

import numpy as np

from scenarios.errors import InputError
from sweep.files.scenes.content import Mesh, Points, check_coordinates, point_cloud

MAX_BYTES = 2**29  # of a mesh or point file, with the files that it names
MAX_CORNERS = 100_000  # of one face
MAX_REPEATED = 2**22  # triangles and vertices that repeating a part may add
CORNERS_PER_CHUNK = 2**18  # limits the memory that triangulating takes


def triangulate(
    vertices: np.ndarray, corners: np.ndarray, corner_counts: np.ndarray
) -> Mesh | Points:
    """Check polygons and split them into triangles. Without any, the vertices are a point cloud.

    Face i has the next `corner_counts[i]` of `corners`, which index `vertices` (n, 3).
    """
    has_area = corner_counts >= 3  # dots and edges have none
    if not has_area.all():
        corners = corners[np.repeat(has_area, corner_counts)]
        corner_counts = corner_counts[has_area]
    if not len(corner_counts):
        return point_cloud(vertices)
    if corner_counts.max() > MAX_CORNERS:
        raise InputError(f"A face has over {MAX_CORNERS:,} corners. Export it as triangles.")
    if corners.min() < 0 or corners.max() >= len(vertices):
        raise ValueError("a face names a vertex that is not there")
    check_coordinates(vertices)
    corners = corners.astype(np.int32, copy=False)
    if corner_counts.max() == 3:
        return Mesh(vertices, corners.reshape(-1, 3))
    starts = np.cumsum(corner_counts, dtype=np.int64) - corner_counts
    triangles = []
    for count in np.unique(corner_counts).tolist():
        own_starts = starts[corner_counts == count]
        chunks = math.ceil(len(own_starts) * count / CORNERS_PER_CHUNK)
        for chunk in np.array_split(own_starts, chunks):
            triangles += _split_faces(vertices, corners[chunk[:, None] + np.arange(count)])
    return Mesh(vertices, np.concatenate(triangles, dtype=np.int32))


def _split_faces(vertices: np.ndarray, faces: np.ndarray) -> list[np.ndarray]:
    """Return arrays of triangles for `faces` (n, corners).

    A fan from the first corner serves if none of its triangles is turned over.
    """
    count = faces.shape[1]
    spokes = vertices[faces[:, 1:]].astype(float) - vertices[faces[:, :1]]
    spokes /= abs(spokes).max((1, 2), keepdims=True).clip(1e-300)  # so that nothing overflows
    fan_normals = np.cross(spokes[:, :-1], spokes[:, 1:])
    face_normals = fan_normals.sum(1)
    concave = (np.einsum("fcx,fx->fc", fan_normals, face_normals) < 0).any(1)
    fan = np.column_stack([np.zeros(count - 2, int), np.arange(1, count - 1), np.arange(2, count)])
    triangles = [faces[~concave][:, fan].reshape(-1, 3)]
    if count == 4:  # the other diagonal lies inside
        triangles.append(faces[concave][:, (fan + 1) % 4].reshape(-1, 3))
    else:
        for face, normal in zip(faces[concave], face_normals[concave], strict=True):
            triangles.append(_clip_ears(vertices, face, normal))
    return triangles


def _clip_ears(vertices: np.ndarray, face: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Triangulate one concave face by ear clipping, keeping the direction of its `normal`."""
    from mapbox_earcut import triangulate_float64

    axis = int(abs(normal).argmax())
    other_axes = [(axis + 1) % 3, (axis + 2) % 3]
    outline = np.ascontiguousarray(vertices[face][:, other_axes], float)
    ears = triangulate_float64(outline, np.array([len(face)], np.uint32)).reshape(-1, 3)
    first = outline[ears[:, 1]] - outline[ears[:, 0]]
    second = outline[ears[:, 2]] - outline[ears[:, 0]]
    signed_area = (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]).sum()
    if signed_area * normal[axis] <= 0:
        ears = ears[:, ::-1]
    return face[ears]


def join_parts(placed: Sequence[tuple[Mesh | Points, np.ndarray]]) -> Mesh | Points:
    """Join parts, each moved by a 4×4 matrix. Points count only if no part has faces."""
    _refuse_many_repeats([part for part, _ in placed])
    meshes = [(part, matrix) for part, matrix in placed if isinstance(part, Mesh)]
    if not meshes:
        clouds = [(part, matrix) for part, matrix in placed if isinstance(part, Points)]
        points = [_moved(cloud.points, matrix) for cloud, matrix in clouds]
        joined = point_cloud(np.concatenate([np.zeros((0, 3)), *points]))
        left_out = joined.left_out + sum(cloud.left_out for cloud, _ in clouds)
        return Points(joined.points, left_out=left_out)
    vertices = np.concatenate([_moved(mesh.vertices, matrix) for mesh, matrix in meshes])
    check_coordinates(vertices)
    faces = []
    first_vertex = 0
    for mesh, matrix in meshes:
        is_mirrored = np.linalg.det(matrix[:3, :3]) < 0  # which turns its faces over
        own_faces = mesh.faces[:, ::-1] if is_mirrored else mesh.faces
        faces.append(own_faces + first_vertex)
        first_vertex += len(mesh.vertices)
    return Mesh(vertices, np.concatenate(faces))


def _refuse_many_repeats(parts: Sequence[Mesh | Points]) -> None:
    """Refuse a small file that places its parts so often that they would fill the memory."""
    seen: set[Mesh | Points] = set()
    repeated = 0
    for part in parts:
        if part not in seen:
            seen.add(part)
        elif isinstance(part, Points):
            repeated += len(part.points)
        else:
            repeated += len(part.vertices) + len(part.faces)
    if repeated > MAX_REPEATED:
        raise InputError(
            f"Its repeated parts add over {MAX_REPEATED:,} triangles and vertices. Simplify them."
        )


def _moved(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.asarray(points @ matrix[:3, :3].T + matrix[:3, 3])
