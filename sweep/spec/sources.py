"""Reading the sources of a sweep: files, presets, mappings and `name=values` arguments."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, unknown
from sweep.spec.document import Entry, read_document

Source = str | os.PathLike[str] | Mapping[str, Any]
Layer = list[Entry]  # those of one file, or of all arguments
PRESET_FOLDER = Path(__file__).parent.parent / "presets"
SPECIFICATION_SUFFIXES = (".yaml", ".yml", ".json", ".toml")


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(PRESET_FOLDER.glob("*.yaml"))}


def is_from_preset(entry: Entry) -> bool:
    return entry.base == PRESET_FOLDER


def read_layers(sources: Iterable[Source]) -> tuple[list[Layer], str]:
    """Return a layer for each file and a last one for the arguments, and the first file's name.

    Each layer overrides those before it.
    """
    files: list[Path] = []
    layers: list[Layer] = []
    arguments: Layer = []
    for source in sources:
        if isinstance(source, Mapping):
            arguments += [Entry(str(name), raw) for name, raw in source.items()]
            continue
        path = _find_file(source)
        if path:
            files.append(path)
            layers.append(read_document(path))
        else:
            _add_argument(arguments, str(source))
    return [*layers, arguments], files[0].stem if files else ""


def _find_file(source: str | os.PathLike[str]) -> Path | None:
    """Return the file or the preset that `source` names, if there is one."""
    path = os.path.expanduser(source)
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    return presets().get(path.lower().replace("_", "-"))


def _add_argument(arguments: Layer, text: str) -> None:
    looks_like_a_file = text.lower().endswith(SPECIFICATION_SUFFIXES)
    if "=" in text:
        name, _, raw = text.partition("=")
        arguments.append(Entry(name, raw))
    elif arguments and isinstance(arguments[-1].raw, str) and not looks_like_a_file:
        # The shell split a value at a space, as in snr_db=15 dB.
        arguments[-1] = arguments[-1]._replace(raw=f"{arguments[-1].raw} {text}")
    elif looks_like_a_file or os.path.exists(text):
        raise InputError(f"There is no specification file {text}. Check the path.")
    else:
        error = unknown("preset", text, presets())
        raise InputError(f"{error} Or give a YAML file, or name=values with no spaces.")
