"""A room's file as the command `image` needs it: on a grid, and with its unused entries zero."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.room.geometry import Geometry, cell_centres
from scenarios.scenario import Shape
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.entries import describe_entries, polarisation_note, with_antennas
from sweep.files.limits import MAX_ELEMENTS, shape_text
from sweep.files.room_file import (
    TrueScene,
    read_room_channel,
    read_solid,
    read_true_scene,
    require_phase,
    split_snapshots,
)
from sweep.messages import notify

# Where no grid is given. A walk resolves finer detail than one snapshot.
VOXEL_SIDE_M = 0.25
MIN_VOXELS_ALONG_ROOM = 16  # along its longest side
MAX_VOXELS_ALONG_ROOM = 48
WALK_VOXEL_SIDE_M = 0.1
WALK_MAX_VOXELS_ALONG_ROOM = 120


class Measurement(NamedTuple):
    """A channel to image, with K subcarriers, M antennas and U users.

    In a walk, each user of each snapshot counts as a user of its own, snapshot by snapshot.
    """

    geometry: Geometry
    origin: np.ndarray  # (3,) from which the geometry's positions count
    G: np.ndarray  # (K, M, U), scaled to a largest entry of 1, and 0 where it was not measured
    measured: np.ndarray  # (K, M, U) boolean
    change: np.ndarray | None  # G less its background, on G's scale, if the file has one
    truth: TrueScene | None  # on the geometry's grid
    ports: np.ndarray | None = None  # boolean: which of the file's antennas the geometry has
    notes: tuple[str, ...] = ()  # on what was left out unasked
    snapshots: int = 1
    solid: np.ndarray | None = None  # the true shapes, in cells of 2.5 cm from the room's corner


def read_measurement(path: Path, grid: Shape | None) -> Measurement:
    """Read a file for `image`. Without `grid`, take that of its true scene if it holds one."""
    with open_arrays(path, MAX_ELEMENTS) as file:
        channel = read_room_channel(split_snapshots(file), with_background=True)
        require_phase(channel)
        if channel.missing.any():
            names = "G" if channel.background is None else "G or background"
            where = describe_entries(channel.missing)
            notify(f"Note: {names} is NaN on {where}, left out as not measured.")
        truth = _truth_to_score(file, grid)
        solid = read_solid(file)
    if grid is None:
        grid = truth.grid if truth else _default_grid(channel.geometry.room, channel.snapshots)

    notes = []
    if channel.blank.any():
        where = describe_entries(channel.blank)
        notes.append(f"G is zero, or nearly so, on {where}, left out as not measured.")
    measured = ~(channel.missing | channel.blank)
    G = np.where(measured, channel.G, 0)
    scale = abs(G).max()
    change = None
    if channel.background is not None:
        change = (G - np.where(measured, channel.background, 0)) / scale
    G = G / scale
    if not channel.ports.all():
        notes.append(polarisation_note(channel.ports))
        G = G[:, channel.ports]
        measured = measured[:, channel.ports]
        change = None if change is None else change[:, channel.ports]
    geometry = with_antennas(channel.geometry, channel.ports)
    return Measurement(
        geometry=replace(geometry, grid=grid, voxel_centres=cell_centres(geometry.room, grid)),
        origin=channel.origin,
        G=G,
        measured=measured,
        change=change,
        truth=truth,
        ports=channel.ports,
        notes=tuple(notes),
        snapshots=channel.snapshots,
        solid=solid,
    )


def _truth_to_score(file: ArrayFile, grid: Shape | None) -> TrueScene | None:
    """Return the file's true scene, or None with a note if an image on `grid` cannot use it."""
    try:
        truth = read_true_scene(file)
    except InputError as error:  # a saved workspace may hold anything under those names
        notify(f"Note: the image is not scored, since {error}")
        return None
    if truth and grid and truth.grid != grid:
        notify(
            f"Note: the image is not scored, since the true scene has {shape_text(truth.grid)} "
            "voxels. Leave --grid out to score it."
        )
        return None
    return truth


def _default_grid(room: np.ndarray, snapshots: int) -> Shape:
    """Return a grid of voxels that are about cubes."""
    wanted_side = WALK_VOXEL_SIDE_M if snapshots > 1 else VOXEL_SIDE_M
    max_count = WALK_MAX_VOXELS_ALONG_ROOM if snapshots > 1 else MAX_VOXELS_ALONG_ROOM
    count = np.clip(room.max() / wanted_side, MIN_VOXELS_ALONG_ROOM, max_count)
    side = room.max() / count
    x, y, z = np.round(room / side).clip(min=1).astype(int).tolist()
    return x, y, z
