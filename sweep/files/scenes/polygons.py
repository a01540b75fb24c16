"""From the faces that a file declares to a checked mesh of triangles."""

from collections.abc import Sequence

import numpy as np

from scenarios.errors import InputError
from sweep.files.scenes.content import Mesh, Points, check_coordinates, cloud

MAX_BYTES = 2**29  # of a mesh or point file, with the files that it names
MAX_CORNERS = 100_000  # of one face
MAX_PLACED = 2**22  # triangles and vertices that repeating a part may add
AT_ONCE = 2**18  # corners


def surface(vertices: np.ndarray, corners: np.ndarray, counts: np.ndarray) -> Mesh | Points:
    """Face i has the next counts[i] of `corners`, which index `vertices`. With none, points."""
    if len(counts) and counts.min() < 3:  # dots and edges have no surface
        corners, counts = corners[np.repeat(counts >= 3, counts)], counts[counts >= 3]
    if not len(counts):
        return cloud(vertices)
    if counts.max() > MAX_CORNERS:
        raise InputError(f"A face has over {MAX_CORNERS:,} corners. Export it as triangles.")
    if corners.min() < 0 or corners.max() >= len(vertices):
        raise ValueError("a face names a vertex that is not there")
    check_coordinates(vertices)
    corners = corners.astype(np.int32, copy=False)
    if counts.max() == 3:
        return Mesh(vertices, corners.reshape(-1, 3))
    starts, triangles = np.cumsum(counts, dtype=np.int64) - counts, []
    for count in np.unique(counts).tolist():
        alike = starts[counts == count]
        for some in np.array_split(alike, -(-len(alike) * count // AT_ONCE)):
            triangles += _triangles(vertices, corners[some[:, None] + np.arange(count)])
    return Mesh(vertices, np.concatenate(triangles, dtype=np.int32))


def _triangles(vertices: np.ndarray, faces: np.ndarray) -> list[np.ndarray]:
    """Of faces (n, corners). A fan serves if none of its triangles is turned over."""
    count = faces.shape[1]
    spokes = vertices[faces[:, 1:]].astype(float) - vertices[faces[:, :1]]
    spokes /= abs(spokes).max((1, 2), keepdims=True).clip(1e-300)
    areas = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = areas.sum(1)
    concave = (np.einsum("fcx,fx->fc", areas, normals) < 0).any(1)
    fan = np.column_stack([np.zeros(count - 2, int), np.arange(1, count - 1), np.arange(2, count)])
    triangles = [faces[~concave][:, fan].reshape(-1, 3)]
    if count == 4:  # the other diagonal lies inside
        return [*triangles, faces[concave][:, (fan + 1) % 4].reshape(-1, 3)]
    return triangles + [
        _ears(vertices, face, normal)
        for face, normal in zip(faces[concave], normals[concave], strict=True)
    ]


def _ears(vertices: np.ndarray, face: np.ndarray, normal: np.ndarray) -> np.ndarray:
    from mapbox_earcut import triangulate_float64

    axis = int(abs(normal).argmax())
    flat = np.ascontiguousarray(vertices[face][:, [(axis + 1) % 3, (axis + 2) % 3]], float)
    ears = triangulate_float64(flat, np.array([len(face)], np.uint32)).reshape(-1, 3)
    (ax, ay), (bx, by) = (flat[ears[:, 1:]] - flat[ears[:, :1]]).transpose(1, 2, 0)
    return face[ears if (ax * by - ay * bx).sum() * normal[axis] > 0 else ears[:, ::-1]]


def assembled(placed: Sequence[tuple[Mesh | Points, np.ndarray]]) -> Mesh | Points:
    """Parts, each moved by a 4×4 matrix. Points count only if no part has faces."""
    meshes = [(part, matrix) for part, matrix in placed if isinstance(part, Mesh)]
    sizes = [
        (id(part), len(part.points if isinstance(part, Points) else part.vertices))
        for part, _ in placed
    ] + [(-id(part), len(part.faces)) for part, _ in meshes]
    if sum(size for _, size in sizes) - sum(dict(sizes).values()) > MAX_PLACED:
        raise InputError(
            f"Its repeated parts add over {MAX_PLACED:,} triangles and vertices. Simplify them."
        )

    def moved(places: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(places @ matrix[:3, :3].T + matrix[:3, 3])

    if not meshes:
        clouds = [moved(part.points, matrix) for part, matrix in placed if isinstance(part, Points)]
        return cloud(np.concatenate([np.zeros((0, 3)), *clouds]))
    vertices = np.concatenate([moved(mesh.vertices, matrix) for mesh, matrix in meshes])
    check_coordinates(vertices)
    firsts = np.cumsum([0] + [len(mesh.vertices) for mesh, _ in meshes]).tolist()
    faces = [  # a mirror turns a face over
        mesh.faces[:, :: -1 if np.linalg.det(matrix[:3, :3]) < 0 else 1] + first
        for (mesh, matrix), first in zip(meshes, firsts, strict=False)
    ]
    return Mesh(vertices, np.concatenate(faces))
