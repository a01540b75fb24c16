"""The files that a scene file names. Only local ones are opened, and nothing is fetched."""

import re
from collections.abc import Sequence
from pathlib import Path

from scenarios.errors import InputError
from sweep.files.limits import check_file
from sweep.files.scenes.polygons import MAX_BYTES

MAX_FILES = 100_000


def local(name: str) -> str:
    """A path that may have been written on Windows."""
    name = name.strip().replace("\\", "/")
    if re.match(r"[a-z][a-z\d+.-]+:|//", name, re.I):
        raise InputError(
            f"It names {name[:100]}, and only local files are opened. Put that file beside "
            "it, and name it by a relative path."
        )
    return name


class Companions:
    def __init__(self, scene: Path) -> None:
        self.folder, self.size = scene.parent, check_file(scene, MAX_BYTES)
        self._paths: dict[Path, None] = {}

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(self._paths)

    def find(self, name: str, folders: Sequence[Path] = ()) -> Path:
        """`name` is in the first of `folders` that has it, or else beside the scene file."""
        name = local(name)
        places = [folder / name for folder in (*folders, self.folder)]
        path = next((place for place in places if place.exists()), places[-1]).resolve()
        if path not in self._paths:
            if not path.exists():
                raise InputError(f"It names {name[:100]}, which is missing. Copy that file too.")
            self._paths[path] = None
            self.size += check_file(path, MAX_BYTES)
        if self.size > MAX_BYTES or len(self._paths) > MAX_FILES:
            raise InputError(
                f"With the files that it names, it exceeds {MAX_BYTES:,} bytes or {MAX_FILES:,} "
                "files. Simplify the scene."
            )
        return path
