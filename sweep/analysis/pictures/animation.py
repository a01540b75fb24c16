"""A map as it forms, as an animated GIF."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from sweep.analysis.figures.style import COLUMN, PAGE, SCREEN_DPI, new_figure, render, styled
from sweep.analysis.pictures.cubes import SceneBox, SceneView, best_turn
from sweep.analysis.pictures.still import draw_scenes
from sweep.files.atomic import write_bytes

STAGE_MS = 600
LAST_STAGE_MS = 2500  # before it starts again


class Stage(NamedTuple):
    """One picture of an animation."""

    scenes: Mapping[str, SceneView]  # side by side, each under its title
    snapshots: int | None = None  # on a walk: how many the users have gone through


def write_animation(path: str | os.PathLike[str], stages: Sequence[Stage], box: SceneBox) -> Path:
    """Write the stages as a GIF that repeats. The camera suits the last stage's first scene."""
    final = next(iter(stages[-1].scenes.values()))
    turn = best_turn(final.layers)
    size = (PAGE, 3.6) if len(stages[-1].scenes) > 1 else (1.4 * COLUMN, 4.2)
    pictures = []
    for stage in stages:
        with styled():
            figure = new_figure(*size)
            draw_scenes(figure, stage.scenes, _so_far(box, stage.snapshots), turn)
        picture = Image.open(io.BytesIO(render(figure, "png", SCREEN_DPI))).convert("RGB")
        pictures.append(picture.quantize(dither=Image.Dither.NONE))

    durations = [STAGE_MS for _ in stages[:-1]] + [LAST_STAGE_MS]
    content = io.BytesIO()
    pictures[0].save(
        content, "GIF", save_all=True, append_images=pictures[1:], duration=durations, loop=0
    )
    target = Path(path).expanduser()
    write_bytes(target, content.getvalue())
    return target


def _so_far(box: SceneBox, snapshots: int | None) -> SceneBox:
    """Cut the users' tracks off after so many snapshots, and put the users at their ends."""
    if snapshots is None or box.tracks is None:
        return box
    tracks = box.tracks[:snapshots]
    return box._replace(tracks=tracks, nodes=box.nodes | {"user": tracks[-1]}, stated=None)
