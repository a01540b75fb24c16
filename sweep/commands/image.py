"""`image`: the voxels behind a channel that was measured or ray-traced."""

import os
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from scenarios.errors import InputError, unknown
from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED
from scenarios.scenario import Shape, grid_shape
from solvers.metrics import score_image
from sweep.files.atomic import write_bytes
from sweep.files.frames import FORMATS, write_arrays
from sweep.files.limits import shape_text
from sweep.imaging.doubts import Doubt
from sweep.imaging.geometry_checks import check_arrays, check_placement
from sweep.imaging.measurement import read_measurement
from sweep.imaging.path_checks import found_walls
from sweep.imaging.steps import checked_image, needed_bytes
from sweep.messages import notify, size_text
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values
from sweep.trials.machine import usable_memory

SAVED = (
    "occupied",
    "v",
    "room",
    "origin",
    "refitted",
    "user_positions",
    "walls",
    "reflecting",
    "clock_offsets",
    "antenna_gains",
)

_NONE = partial(np.empty, 0)  # a program may build an `Image` from its first six fields alone


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    occupied: np.ndarray  # boolean, [x, y, z] of a grid that spans `room` from `origin`
    v: np.ndarray  # each voxel's strength from 0 to 1, above a half where it is occupied
    room: np.ndarray  # (3,) metres
    agreement: float | None  # correlation of the images from two halves of the links
    notes: tuple[str, ...]  # what was left out, and reasons for doubt
    files: tuple[Path, ...]  # the voxels, the picture and the mesh, if they were written
    # Against the true scene, if the file holds it.
    iou: float | None = None
    f_score: float | None = None
    chamfer_m: float | None = None
    # Places are in metres, in the coordinates of the file.
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))  # the grid's low corner
    refitted: bool = False  # if not, no direct path could be fitted, and what follows is as stated
    user_positions: np.ndarray = field(default_factory=_NONE)  # (U, 3)
    # (2, 3): the low and the high plane along each axis, and whether a wall was found at each.
    walls: np.ndarray = field(default_factory=_NONE)
    reflecting: np.ndarray = field(default_factory=_NONE)
    # [AP, user] seconds by which a link's paths come late.
    clock_offsets: np.ndarray = field(default_factory=_NONE)
    # (M,) complex, relative to the others of the array; NaN if unused.
    antenna_gains: np.ndarray = field(default_factory=_NONE)
    # (U,) metres from each user's stated place to the refitted one.
    user_shifts: np.ndarray = field(default_factory=_NONE)


def image(
    file: str | os.PathLike[str],
    *,
    grid: str | int | None = None,
    out: str | os.PathLike[str] | None = None,
    format: str = "npz",
    overwrite: bool = False,
    check: bool = True,
) -> Image:
    """Image the channel in a file. With `out`, write <stem>.<format>, .png and .ply there.

    A channel that the geometry does not explain raises `InputError`, or without `check` gets notes.
    """
    path = Path(file).expanduser()
    measurement = read_measurement(path, None if grid is None else _one_grid(grid))
    geometry, origin, truth = measurement.geometry, measurement.origin, measurement.truth
    files = () if out is None else _targets(path, Path(out).expanduser(), format, overwrite)
    findings: list[Doubt] = []

    def report(finding: Doubt) -> None:
        if finding.fatal and check:
            raise InputError(f"{path}: {finding.text} (Add --no-check to image it anyway.)")
        findings.append(finding)
        notify(f"Note: {finding.text}", "yellow")

    for note in measurement.notes:
        notify(f"Note: {note}")
    for finding in (*check_placement(geometry, origin), *check_arrays(geometry)):
        report(finding)
    if (needed := needed_bytes(geometry)) > usable_memory():
        raise InputError(
            f"Imaging {path} on {shape_text(geometry.grid)} voxels needs {size_text(needed)}, "
            f"and {size_text(usable_memory())} is usable. Use a coarser --grid."
        )
    v, focus, agreed = checked_image(measurement, report)
    placing, walls, reflecting = focus.placing, *found_walls(geometry, focus)
    result = Image(
        occupied=v > 0.5,
        v=v,
        room=geometry.room,
        agreement=agreed,
        notes=(*measurement.notes, *(finding.text for finding in findings)),
        files=files,
        origin=origin,
        refitted=focus.refitted,
        user_positions=placing.users + origin,
        walls=walls + origin,
        reflecting=reflecting,
        clock_offsets=placing.clocks / LIGHT_SPEED,
        antenna_gains=_for_all_ports(focus.gains, measurement.ports),
        user_shifts=np.linalg.norm(placing.users - geometry.user_positions, axis=1),
    )
    if truth:
        like = score_image(
            result.occupied.ravel(), truth.v != 0, truth.seen, truth.grid, geometry.room
        )
        result = replace(result, iou=like.iou, f_score=like.f_score, chamfer_m=like.chamfer_m)
    if files:
        _write(result, path.name + " (in doubt: see the notes)" * bool(findings), geometry)
    return result


def _for_all_ports(gains: np.ndarray, ports: np.ndarray | None) -> np.ndarray:
    return gains if ports is None else np.where(ports, gains[np.cumsum(ports) - 1], np.nan)


def _one_grid(grid: str | int) -> Shape:
    first, *others = parse_values(PARAMETERS["grid"], grid)
    if others:
        raise InputError("image takes one grid. Run it once for each.")
    return grid_shape(first)


def _targets(source: Path, folder: Path, format: str, overwrite: bool) -> tuple[Path, ...]:
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    targets = tuple(folder / f"{source.stem}.{suffix}" for suffix in (format, "png", "ply"))
    for target in targets:
        if target.exists() and target.samefile(source):
            raise InputError(f"{target} is the channel's own file. Choose another --out.")
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Choose another --out, or add --overwrite.")
    return targets


def _write(result: Image, title: str, geometry: Geometry) -> None:
    from sweep.imaging.outputs import as_ply, as_png  # Matplotlib is slow to import

    voxels, picture, mesh = result.files
    origin, closed = result.origin, bool(result.reflecting.all())
    refitted = replace(geometry, user_positions=result.user_positions - origin)
    told = geometry if result.user_shifts.max() > geometry.cell.min() / 10 else None
    write_bytes(picture, as_png(title, result.occupied, refitted, told, closed, origin))
    write_bytes(mesh, as_ply(result.occupied, geometry.cell, origin))
    write_arrays(voxels, {name: np.asarray(getattr(result, name)) for name in SAVED})
