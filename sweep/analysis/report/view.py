"""The report's scene, as the markup that view.js draws and turns."""

import base64
import json
from html import escape

import numpy as np

from sweep.analysis.pictures.cubes import (
    NODES,
    PAINTS,
    PANES,
    SHADES,
    STATED,
    STATED_COLOR,
    TILT,
    WALL_EDGE,
    Layers,
    SceneBox,
    SceneView,
    best_turn,
)
from sweep.analysis.pictures.outlines import Outline, outlines_of
from sweep.analysis.pictures.surfaces import sharp_edges

SHAPES = "true shapes"
SHAPES_COLOR = "#6B4A1E"
MAX_EDGES = 5000  # of the true shapes; more would make turning slow
LINE_DECIMALS = 3


def view_markup(shown: SceneView, box: SceneBox) -> str:
    """Return a legend with check boxes, and a canvas that holds the scene.

    True shapes are drawn by their edges, so that they hide no cube.
    """
    layers = shown.layers
    outlines = outlines_of(shown, box)
    if shown.triangles is not None:
        outlines.append(Outline(SHAPES, SHAPES_COLOR, sharp_edges(shown.triangles)[:MAX_EDGES]))
    scene = json.dumps(_scene(layers, box, outlines), separators=(",", ":"))
    return (
        f"<p>{' '.join(_legend(layers, box, outlines))}</p>"
        f'<canvas id="scene" tabindex="0" width="1280" height="1120" data-scene="{escape(scene)}">'
        "</canvas>"
    )


def _scene(layers: Layers, box: SceneBox, outlines: list[Outline]) -> dict[str, object]:
    """Return what view.js reads. A voxel's byte is its layer, counted from 1, or 0 if empty."""
    layer_numbers = np.zeros(next(iter(layers.values())).shape, np.uint8)
    for number, voxels in enumerate(layers.values(), start=1):
        layer_numbers[voxels] = number
    nodes = [
        {"color": NODES[name].color, "round": NODES[name].marker == "o", "places": places.tolist()}
        for name, places in box.nodes.items()
    ]
    ties = []
    if box.stated is not None:
        ties = np.stack([box.nodes["user"], box.stated], axis=1).tolist()
    return {
        "shape": layer_numbers.shape,
        "voxels": base64.b64encode(layer_numbers.tobytes()).decode(),
        "layers": [PAINTS[name]._asdict() for name in layers],
        "sides": box.sides.tolist(),
        "unit": box.unit,
        "ticks": [box.ticks(axis) for axis in range(3)],
        "nodes": nodes,
        "outlines": [
            {
                "color": outline.color,
                "onFloor": outline.on_floor,
                "lines": outline.lines.round(LINE_DECIMALS).tolist(),
            }
            for outline in outlines
        ],
        "stated": {"color": STATED_COLOR, "ties": ties},
        "wallEdge": WALL_EDGE if box.closed else None,
        "shades": SHADES,
        "panes": PANES,
        "turn": best_turn(layers),
        "tilt": TILT,
    }


def _legend(layers: Layers, box: SceneBox, outlines: list[Outline]) -> list[str]:
    keys = []
    for name, voxels in layers.items():
        keys.append(
            '<label><input type="checkbox" class="layer" checked autocomplete="off">'
            f'<i style="background:{PAINTS[name].color}"></i>{name} ({voxels.sum():,})</label>'
        )
    for outline in outlines:
        line = f"background:{outline.color};border:0;height:3px;vertical-align:middle"
        keys.append(
            '<label><input type="checkbox" class="outline" checked autocomplete="off">'
            f'<i style="{line}"></i>{escape(outline.name)}</label>'
        )
    for name in box.nodes:
        radius = "50%" if NODES[name].marker == "o" else "0%"
        keys.append(f'<i style="background:{NODES[name].color};border-radius:{radius}"></i>{name}')
    if box.stated is not None:
        ring = f"border:2px solid {STATED_COLOR};border-radius:50%;box-sizing:border-box"
        keys.append(f'<i style="{ring}"></i>{STATED}')
    return keys
