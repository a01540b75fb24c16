"""run.json: what made the rows of a run folder."""

import json
import platform
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION
from scenarios.tracing.loading import sionna_version
from scenarios.worlds import world_of
from solvers.registry import SOLVERS, find_revision
from sweep.files.atomic import write_bytes
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS, Metric, OwnMetrics
from sweep.storage.columns import TYPES, metrics_beside, trial_schema

FORMAT_VERSION = 3
PACKAGES = ("isac-sweep", "numba", "numpy", "pyarrow", "ray", "scipy")
NUMERICAL = {"numpy": "NumPy", "scipy": "SciPy", "numba": "Numba", "sionna-rt": "Sionna RT"}


@dataclass
class Manifest:
    seed: int
    format_version: int = FORMAT_VERSION
    frame_revision: int = FRAME_REVISION
    specification: dict[str, Any] = field(default_factory=dict)  # of the latest launch
    versions: dict[str, str] = field(default_factory=dict)  # likewise
    solvers: dict[str, dict[str, Any]] = field(default_factory=dict)  # as `describe`
    plugins: dict[str, dict[str, Any]] = field(default_factory=dict)  # users' worlds and metrics
    options: dict[str, str] = field(default_factory=dict)  # of users' functions, with their types
    files: dict[str, str] = field(default_factory=dict)  # names, by content id
    scenes: dict[str, str] = field(default_factory=dict)  # the voxels that those gave, packed
    released_files: list[str] = field(default_factory=list)  # those that format 1 had read
    launches: list[dict[str, Any]] = field(default_factory=list)  # each one that differed

    @property
    def revisions(self) -> dict[tuple[str, bool], int]:
        """Of the built-in solvers that can go on, by name and by `World.geometry`."""
        return {
            (name, room): self._revision(name, room)
            for name in self.solvers
            if self.can_run(name)
            for room in (False, True)
        }

    @property
    def own(self) -> OwnMetrics:
        metrics = (item for item in self.plugins.items() if item[1]["role"] == "metric")
        return tuple((label.rpartition(":")[2], e["higher_is_better"]) for label, e in metrics)

    @property
    def metrics(self) -> dict[str, Metric]:
        return metrics_beside(self.options, self.own)

    @property
    def scores(self) -> dict[str, Metric]:
        """Users' own metrics."""
        return {name: metric for name, metric in self.metrics.items() if name not in METRICS}

    @property
    def entries(self) -> dict[str, dict[str, Any]]:
        return self.solvers | self.plugins

    @property
    def trial_schema(self) -> pa.Schema:
        return trial_schema(self.options, self.own)

    def can_run(self, solver: str) -> bool:
        """Whether it is built in, and this version holds the revision that wrote its rows."""
        return solver in SOLVERS and all(
            find_revision(solver, room, self._revision(solver, room)) for room in (False, True)
        )

    def _revision(self, solver: str, room: bool) -> int:
        entry, own_form = self.solvers[solver], SOLVERS[solver].with_geometry if room else None
        return entry.get("room_revision", own_form.revision) if own_form else entry["revision"]

    def other_versions(self) -> Iterator[str]:
        """A note, if the latest launch had other numerical libraries than this one."""
        changes = [
            f"{label} {self.versions[name]} (now {now})"
            for name, label in NUMERICAL.items()
            if (now := _versions(traced=True).get(name)) and self.versions.get(name, now) != now
        ]
        if changes:
            yield (
                f"Note: the latest launch into this folder had {', '.join(changes)}. Rounding and "
                "random draws can differ between versions, so new rows may not equal those of "
                "one launch, and old ones may not replay."
            )

    def record(self, spec: Spec, replaced: Collection[str]) -> None:
        """A built-in solver keeps its revision, unless its rows were `replaced`."""
        traced = any(world_of(name).traced for name in spec.axes.get("channels", ()))
        specification, versions = spec.described(), _versions(traced)
        if (specification, versions) != (self.specification, self.versions):
            started = datetime.now(UTC).isoformat(timespec="seconds")
            self.launches.append(
                {"started": started, "specification": specification, "versions": versions}
            )
        self.specification, self.versions = specification, versions
        for name in spec.axes["solver"]:
            kept = self.solvers.get(name, {}) if name in SOLVERS and name not in replaced else {}
            self.solvers[name] = describe(spec, name) | kept
        others = [label for label, plugin in spec.plugins.items() if plugin.role != "solver"]
        self.plugins |= {label: describe(spec, label) for label in others}
        self.options = {
            n: k for s in self.entries.values() for n, k in s.get("options", {}).items()
        }
        self.files = {name: path.name for name, path in spec.library.paths.items()} | self.files

    def write(self, folder: Path) -> None:
        write_bytes(folder / "run.json", json.dumps(vars(self), indent=1).encode() + b"\n", folder)


@cache
def _versions(traced: bool = False) -> dict[str, str]:
    found = {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    return found | ({"sionna-rt": own} if traced and (own := sionna_version()) else {})


def describe(spec: Spec, name: str) -> dict[str, Any]:
    if name in SOLVERS:
        solver = SOLVERS[name]
        in_room = {"room_revision": solver.with_geometry.revision} if solver.with_geometry else {}
        return {"revision": solver.revision} | in_room
    plugin = spec.plugins[name]
    sources, own, more = plugin.sources, plugin.options, {}
    if plugin.role != "solver":
        more = {"role": plugin.role, "higher_is_better": plugin.higher_is_better}
    return more | {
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
        if (found := content["format_version"]) in range(1, FORMAT_VERSION + 1):
            return _checked(_migrated(content))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {error}). Restore it from a copy, "
            "or use another folder; the rows in trials/ can still be read directly."
        ) from None
    raise InputError(
        f"{folder} has format version {found}, and this isac-sweep reads up to {FORMAT_VERSION}. "
        "Upgrade isac-sweep."
    )


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Its tables need no step here: readers fill the columns that a file lacks."""
    if content["format_version"] < 2:
        content |= {"scenes": {}, "released_files": list(content["files"])}
    if content["format_version"] < 3:
        content |= {"plugins": {}}
    return content | {"format_version": FORMAT_VERSION}


def _checked(content: dict[str, Any]) -> Manifest:
    blank = Manifest(seed=0)
    for name in (f.name for f in fields(Manifest)):
        if type(content[name]) is not type(getattr(blank, name)):
            raise TypeError(f"{name} has the wrong type")
    manifest = Manifest(**{f.name: content[f.name] for f in fields(Manifest)})
    if not set(manifest.options.values()) <= set(TYPES) or not all(
        isinstance(solver["revision"], int | str) for solver in manifest.entries.values()
    ):
        raise ValueError("a solver's entry is incomplete")
    _ = manifest.own  # which raises if a metric's entry is
    return manifest
