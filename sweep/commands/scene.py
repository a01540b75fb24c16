"""`scene`: what a scene file holds, and what a sweep will make of it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import SceneKey, room_size
from sweep.files.limits import shape_text
from sweep.files.scenes.content import AXES, Content, Mesh, Points, Voxels
from sweep.files.scenes.formats import read_scene
from sweep.files.scenes.placing import place
from sweep.messages import notify
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values

FINEST_DRAWN = 64  # voxels a side


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    size: tuple[float, ...]  # as in the file: voxels, or the extent of a mesh or of points
    occupied: int | None  # voxels in the file; of these three, two are None
    triangles: int | None
    points: int | None
    fitted: np.ndarray = field(repr=False)  # boolean, [x, y, z] of the grid


def scene(
    file: str | os.PathLike[str],
    *,
    grid: str | int = "8x8x8",
    up: str | None = None,
    fill: str = "auto",
    room: str | float | None = None,
    scale: str = "fit",
    surfaces: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Scene:
    """Read a scene file and fit it to `grid`. `out` names a picture of both.

    `up`, `fill`, `room` and `scale` are a sweep's scene_up, scene_fill, room_m and scene_scale.
    `surfaces` gives the truth of channels=sionna and scatterers=surfaces, which has no walls.
    """
    grid, fill, scale = _one("grid", grid), _one("scene_fill", fill), _one("scene_scale", scale)
    sides = None if room is None else room_size(_one("room_m", room))
    if sides is None and (surfaces or scale == "metres"):
        needing = "--surfaces" if surfaces else "--scale metres"
        raise InputError(f"{needing} needs the room that the grid spans. Add it: --room 5x4x3.")
    path = Path(file).expanduser()
    source = read_scene(path)
    axis = source.up if up is None else _one("scene_up", up)
    placed = place(path.name, source, SceneKey("", str(grid), axis, fill, sides, scale, surfaces))
    fitted = placed.voxels
    for note in placed.notes:
        notify(f"Note: {path.name} {note}")
    if out is not None:
        _draw(path.name, source, axis, fitted, sides, out)
    return Scene(
        size=tuple(source.extent.tolist()),
        occupied=int(source.cells.sum()) if isinstance(source, Voxels) else None,
        triangles=len(source.faces) if isinstance(source, Mesh) else None,
        points=len(source.points) if isinstance(source, Points) else None,
        fitted=fitted,
    )


def _one(name: str, raw: object) -> Any:
    values = parse_values(PARAMETERS[name], raw)
    if len(values) > 1:
        sides = " Write three sides as 16x8x4." * (name in ("grid", "room_m"))
        raise InputError(f"scene shows one {name}. Give one value.{sides}")
    return values[0]


def _draw(
    name: str,
    source: Content,
    up: str,
    fitted: np.ndarray,
    room: tuple[float, ...] | None,
    out: str | os.PathLike[str],
) -> None:
    from sweep.analysis.figures.style import PAGE, new_figure, save, styled
    from sweep.analysis.pictures.cubes import SceneBox
    from sweep.analysis.pictures.still import draw_scenes  # Matplotlib is slow to import

    extent = source.extent[AXES[up]]
    if not isinstance(source, Voxels) or extent.max() > FINEST_DRAWN:
        extent = np.ceil(extent / (extent.max() or 1) * FINEST_DRAWN / 2).clip(1).astype(int)
        name = f"{name}, drawn at {shape_text(extent.tolist())}"
    x, y, z = extent.tolist()
    with styled():
        figure = new_figure(PAGE, 3.4)
        left, right = figure.subfigures(1, 2, squeeze=False).flat
        draw_scenes(left, {name: {"occupied": source.fit((x, y, z), up).voxels}})
        box = SceneBox(np.array(room), " (m)", {}) if room else None
        draw_scenes(right, {f"Fitted to {shape_text(fitted.shape)}": {"occupied": fitted}}, box)
    save(figure, out)
