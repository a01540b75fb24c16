"""The lines that a picture draws beside its cubes: tracks, fitted boxes, and unexplored places."""

from typing import NamedTuple

import numpy as np

from sweep.analysis.pictures.cubes import NODES, SceneBox, SceneView, unit_square

TRACKS = "users' tracks"
BOXES = "fitted boxes"
UNEXPLORED = "crossed by no path"
BOXES_COLOR = "#332288"
UNEXPLORED_COLOR = "#8A8F99"
# A place on the floor is marked if no path has crossed most of what lies this high above it.
UNEXPLORED_HEIGHT_M = 1.0


class Outline(NamedTuple):
    """Straight lines of one meaning."""

    name: str
    color: str
    lines: np.ndarray  # (n, 2 ends, 3)
    on_floor: bool = False  # whether cubes stand on them, and so hide them


def outlines_of(scene: SceneView, box: SceneBox) -> list[Outline]:
    """Return those that the scene and its box have anything to draw for."""
    outlines = []
    if scene.unexplored is not None:
        hatching = _hatching(scene.unexplored, box.sides)
        outlines.append(Outline(UNEXPLORED, UNEXPLORED_COLOR, hatching, on_floor=True))
    if box.tracks is not None:
        on_floor = box.tracks * (1, 1, 0)
        steps = np.stack([on_floor[:-1], on_floor[1:]], axis=2).reshape(-1, 2, 3)
        outlines.append(Outline(TRACKS, NODES["user"].color, steps, on_floor=True))
    if scene.boxes is not None:
        outlines.append(Outline(BOXES, BOXES_COLOR, box_edges(scene.boxes) - box.origin))
    return [outline for outline in outlines if len(outline.lines)]


def box_edges(boxes: np.ndarray) -> np.ndarray:
    """Return the twelve edges (12 n, 2 ends, 3) of each upright box of `Estimate.boxes`."""
    starts = [unit_square(axis) for axis in range(3)]
    unit_edges = np.concatenate(
        [
            np.stack([start, start + along], axis=1)
            for start, along in zip(starts, np.eye(3), strict=True)
        ]
    )
    edges = np.zeros((len(boxes), *unit_edges.shape))
    for index, box in enumerate(boxes):
        centre, sides, angle = box[:3], box[3:6], box[6]
        cosine, sine = np.cos(angle), np.sin(angle)
        own_axes = np.array([(cosine, sine, 0), (-sine, cosine, 0), (0, 0, 1)])
        edges[index] = centre + ((unit_edges - 0.5) * sides) @ own_axes
    return edges.reshape(-1, 2, 3)


def _hatching(unexplored: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return a diagonal across each tile of the floor above which little has been explored."""
    cell = sides / unexplored.shape
    layers = max(round(UNEXPLORED_HEIGHT_M / cell[2]), 1)
    tiles = np.argwhere(unexplored[:, :, :layers].mean(2, keepdims=True) > 0.5)
    return np.asarray((tiles[:, None] + [(0, 0, 0), (1, 1, 0)]) * cell)
