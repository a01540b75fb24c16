"""One file of a folder of channels: its snapshots, and the parameters that it decides."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.frame_set import StoredChannel, pack_cells
from scenarios.room.geometry import Geometry
from scenarios.scenario import Scenario
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.entries import with_antennas
from sweep.files.limits import MAX_ELEMENTS
from sweep.files.positions import read_origin, read_positions, read_reflectivity, read_room_sides
from sweep.files.room_file import (
    TrueScene,
    read_room_channel,
    read_seen,
    read_solid,
    read_true_scene,
    require_phase,
    split_snapshots,
)


@dataclass(kw_only=True)
class StoredFile:
    """A file with K subcarriers and M antennas, before its set decides what to leave out."""

    path: Path
    snapshots: list[StoredChannel]
    scene_parameters: dict[str, Any]  # those that its true scene and its reflectivity decide
    is_exported: bool  # then it is on the scale of free space, and all its entries are meant
    unmeasured_subcarriers: np.ndarray  # (K,) those on which G is only NaN, zero or nearly zero
    unmeasured_antennas: np.ndarray  # (M,) likewise
    ports: np.ndarray  # (M,) false for the weaker of two polarisations

    @property
    def size(self) -> int:
        """The bytes that its arrays take."""
        arrays = {id(x): x for one in self.snapshots for x in one if isinstance(x, np.ndarray)}
        return sum(array.nbytes for array in arrays.values())

    def parameters(self) -> dict[str, Any]:
        """Return the parameters of a `Scenario` that the file decides."""
        first = self.snapshots[0]
        return _radio_parameters(first.true_geometry or first.geometry) | self.scene_parameters

    def keep(self, subcarriers: np.ndarray, antennas: np.ndarray) -> None:
        """Leave out the subcarriers (K,) and the antennas (M,) that are false."""
        self.snapshots = [_with_only(one, subcarriers, antennas) for one in self.snapshots]


def read_stored_file(path: Path, source: Scenario | None) -> StoredFile:
    """Read a file of a set. `source` is the scenario that its index names, if it has one."""
    with open_arrays(path, MAX_ELEMENTS) as file:
        if file.find("A") and not file.find("antenna_positions"):
            raise InputError(
                "It holds the matrices H, A and B and no positions, and a folder of channels needs "
                "a room. Export with channels=room, or give one file of realisations as "
                "channels=FILE."
            )
        views = split_snapshots(file)
        channel = read_room_channel(views)
        is_exported = source is not None or bool(file.find("direct_power"))
        if not is_exported:
            require_phase(channel)
        scene = read_true_scene(file)
        room = replace(channel.geometry, reflectivity=read_reflectivity(file))
        v = _compact(scene.v) if scene else None
        powers = _read_powers(file, source)
        solid = read_solid(file)
        packed_solid = None if solid is None else pack_cells(solid)
        snapshots = []
        for view, G, users in zip(
            views,
            np.split(channel.G, len(views), axis=2),
            np.split(room.user_positions, len(views)),
            strict=True,
        ):
            geometry = replace(room, user_positions=users)
            stored = StoredChannel(
                G=np.ascontiguousarray(G),
                geometry=geometry,
                v=v,
                true_geometry=_true_geometry(view, geometry, source) if is_exported else None,
                powers=powers,
                solid=packed_solid,
            )
            snapshots.append(_with_sight(view, stored, scene) if scene else stored)
        unmeasured = channel.missing | channel.blank
        return StoredFile(
            path=path,
            snapshots=snapshots,
            scene_parameters=_scene_parameters(file, scene),
            is_exported=is_exported,
            unmeasured_subcarriers=np.asarray(unmeasured.all((1, 2))),
            unmeasured_antennas=np.asarray(unmeasured.all((0, 2))),
            ports=channel.ports,
        )


def _compact(v: np.ndarray) -> np.ndarray:
    """Return a binary scene as booleans, since every worker holds all scenes."""
    occupied: np.ndarray = v != 0
    return occupied if np.array_equal(v, occupied) else v


def _read_powers(file: ArrayFile, source: Scenario | None) -> tuple[float, float] | None:
    """Read the mean power of a direct path and of a voxel's path, to which the SNR refers."""
    direct_power = file.scalar("direct_power")
    voxel_power = file.scalar("voxel_power") or 0.0
    if direct_power is not None:
        if direct_power <= 0 or voxel_power < 0:
            raise InputError("direct_power must be above 0, and voxel_power at least 0.")
        return direct_power, voxel_power
    if source is None or source.snr_reference not in ("received", "fixed"):
        return None
    # Release 1.2 exported no powers, but the noise that it told solvers gives their sum.
    told_noise = file.scalar("N0") or 0.0
    received_power = told_noise * 10 ** ((source.snr_db - source.noise_mismatch_db) / 10)
    return received_power / source.users, 0.0


