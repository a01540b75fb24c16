"""The files that a scene file names. Only local ones are opened, and nothing is fetched."""

import re
from collections.abc import Sequence
from pathlib import Path

from scenarios.errors import InputError
from sweep.files.limits import check_file
from sweep.files.scenes.polygons import MAX_BYTES

MAX_FILES = 100_000
_REMOTE = re.compile(r"[a-z][a-z\d+.-]+:|//", re.I)  # a URL, or a path on another host


def local_path(name: str) -> str:
    """Return a path that may have been written on Windows with forward slashes. Refuse a URL."""
    name = name.strip().replace("\\", "/")
    if _REMOTE.match(name):
        raise InputError(
            f"It names {name[:100]}, and only local files are opened. Put that file beside "
            "it, and name it by a relative path."
        )
    return name


class Companions:
    """Finds the meshes and buffers that a scene file names, and limits their total size."""

    def __init__(self, scene: Path) -> None:
        self.folder = scene.parent
        self.size = check_file(scene, MAX_BYTES)  # bytes, of the scene file and all found so far
        self._paths: dict[Path, None] = {}  # a set that keeps its order

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that were found, in the order in which they were first named."""
        return tuple(self._paths)

    def find(self, name: str, folders: Sequence[Path] = ()) -> Path:
        """Look for `name` in each of `folders` in turn, and then beside the scene file."""
        name = local_path(name)
        candidates = [folder / name for folder in (*folders, self.folder)]
        existing = [candidate for candidate in candidates if candidate.exists()]
        if not existing:
            raise InputError(f"It names {name[:100]}, which is missing. Copy that file too.")
        path = existing[0].resolve()
        if path not in self._paths:
            self._paths[path] = None
            self.size += check_file(path, MAX_BYTES)
        if self.size > MAX_BYTES or len(self._paths) > MAX_FILES:
            raise InputError(
                f"With the files that it names, it exceeds {MAX_BYTES:,} bytes or {MAX_FILES:,} "
                "files. Simplify the scene."
            )
        return path
