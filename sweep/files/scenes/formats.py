"""The scene formats, by suffix."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from scenarios.errors import InputError, unknown
from sweep.files.scenes.arrays import read_arrays
from sweep.files.scenes.binvox import read_binvox
from sweep.files.scenes.content import Content, Mesh, Points, Voxels
from sweep.files.scenes.gltf import read_gltf
from sweep.files.scenes.mitsuba import read_mitsuba
from sweep.files.scenes.obj import read_obj
from sweep.files.scenes.off import read_off
from sweep.files.scenes.ply import read_ply
from sweep.files.scenes.points import read_points
from sweep.files.scenes.stl import read_stl
from sweep.files.scenes.vox import read_vox
from sweep.messages import notify

READERS: dict[str, Callable[[Path], Content]] = {
    ".npy": read_arrays,
    ".npz": read_arrays,
    ".mat": read_arrays,
    ".binvox": read_binvox,
    ".vox": read_vox,
    ".obj": read_obj,
    ".ply": read_ply,
    ".stl": read_stl,
    ".off": read_off,
    ".gltf": read_gltf,
    ".glb": read_gltf,
    ".xml": read_mitsuba,
    ".xyz": read_points,
    ".pts": read_points,
    ".csv": read_points,
    ".txt": read_points,
}


def read_scene(path: Path) -> Content:
    """Read a scene file with the reader for its suffix, and refuse one that has no extent."""
    suffix = path.suffix.lower()
    if suffix not in READERS:
        raise InputError(f"{path}: {unknown('scene format', path.suffix, READERS)}")
    with np.errstate(all="ignore"):  # what overflows is refused as not finite
        content = READERS[suffix](path)
    if isinstance(content, Voxels) and not content.cells.size:
        raise InputError(f"{path} holds an array with no elements. Give one of at least 1×1×1.")
    if isinstance(content, Mesh) and not content.extent.any():
        raise InputError(f"All corners of {path} are one point. Export it again.")
    if isinstance(content, Points) and content.left_out:
        notify(f"Note: {path}: points that are not finite are left out ({content.left_out:,}).")
    return content
