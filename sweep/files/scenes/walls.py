"""Which triangles are a room's boundary, and which are inside it.

Triangles are (n, 3 corners, 3) in metres. A box is (2, 3): its low and its high corner.
"""

from typing import NamedTuple

import numpy as np

PLANE_TOLERANCE = 1e-3  # of the room's shortest side: a face this near a plane lies in it
MAX_WALL_THICKNESS_M = 0.4
MAX_WALL_THICKNESS_SHARE = 0.125  # of the room's side
MIN_WALL_COVERAGE = 0.5  # of a side's area, which leaves room for doors and windows
MIN_LAYER_FILL = 0.9  # of a layer of voxels that is taken for a wall


class Enclosure(NamedTuple):
    """The walls, floor and ceiling that a scene brings."""

    sides: tuple[int, ...]  # numbered 2·axis + end
    interior: np.ndarray  # the box of the room's part that lies within them


def room_box(room: np.ndarray) -> np.ndarray:
    """Return the box of a room with the sides `room`."""
    return np.array([np.zeros(3), room])


def plane_tolerance(room: np.ndarray) -> float:
    """Return the distance, in metres, within which a face lies in a plane."""
    return PLANE_TOLERANCE * float(room.min())


def max_thickness(room: np.ndarray) -> np.ndarray:
    """Return (3,) how far into the room a wall may reach along each axis."""
    return np.asarray(np.minimum(MAX_WALL_THICKNESS_M, MAX_WALL_THICKNESS_SHARE * room))


