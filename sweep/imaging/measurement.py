"""A channel and its geometry, from a file."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.room.geometry import Geometry, cell_centres
from scenarios.scenario import Shape
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.entries import blank_entries, described, one_polarisation
from sweep.files.limits import shape_text
from sweep.files.positions import read_geometry, read_origin
from sweep.files.room_file import TrueScene, read_channel, read_true_scene, require_phase
from sweep.messages import notify

MOST_ELEMENTS = 2**25
VOXEL_SIDE = 0.25  # metres, where no grid is given
LONGEST_SIDE = (16, 48)  # its least and most voxels, where no grid is given


class Measurement(NamedTuple):
    geometry: Geometry
    origin: np.ndarray  # (3,) from which the geometry's positions count
    G: np.ndarray  # (K, M, U), scaled to a largest entry of 1, and 0 where it was not measured
    measured: np.ndarray  # (K, M, U) boolean
    change: np.ndarray | None  # G less its background, on G's scale, if the file has one
    truth: TrueScene | None  # on the geometry's grid
    ports: np.ndarray | None = None  # boolean: which of the file's antennas the geometry has
    notes: tuple[str, ...] = ()  # on what was left out unasked


def read_measurement(path: Path, grid: Shape | None) -> Measurement:
    """Without `grid`, a file that holds its true scene is imaged on that scene's grid."""
    with open_arrays(path, MOST_ELEMENTS) as file:
        geometry = read_geometry(file, (1, 1, 1))
        origin, (G, measured, change, notes) = read_origin(file), _read_channels(file, geometry)
        try:
            truth = read_true_scene(file)
        except InputError as error:  # a saved workspace may hold anything under those names
            notify(f"Note: the image is not scored, since {error}")
            truth = None
    grid = grid or (truth.grid if truth else _even_grid(geometry.room))
    if truth and truth.grid != grid:
        notify(
            f"Note: the image is not scored, since the true scene has {shape_text(truth.grid)} "
            "voxels. Leave --grid out to score it."
        )
        truth = None
    if not (ports := one_polarisation(geometry, G)).all():
        G, measured = G[:, ports], measured[:, ports]
        change = None if change is None else change[:, ports]
        notes += (
            "Two ports at one position are taken for two polarisations. Only the stronger of each "
            f"AP is imaged, so {np.sum(~ports)} of the {len(ports)} ports are left out.",
        )
    geometry = replace(
        geometry,
        grid=grid,
        voxel_centres=cell_centres(geometry.room, grid),
        antenna_positions=geometry.antenna_positions[ports],
        ap=geometry.ap[ports],
    )
    return Measurement(geometry, origin, G, measured, change, truth, ports, notes)


def _read_channels(
    file: ArrayFile, geometry: Geometry
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, tuple[str, ...]]:
    names = ["G", "background"] if file.find("background") else ["G"]
    channels = np.array([read_channel(file, geometry, name, gaps=True) for name in names])
    if not (measured := ~np.isnan(channels).any(0)).any():
        raise InputError(f"Every entry is NaN in {' or in '.join(names)}, so nothing was measured.")
    require_phase(channels[0][measured])
    if not measured.all():
        held = f"{' or '.join(names)} is NaN on {described(~measured)}"
        notify(f"Note: {held}, left out as not measured.")
    blank = blank_entries(geometry, np.where(measured, channels[0], np.nan))
    notes = (
        (f"G is zero, or nearly so, on {described(blank)}, left out as not measured.",)
        if blank.any()
        else ()
    )
    measured &= ~blank
    G, *background = np.where(measured, channels, 0)
    scale = abs(G).max()
    return G / scale, measured, (G - background[0]) / scale if background else None, notes


def _even_grid(room: np.ndarray) -> Shape:
    side = room.max() / np.clip(room.max() / VOXEL_SIDE, *LONGEST_SIDE)
    x, y, z = np.round(room / side).clip(1).astype(int).tolist()
    return x, y, z
