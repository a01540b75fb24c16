"""`image`: the voxels behind a channel that was measured or ray-traced."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from scenarios.errors import InputError, unknown
from scenarios.room.paths import LIGHT_SPEED
from scenarios.scenario import Shape, grid_shape
from solvers.metrics import score_image
from solvers.shape_scores import shape_f_scores
from sweep.files.atomic import write_bytes
from sweep.files.frames import FORMATS, write_arrays
from sweep.files.limits import shape_text
from sweep.imaging.findings import Finding
from sweep.imaging.geometry_checks import check_arrays, check_band, check_placement
from sweep.imaging.measurement import Measurement, read_measurement
from sweep.imaging.path_checks import found_walls
from sweep.imaging.steps import CheckedImage, checked_image, needed_bytes
from sweep.imaging.walks import earlier_maps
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
SAVED_OF_A_MAP = ("boxes", "unexplored")
MIN_DRAWN_SHIFT = 0.1  # voxels, by which some user must have moved for the stated places to show


def _no_values() -> np.ndarray:
    """Return the default of later fields, so that an `Image` can be built from its first six."""
    return np.empty(0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    """The result of `image`. Places are in metres, in the coordinates of the file.

    On a walk of N snapshots, what is given for each user has a first axis of N.

    Attributes:
        occupied: The boolean voxels, [x, y, z] of a grid that spans `room` from `origin`.
        v: Each voxel's value from 0 to 1, above a half where it is occupied. If there are `boxes`
            it is a probability, and otherwise a relative strength.
        room: (3,) the grid's sides.
        agreement: The correlation of the images from two halves of the links, or None.
        notes: What was left out, and reasons to doubt the image.
        files: The paths of the voxels, the picture, the mesh and any animation, if written.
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
        boxes: (n, 7) the furniture as upright boxes, or None unless turbo-map made the image. A row
            has the centre's x, y and z, the length, width and height, and the angle in radians by
            which the length is turned from x towards y.
        unexplored: Likewise, the boolean voxels near which no usable path has passed.
        f_10cm: The F-score with a tolerance of 10 cm, if the file holds the true shapes.
        f_25cm: Likewise, with 25 cm.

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
    boxes: np.ndarray | None = None
    unexplored: np.ndarray | None = None
    f_10cm: float | None = None
    f_25cm: float | None = None


