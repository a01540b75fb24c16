"""run.json: what made the rows of a run folder."""

import json
import platform
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION
from solvers.registry import SOLVERS
from sweep.spec.spec import Spec
from sweep.storage.atomic import write_bytes
from sweep.storage.columns import TYPES

FORMAT_VERSION = 1
PACKAGES = ("isac-sweep", "numba", "numpy", "pyarrow", "ray", "scipy")


@dataclass
class Manifest:
    seed: int
    format_version: int = FORMAT_VERSION
    frame_revision: int = FRAME_REVISION
    specification: dict[str, Any] = field(default_factory=dict)  # of the latest launch
    versions: dict[str, str] = field(default_factory=dict)  # likewise
    solvers: dict[str, dict[str, Any]] = field(default_factory=dict)  # as `describe_solver`
    options: dict[str, str] = field(default_factory=dict)  # of users' solvers, with their types
    files: dict[str, str] = field(default_factory=dict)  # names, by content id
    launches: list[dict[str, Any]] = field(default_factory=list)  # each one that differed

    def record(self, spec: Spec) -> None:
        specification = spec.described()
        versions = {"python": platform.python_version()} | {p: version(p) for p in PACKAGES}
        if (specification, versions) != (self.specification, self.versions):
            started = datetime.now(UTC).isoformat(timespec="seconds")
            self.launches.append(
                {"started": started, "specification": specification, "versions": versions}
            )
        self.specification, self.versions = specification, versions
        self.solvers |= {name: describe_solver(spec, name) for name in spec.axes["solver"]}
        self.options = {
            n: k for s in self.solvers.values() for n, k in s.get("options", {}).items()
        }
        self.files = {name: path.name for name, path in spec.library.paths.items()} | self.files

    def write(self, folder: Path) -> None:
        write_bytes(folder / "run.json", json.dumps(asdict(self), indent=1).encode() + b"\n")


def describe_solver(spec: Spec, name: str) -> dict[str, Any]:
    if name in SOLVERS:
        return {"revision": SOLVERS[name].revision}
    sources, own = spec.custom[name].sources, spec.custom[name].options
    return {
        "revision": sources.digest,
        "entry": sources.entry,
        "modules": {module: path for module, (path, _) in sources.files.items()},
        "options": {n: p.kind.__name__ for n, p in own.items() if n in spec.options},
    }


def read_manifest(folder: Path) -> Manifest:
    path = folder / "run.json"
    if not path.is_file():
        inside = [str(found.parent) for found in sorted(folder.glob("*/run.json"))[:20]]
        fix = f"Valid choices: {', '.join(inside)}." if inside else "Give the --out of a launch."
        cause = "has no run.json" if folder.is_dir() else "is not a folder"
        raise InputError(f"There is no run at {folder}: it {cause}. {fix}")
    try:
        content = json.loads(path.read_bytes())
        if (found := content["format_version"]) == FORMAT_VERSION:
            return _checked(content)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {error}). Restore it from a copy, "
            "or use another folder; the rows in trials/ can still be read directly."
        ) from None
    raise InputError(
        f"{folder} has format version {found}, and this isac-sweep reads up to {FORMAT_VERSION}. "
        "Upgrade isac-sweep."
    )


def _checked(content: dict[str, Any]) -> Manifest:
    blank = Manifest(seed=0)
    for name in (f.name for f in fields(Manifest)):
        if type(content[name]) is not type(getattr(blank, name)):
            raise TypeError(f"{name} has the wrong type")
    manifest = Manifest(**{f.name: content[f.name] for f in fields(Manifest)})
    if not set(manifest.options.values()) <= set(TYPES) or not all(
        "revision" in solver for solver in manifest.solvers.values()
    ):
        raise ValueError("a solver's entry is incomplete")
    return manifest
