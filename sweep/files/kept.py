"""What a run folder records of its input files, so that later releases go on with the same.

The records are texts in run.json, each under a key that begins with its file's content id.
"""

import base64
import json
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.frame_set import pack_cells, unpack_cells
from scenarios.inputs import Layout
from scenarios.scenario import Scenario, SceneKey, Shape
from sweep.files.limits import reading


class KeptInputs(NamedTuple):
    """What a run folder keeps of its input files."""

    files: Collection[str]  # their content ids
    kept: dict[str, str]  # the records
    released: Collection[str]  # the scene files that it has from before voxels were recorded


def key_text(key: SceneKey) -> str:
    """Return the key of a scene's voxels. A field at its default is left out, as it once was."""
    words = [key.scene, key.grid, key.up, key.fill]
    if key.room:
        words.append("x".join(map(repr, key.room)))
    if key.scale != Scenario.scene_scale:
        words.append(key.scale)
    if key.surfaces:
        words.append("surfaces")
    if any(key.origin):
        words.append("from " + "x".join(map(repr, key.origin)))
    if key.materials != Scenario.scene_materials:
        words.append(key.materials)
    return " ".join(words)


def recorded_up_axis(scene: str, records: Collection[str]) -> str:
    """Return the axis that pointed up when the scene file was first placed."""
    for text in records:
        if text.startswith(scene):
            return text.split()[2]
    return Scenario.scene_up


def layout_key(name: str) -> str:
    """Return the key of a layout's positions."""
    return f"{name} positions"


def trimming_key(name: str) -> str:
    """Return the key that says that a set's empty subcarriers and antennas are left out."""
    return f"{name} trimmed"


def voxels_text(voxels: np.ndarray) -> str:
    return base64.b64encode(pack_cells(voxels)).decode()


def voxels_of_text(text: str, shape: Shape) -> np.ndarray:
    with reading(Path("run.json"), "record of a scene's voxels"):
        return unpack_cells(base64.b64decode(text), shape)


def layout_text(layout: Layout) -> str:
    return json.dumps([None if positions is None else positions.tolist() for positions in layout])


def layout_of_text(text: str) -> Layout:
    with reading(Path("run.json"), "record of a layout's positions"):
        aps, users = (None if x is None else np.array(x, float) for x in json.loads(text))
        return Layout(aps, users)
