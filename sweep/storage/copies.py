"""`inputs/`: the run's own copies of users' files and functions, which `replay` needs."""

import filecmp
import shutil
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from sweep.files.atomic import replacing, write_bytes
from sweep.files.frame_sets import set_files
from sweep.files.library import FILE_PARAMETERS, Library
from sweep.plugins.plugin import Plugin, from_sources
from sweep.plugins.sources import Sources
from sweep.spec.spec import Spec
from sweep.storage.manifest import Manifest


def _copy_of(folder: Path, manifest: Manifest, name: str) -> Path:
    return folder / "inputs" / (name.rpartition(":")[2] + Path(manifest.files[name]).suffix)


def keep_copies(folder: Path, manifest: Manifest, spec: Spec) -> None:
    for name, path in spec.library.paths.items():
        copy = _copy_of(folder, manifest, name)
        for file in set_files(path) if path.is_dir() else [path]:
            _copy(file, copy / file.relative_to(path))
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
