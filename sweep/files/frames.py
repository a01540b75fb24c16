"""Writing the frame files of `export` and `replay`, and other arrays, as .npz or .mat."""

import io
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.frame import Frame
from scenarios.priors import DiscretePrior
from scenarios.room.geometry import Geometry
from sweep.files.atomic import write_bytes
from sweep.files.matlab_v5 import FILE_HEADER_BYTES
from sweep.files.positions import geometry_arrays
from sweep.files.room_file import WALK_VARIABLES

FORMATS = ("npz", "mat")
# These are large and mostly constant. Noise does not compress, so the others are stored plain.
_COMPRESSED = ("solid", "snapshot_seen")
_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by isac-sweep".ljust(116)


def write_frame(path: Path, frame: Frame) -> None:
    """Write a frame with its truth, as .npz or .mat by the path's suffix."""
    write_arrays(path, frame_arrays(frame))


def frame_arrays(frame: Frame) -> dict[str, Any]:
    """Return the variables of a frame's file. docs/frames.md lists them."""
    is_walk = len(frame.snapshots) > 1
    arrays = _walk_arrays(frame) if is_walk else _snapshot_arrays(frame)
    is_furnished = is_walk or frame.scenario.surfaces or frame.scenario.world.stored
    if is_furnished and frame.shapes is not None:
        with suppress(InputError):  # a room too large for the fine grid has no scores that need it
            arrays["solid"] = frame.shapes.solid()
    return arrays


def _snapshot_arrays(frame: Frame) -> dict[str, Any]:
    """A room's file has its geometry in place of A and B."""
    obs = frame.observation
    band = obs.subcarriers
    arrays: dict[str, Any] = {"Y": band.Y, "H": band.H, "Xp": band.Xp}
    if not obs.geometry:
        arrays["A"] = np.array([carrier.A for carrier in band])
        arrays["B"] = np.array([carrier.B for carrier in band])
    if len(band) == 1:
        arrays = {name: stack[0] for name, stack in arrays.items()}
    arrays |= {
        "N0": obs.N0,
        "occupancy": obs.occupancy,
        "grid": obs.grid,
        "X": frame.X,
        "G": frame.G,
        "modulation": obs.constellation.order,
    }
    if frame.v is not None:
        arrays |= {"v": frame.v, "seen": frame.seen}
    if obs.geometry:
        arrays |= geometry_arrays(obs.geometry)
        arrays |= {"direct_power": frame.direct_power, "voxel_power": frame.voxel_power}
        arrays |= _true_geometry_arrays(frame.geometry or obs.geometry, obs.geometry)
    if obs.visible is not None and not (obs.geometry and obs.visible.all()):
        arrays["visible"] = obs.visible
    if not isinstance(obs.prior, DiscretePrior):
        arrays["complex_voxels"] = 1
    elif obs.prior.levels > 1:
        arrays["voxel_levels"] = obs.prior.levels
    if obs.code:
        arrays |= {
            "code_rate": obs.code.rate,
            "decoder_iterations": obs.code.iterations,
            "information": frame.information,
        }
    return arrays


def _true_geometry_arrays(true: Geometry, told: Geometry) -> dict[str, Any]:
    """Return the true values of those that solvers are told with an error."""
    return {
        f"true_{name}": getattr(true, name)
        for name in ("user_positions", "room", "reflectivity")
        if not np.array_equal(getattr(true, name), getattr(told, name))
    }


def _walk_arrays(frame: Frame) -> dict[str, Any]:
    """Stack what changes from snapshot to snapshot along a first axis."""
    count = len(frame.snapshots)
    arrays: dict[str, Any] = {}
    for number, snapshot in enumerate(frame.snapshots):
        own = _snapshot_arrays(snapshot)
        if "seen" in own:
            own["snapshot_seen"] = own["seen"]
            own["seen"] = frame.seen
        for name, values in own.items():
            if name not in WALK_VARIABLES:
                arrays.setdefault(name, values)
                continue
            if name not in arrays:
                # Ones, since a snapshot in which no path is blocked has no `visible`.
                arrays[name] = np.ones((count, *values.shape), values.dtype)
            arrays[name][number] = values
    if "true_user_positions" in arrays:
        arrays["true_user_positions"] = frame.tracks
    return arrays


def write_arrays(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Write arrays as .npz or as a MATLAB v5 file, by the path's suffix."""
    format = path.suffix.lower().removeprefix(".")
    if format not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .npz or .mat.")
    write_bytes(path, encoded(arrays, format))


def encoded(arrays: dict[str, np.ndarray], format: str) -> bytes:
    """Return a file's content. It has no date, so a file that is written again keeps its hash."""
    plain = {name: values for name, values in arrays.items() if name not in _COMPRESSED}
    compressed = {name: values for name, values in arrays.items() if name in _COMPRESSED}
    if format == "mat":
        # A MAT-file is a header and its variables, each of which may be compressed or not.
        further = _mat_bytes(compressed, compress=True)[FILE_HEADER_BYTES:]
        return _mat_bytes(plain, compress=False) + further
    file = io.BytesIO()
    np.savez(file, **plain)  # type: ignore[arg-type]
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        for name, values in compressed.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, values)
    return file.getvalue()


def _mat_bytes(arrays: dict[str, np.ndarray], compress: bool) -> bytes:
    from scipy.io import savemat

    file = io.BytesIO()
    converted = {name: _for_matlab(values) for name, values in arrays.items()}
    savemat(file, converted, oned_as="column", do_compression=compress)
    file.seek(0)
    file.write(_MAT_HEADER)  # in place of one with the date
    return file.getvalue()


def _for_matlab(values: Any) -> np.ndarray:
    """Turn integers into doubles, since MATLAB rounds any result that an integer enters."""
    array = np.asarray(values)
    return array.astype(float) if array.dtype.kind in "iu" else array
