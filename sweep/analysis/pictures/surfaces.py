"""Furniture's true surfaces in a picture: as a shaded image, and as the lines of its edges."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from sweep.analysis.pictures.cubes import PAINTS, SHADES

IMAGE_PIXELS = 1100  # along the longer side
MIN_EDGE_ANGLE_DEG = 25  # between two faces, from which their common edge is drawn
MIN_DEPTH_STEP_PIXELS = 8  # between neighbouring pixels, from which one is an outline
EDGE_SHADE = 0.55  # the brightness of an edge, relative to its face
CORNER_DECIMALS = 5  # in metres; corners that agree to these are one


class SurfaceImage(NamedTuple):
    pixels: np.ndarray  # (rows, columns, 4) RGBA, with the lowest row first
    extent: tuple[float, float, float, float]  # left, right, bottom and top on the screen


def _with_normals(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which triangles have an area, and the unit normals of those."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    lengths = np.linalg.norm(normals, axis=1)
    has_area = lengths > 0
    return has_area, normals[has_area] / lengths[has_area, None]


def surface_image(triangles: np.ndarray, screen: np.ndarray, nearness: np.ndarray) -> SurfaceImage:
    """Shade triangles (n, 3, 3), given their corners on the screen (n, 3, 2) and their nearness.

    Large triangles have no order from back to front, so each pixel finds its nearest one.
    """
    has_area, normals = _with_normals(triangles)
    low, high = screen.min((0, 1)), screen.max((0, 1))
    pixel = (high - low).max() / IMAGE_PIXELS or 1
    low = low - 2 * pixel  # room for the outline
    columns, rows = np.ceil((high - low) / pixel).astype(int) + 2
    corners = (screen[has_area] - low) / pixel - 0.5  # the centres of pixels are whole numbers
    nearest, depth = _nearest_triangles(corners, nearness[has_area] / pixel, (rows, columns))

    covered = nearest >= 0
    normal_at = np.zeros((rows, columns, 3))
    normal_at[covered] = normals[nearest[covered]]
    brightness = normal_at**2 @ SHADES
    brightness[_is_edge(normal_at, depth)] *= EDGE_SHADE
    colors = brightness[..., None] * to_rgb(PAINTS["occupied"].color)
    extent = low[0], low[0] + columns * pixel, low[1], low[1] + rows * pixel
    return SurfaceImage(np.dstack([colors.clip(0, 1), covered]), extent)


def _nearest_triangles(
    corners: np.ndarray, nearness: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each pixel its nearest triangle, or -1, and how near that is."""
    nearest = np.full(shape, -1)
    depth = np.full(shape, nearness.min(initial=0) - 2 * MIN_DEPTH_STEP_PIXELS)
    firsts = np.ceil(corners.min(1)).astype(int)
    ends = np.floor(corners.max(1)).astype(int) + 1
    for index in np.flatnonzero((ends > firsts).all(1)):
        (x0, y0), (x1, y1), (x2, y2) = corners[index].tolist()
        area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        if abs(area) < 1e-9:  # it is seen edge on
            continue
        (left, bottom), (right, top) = firsts[index], ends[index]
        x, y = np.arange(left, right) - x0, np.arange(bottom, top)[:, None] - y0
        # The barycentric weights of the second and the third corner.
        second = (x * (y2 - y0) - (x2 - x0) * y) / area
        third = ((x1 - x0) * y - x * (y1 - y0)) / area
        near = nearness[index]
        here = near[0] + second * (near[1] - near[0]) + third * (near[2] - near[0])
        window = np.s_[bottom:top, left:right]
        wins = (second >= 0) & (third >= 0) & (second + third <= 1) & (here > depth[window])
        nearest[window][wins] = index
        depth[window][wins] = here[wins]
    return nearest, depth


def _is_edge(normal_at: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Mark the pixels beside a fold of the surface, or beside a step in depth."""
    edge = np.zeros(depth.shape, bool)
    for one, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        cosine = abs((normal_at[one] * normal_at[other]).sum(2))
        differs = cosine < np.cos(np.radians(MIN_EDGE_ANGLE_DEG))
        differs |= abs(depth[one] - depth[other]) > MIN_DEPTH_STEP_PIXELS
        edge[one] |= differs
        edge[other] |= differs
    return edge


def sharp_edges(triangles: np.ndarray) -> np.ndarray:
    """Return the edges (n, 2 ends, 3) at which a surface folds or ends, the longest first."""
    has_area, normals = _with_normals(triangles)
    points = triangles[has_area].round(CORNER_DECIMALS).reshape(-1, 3)
    corners, numbers = np.unique(points, axis=0, return_inverse=True)
    sides = np.sort(numbers.reshape(-1, 3)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    edges, first_side, edge_of_side, counts = np.unique(
        sides, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    edge_of_side = edge_of_side.ravel()

    side_normals = np.repeat(normals, 3, axis=0)
    cosines = abs((side_normals * side_normals[first_side][edge_of_side]).sum(1))
    is_sharp = counts == 1
    is_sharp[edge_of_side[cosines < np.cos(np.radians(MIN_EDGE_ANGLE_DEG))]] = True
    lines = corners[edges[is_sharp]]
    lengths = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1)
    return np.asarray(lines[np.argsort(-lengths, kind="stable")])
