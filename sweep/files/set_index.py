"""The index of an exported set: what it was drawn from, and a hash of each file."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from sweep.files.atomic import write_bytes
from sweep.files.limits import read_bytes, reading

INDEX = "index.json"
VERSION_KEY, VERSION = "isac_sweep_frames", 1
MOST_BYTES = 2**28


@dataclass(kw_only=True)
class SetIndex:
    """A folder holds either the frames of one point, or a subfolder for each of `points`."""

    seed: int
    frame_revision: int
    format: str
    world: str | None = None  # the hash of the code of a user's own world
    point: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    trials: int = 0  # that were asked for; `files` has those that are written
    files: list[dict[str, Any]] = field(default_factory=list)  # file, point, trial, sha256
    points: dict[str, str] = field(default_factory=dict)  # by subfolder

    def name(self, trial: int) -> str:
        return f"frame-{trial:06d}.{self.format}"

    def hashes(self) -> dict[int, str]:
        """By trial."""
        return {int(entry["trial"]): str(entry["sha256"]) for entry in self.files}

    def record(self, hashes: dict[int, str]) -> None:
        self.files = [
            {"file": self.name(trial), "point": self.point, "trial": trial, "sha256": digest}
            for trial, digest in sorted(hashes.items())
        ]

    def write(self, folder: Path) -> None:
        text = json.dumps({VERSION_KEY: VERSION} | asdict(self), indent=1)
        write_bytes(folder / INDEX, f"{text}\n".encode())


def read_index(folder: Path) -> SetIndex | None:
    """None if there is none, or if the file of that name is another program's."""
    if not (path := folder / INDEX).exists():
        return None
    content = read_bytes(path, MOST_BYTES)
    with reading(path, "valid index"):
        fields = json.loads(content)
        if not isinstance(fields, dict) or VERSION_KEY not in fields:
            return None
        if fields.pop(VERSION_KEY) != VERSION:
            raise InputError("A newer isac-sweep wrote it. Upgrade this one.")
        index = SetIndex(**fields)
        kinds = (index.trials, int), (index.parameters, dict), (index.points, dict)
        if index.format not in ("npz", "mat") or not all(isinstance(*pair) for pair in kinds):
            raise ValueError("a field has the wrong type")
        index.hashes()
        return index


def file_hash(path: Path) -> str:
    with reading(path, "file"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
