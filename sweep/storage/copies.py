"""`inputs/`: the run's own copies of users' files and functions, which `replay` needs."""

import filecmp
import hashlib
import json
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import SolidCells
from scenarios.revisions import FIRST_MODEL_REVISION
from scenarios.scenario import SceneKey
from scenarios.tracing.own_scene import OwnScene, ScenePart
from scenarios.worlds import world_of
from sweep.files.atomic import replacing, write_bytes
from sweep.files.kept import KeptInputs, key_text
from sweep.files.library import FILE_PARAMETERS, ID_DIGITS, Library
from sweep.files.limits import reading
from sweep.files.set_index import set_files
from sweep.plugins.plugin import Plugin, from_sources
from sweep.plugins.sources import Sources
from sweep.spec.spec import Spec
from sweep.storage.manifest import Manifest, read_manifest

# A scene file may name others, so it is also kept as it stands in the room, under these suffixes.
_TRACED = ".scene.npz"  # its triangles and materials
_SOLIDS = ".solids.npz"  # its `SolidCells`


def _copy_of(folder: Path, manifest: Manifest, name: str) -> Path:
    """Return where the file or folder with the content id `name` is kept."""
    digits = name.rpartition(":")[2]
    return folder / "inputs" / (digits + Path(manifest.files[name]).suffix)


def _placed_copy(folder: Path, key: SceneKey, suffix: str) -> Path:
    digits = hashlib.sha256(key_text(key).encode()).hexdigest()[:ID_DIGITS]
    return folder / "inputs" / (digits + suffix)


def has_frame_set(folder: Path, manifest: Manifest) -> bool:
    """Tell whether the run used a folder of stored channels."""
    return any(_copy_of(folder, manifest, name).is_dir() for name in manifest.files)


def traced_contents(folder: Path) -> dict[str, dict[str, int]]:
    """Return the checksums of the arrays of each ray-traced scene, by its file's name."""
    contents = {}
    for path in folder.glob(f"inputs/*{_TRACED}"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            contents[path.name] = {entry.filename: entry.CRC for entry in archive.infolist()}
    return contents


def kept_inputs(folder: Path) -> KeptInputs | None:
    """Return what a run folder keeps of its input files, or None if there is no such folder."""
    if not (folder / "run.json").is_file():
        return None
    manifest = read_manifest(folder)
    return KeptInputs(manifest.files, manifest.scenes, manifest.released_files)


def keep_copies(folder: Path, manifest: Manifest, spec: Spec) -> None:
    """Copy the sweep's files and functions into the run folder.

    As with its voxels, a folder goes on with the placed scenes that it began with: those that it
    has take the place of the ones in `spec`.
    """
    for name, path in spec.library.paths.items():
        copy = _copy_of(folder, manifest, name)
        for file in set_files(path) if path.is_dir() else [path]:
            _copy(file, copy / file.relative_to(path))
    inputs = spec.library.inputs
    for key, scene in inputs.meshes.items():
        try:
            inputs.meshes[key] = stored_scene(_placed_copy(folder, key, _TRACED))
        except InputError:
            write_scene(_placed_copy(folder, key, _TRACED), scene)
    for key, solids in inputs.solids.items():
        try:
            inputs.solids[key] = _stored_solids(_placed_copy(folder, key, _SOLIDS))
        except InputError:
            _write_solids(_placed_copy(folder, key, _SOLIDS), solids)
    # A file that is now refused cannot be placed again.
    for key in inputs.scenes:
        if key.scene in spec.library.refused:
            _restore_placed(folder, spec.library, key, _placed_copy(folder, key, _TRACED).exists())
    for plugin in spec.plugins.values():
        for relative, text in plugin.sources.files.values():
            write_bytes(folder / "inputs" / plugin.sources.digest / relative, text)


def _copy(path: Path, copy: Path) -> None:
    if not copy.is_file() or not filecmp.cmp(copy, path, shallow=False):
        with replacing(copy) as target, path.open("rb") as source:
            shutil.copyfileobj(source, target)


def write_scene(path: Path, scene: OwnScene) -> None:
    """Save a scene for the ray tracer."""
    with replacing(path) as file:
        np.savez(file, *(part.triangles for part in scene.parts), description=scene.description)


def stored_scene(path: Path) -> OwnScene:
    """Read what `write_scene` saved."""
    with reading(path, "traced scene"), np.load(path) as arrays:
        description = json.loads(str(arrays["description"]))
        materials = description["materials"]
        surfaces = description.get("surfaces", ["furniture"] * len(materials))
        parts = [
            ScenePart(arrays[f"arr_{number}"], material, surfaces[number])
            for number, material in enumerate(materials)
        ]
        return OwnScene(tuple(parts), tuple(description["sides"]))


def _write_solids(path: Path, solids: SolidCells) -> None:
    arrays: dict[str, Any] = {"cells": solids.cells, "room": solids.room}
    if solids.interior is not None:
        arrays["interior"] = solids.interior
    with replacing(path) as file:
        np.savez_compressed(file, **arrays)


def _stored_solids(path: Path) -> SolidCells:
    with reading(path, "record of a scene's solids"), np.load(path) as arrays:
        x, y, z = arrays["room"].tolist()
        return SolidCells(arrays["cells"], (x, y, z), arrays.get("interior"))


def _lost(path: Path) -> InputError:
    return InputError(
        f"{path}, the run's copy of an input, is missing or changed. "
        "Run the launch command again to restore it."
    )


def stored_library(folder: Path, manifest: Manifest, values: dict[str, Any]) -> Library:
    """Return a library with the run's copies of the files that the point `values` names."""
    library = Library(options=manifest.options)
    library.inputs.model_revision = manifest.model_revision
    library.continue_from(manifest.scenes, manifest.released_files)
    for parameter in {*FILE_PARAMETERS, *manifest.options}:
        name = values.get(parameter)
        if name in manifest.files:
            copy = _copy_of(folder, manifest, name)
            if not library.restore(parameter, name, copy, manifest.files[name]):
                raise _lost(copy)
    library.completed(dict(values))
    if values.get("scene") in manifest.files:
        is_traced = world_of(values["channels"]).traced
        _restore_placed(folder, library, library.scene_key(values), is_traced)
    return library


def _restore_placed(folder: Path, library: Library, key: SceneKey, is_traced: bool) -> None:
    """Put the run's copies of a scene, as it stands in the room, into the library's inputs."""
    inputs = library.inputs
    try:
        if is_traced:
            copy = _placed_copy(folder, key, _TRACED)
            inputs.meshes[key] = stored_scene(copy)
        if key.surfaces and inputs.model_revision > FIRST_MODEL_REVISION:
            copy = _placed_copy(folder, key, _SOLIDS)
            inputs.solids[key] = _stored_solids(copy)
    except InputError:
        raise _lost(copy) from None


def stored_plugin(folder: Path, manifest: Manifest, label: str) -> Plugin:
    """Load the run's copy of a user's function. This imports, and so runs, the stored code."""
    entry = manifest.entries[label]
    root = (folder / "inputs" / entry["revision"]).absolute()
    files = {}
    for module, path in entry["modules"].items():
        if not (root / path).is_file():
            raise _lost(root)
        files[module] = (path, (root / path).read_bytes())
    sources = Sources(str(root), entry["entry"], files)
    if sources.digest != entry["revision"]:
        raise _lost(root)
    return from_sources(entry.get("role", "solver"), sources, label)
