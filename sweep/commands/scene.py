"""`scene`: what a scene file holds, and what a sweep will make of it."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import grid_shape
from sweep.files.limits import shape_text
from sweep.files.scene import SceneFile, read_scene
from sweep.spec.parameters import PARAMETERS
from sweep.spec.values import parse_values

FINEST_DRAWN = 64  # voxels a side


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    size: tuple[float, ...]  # as in the file: voxels, or a mesh's extent
    occupied: int | None  # voxels in the file; None for a mesh
    triangles: int | None
    fitted: np.ndarray  # boolean, [x, y, z] of the grid


def scene(
    file: str | os.PathLike[str],
    *,
    grid: str | int = "8x8x8",
    up: str = "z",
    out: str | os.PathLike[str] | None = None,
) -> Scene:
    """Read a scene file and fit it to `grid`. `out` names a picture of both."""
    grids, ups = parse_values(PARAMETERS["grid"], grid), parse_values(PARAMETERS["scene_up"], up)
    if len(grids) * len(ups) > 1:
        raise InputError("scene shows one grid and one up axis. Give one value of each.")
    source = read_scene(Path(file).expanduser())
    upright = source.upright(ups[0])
    fitted = upright.fitted(grid_shape(grids[0]))
    if out is not None:
        _draw(Path(file).name, upright, fitted, out)
    return Scene(
        size=tuple(source.extent.tolist()),
        occupied=None if source.is_mesh else int(source.content.sum()),
        triangles=len(source.content) if source.is_mesh else None,
        fitted=fitted,
    )


def _draw(name: str, source: SceneFile, fitted: np.ndarray, out: str | os.PathLike[str]) -> None:
    from sweep.analysis.cubes import draw_scenes  # Matplotlib is slow to import
    from sweep.analysis.style import PAGE, new_figure, save, styled

    detailed, extent = source.content, source.extent
    if source.is_mesh or extent.max() > FINEST_DRAWN:
        x, y, z = np.ceil(extent / extent.max() * FINEST_DRAWN / 2).clip(1).astype(int).tolist()
        detailed, name = source.fitted((x, y, z)), f"{name}, drawn at {x}×{y}×{z}"
    scenes = {name: detailed, f"Fitted to {shape_text(fitted.shape)}": fitted}
    with styled():
        figure = new_figure(PAGE, 3.4)
        draw_scenes(figure, {title: {"occupied": voxels} for title, voxels in scenes.items()})
    save(figure, out)
