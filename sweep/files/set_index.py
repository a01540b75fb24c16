"""Which files make up a folder of channels, and the index that `export` writes for them."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.revisions import FIRST_MODEL_REVISION
from scenarios.scenario import Scenario
from sweep.files.atomic import write_bytes
from sweep.files.limits import read_bytes, reading
from sweep.parameters.declared import SCENARIO

INDEX = "index.json"
SUFFIXES = (".npz", ".mat")
VERSION_KEY = "isac_sweep_frames"
VERSION = 1
MAX_INDEX_BYTES = 2**28
MAX_FILES_NAMED = 5  # in a message


@dataclass(kw_only=True)
class SetIndex:
    """A folder holds either the frames of one point, or a subfolder for each of `points`."""

    seed: int
    frame_revision: int
    model_revision: int = FIRST_MODEL_REVISION  # which an index without this field has
    format: str
    world: str | None = None  # the hashes of the user's functions that shape the frames
    imports: str | None = None  # those of the modules that they import by way of sys.path
    point: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    trials: int = 0  # that were asked for; `files` has those that are written
    files: list[dict[str, Any]] = field(default_factory=list)  # file, point, trial, sha256
    points: dict[str, str] = field(default_factory=dict)  # by subfolder

    def name(self, trial: int) -> str:
        """Return the name of a trial's file."""
        return f"frame-{trial:06d}.{self.format}"

    def hashes(self) -> dict[int, str]:
        """Return the hash of each file that is written, by its trial."""
        return {int(entry["trial"]): str(entry["sha256"]) for entry in self.files}

    def scenario(self) -> Scenario:
        """Return the scenario that the frames were drawn from."""
        return Scenario(**{name: x for name, x in self.parameters.items() if name in SCENARIO})

    def record(self, hashes: dict[int, str]) -> None:
        """List the files of these trials, and no others."""
        self.files = [
            {"file": self.name(trial), "point": self.point, "trial": trial, "sha256": digest}
            for trial, digest in sorted(hashes.items())
        ]

    def write(self, folder: Path) -> None:
        text = json.dumps({VERSION_KEY: VERSION} | asdict(self), indent=1)
        write_bytes(folder / INDEX, f"{text}\n".encode())


def read_index(folder: Path) -> SetIndex | None:
    """Return None if the folder has no index, or if the file of that name is another program's."""
    path = folder / INDEX
    if not path.exists():
        return None
    content = read_bytes(path, MAX_INDEX_BYTES)
    with reading(path, "valid index"):
        fields = json.loads(content)
        if not isinstance(fields, dict) or VERSION_KEY not in fields:
            return None
        if fields.pop(VERSION_KEY) != VERSION:
            raise InputError("A newer isac-sweep wrote it. Upgrade this one.")
        index = SetIndex(**fields)
        is_well_typed = (
            f".{index.format}" in SUFFIXES
            and isinstance(index.trials, int)
            and isinstance(index.model_revision, int)
            and isinstance(index.parameters, dict)
            and isinstance(index.points, dict)
        )
        if not is_well_typed:
            raise ValueError("a field has the wrong type")
        index.hashes()  # which fails on a damaged list of files
        return index


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file's content."""
    with reading(path, "file"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def set_files(folder: Path) -> list[Path]:
    """Return the files of the set in the order of the trials, and then its index if it has one."""
    index, paths = list_set(folder)
    return [*paths, folder / INDEX] if index else paths


def list_set(folder: Path) -> tuple[SetIndex | None, list[Path]]:
    """Return a set's index and its files in the order of the trials. Refuse one with a gap."""
    with reading(folder, "folder"):
        entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
    entries.sort(key=_natural_order)
    paths = [path for path in entries if path.suffix.lower() in SUFFIXES]
    index = read_index(folder)
    if index and index.points:
        choices = "\n".join(f"  channels={folder / name}" for name in index.points)
        raise InputError(f"{folder} holds the frames of several points. Choose one:\n{choices}")
    if index:
        return index, _indexed_files(folder, index, paths)
    if not paths:
        subfolders = [str(path) for path in entries if path.is_dir()]
        advice = "Add some. docs/frames.md lists their variables."
        if subfolders:
            advice = f"Name the folder that does, such as {some_names(subfolders)}."
        raise InputError(f"{folder} holds no .npz or .mat file of a channel. {advice}")
    _refuse_gaps(folder, paths)
    return None, paths


def some_names(names: list[str]) -> str:
    """List the first few names, and count the others."""
    text = ", ".join(names[:MAX_FILES_NAMED])
    if len(names) > MAX_FILES_NAMED:
        text += f" and {len(names) - MAX_FILES_NAMED:,} more"
    return text


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Return a key by which 2 comes before 10."""
    parts = re.split(r"([0-9]+)", path.name)  # every other one is a number
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _indexed_files(folder: Path, index: SetIndex, paths: list[Path]) -> list[Path]:
    names = [index.name(trial) for trial in range(index.trials)]
    written = index.hashes()
    present = {path.name for path in paths}
    missing = [
        name for trial, name in enumerate(names) if name not in present or trial not in written
    ]
    if missing or not names:
        raise InputError(
            f"{folder} lacks {some_names(missing) or 'frames'}. Run the export command again to "
            "complete it."
        )
    unlisted = sorted(present - set(names))
    if unlisted:
        raise InputError(
            f"{folder} holds {some_names(unlisted)}, which its index does not list. Move such "
            f"files away, or delete {INDEX} to use all that are there."
        )
    return [folder / name for name in names]


def _refuse_gaps(folder: Path, paths: list[Path]) -> None:
    """Refuse files such as room1, room2 and room4."""
    # By the text before and after a name's last number: the digits of each number.
    series: dict[tuple[str, str], dict[int, str]] = {}
    for path in paths:
        found = re.fullmatch(r"(.*?)([0-9]+)([^0-9]*)", path.name)
        if found:
            before, digits, after = found.groups()
            series.setdefault((before, after), {})[int(digits)] = digits
    for (before, after), numbers in series.items():
        first = min(numbers)
        last = max(numbers)
        # Numbers that lie far apart are dates or seeds, and no count.
        if len(numbers) <= last - first < 2 * len(numbers):
            width = len(numbers[first])
            absent = [number for number in range(first, last) if number not in numbers]
            names = [f"{before}{number:0{width}d}{after}" for number in absent]
            raise InputError(
                f"{folder} lacks {some_names(names)}, to judge by the numbers of its files. Add "
                "what is missing, or number the files without a gap."
            )
