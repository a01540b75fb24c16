"""A data file that a user's function takes as an option, such as a model's weights."""

import hashlib
import os
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from scenarios.cache import cache_folder
from scenarios.worlds import FILE_ID

_written: dict[tuple[str, str], Path] = {}


@dataclass(frozen=True, eq=False)
class DataFile:
    name: str
    content: np.ndarray  # bytes, as an array: the workers of a node then share one copy
    id: str

    @classmethod
    def of(cls, name: str, content: bytes) -> "DataFile":
        digest = hashlib.sha256(content).hexdigest()[:12]
        return cls(name, np.frombuffer(content, np.uint8), f"{FILE_ID}:{digest}")

    def path(self) -> Path:
        """Of a copy on this machine. It is the same in every trial, so it can key a cache."""
        if (key := (self.id, self.name)) not in _written:
            digest = self.id.partition(":")[2]
            path = (cache_folder(f"data/{digest}") or Path(_scratch().name, digest)) / self.name
            if not path.is_file() or self.of(self.name, path.read_bytes()).id != self.id:
                path.parent.mkdir(exist_ok=True)
                part = path.with_name(f".{os.urandom(6).hex()}")  # others may be writing it too
                part.write_bytes(self.content.data)
                part.replace(path)
            _written[key] = path
        return _written[key]


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="isac-sweep-")
