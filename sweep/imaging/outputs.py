"""An image as a mesh and as a picture."""

import numpy as np

from scenarios.room.geometry import Geometry
from sweep.analysis.cubes import Box
from sweep.analysis.picture import draw_scenes
from sweep.analysis.style import COLUMN, new_figure, render, styled


def as_ply(occupied: np.ndarray, cell: np.ndarray) -> bytes:
    """The voxels' outer faces in metres, as triangles that face outwards."""
    squares = []
    for axis in range(3):
        square = np.roll([(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)], axis, axis=1)
        change = np.diff(occupied.astype(int), axis=axis, prepend=0, append=0)
        squares += [np.argwhere(change == -way)[:, None] + square[::way] for way in (1, -1)]
    corners, index = np.unique(np.concatenate(squares).reshape(-1, 3), axis=0, return_inverse=True)
    triangles = index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    lines = [
        "ply", "format ascii 1.0", "comment metres", f"element vertex {len(corners)}",
        *(f"property float {axis}" for axis in "xyz"),
        f"element face {len(triangles)}", "property list uchar int vertex_indices", "end_header",
        *(f"{x:.7g} {y:.7g} {z:.7g}" for x, y, z in corners * cell),
        *(f"3 {a} {b} {c}" for a, b, c in triangles),
    ]  # fmt: skip
    return "\n".join([*lines, ""]).encode()


def as_png(
    title: str,
    occupied: np.ndarray,
    geometry: Geometry,
    told: Geometry | None = None,
    closed: bool = False,
) -> bytes:
    """If `geometry` was refitted, `told` has the users where they were stated to be."""
    layers = {"occupied": occupied}
    with styled():
        figure = new_figure(1.4 * COLUMN, 4.2)
        draw_scenes(figure, {title: layers}, Box.of(layers, geometry, told, closed))
    return render(figure, "png")