def cut(triangles: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the same surfaces, wound alike, in triangles that cross no plane of the box."""
    for end, axis in np.ndindex(2, 3):
        triangles = _cut_by_plane(triangles, axis, float(box[end, axis]))
    return triangles


def _cut_by_plane(triangles: np.ndarray, axis: int, level: float) -> np.ndarray:
    heights = triangles[:, :, axis] - level
    crossing = (heights.min(1) < 0) & (heights.max(1) > 0)
    if not crossing.any():
        return triangles
    # Corner a is alone on its side of the plane, and b and c follow in the triangle's order.
    above = heights[crossing] > 0
    only_one_above = above.sum(1, keepdims=True) == 1
    lone_corner = (above == only_one_above).argmax(1)
    order = (lone_corner[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(triangles[crossing], order[..., None], 1).swapaxes(0, 1)
    height_a, height_b, height_c = np.take_along_axis(heights[crossing], order, 1).T[..., None]
    # Where the edges from a meet the plane.
    ab = a + (b - a) * height_a / (height_a - height_b)
    ac = a + (c - a) * height_a / (height_a - height_c)
    ab[:, axis] = level
    ac[:, axis] = level
    pieces = [np.stack(corners, 1) for corners in ((a, ab, ac), (ab, b, c), (ab, c, ac))]
    return np.concatenate([triangles[~crossing], *pieces])


def within(points: np.ndarray, box: np.ndarray, margin: float | np.ndarray) -> np.ndarray:
    """Tell for each of `points` (..., 3) whether it is in the box that has grown by `margin`."""
    return np.asarray(((points >= box[0] - margin) & (points <= box[1] + margin)).all(-1))


def inner_pieces(triangles: np.ndarray, box: np.ndarray, margin: float) -> np.ndarray:
    """Return the triangles' pieces in the box, without those within `margin` of one plane of it."""
    pieces = cut(triangles, box)
    reaches_inside = (pieces.max(1) > box[0] + margin) & (pieces.min(1) < box[1] - margin)
    return pieces[reaches_inside.all(1)]


def find_enclosure(triangles: np.ndarray, room: np.ndarray) -> Enclosure:
    """Find the walls: planes of faces near or beyond a side of the room, from edge to edge."""
    interior = room_box(room)
    sides = []
    for axis in range(3):
        across = np.arange(3) != axis
        flat = _facing_along(triangles, axis, room)
        levels = flat[:, :, axis].mean(1)
        for end, depths in enumerate((levels, room[axis] - levels)):
            near = depths <= max_thickness(room)[axis]
            depth = _innermost_wall(flat[near][:, :, across], depths[near], room, across)
            if depth is None:
                continue
            sides.append(2 * axis + end)
            inward = 1 if end == 0 else -1
            interior[end, axis] += inward * max(depth, 0)
    return Enclosure(tuple(sides), interior)


def boundary_faces(
    triangles: np.ndarray, enclosure: Enclosure, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Tell for each triangle whether it is part of a wall, and whether of the floor or ceiling.

    Those are the triangles that lie on or beyond an inner face of the enclosure.
    """
    tolerance = plane_tolerance(room)
    is_beyond = np.zeros((3, len(triangles)), bool)  # by axis
    for side in enclosure.sides:
        axis, end = divmod(side, 2)
        depths = triangles[:, :, axis] - enclosure.interior[end, axis]
        if end == 1:
            depths = -depths
        is_beyond[axis] |= depths.max(1) <= tolerance
    is_floor = is_beyond[2]
    return is_beyond[:2].any(0) & ~is_floor, is_floor


def _facing_along(triangles: np.ndarray, axis: int, room: np.ndarray) -> np.ndarray:
    """Return the pieces that are normal to `axis`, and that lie in the room's cross-section."""
    flat = triangles[np.ptp(triangles[:, :, axis], axis=1) <= plane_tolerance(room)]
    flat = cut(flat, room_box(room))
    centres = flat.mean(1)
    in_range = (centres > 0) & (centres < room)
    flat = flat[in_range[:, np.arange(3) != axis].all(1)]
    # Some programs write both sides of each face.
    _, distinct = np.unique(flat.mean(1).round(6), axis=0, return_index=True)
    return flat[distinct]


def _innermost_wall(
    flat: np.ndarray, depths: np.ndarray, room: np.ndarray, across: np.ndarray
) -> float | None:
    """Return the depth into the room of the last plane that `flat` (n, 3, 2) covers as a wall does.

    `depths` (n,) are those of the triangles, and `across` marks the two axes of their plane.
    """
    order = np.argsort(-depths)
    flat = flat[order]
    depths = depths[order]
    # The triangles from i up to plane_ends[i] lie in the plane of triangle i.
    plane_ends = np.searchsorted(-depths, plane_tolerance(room) - depths, "right")
    areas = abs(np.linalg.det(flat[:, 1:] - flat[:, :1])) / 2
    running_areas = np.concatenate([[0], areas.cumsum()])
    plane_areas = running_areas[plane_ends] - running_areas[:-1]
    section = room[across]
    edge_gap = max_thickness(room)[across]
    tried_until = 0
    for first in np.flatnonzero(plane_areas >= MIN_WALL_COVERAGE * section.prod()):
        if plane_ends[first] <= tried_until:
            continue
        tried_until = plane_ends[first]
        plane = flat[first:tried_until]
        reaches_low_edges = (plane.min((0, 1)) <= edge_gap).all()
        reaches_high_edges = (plane.max((0, 1)) >= section - edge_gap).all()
        if reaches_low_edges and reaches_high_edges:
            return float(depths[first])
    return None


def without_walls(voxels: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Return the surfaces of voxels [x, y, z], without the nearly full layers at the sides."""
    from scipy.ndimage import binary_erosion

    spans = []
    for axis, layers in enumerate(voxels.shape):
        is_full = np.moveaxis(voxels, axis, 0).mean((1, 2)) >= MIN_LAYER_FILL
        thickest = int(np.ceil(max_thickness(room)[axis] / room[axis] * layers))
        thickest = min(thickest, (layers - 1) // 2)
        low = _leading_count(is_full[:thickest])
        high = _leading_count(is_full[::-1][:thickest])
        spans.append(slice(low, layers - high))
    interior = voxels[tuple(spans)]
    surfaces = np.zeros_like(voxels)
    surfaces[tuple(spans)] = interior & ~binary_erosion(interior, border_value=1)
    return surfaces


def _leading_count(flags: np.ndarray) -> int:
    """Count the true entries before the first false one."""
    return int(np.cumprod(flags).sum())
