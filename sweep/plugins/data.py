"""A data file that a user's function takes as an option, such as a model's weights."""

import hashlib
import os
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.cache import cache_folder
from scenarios.worlds import FILE_ID

DIGEST_LENGTH = 12  # hexadecimal digits, as in the ids of scenes and layouts


class _LocalCopy(NamedTuple):
    path: Path
    stamp: tuple[int, int] | None  # as `_stamp` gave it when the content was last checked


_copies: dict[tuple[str, str], _LocalCopy] = {}  # by the file's id and name


@dataclass(frozen=True, eq=False)
class DataFile:
    """A file's name and content, in a form that can be sent to workers."""

    name: str
    content: np.ndarray  # bytes, as an array: the workers of a node then share one copy
    id: str

    @classmethod
    def of(cls, name: str, content: bytes) -> "DataFile":
        return cls(name, np.frombuffer(content, np.uint8), _content_id(content))

    def path(self) -> Path:
        """Return the path of a copy on this machine.

        The path is the same in every trial, so it can key a cache. A copy that a function has
        overwritten or deleted is written again, so that later trials get the true content.
        """
        key = (self.id, self.name)
        known = _copies.get(key)
        if known is None or _stamp(known.path) != known.stamp:
            path = self._write_copy()
            _copies[key] = _LocalCopy(path, _stamp(path))
        return _copies[key].path

    def _write_copy(self) -> Path:
        digest = self.id.partition(":")[2]
        folder = cache_folder(f"data/{digest}") or Path(_scratch_folder().name, digest)
        path = folder / self.name
        if not path.is_file() or _content_id(path.read_bytes()) != self.id:
            folder.mkdir(exist_ok=True)
            temporary = folder / f".{os.urandom(6).hex()}"  # other workers may be writing it too
            temporary.write_bytes(self.content.data)
            temporary.replace(path)
        return path


def _content_id(content: bytes) -> str:
    return f"{FILE_ID}:{hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]}"


def _stamp(path: Path) -> tuple[int, int] | None:
    """Return a file's size and time of change, or None if it is gone."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns


@cache
def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """For a machine on which no cache folder can be written."""
    return tempfile.TemporaryDirectory(prefix="isac-sweep-")
