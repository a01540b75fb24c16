"""`image`: the voxels behind a channel that was measured or ray-traced."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scenarios.errors import InputError, unknown
from scenarios.room.geometry import Geometry
from scenarios.scenario import Shape, grid_shape
from solvers.metrics import liken
from solvers.sbl.direct import fit_direct
from solvers.sbl.panels import table_bytes
from sweep.files.atomic import write_bytes
from sweep.files.frames import FORMATS, write_arrays
from sweep.files.limits import shape_text
from sweep.imaging import checks
from sweep.imaging.measurement import read_measurement
from sweep.messages import notify, size_text
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values
from sweep.trials.machine import usable_memory


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    occupied: np.ndarray  # boolean, [x, y, z] of a grid that spans 0 to `room`
    v: np.ndarray  # each voxel's strength from 0 to 1, above a half where it is occupied
    room: np.ndarray  # (3,) metres
    agreement: float | None  # correlation of the images from two halves of the links
    notes: tuple[str, ...]  # reasons for doubt
    files: tuple[Path, ...]  # the voxels, the picture and the mesh, if they were written
    # Against the true scene, if the file holds it.
    iou: float | None = None
    f_score: float | None = None
    chamfer_m: float | None = None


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
    geometry, G, truth = read_measurement(path, None if grid is None else _one_grid(grid))
    files = () if out is None else _targets(path, Path(out).expanduser(), format, overwrite)
    if (needed := table_bytes(geometry)) > usable_memory():
        raise InputError(
            f"Imaging {path} on {shape_text(geometry.grid)} voxels needs {size_text(needed)}, "
            f"and {size_text(usable_memory())} is usable. Use a coarser --grid."
        )
    findings: list[checks.Doubt] = []

    def report(finding: checks.Doubt | None) -> None:
        if finding and finding.fatal and check:
            raise InputError(f"{path}: {finding.text} (--no-check images it all the same.)")
        if finding:
            findings.append(finding)
            notify(f"Note: {finding.text}", "yellow")

    direct, v, agreed = fit_direct(geometry, G), np.zeros(geometry.grid), None
    report(checks.check_direct_paths(geometry, G, direct))
    if surfaces := checks.find_echoes(geometry, G, direct):
        v, agreed = surfaces.v, checks.agreement(geometry, direct)
        for finding in checks.check_image(geometry, direct, surfaces, agreed):
            report(finding)
    else:
        report(checks.check_empty(geometry, G))
    result = Image(
        occupied=v > 0.5, v=v, room=geometry.room, agreement=agreed,
        notes=tuple(finding.text for finding in findings), files=files,
    )  # fmt: skip
    if truth:
        like = liken(result.occupied.ravel(), truth.v != 0, truth.seen, truth.grid, geometry.room)
        result = replace(result, iou=like.iou, f_score=like.f_score, chamfer_m=like.chamfer_m)
    if files:
        _write(result, path.name + " (in doubt: see the notes)" * bool(findings), geometry)
    return result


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
    write_bytes(picture, as_png(title, result.occupied, geometry))
    write_bytes(mesh, as_ply(result.occupied, geometry.cell))
    write_arrays(voxels, {"occupied": result.occupied, "v": result.v, "room": result.room})
