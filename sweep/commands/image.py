"""`image`: the voxels behind a channel that was measured or ray-traced."""

import os
from dataclasses import dataclass, field, replace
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
from sweep.imaging.findings import Finding
from sweep.imaging.geometry_checks import check_arrays, check_band, check_placement
from sweep.imaging.measurement import read_measurement
from sweep.imaging.path_checks import found_walls
from sweep.imaging.steps import checked_image, needed_bytes
from sweep.messages import notify, size_text
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values
from sweep.trials.machine import usable_memory

# The fields of an `Image` that its file of voxels holds.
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
MIN_DRAWN_SHIFT = 0.1  # voxels, by which some user must have moved for the stated places to show


def _no_values() -> np.ndarray:
    """Return the default of later fields, so that an `Image` can be built from its first six."""
    return np.empty(0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    """The result of `image`. Places are in metres, in the coordinates of the file.

    Attributes:
        occupied: The boolean voxels, [x, y, z] of a grid that spans `room` from `origin`.
        v: Each voxel's value from 0 to 1, above a half where it is occupied.
        room: (3,) the grid's sides.
        agreement: The correlation of the images from two halves of the links, or None.
        notes: What was left out, and reasons to doubt the image.
        files: The paths of the voxels, the picture and the mesh, if they were written.
        iou: The intersection over union with the true scene, if the file holds that.
        f_score: Likewise, the F-score with a tolerance of one voxel.
        chamfer_m: Likewise, the Chamfer distance.
        origin: (3,) the grid's low corner.
        refitted: False if no direct path could be fitted. What follows is then as stated.
        user_positions: (U, 3) the users' refitted positions.
        walls: (2, 3) the low and the high plane along each axis.
        reflecting: (2, 3) whether a wall was found at each of those planes.
        clock_offsets: [AP, user] seconds by which a link's paths come late.
        antenna_gains: (M,) complex, relative to the others of the array, or NaN if unused.
        user_shifts: (U,) the distance from each user's stated position to the refitted one.

    Example:
        >>> import numpy as np
        >>> import sweep
        >>> v = np.array([[[0.1, 0.9]]])
        >>> result = sweep.Image(
        ...     occupied=v > 0.5, v=v, room=np.ones(3), agreement=None, notes=(), files=()
        ... )
        >>> result.origin + (np.argwhere(result.occupied) + 0.5) * result.room / v.shape
        array([[0.5 , 0.5 , 0.75]])
    """

    occupied: np.ndarray
    v: np.ndarray
    room: np.ndarray
    agreement: float | None
    notes: tuple[str, ...]
    files: tuple[Path, ...]
    iou: float | None = None
    f_score: float | None = None
    chamfer_m: float | None = None
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    refitted: bool = False
    user_positions: np.ndarray = field(default_factory=_no_values)
    walls: np.ndarray = field(default_factory=_no_values)
    reflecting: np.ndarray = field(default_factory=_no_values)
    clock_offsets: np.ndarray = field(default_factory=_no_values)
    antenna_gains: np.ndarray = field(default_factory=_no_values)
    user_shifts: np.ndarray = field(default_factory=_no_values)


def image(
    file: str | os.PathLike[str],
    *,
    grid: str | int | None = None,
    out: str | os.PathLike[str] | None = None,
    format: str = "npz",
    overwrite: bool = False,
    check: bool = True,
) -> Image:
    """Image a room from a measured or ray-traced channel.

    Args:
        file: A .npz or .mat file with the channel `G` and its geometry: see docs/image.md.
        grid: The voxels, such as 16 or "20x16x12". By default, those of the file's true scene, or
            else voxels of 0.25 m.
        out: A folder, into which the voxels, a picture and a mesh are written under the file's
            name. By default nothing is written.
        format: That of the voxels' file, "npz" or "mat".
        overwrite: Whether to replace earlier results in `out`.
        check: Whether a channel that the geometry does not explain raises `InputError`. If not,
            the reasons become notes.

    Returns:
        The image, with what the self-calibration found.

    Example:
        >>> import numpy as np
        >>> import sweep
        >>> (frame,) = sweep.frames("room", grid=6, antennas=4, subcarriers=16, aps=2, trials=1)
        >>> names = "frequencies", "antenna_positions", "ap", "user_positions", "room"
        >>> geometry = {name: getattr(frame.geometry, name) for name in names}
        >>> np.savez("channel.npz", G=frame.G, **geometry)
        >>> sweep.image("channel.npz", grid=6, check=False).occupied.shape
        (6, 6, 6)
    """
    path = Path(file).expanduser()
    measurement = read_measurement(path, None if grid is None else _one_grid(grid))
    geometry, origin, truth = measurement.geometry, measurement.origin, measurement.truth
    files = () if out is None else _targets(path, Path(out).expanduser(), format, overwrite)
    findings: list[Finding] = []

    def report(finding: Finding) -> None:
        if finding.fatal and check:
            raise InputError(f"{path}: {finding.text} (Add --no-check to image it anyway.)")
        findings.append(finding)
        notify(f"Note: {finding.text}", "yellow")

    for note in measurement.notes:
        notify(f"Note: {note}")
    for finding in (
        *check_placement(geometry, origin),
        *check_arrays(geometry),
        *check_band(geometry, measurement.measured),
    ):
        report(finding)
    needed = needed_bytes(geometry)
    if needed > usable_memory():
        raise InputError(
            f"Imaging {path} on {shape_text(geometry.grid)} voxels needs {size_text(needed)}, "
            f"and {size_text(usable_memory())} is usable. Use a coarser --grid."
        )
    v, calibration, agreed = checked_image(measurement, report)
    pose = calibration.pose
    walls, reflecting = found_walls(geometry, calibration)
    result = Image(
        occupied=v > 0.5,
        v=v,
        room=geometry.room,
        agreement=agreed,
        notes=(*measurement.notes, *(finding.text for finding in findings)),
        files=files,
        origin=origin,
        refitted=calibration.refitted,
        user_positions=pose.users + origin,
        walls=walls + origin,
        reflecting=reflecting,
        clock_offsets=pose.clocks / LIGHT_SPEED,
        antenna_gains=_for_all_ports(calibration.gains, measurement.ports),
        user_shifts=np.linalg.norm(pose.users - geometry.user_positions, axis=1),
    )
    if truth:
        scores = score_image(
            result.occupied.ravel(), truth.v != 0, truth.seen, truth.grid, geometry.room
        )
        result = replace(result, iou=scores.iou, f_score=scores.f_score, chamfer_m=scores.chamfer_m)
    if files:
        title = f"{path.name} (in doubt: see the notes)" if findings else path.name
        _write(result, title, geometry)
    return result


def _for_all_ports(gains: np.ndarray, ports: np.ndarray | None) -> np.ndarray:
    """Spread the imaged antennas' gains over all ports of the file, with NaN for the others."""
    if ports is None:
        return gains
    return np.where(ports, gains[np.cumsum(ports) - 1], np.nan)


def _one_grid(grid: str | int) -> Shape:
    first, *others = parse_values(PARAMETERS["grid"], grid)
    if others:
        raise InputError("image takes one grid. Run it once for each.")
    return grid_shape(first)


def _targets(source: Path, folder: Path, format: str, overwrite: bool) -> tuple[Path, ...]:
    """Return the paths of the voxels, the picture and the mesh, if they may be written."""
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
    origin = result.origin
    closed = bool(result.reflecting.all())
    refitted = replace(geometry, user_positions=result.user_positions - origin)
    users_moved = result.user_shifts.max() > MIN_DRAWN_SHIFT * geometry.cell.min()
    told = geometry if users_moved else None
    write_bytes(picture, as_png(title, result.occupied, refitted, told, closed, origin))
    write_bytes(mesh, as_ply(result.occupied, geometry.cell, origin))
    write_arrays(voxels, {name: np.asarray(getattr(result, name)) for name in SAVED})
