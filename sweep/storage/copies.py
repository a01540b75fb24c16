"""`inputs/`: the run's own copies of users' files and functions, which `replay` needs."""

import filecmp
import hashlib
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.scenario import SceneKey
from scenarios.worlds import world_of
from sweep.files.atomic import replacing, write_bytes
from sweep.files.frame_sets import set_files
from sweep.files.library import FILE_PARAMETERS, KeptInputs, Library, key_text
from sweep.files.traced import stored_scene, write_scene
from sweep.plugins.plugin import Plugin, from_sources
from sweep.plugins.sources import Sources
from sweep.spec.spec import Spec
from sweep.storage.manifest import Manifest, read_manifest


def _copy_of(folder: Path, manifest: Manifest, name: str) -> Path:
    return folder / "inputs" / (name.rpartition(":")[2] + Path(manifest.files[name]).suffix)


def _traced_copy(folder: Path, key: SceneKey) -> Path:
    """Of a scene with all its meshes and materials, as it stands in the room."""
    return (
        folder / "inputs" / f"{hashlib.sha256(key_text(key).encode()).hexdigest()[:12]}.scene.npz"
    )


def has_frame_set(folder: Path, manifest: Manifest) -> bool:
    return any(_copy_of(folder, manifest, name).is_dir() for name in manifest.files)


def traced_contents(folder: Path) -> dict[str, dict[str, int]]:
    """The checksums of the arrays of each ray-traced scene."""
    contents = {}
    for path in folder.glob("inputs/*.scene.npz"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            contents[path.name] = {entry.filename: entry.CRC for entry in archive.infolist()}
    return contents


def keep_copies(folder: Path, manifest: Manifest, spec: Spec) -> None:
    for name, path in spec.library.paths.items():
        copy = _copy_of(folder, manifest, name)
        for file in set_files(path) if path.is_dir() else [path]:
            _copy(file, copy / file.relative_to(path))
    meshes = spec.library.inputs.meshes
    for key, scene in meshes.items():
        try:  # as with its voxels, a folder goes on with the scene that it began with
            meshes[key] = stored_scene(_traced_copy(folder, key))
        except InputError:
            write_scene(_traced_copy(folder, key), scene)
    for plugin in spec.plugins.values():
        for relative, text in plugin.sources.files.values():
            write_bytes(folder / "inputs" / plugin.sources.digest / relative, text)


def _copy(path: Path, copy: Path) -> None:
    if not copy.is_file() or not filecmp.cmp(copy, path, shallow=False):
        with replacing(copy) as target, path.open("rb") as source:
            shutil.copyfileobj(source, target)


def _lost(path: Path) -> InputError:
    return InputError(
        f"{path}, the run's copy of an input, is missing or changed. "
        "Run the launch command again to restore it."
    )


def stored_library(folder: Path, manifest: Manifest, values: dict[str, Any]) -> Library:
    """With the files that the point `values` names."""
    library = Library(options=manifest.options)
    library.continue_from(manifest.scenes, manifest.released_files)
    for column in {*FILE_PARAMETERS, *manifest.options}:
        if (name := values.get(column)) in manifest.files:
            copy = _copy_of(folder, manifest, name)
            if not library.restore(column, name, copy, manifest.files[name]):
                raise _lost(copy)
    library.completed(dict(values))
    if values.get("scene") in manifest.files and world_of(values["channels"]).traced:
        copy = _traced_copy(folder, key := library.scene_key(values))
        try:
            library.inputs.meshes[key] = stored_scene(copy)
        except InputError:
            raise _lost(copy) from None
    return library


def stored_plugin(folder: Path, manifest: Manifest, label: str) -> Plugin:
    """This imports, and so runs, the stored code."""
    entry = manifest.entries[label]
    root = (folder / "inputs" / entry["revision"]).absolute()
    paths = entry["modules"].items()
    if not all((root / path).is_file() for _, path in paths):
        raise _lost(root)
    files = {module: (path, (root / path).read_bytes()) for module, path in paths}
    sources = Sources(str(root), entry["entry"], files)
    if sources.digest != entry["revision"]:
        raise _lost(root)
    return from_sources(entry.get("role", "solver"), sources, label)


def kept_inputs(folder: Path) -> KeptInputs | None:
    if not (folder / "run.json").is_file():
        return None
    manifest = read_manifest(folder)
    return KeptInputs(manifest.files, manifest.scenes, manifest.released_files)
