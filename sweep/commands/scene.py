"""`scene`: what a scene file holds, and what a sweep will make of it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import SceneKey, room_size, scene_corner
from sweep.files.limits import shape_text
from sweep.files.scenes.content import AXES, Content, Mesh, Points, Voxels
from sweep.files.scenes.formats import read_scene
from sweep.files.scenes.placing import place
from sweep.messages import notify
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values

MAX_DRAWN_SIDE = 64  # voxels of a model that is drawn as it is
REDUCED_SIDE = 32  # voxels with which any other scene is drawn
PICTURE_HEIGHT_INCHES = 3.4


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """What `scene` found in a file. Of `occupied`, `triangles` and `points`, two are None.

    Attributes:
        size: The three sides in the file: its voxels, or the extent of its mesh or its points.
        occupied: The number of occupied voxels in a voxel file.
        triangles: The number of triangles in a mesh.
        points: The number of points in a point cloud.
        fitted: The occupied voxels of the grid, as a boolean array [x, y, z].

    Example:
        >>> import numpy as np
        >>> import sweep
        >>> np.save("cube.npy", np.ones((2, 2, 2)))
        >>> found = sweep.scene("cube.npy", grid=4)
        >>> found.size, found.occupied, found.triangles
        ((2, 2, 2), 8, None)
    """

    size: tuple[float, ...]
    occupied: int | None
    triangles: int | None
    points: int | None
    fitted: np.ndarray = field(repr=False)


def scene(
    file: str | os.PathLike[str],
    *,
    grid: str | int = "8x8x8",
    up: str | None = None,
    fill: str = "auto",
    room: str | float | None = None,
    scale: str = "fit",
    origin: str = "0x0x0",
    surfaces: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Scene:
    """Read a scene file, and put it on a grid as a sweep would.

    Args:
        file: Voxels, a mesh, a list of points or a Sionna scene.
        grid: The voxels along each axis, such as 16 or "16x8x4".
        up: The file's axis that points up, as `scene_up`. By default "z", or "y" in glTF.
        fill: Whether closed meshes are filled, as `scene_fill`: "auto", "solid" or "surface".
        room: The sides in metres that the grid spans, as `room_m`. Without it, voxels are cubes.
        scale: As `scene_scale`: "fit", or "metres" to keep the scene's size and position.
        origin: With "metres", the file's point that becomes the room's corner, as `scene_origin`.
        surfaces: Keep only the surfaces, without the room's walls. That is the true scene of
            `channels=sionna` and `scatterers=surfaces`.
        out: Where to save a picture of the file beside the grid. By default, none is drawn.

    Returns:
        The file's size and counts, and the occupied voxels of the grid.

    Example:
        >>> import numpy as np
        >>> import sweep
        >>> np.save("slab.npy", np.ones((4, 2, 1)))
        >>> int(sweep.scene("slab.npy", grid=8).fitted.sum())
        64
    """
    key = SceneKey(
        scene="",
        grid=str(_one_value("grid", grid)),
        up="z" if up is None else _one_value("scene_up", up),
        fill=_one_value("scene_fill", fill),
        room=None if room is None else room_size(_one_value("room_m", room)),
        scale=_one_value("scene_scale", scale),
        surfaces=surfaces,
        origin=scene_corner(_one_value("scene_origin", origin)),
    )
    _check_room(key)
    path = Path(file).expanduser()
    content = read_scene(path)
    if up is None:
        key = key._replace(up=content.up)
    placed = place(path.name, content, key)
    for note in filter(None, [*placed.notes, placed.displacement]):
        notify(f"Note: {path.name} {note}")
    if out is not None:
        _draw(path.name, content, key, placed.voxels, out)
    return Scene(
        size=tuple(content.extent.tolist()),
        occupied=int(content.cells.sum()) if isinstance(content, Voxels) else None,
        triangles=len(content.faces) if isinstance(content, Mesh) else None,
        points=len(content.points) if isinstance(content, Points) else None,
        fitted=placed.voxels,
    )


def _one_value(name: str, raw: object) -> Any:
    """Parse a value of the sweep's parameter `name`, and refuse a list."""
    values = parse_values(PARAMETERS[name], raw)
    if len(values) > 1:
        message = f"scene shows one {name}. Give one value."
        if name in ("grid", "room_m"):
            message += " Write three sides as 16x8x4."
        raise InputError(message)
    return values[0]


def _check_room(key: SceneKey) -> None:
    needs_room = {
        "--surfaces": key.surfaces,
        "--scale metres": key.scale == "metres",
        "--origin": any(key.origin),
    }
    for option, is_given in needs_room.items():
        if is_given and key.room is None:
            raise InputError(f"{option} needs the room that the grid spans. Add it: --room 5x4x3.")


def _draw(
    title: str, content: Content, key: SceneKey, fitted: np.ndarray, out: str | os.PathLike[str]
) -> None:
    """Save a picture of the file in its own proportions, beside the voxels `fitted`."""
    from sweep.analysis.figures.style import PAGE, new_figure, save, styled
    from sweep.analysis.pictures.cubes import SceneBox
    from sweep.analysis.pictures.still import draw_scenes  # Matplotlib is slow to import

    extent = content.extent[AXES[key.up]]
    if not isinstance(content, Voxels) or extent.max() > MAX_DRAWN_SIDE:
        extent = np.ceil(extent / (extent.max() or 1) * REDUCED_SIDE).clip(min=1).astype(int)
        title = f"{title}, drawn at {shape_text(extent.tolist())}"
    x, y, z = extent.tolist()
    with styled():
        figure = new_figure(PAGE, PICTURE_HEIGHT_INCHES)
        left, right = figure.subfigures(1, 2, squeeze=False).flat
        draw_scenes(left, {title: {"occupied": content.fit((x, y, z), key.up).voxels}})
        box = SceneBox(np.array(key.room), " (m)", {}) if key.room else None
        draw_scenes(right, {f"Fitted to {shape_text(fitted.shape)}": {"occupied": fitted}}, box)
    save(figure, out)
