"""A folder of channels for `channels=DIR`: one that `export` wrote, or a user's own."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.frame_set import FrameSet
from scenarios.revisions import FIRST_MODEL_REVISION, known_faults
from scenarios.scenario import Scenario
from sweep.files.direct_paths import fit_gain, free_space
from sweep.files.entries import describe_lines, polarisation_note
from sweep.files.limits import reading, shape_text
from sweep.files.set_index import INDEX, SetIndex, file_hash, list_set, some_names
from sweep.files.stored_file import StoredFile, read_stored_file
from sweep.messages import size_text, values_text

MAX_SET_BYTES = 2**31  # in memory, since every worker holds all of it
# The parameters that add errors to a stored channel, or to what solvers are told of its room.
_ERRORS = (
    "phase_sync",
    "clock_error_ns",
    "antenna_phase_error_deg",
    "antenna_gain_error_db",
    "position_error_m",
    "wall_error_m",
    "reflectivity_error_db",
)


class ReadSet(NamedTuple):
    """A folder of channels, and what to tell the user of it."""

    frames: FrameSet
    notes: list[str]  # each follows the folder's name
    is_trimmed: bool  # whether subcarriers or antennas were left out


def read_set(folder: Path, trim: bool = True) -> ReadSet:
    """Read and check all files. With `trim`, leave out what `image` would not use of them."""
    index, paths = list_set(folder)
    with reading(folder / INDEX, "valid index"):
        source = index.scenario() if index else None
    hashes = index.hashes() if index else {}
    files = []
    size = 0
    for trial, path in enumerate(paths):
        if index and file_hash(path) != hashes[trial]:
            raise InputError(
                f"{path} has changed since it was exported. Run the export command again to "
                f"restore it, or delete {INDEX} to use the files as they are."
            )
        files.append(read_stored_file(path, source))
        size += files[-1].size
        if size > MAX_SET_BYTES:
            raise InputError(
                f"The channels in {folder} take over {size_text(MAX_SET_BYTES)}, and every worker "
                f"holds them all. Split the set into folders of at most {trial:,} files."
            )
    _refuse_unequal(files)

    notes = []
    if trim and not any(file.is_exported for file in files):
        notes += _leave_out_unmeasured(folder, files)
    is_trimmed = bool(notes)
    for file in files:
        if any(np.isnan(snapshot.G).any() for snapshot in file.snapshots):
            raise InputError(
                f"{file.path}: G holds NaN. A sweep can leave out whole subcarriers, and antennas "
                "that no file has measured, but it needs every other entry. Interpolate the gaps, "
                "or use `image`."
            )
    own_files = [file for file in files if not file.is_exported]
    notes += _outage_notes(own_files) + _calibrate(own_files)
    if index and source:
        faults = known_faults(source, index.model_revision)
        if faults:
            notes.append(f"was exported by an earlier release. {' '.join(faults)} Export it anew.")
    snapshots = tuple(tuple(file.snapshots) for file in files)
    return ReadSet(FrameSet(snapshots, _parameters(files, index), source), notes, is_trimmed)


def _parameters(files: list[StoredFile], index: SetIndex | None) -> dict[str, Any]:
    """Return the parameters of a `Scenario` that the set decides."""
    parameters = files[0].parameters()
    if index:  # which has them unrounded
        exact = ["room_m"]
        if index.model_revision > FIRST_MODEL_REVISION:  # older sets keep their points' names
            exact += ["carrier_hz", "bandwidth_hz"]
        parameters |= {name: index.parameters[name] for name in exact if name in index.parameters}
    scenes = [file.snapshots[0].v for file in files]
    shares = [np.count_nonzero(v) / v.size for v in scenes if v is not None]
    if shares:
        parameters["occupancy"] = float(f"{np.mean(shares):.6g}")
    return parameters


def _refuse_unequal(files: list[StoredFile]) -> None:
    """Refuse the file that differs from most, even if it is the first."""
    descriptions = [_describe(file) for file in files]
    for trait in dict.fromkeys(trait for description in descriptions for trait in description):
        texts = [description.get(trait, f"no {trait}") for description in descriptions]
        usual, _ = Counter(texts).most_common(1)[0]
        for file, text in zip(files, texts, strict=True):
            if text != usual:
                where = " in its frequencies" if trait.endswith("_hz") else ""
                usual_file = files[texts.index(usual)].path.name
                raise InputError(
                    f"{file.path} is unlike the other files{where}: it has {text}, and "
                    f"{usual_file} has {usual}. Correct it, or move it away."
                )
    bands = [file.snapshots[0].geometry.frequencies for file in files]
    usual_band = np.median(bands, axis=0)
    for file, band in zip(files, bands, strict=True):
        if not np.allclose(band, usual_band, rtol=1e-7, atol=0):
            raise InputError(
                f"{file.path} has other frequencies than the other files. Correct it, or move it "
                "away."
            )


def _describe(file: StoredFile) -> dict[str, str]:
    """Put into words each trait that the files of a set must share."""
    first = file.snapshots[0]
    description = {
        "G": f"G of {shape_text(first.G.shape)}",
        "truth": "no true scene" if first.v is None else "a true scene",
    }
    return description | {name: f"{name}={value}" for name, value in file.parameters().items()}


def _leave_out_unmeasured(folder: Path, files: list[StoredFile]) -> list[str]:
    """Drop empty subcarriers, dead antennas and second polarisations. Return a note for each.

    All files must keep equal sizes. An antenna that is silent in only some of them is kept, since a
    ray tracer gives zeros where it finds no path.
    """
    empty_subcarriers = np.any([file.unmeasured_subcarriers for file in files], axis=0)
    dead_antennas = np.all([file.unmeasured_antennas for file in files], axis=0)
    if empty_subcarriers.all():
        raise InputError(
            f"No subcarrier is measured in all files of {folder}. Move those with gaps away."
        )
    notes = []
    if empty_subcarriers.any():
        where = describe_lines(empty_subcarriers, "subcarrier")
        notes.append(f"has files in which G is NaN, zero or nearly so on {where}, left out of all.")
    if dead_antennas.any():
        where = describe_lines(dead_antennas, "antenna")
        notes.append(f"has only NaN or zeros on {where}, left out.")
    for file in files:
        if not file.ports.all():
            notes.append(f"has antennas with two ports. {polarisation_note(file.ports)}")
            break
    if notes:
        for file in files:
            file.keep(~empty_subcarriers, ~dead_antennas & file.ports)
        _refuse_unequal(files)
    return notes


def _outage_notes(files: list[StoredFile]) -> list[str]:
    """Ray tracers give zeros where they find no path, which puts a floor under the BER."""
    names = [
        file.path.name
        for file in files
        if not all(snapshot.G.any((0, 1)).all() for snapshot in file.snapshots)
    ]
    if not names:
        return []
    return [
        f"has a user with no path in {some_names(names)}. Bits that no path carries are guessed, "
        "so the BER has a floor. Remove such files, unless outages are to count."
    ]


def _calibrate(files: list[StoredFile]) -> list[str]:
    """Bring each file to the scale of free space, which solvers and the SNR assume.

    Return a note if the direct paths of some file do not show that scale.
    """
    unmatched = []
    for file in files:
        # A walk has one factor, so its snapshots are fitted together, side by side.
        free = np.concatenate([free_space(one.geometry) for one in file.snapshots], axis=2)
        gain = fit_gain(np.concatenate([one.G for one in file.snapshots], axis=2), free)
        if not gain.matched:
            unmatched.append(file.path.name)
        for number, stored in enumerate(file.snapshots):
            H = stored.H
            if H is not None and H.any():
                H = H / fit_gain(H, free_space(stored.geometry)).value
            file.snapshots[number] = stored._replace(G=stored.G / gain.value, H=H)
    if not unmatched:
        return []
    return [
        f"has files whose direct paths do not match the positions and frequencies: "
        f"{some_names(unmatched)}. Their G is scaled by its power alone. `isac-sweep image` on "
        "such a file names the likely cause."
    ]


def repeated_errors_note(frames: FrameSet, axes: Mapping[str, list[Any]]) -> str | None:
    """Return a note if a sweep's `axes` add errors to files that may hold them already."""
    added = [name for name in _ERRORS if set(axes.get(name, ())) - {getattr(Scenario, name)}]
    source = frames.source
    if source:
        added = [name for name in added if getattr(source, name) != getattr(Scenario, name)]
    if not added:
        return None
    without = values_text({name: getattr(Scenario, name) for name in added})
    if source:
        return (
            f"was exported with {', '.join(added)}, and this sweep applies those errors a second "
            f"time. To use the frames as they are, add {without}"
        )
    return f"gets further errors, beside any that its files hold. For none, add {without}"