def _true_geometry(file: ArrayFile, told: Geometry, source: Scenario | None) -> Geometry:
    """An exported frame holds the true values wherever solvers are told others."""
    true = told
    if file.find("true_user_positions"):
        users = read_positions(file, "true_user_positions") - read_origin(file)
        if users.shape != told.user_positions.shape:
            raise InputError("true_user_positions must have the shape of user_positions.")
        true = replace(true, user_positions=users)
    if file.find("true_room"):
        true = replace(true, room=read_room_sides(file, "true_room"))
    elif source is not None:
        true = replace(true, room=np.array(source.room))
    if file.find("true_reflectivity"):
        true = replace(true, reflectivity=read_reflectivity(file, "true_reflectivity"))
    return true


def _with_sight(file: ArrayFile, stored: StoredChannel, scene: TrueScene) -> StoredChannel:
    """Add which voxels the links see, and what solvers were told of blocked paths."""
    seen = scene.seen
    if file.find("snapshot_seen"):
        seen = read_seen(file, scene.v, scene.grid, "snapshot_seen")
    stored = stored._replace(seen=seen)
    if not file.find("Xp") or not file.find("H"):  # it is a bare channel, and no frame
        return stored
    H = np.ascontiguousarray(file.read_one("H").reshape(stored.G.shape), complex)
    if not np.array_equal(H, replace(stored.geometry, grid=scene.grid).direct()):
        stored = stored._replace(H=H)
    if file.find("visible"):
        visible = file.read_one("visible").reshape(*stored.G.shape[1:], scene.v.size)
        stored = stored._replace(visible=np.packbits(visible != 0))
    return stored


def _with_only(
    stored: StoredChannel, subcarriers: np.ndarray, antennas: np.ndarray
) -> StoredChannel:
    entries = np.ix_(subcarriers, antennas)
    geometry = with_antennas(stored.geometry, antennas)
    kept = stored._replace(
        G=stored.G[entries],
        geometry=replace(geometry, frequencies=geometry.frequencies[subcarriers]),
        H=None if stored.H is None else stored.H[entries],
    )
    if stored.visible is not None and stored.v is not None:
        count = stored.G[0].size * stored.v.size
        by_antenna = np.unpackbits(stored.visible, count=count).reshape(len(antennas), -1)
        kept = kept._replace(visible=np.packbits(by_antenna[antennas]))
    return kept


def _scene_parameters(file: ArrayFile, scene: TrueScene | None) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    if file.find("reflectivity"):
        parameters["reflectivity"] = read_reflectivity(file)
    if scene is None:
        return parameters
    parameters["grid"] = "x".join(map(str, scene.grid))
    levels = file.scalar("voxel_levels")
    if file.find("complex_voxels"):
        parameters["voxel_prior"] = "complex"
    elif levels is not None:
        parameters |= {"voxel_prior": "levels", "voxel_levels": int(levels)}
    return parameters


def _radio_parameters(geometry: Geometry) -> dict[str, Any]:
    """The values are rounded, so that the order of a sum cannot change a point's name."""
    frequencies = geometry.frequencies
    K = len(frequencies)
    M = len(geometry.ap)
    aps = int(geometry.ap.max()) + 1
    if M % aps:  # aps × antennas must give M; solvers take the true arrays from the geometry
        aps = 1
    parameters = {
        "users": len(geometry.user_positions),
        "aps": aps,
        "antennas": M // aps,
        "subcarriers": K,
        "room_m": "x".join(f"{side:g}" for side in geometry.room),
        "carrier_hz": float(f"{frequencies.mean():.9g}"),
    }
    span = np.ptp(frequencies)
    if span:
        parameters["bandwidth_hz"] = float(f"{span * K / (K - 1):.6g}")
    return parameters
