"""Which triangles, (n, 3 corners, 3) in metres, are a room's boundary, and which are inside it."""

from typing import NamedTuple

import numpy as np

FLUSH = 1e-3  # of the room's shortest side: a face this near a plane lies in it
THICKEST, THICKEST_SHARE = 0.4, 0.125  # of a wall: in metres, and of the room's side
COVERED = 0.5  # of a side's area, by a wall with its doors and windows


class Enclosure(NamedTuple):
    sides: tuple[int, ...]  # that the scene brings, by 2·axis + end
    interior: np.ndarray  # (2, 3) the corners of the room's part that lies within those


def flush(room: np.ndarray) -> float:
    return FLUSH * float(room.min())


def thickest(room: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(THICKEST, THICKEST_SHARE * room))


def cut(triangles: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The same surfaces, wound alike, in triangles that cross no plane of the box."""
    for end, axis in np.ndindex(2, 3):
        heights = triangles[:, :, axis] - box[end, axis]
        crossing = (heights.min(1) < 0) & (heights.max(1) > 0)
        if not crossing.any():
            continue
        above = heights[crossing] > 0
        alone = (above == (above.sum(1, keepdims=True) == 1)).argmax(1)
        order = (alone[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[crossing], order[..., None], 1).swapaxes(0, 1)
        ha, hb, hc = np.take_along_axis(heights[crossing], order, 1).T[..., None]
        ab, ac = a + (b - a) * ha / (ha - hb), a + (c - a) * ha / (ha - hc)
        ab[:, axis] = ac[:, axis] = box[end, axis]
        pieces = [np.stack(corners, 1) for corners in ((a, ab, ac), (ab, b, c), (ab, c, ac))]
        triangles = np.concatenate([triangles[~crossing], *pieces])
    return triangles


def within(places: np.ndarray, box: np.ndarray, margin: float | np.ndarray) -> np.ndarray:
    """For each of `places` (..., 3), whether it is in the box that has grown by `margin`."""
    return np.asarray(((places >= box[0] - margin) & (places <= box[1] + margin)).all(-1))


def inner(triangles: np.ndarray, box: np.ndarray, margin: float) -> np.ndarray:
    """Their pieces in the box, without those that stay within `margin` of one of its planes."""
    pieces = cut(triangles, box)
    return pieces[((pieces.max(1) > box[0] + margin) & (pieces.min(1) < box[1] - margin)).all(1)]


def enclosure(triangles: np.ndarray, room: np.ndarray) -> Enclosure:
    """A wall is a plane of faces near or beyond a side of the room, from edge to edge of it."""
    interior, sides = np.array([np.zeros(3), room]), []
    for axis in range(3):
        across = np.arange(3) != axis
        flat = triangles[np.ptp(triangles[:, :, axis], axis=1) <= flush(room)]
        flat = cut(flat, np.array([np.zeros(3), room]))
        centres = flat.mean(1)
        flat = flat[((centres > 0) & (centres < room))[:, across].all(1)]
        # Some programs write both sides of each face.
        flat = flat[np.unique(flat.mean(1).round(6), axis=0, return_index=True)[1]]
        for end in (0, 1):
            depths = flat[:, :, axis].mean(1)
            depths = room[axis] - depths if end else depths
            near = depths <= thickest(room)[axis]
            depth = _innermost(flat[near][:, :, across], depths[near], room, across)
            if depth is not None:
                sides.append(2 * axis + end)
                interior[end, axis] += max(depth, 0) * (-1 if end else 1)
    return Enclosure(tuple(sides), interior)


def _innermost(
    flat: np.ndarray, depths: np.ndarray, room: np.ndarray, across: np.ndarray
) -> float | None:
    """The depth into the room of the last plane that `flat` (n, 3, 2) covers as a wall does."""
    order = np.argsort(-depths)
    flat, depths = flat[order], depths[order]
    areas = abs(np.linalg.det(flat[:, 1:] - flat[:, :1])) / 2
    ends = np.searchsorted(-depths, flush(room) - depths, "right")
    totals = np.concatenate([[0], areas.cumsum()])
    section, reach, tried = room[across], thickest(room)[across], 0
    for first in np.flatnonzero(totals[ends] - totals[:-1] >= COVERED * section.prod()):
        if ends[first] > tried:
            plane, tried = flat[first : ends[first]], ends[first]
            if (plane.min((0, 1)) <= reach).all() and (plane.max((0, 1)) >= section - reach).all():
                return float(depths[first])
    return None


def without_walls(voxels: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The surfaces of voxels [x, y, z], without the nearly full layers at the room's sides."""
    from scipy.ndimage import binary_erosion

    spans = []
    for axis, layers in enumerate(voxels.shape):
        full = np.moveaxis(voxels, axis, 0).mean((1, 2)) >= 0.9
        most = min(int(np.ceil(thickest(room)[axis] / room[axis] * layers)), (layers - 1) // 2)
        low, high = (int(np.cumprod(run[:most]).sum()) for run in (full, full[::-1]))
        spans.append(slice(low, layers - high))
    surfaces, kept = np.zeros_like(voxels), voxels[tuple(spans)]
    surfaces[tuple(spans)] = kept & ~binary_erosion(kept, border_value=1)
    return surfaces
