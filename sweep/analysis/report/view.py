"""The report's scene, as the markup that view.js brings to life."""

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
    best_turn,
)


def view_markup(layers: Layers, box: SceneBox) -> str:
    kinds = np.sum([kind * voxels for kind, voxels in enumerate(layers.values(), 1)], axis=0)
    nodes = [
        {"color": NODES[name][0], "round": NODES[name][1] == "o", "places": places.tolist()}
        for name, places in box.nodes.items()
    ]
    ties = [] if box.stated is None else np.stack([box.nodes["user"], box.stated], 1).tolist()
    content = {
        "shape": kinds.shape,
        "voxels": base64.b64encode(kinds.astype(np.uint8).tobytes()).decode(),
        "layers": [PAINTS[name]._asdict() for name in layers],
        "sides": box.sides.tolist(),
        "unit": box.unit,
        "ticks": [box.ticks(axis) for axis in range(3)],
        "nodes": nodes,
        "stated": {"color": STATED_COLOR, "ties": ties},
        "wallEdge": WALL_EDGE if box.closed else None,
        "shades": SHADES,
        "panes": PANES,
        "turn": best_turn(layers),
        "tilt": TILT,
    }
    keys = [
        '<label><input type="checkbox" class="layer" checked autocomplete="off">'
        f'<i style="background:{PAINTS[name].color}"></i>{name} ({voxels.sum():,})</label>'
        for name, voxels in layers.items()
    ]
    keys += [
        f'<i style="background:{node["color"]};border-radius:{50 * bool(node["round"])}%">'
        f"</i>{name}"
        for name, node in zip(box.nodes, nodes, strict=True)
    ]
    if ties:
        ring = f"border:2px solid {STATED_COLOR};border-radius:50%;box-sizing:border-box"
        keys.append(f'<i style="{ring}"></i>{STATED}')
    return (
        f'<p>{" ".join(keys)}</p><canvas id="scene" tabindex="0" width="1280" height="1120" '
        f'data-scene="{escape(json.dumps(content, separators=(",", ":")))}"></canvas>'
    )