def image(
    file: str | os.PathLike[str],
    *,
    grid: str | int | None = None,
    out: str | os.PathLike[str] | None = None,
    format: str = "npz",
    overwrite: bool = False,
    check: bool = True,
    animate: bool = False,
) -> Image:
    """Image a room from a measured or ray-traced channel, or map it from those of a walk.

    Args:
        file: A .npz or .mat file with the channel `G` and its geometry: see docs/image.md.
        grid: The voxels, such as 16 or "20x16x12". By default, those of the file's true scene, or
            else voxels of 0.25 m, and of 0.1 m on a walk.
        out: A folder, into which the voxels, a picture and a mesh are written under the file's
            name. By default nothing is written.
        format: That of the voxels' file, "npz" or "mat".
        overwrite: Whether to replace earlier results in `out`.
        check: Whether a channel that the geometry does not explain raises `InputError`. If not,
            the reasons become notes.
        animate: Whether to write into `out` a GIF of a walk's map as it forms.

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
    geometry = measurement.geometry
    if animate and (out is None or measurement.snapshots == 1):
        raise InputError("An animation needs a walk, whose G is N×K×M×U, and a folder as `out`.")
    files: tuple[Path, ...] = ()
    if out is not None:
        files = _targets(path, Path(out).expanduser(), format, overwrite, animate)
    findings: list[Finding] = []

    def report(finding: Finding) -> None:
        if finding.fatal and check:
            raise InputError(f"{path}: {finding.text} (Add --no-check to image it anyway.)")
        findings.append(finding)
        notify(f"Note: {finding.text}", "yellow")

    for note in measurement.notes:
        notify(f"Note: {note}")
    for finding in (
        *check_placement(geometry, measurement.origin),
        *check_arrays(geometry),
        *check_band(geometry, measurement.measured),
    ):
        report(finding)
    needed = needed_bytes(geometry, measurement.snapshots)
    if needed > usable_memory():
        raise InputError(
            f"Imaging {path} on {shape_text(geometry.grid)} voxels needs {size_text(needed)}, "
            f"and {size_text(usable_memory())} is usable. Use a coarser --grid."
        )
    result = _result(measurement, checked_image(measurement, report))
    notes = (*measurement.notes, *(finding.text for finding in findings))
    result = replace(_scored(result, measurement), notes=notes, files=files)
    if files:
        title = f"{path.name} (in doubt: see the notes)" if findings else path.name
        _write(result, title, measurement)
    return result


def _result(measurement: Measurement, checked: CheckedImage) -> Image:
    """Express an image and its calibration in the coordinates and the axes of the file."""
    geometry, origin = measurement.geometry, measurement.origin
    calibration = checked.calibration
    walls, reflecting = found_walls(geometry, calibration)
    users = calibration.pose.users
    shifts = np.linalg.norm(users - geometry.user_positions, axis=1)
    clocks = calibration.pose.clocks
    if measurement.snapshots > 1:
        users = users.reshape(measurement.snapshots, -1, 3)
        shifts = shifts.reshape(measurement.snapshots, -1)
        clocks = np.array(np.split(clocks, measurement.snapshots, axis=1))
    room_map = checked.room_map
    return Image(
        occupied=checked.v > 0.5,
        v=checked.v,
        room=geometry.room,
        agreement=checked.agreement,
        notes=(),
        files=(),
        origin=origin,
        refitted=calibration.refitted,
        user_positions=users + origin,
        walls=walls + origin,
        reflecting=reflecting,
        clock_offsets=clocks / LIGHT_SPEED,
        antenna_gains=_for_all_ports(calibration.gains, measurement.ports),
        user_shifts=shifts,
        boxes=None if room_map is None else _shifted(room_map.boxes, origin),
        unexplored=None if room_map is None else room_map.unexplored,
    )


def _shifted(boxes: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return np.hstack([boxes[:, :3] + origin, boxes[:, 3:]])


def _scored(result: Image, measurement: Measurement) -> Image:
    """Add the scores against the true scene and the true shapes, where the file holds them."""
    truth = measurement.truth
    if truth:
        found = result.occupied.ravel()
        scores = score_image(found, truth.v != 0, truth.seen, truth.grid, result.room)
        result = replace(result, iou=scores.iou, f_score=scores.f_score, chamfer_m=scores.chamfer_m)
    if measurement.solid is not None:
        by_name = shape_f_scores(result.occupied, result.room, measurement.solid)
        result = replace(result, f_10cm=by_name["f_10cm"], f_25cm=by_name["f_25cm"])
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


def _targets(
    source: Path, folder: Path, format: str, overwrite: bool, animate: bool
) -> tuple[Path, ...]:
    """Return the paths of the voxels, the picture, the mesh and any animation, if free."""
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    suffixes = [format, "png", "ply"]
    if animate:
        suffixes.append("gif")
    targets = tuple(folder / f"{source.stem}.{suffix}" for suffix in suffixes)
    for target in targets:
        if target.exists() and target.samefile(source):
            raise InputError(f"{target} is the channel's own file. Choose another --out.")
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Choose another --out, or add --overwrite.")
    return targets


def _write(result: Image, title: str, measurement: Measurement) -> None:
    """Write `result.files`."""
    # Matplotlib is slow to import.
    from sweep.analysis.pictures.cubes import SceneBox, SceneView
    from sweep.imaging.outputs import as_ply, as_png, write_gif

    voxels, picture, mesh, *animation = result.files
    geometry, origin = measurement.geometry, result.origin
    saved = SAVED if result.boxes is None else SAVED + SAVED_OF_A_MAP
    write_arrays(voxels, {name: np.asarray(getattr(result, name)) for name in saved})
    write_bytes(mesh, as_ply(result.occupied, geometry.cell, origin))

    layers = {"occupied": result.occupied}
    scene = SceneView(layers, boxes=result.boxes, unexplored=result.unexplored)
    tracks = (result.user_positions - origin).reshape(measurement.snapshots, -1, 3)
    is_walk = measurement.snapshots > 1
    users_moved = result.user_shifts.max() > MIN_DRAWN_SHIFT * geometry.cell.min()
    refitted = replace(geometry, user_positions=tracks[0])
    told = geometry if users_moved and not is_walk else None
    box = SceneBox.of(layers, refitted, told, closed=bool(result.reflecting.all()))
    box = box._replace(origin=tuple(origin), tracks=tracks if is_walk else None)
    write_bytes(picture, as_png(title, scene, refitted, box))

    if animation:
        scenes = {
            count: SceneView(
                {"occupied": earlier.probability > 0.5},
                boxes=_shifted(earlier.boxes, origin),
                unexplored=earlier.unexplored,
            )
            for count, earlier in earlier_maps(measurement)
        }
        write_gif(animation[0], scenes | {measurement.snapshots: scene}, box)
