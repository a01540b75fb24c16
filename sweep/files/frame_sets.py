"""A folder of channels for `channels=DIR`: one that `export` wrote, or a user's own."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.frame_set import FrameSet, StoredChannel
from scenarios.room.geometry import Geometry
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.gain import fit_gain, free_space
from sweep.files.limits import MAX_ELEMENTS, reading, shape_text
from sweep.files.positions import read_geometry, read_reflectivity
from sweep.files.room_file import read_channel, read_true_scene, require_phase
from sweep.files.set_index import INDEX, SetIndex, file_hash, read_index
from sweep.messages import notify, size_text

SUFFIXES = (".npz", ".mat")
MOST_BYTES = 2**31  # of a set in memory, since every worker holds all of it
MOST_NAMED = 5


def set_files(folder: Path) -> list[Path]:
    """The files of the set in the order of the trials, and then its index if it has one."""
    index, paths = _listing(folder)
    return paths + [folder / INDEX] * bool(index)


def read_set(folder: Path) -> FrameSet:
    index, paths = _listing(folder)
    channels, traits, size = [], [], 0
    hashes = index.hashes() if index else {}
    for trial, path in enumerate(paths):
        if index and file_hash(path) != hashes[trial]:
            raise InputError(
                f"{path} has changed since it was exported. Run the export command again to "
                f"restore it, or delete {INDEX} to use the files as they are."
            )
        with open_arrays(path, MAX_ELEMENTS) as file:
            channel, decided = _read(file, exported=bool(index))
        if index and "room_m" in index.parameters:  # each file has the sides as they were told
            decided["room_m"] = index.parameters["room_m"]
        channels.append(channel)
        traits.append(decided)
        size += sum(x.nbytes for x in channel if isinstance(x, np.ndarray))
        if size > MOST_BYTES:
            raise InputError(
                f"The channels in {folder} take over {size_text(MOST_BYTES)}, and every worker "
                f"holds them all. Split the set into folders of at most {trial:,} files."
            )
    _refuse_unequal(paths, channels, traits)
    parameters = traits[0]
    if channels[0].v is not None:
        shares = [np.count_nonzero(x.v) / x.v.size for x in channels if x.v is not None]
        parameters["occupancy"] = float(f"{np.mean(shares):.6g}")
    return FrameSet(tuple(channels if index else _calibrated(paths, channels)), parameters)


def _listing(folder: Path) -> tuple[SetIndex | None, list[Path]]:
    with reading(folder, "folder"):
        entries = sorted((p for p in folder.iterdir() if p.name[0] != "."), key=_natural)
    index, paths = read_index(folder), [p for p in entries if p.suffix.lower() in SUFFIXES]
    if index and index.points:
        choices = "\n".join(f"  channels={folder / name}" for name in index.points)
        raise InputError(f"{folder} holds the frames of several points. Choose one:\n{choices}")
    if index:
        return index, _indexed(folder, index, paths)
    if not paths:
        inner = [str(p) for p in entries if p.is_dir()]
        fix = f"Name the folder that does, such as {_some(inner)}." if inner else "Add some."
        raise InputError(f"{folder} holds no .npz or .mat file of a channel. {fix}")
    _refuse_gaps(folder, paths)
    return None, paths


def _natural(path: Path) -> tuple[list[str | int], str]:
    """So that 2 comes before 10."""
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], path.name


def _some(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def _indexed(folder: Path, index: SetIndex, paths: list[Path]) -> list[Path]:
    names, hashes = [index.name(trial) for trial in range(index.trials)], index.hashes()
    present = {path.name for path in paths}
    missing = [name for t, name in enumerate(names) if name not in present or t not in hashes]
    if missing or not names:
        raise InputError(
            f"{folder} lacks {_some(missing) or 'frames'}. Run the export command again to "
            "complete it."
        )
    if others := sorted(present - set(names)):
        raise InputError(
            f"{folder} holds {_some(others)}, which its index does not list. Move such files "
            f"away, or delete {INDEX} to use all that are there."
        )
    return [folder / name for name in names]


def _refuse_gaps(folder: Path, paths: list[Path]) -> None:
    series: dict[tuple[str, str], dict[int, str]] = {}
    for path in paths:
        if found := re.fullmatch(r"(.*?)([0-9]+)([^0-9]*)", path.name):
            series.setdefault((found[1], found[3]), {})[int(found[2])] = found[2]
    for (before, after), numbers in series.items():
        first, last = min(numbers), max(numbers)
        # Numbers that lie far apart are dates or seeds, and no count.
        if len(numbers) <= last - first < 2 * len(numbers):
            absent = (n for n in range(first, last) if n not in numbers)
            names = [f"{before}{n:0{len(numbers[first])}d}{after}" for n in absent]
            raise InputError(
                f"{folder} lacks {_some(names)}, to judge by the numbers of its files. Add what "
                "is missing, or number the files without a gap."
            )


def _read(file: ArrayFile, exported: bool) -> tuple[StoredChannel, dict[str, Any]]:
    """With the parameters that it decides."""
    if file.find("A") and not file.find("antenna_positions"):
        raise InputError(
            "It holds the matrices H, A and B and no positions, and a folder of channels needs a "
            "room. Export with channels=room, or give one file of realisations as channels=FILE."
        )
    geometry = read_geometry(file, (1, 1, 1), read_reflectivity(file))
    G, scene = read_channel(file, geometry), read_true_scene(file)
    if not exported:
        require_phase(G)
    channel, decided = StoredChannel(G, geometry), _radio_parameters(geometry)
    if file.find("reflectivity"):
        decided["reflectivity"] = geometry.reflectivity
    if scene is None:
        return channel, decided
    decided["grid"] = "x".join(map(str, scene.grid))
    binary = np.array_equal(scene.v, scene.v != 0)
    channel = channel._replace(v=scene.v != 0 if binary else scene.v, seen=scene.seen)
    if file.find("complex_voxels"):
        decided["voxel_prior"] = "complex"
    elif file.find("voxel_levels"):
        levels = int(file.real("voxel_levels", "a scalar").item())
        decided |= {"voxel_prior": "levels", "voxel_levels": levels}
    if file.find("Xp") and (name := file.find("H")):  # a frame, which says what solvers were told
        H = np.ascontiguousarray(file.read([name])[0].reshape(G.shape), complex)
        free = replace(geometry, grid=scene.grid).direct()
        channel = channel._replace(H=None if np.array_equal(H, free) else H)
        if name := file.find("visible"):
            visible = file.read([name])[0].reshape(*G.shape[1:], scene.v.size)
            channel = channel._replace(visible=np.packbits(visible != 0))
    return channel, decided


def _radio_parameters(geometry: Geometry) -> dict[str, Any]:
    frequencies, M, aps = geometry.frequencies, len(geometry.ap), int(geometry.ap.max()) + 1
    aps, K = 1 if M % aps else aps, len(frequencies)  # aps × antennas must give M
    parameters = {
        "users": len(geometry.user_positions),
        "aps": aps,
        "antennas": M // aps,
        "subcarriers": K,
        "room_m": "x".join(f"{side:g}" for side in geometry.room),
        "carrier_hz": float(f"{frequencies.mean():.9g}"),
    }
    if span := np.ptp(frequencies):
        parameters["bandwidth_hz"] = float(f"{span * K / (K - 1):.6g}")
    return parameters


def _refuse_unequal(
    paths: list[Path], channels: list[StoredChannel], traits: list[dict[str, Any]]
) -> None:
    """The odd file is the one that differs from most, even if it is the first."""
    described = [
        {
            "G": f"G of {shape_text(channel.G.shape)}",
            "truth": "no true scene" if channel.v is None else "a true scene",
        }
        | {name: f"{name}={value}" for name, value in decided.items()}
        for channel, decided in zip(channels, traits, strict=True)
    ]
    for name in dict.fromkeys(name for one in described for name in one):
        texts = [one.get(name, f"no {name}") for one in described]
        usual = Counter(texts).most_common(1)[0][0]
        for path, text in zip(paths, texts, strict=True):
            if text != usual:
                where = " in its frequencies" * name.endswith("_hz")
                raise InputError(
                    f"{path} is unlike the other files{where}: it has {text}, and "
                    f"{paths[texts.index(usual)].name} has {usual}. Correct it, or move it away."
                )
    usual_band = np.median([channel.geometry.frequencies for channel in channels], axis=0)
    for path, channel in zip(paths, channels, strict=True):
        if not np.allclose(channel.geometry.frequencies, usual_band, rtol=1e-7, atol=0):
            raise InputError(
                f"{path} has other frequencies than the other files. Correct it, or move it away."
            )


def _calibrated(paths: list[Path], channels: list[StoredChannel]) -> list[StoredChannel]:
    """On the scale of free-space path gains, which is what solvers and the SNR assume."""
    scaled, unmatched = [], []
    for path, channel in zip(paths, channels, strict=True):
        free = free_space(channel.geometry)
        gain = fit_gain(channel.G, free)
        told = channel.H
        if told is not None and told.any():
            told = told / fit_gain(told, free).value
        scaled.append(channel._replace(G=channel.G / gain.value, H=told))
        unmatched += [path.name] * (not gain.matched)
    if unmatched:
        notify(
            f"Note: in {_some(unmatched)}, the direct paths do not match the positions and "
            "frequencies, so G is scaled by its power alone. `isac-sweep image` on such a file "
            "names the likely cause.",
            "yellow",
        )
    return scaled
