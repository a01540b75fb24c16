"""The flat faces of boxes and prisms, which reflect, scatter, and are handed to the ray tracer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.room.prisms import Prism, edge_lines

EDGE_TOLERANCE_M = 1e-9  # within which a point on an edge belongs to the face


@dataclass(frozen=True, eq=False)
class Faces:
    """F convex polygons. One with fewer corners than the others repeats its last corner."""

    corners: np.ndarray  # (F, n, 3) anticlockwise, as seen from the side that the normal is on
    normals: np.ndarray  # (F, 3) unit vectors, towards the air
    axes: np.ndarray  # (F, 3, 3) orthonormal rows: one is normal to the face, one along an edge

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Faces":
        return Faces(self.corners[chosen], self.normals[chosen], self.axes[chosen])

    def above_floor(self) -> "Faces":
        """Without the faces that lie on the floor, which a ray could not tell from the floor."""
        return self[self.corners[..., 2].max(1) > 0]

    def contain(self, face: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether each of `points` (n, 3), in the plane of its `face` (n,), is on that face."""
        lowest, highest = self.corners.min(1), self.corners.max(1)
        inside = (points >= lowest[face] - EDGE_TOLERANCE_M).all(1)
        inside &= (points <= highest[face] + EDGE_TOLERANCE_M).all(1)

        near = np.flatnonzero(inside)
        corners = self.corners[face[near]]
        edges = np.roll(corners, -1, axis=1) - corners
        inwards = np.cross(self.normals[face[near], None], edges)
        depths = ((points[near, None] - corners) * inwards).sum(2)  # times each edge's length
        inside[near] = (depths >= -EDGE_TOLERANCE_M * np.linalg.norm(edges, axis=2)).all(1)
        return np.asarray(inside)

    def triangles(self) -> np.ndarray:
        """(n, 3 corners, 3): each face as a fan of triangles."""
        fan = [[0, corner, corner + 1] for corner in range(1, self.corners.shape[1] - 1)]
        triangles = self.corners[:, fan].reshape(-1, 3, 3)
        has_area = (triangles[:, 1] != triangles[:, 2]).any(1)
        return np.asarray(triangles[has_area])


def _box_corner_table() -> np.ndarray:
    """[face, corner, axis]: whether a corner has the box's high coordinate, for 2·axis + end.

    The corners run anticlockwise as seen from the high side of the face's axis.
    """
    table = np.zeros((3, 2, 4, 3), bool)
    for axis in range(3):
        table[axis, 1, :, axis] = True
        table[axis, :, [1, 2], (axis + 1) % 3] = True
        table[axis, :, [2, 3], (axis + 2) % 3] = True
    return table.reshape(6, 4, 3)


_IS_HIGH = _box_corner_table()
_OUTWARDS = np.array([[-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0], [0, 0, -1], [0, 0, 1]], float)


def box_faces(boxes: np.ndarray, inside: bool = False) -> Faces:
    """The six faces of each box, in the order 2·axis + end. A room is seen from `inside`."""
    normals = -_OUTWARDS if inside else _OUTWARDS
    faces_the_low_side = normals.sum(1) < 0
    is_high = np.where(faces_the_low_side[:, None, None], _IS_HIGH[:, ::-1], _IS_HIGH)
    corners = np.where(is_high, boxes[:, None, None, 1], boxes[:, None, None, 0])
    return Faces(
        corners=corners.reshape(-1, 4, 3),
        normals=np.tile(normals, (len(boxes), 1)),
        axes=np.broadcast_to(np.eye(3), (6 * len(boxes), 3, 3)),
    )


def room_faces(room: np.ndarray) -> tuple[Faces, Faces]:
    """The four walls, and the floor with the ceiling."""
    faces = box_faces(np.array([[np.zeros(3), room]]), inside=True)
    return faces[:4], faces[4:]


def prism_faces(prisms: Iterable[Prism]) -> Faces:
    """The sides, the bottom and the top of each prism."""
    groups = []
    for prism in prisms:
        count = len(prism.outline)
        lower = np.column_stack([prism.outline, np.full(count, prism.bottom)])
        upper = np.column_stack([prism.outline, np.full(count, prism.top)])
        outwards = np.column_stack([edge_lines(prism.outline)[0], np.zeros(count)])
        up = np.tile([0.0, 0.0, 1.0], (count, 1))
        axes = np.stack([outwards, np.cross(up, outwards), up], axis=1)

        following = np.roll(np.arange(count), -1)
        sides = np.stack([lower, lower[following], upper[following], upper], axis=1)
        groups.append(Faces(sides, outwards, axes))
        groups.append(Faces(np.array([lower[::-1], upper]), _OUTWARDS[4:], axes[[0, 0]]))
    return joined(groups)


def joined(groups: Sequence[Faces]) -> Faces:
    """All faces of several groups, in order."""
    if not groups:
        return box_faces(np.zeros((0, 2, 3)))
    most = max(group.corners.shape[1] for group in groups)
    padded = []
    for group in groups:
        last = group.corners.shape[1] - 1
        padded.append(group.corners[:, np.minimum(np.arange(most), last)])
    return Faces(
        corners=np.concatenate(padded),
        normals=np.concatenate([group.normals for group in groups]),
        axes=np.concatenate([group.axes for group in groups]),
    )
