"""An image as a mesh and as a picture."""

from pathlib import Path

import numpy as np

from scenarios.room.geometry import Geometry
from sweep.analysis.figures.style import COLUMN, new_figure, render, styled
from sweep.analysis.pictures.animation import Stage, write_animation
from sweep.analysis.pictures.cubes import SceneBox, SceneView
from sweep.analysis.pictures.still import draw_plan, draw_scenes

MAX_FLAT_HEIGHT = 0.15  # of a grid that is drawn from above, over its shorter side
MAX_NODE_DISTANCE = 1.5  # from the grid's middle, in its longest sides, of a node that is drawn
UNIT_SQUARE = [(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)]  # its normal points along x


def as_ply(occupied: np.ndarray, cell: np.ndarray, origin: np.ndarray | float = 0) -> bytes:
    """Return the voxels' outer faces in metres, as triangles that face outwards."""
    squares = []
    for axis in range(3):
        square = np.roll(UNIT_SQUARE, axis, axis=1)
        change = np.diff(occupied.astype(int), axis=axis, prepend=0, append=0)
        squares.append(np.argwhere(change == -1)[:, None] + square)
        squares.append(np.argwhere(change == 1)[:, None] + square[::-1])
    corners, index = np.unique(np.concatenate(squares).reshape(-1, 3), axis=0, return_inverse=True)
    triangles = index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    lines = [
        "ply",
        "format ascii 1.0",
        "comment metres",
        f"element vertex {len(corners)}",
        *(f"property float {axis}" for axis in "xyz"),
        f"element face {len(triangles)}",
        "property list uchar int vertex_indices",
        "end_header",
        *(f"{x:.12g} {y:.12g} {z:.12g}" for x, y, z in origin + corners * cell),
        *(f"3 {a} {b} {c}" for a, b, c in triangles),
    ]
    return "\n".join([*lines, ""]).encode()


def as_png(title: str, scene: SceneView, geometry: Geometry, box: SceneBox) -> bytes:
    """Draw the image in its `box`: from above if its grid is flat, and otherwise in 3D."""
    occupied = scene.layers["occupied"]
    layers_high, room = occupied.shape[2], geometry.room
    is_flat = room[2] <= MAX_FLAT_HEIGHT * room[:2].min()
    with styled():
        if layers_high == 1 or (layers_high == 2 and is_flat):
            figure = new_figure(1.8 * COLUMN, 3.4)
            # An AP may be a ring around the grid, whose centre would say nothing.
            nodes = box.nodes | {"AP": geometry.antenna_positions}
            draw_plan(figure, title, occupied, box._replace(nodes=nodes))
        else:
            figure = new_figure(1.4 * COLUMN, 4.2)
            draw_scenes(figure, {title: scene}, _without_far_nodes(box))
    return render(figure, "png")


def write_gif(path: Path, scenes: dict[int, SceneView], box: SceneBox) -> None:
    """Write an animation of the `scenes` after each number of snapshots."""
    stages = []
    for count, scene in scenes.items():
        title = "1 snapshot" if count == 1 else f"{count} snapshots"
        stages.append(Stage({title: scene}, snapshots=count))
    write_animation(path, stages, _without_far_nodes(box))


def _without_far_nodes(box: SceneBox) -> SceneBox:
    """Leave out the nodes beside which the grid would be too small to see."""
    nodes = {}
    stated = None
    for name, places in box.nodes.items():
        is_near = abs(places - box.sides / 2).max(1) <= MAX_NODE_DISTANCE * box.sides.max()
        if not is_near.any():
            continue
        nodes[name] = places[is_near]
        if name == "user" and box.stated is not None:
            stated = box.stated[is_near]
    return box._replace(nodes=nodes, stated=stated)
