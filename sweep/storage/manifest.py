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
from sweep.stats.metrics import Metric, OwnMetrics
from sweep.storage.columns import TYPES, metrics_beside, trial_schema

FORMAT_VERSION = 3
PACKAGES = ("isac-sweep", "numba", "numpy", "pyarrow", "ray", "scipy")
# The packages whose rounding or random draws decide rows, with their names in messages.
NUMERICAL = {"numpy": "NumPy", "scipy": "SciPy", "numba": "Numba", "sionna-rt": "Sionna RT"}
MOST_RUNS_SUGGESTED = 20

Entry = dict[str, Any]  # of a solver or a user's function, as `describe` gives it


@dataclass
class Manifest:
    """The content of run.json, field by field."""

    seed: int
    format_version: int = FORMAT_VERSION
    frame_revision: int = FRAME_REVISION
    specification: dict[str, Any] = field(default_factory=dict)  # of the latest launch
    versions: dict[str, str] = field(default_factory=dict)  # likewise
    solvers: dict[str, Entry] = field(default_factory=dict)
    plugins: dict[str, Entry] = field(default_factory=dict)  # users' other functions
    options: dict[str, str] = field(default_factory=dict)  # of users' functions, with their types
    files: dict[str, str] = field(default_factory=dict)  # names, by content id
    scenes: dict[str, str] = field(default_factory=dict)  # the voxels that those gave, packed
    released_files: list[str] = field(default_factory=list)  # those that format 1 had read
    launches: list[dict[str, Any]] = field(default_factory=list)  # each one that differed

    @property
    def entries(self) -> dict[str, Entry]:
        """All solvers and users' functions, by label."""
        return self.solvers | self.plugins

    @property
    def revisions(self) -> dict[tuple[str, bool], int]:
        """The revisions of the built-in solvers that can go on, by name and `World.geometry`."""
        return {
            (name, geometry): self._revision(name, geometry)
            for name in self.solvers
            if self.can_run(name)
            for geometry in (False, True)
        }

    @property
    def metric_labels(self) -> list[str]:
        """Users' metrics, each as FILE.py:NAME."""
        return [label for label, entry in self.plugins.items() if entry["role"] == "metric"]

    @property
    def own(self) -> OwnMetrics:
        """The name and the direction of each of users' metrics."""
        return tuple(
            (label.rpartition(":")[2], self.plugins[label]["higher_is_better"])
            for label in self.metric_labels
        )

    @property
    def metrics(self) -> dict[str, Metric]:
        """All metrics that have columns in this run."""
        return metrics_beside(self.options, self.own)

    @property
    def scores(self) -> dict[str, Metric]:
        """Users' own metrics."""
        metrics = self.metrics
        return {name: metrics[name] for name, _ in self.own}

    @property
    def trial_schema(self) -> pa.Schema:
        return trial_schema(self.options, self.own)

    def can_run(self, solver: str) -> bool:
        """Return whether it is built in, and this version holds the revision of its rows."""
        return solver in SOLVERS and all(
            find_revision(solver, geometry, self._revision(solver, geometry))
            for geometry in (False, True)
        )

    def _revision(self, solver: str, geometry: bool) -> int:
        entry = self.solvers[solver]
        room_form = SOLVERS[solver].with_geometry
        if geometry and room_form:
            return int(entry.get("room_revision", room_form.revision))
        return int(entry["revision"])

    def notes_on_versions(self) -> Iterator[str]:
        """Yield a note if the latest launch had other numerical libraries than this one."""
        installed = _installed_versions(traced=True)
        changes = [
            f"{label} {self.versions[name]} (now {installed[name]})"
            for name, label in NUMERICAL.items()
            if name in installed and self.versions.get(name, installed[name]) != installed[name]
        ]
        if changes:
            yield (
                f"Note: the latest launch into this folder had {', '.join(changes)}. Rounding and "
                "random draws can differ between versions, so new rows may not equal those of "
                "one launch, and old ones may not replay."
            )

    def record(self, spec: Spec, replaced: Collection[str]) -> None:
        """Add a launch. A built-in solver keeps its revision, unless its rows were `replaced`."""
        traced = any(world_of(name).traced for name in spec.axes.get("channels", ()))
        specification = spec.described()
        versions = _installed_versions(traced)
        if (specification, versions) != (self.specification, self.versions):
            started = datetime.now(UTC).isoformat(timespec="seconds")
            self.launches.append(
                {"started": started, "specification": specification, "versions": versions}
            )
        self.specification = specification
        self.versions = versions

        for name in spec.axes["solver"]:
            entry = describe(spec, name)
            if name in SOLVERS and name not in replaced:
                entry |= self.solvers.get(name, {})
            self.solvers[name] = entry
        for label, plugin in spec.plugins.items():
            if plugin.role != "solver":
                self.plugins[label] = describe(spec, label)
        self.options = {}
        for entry in self.entries.values():
            self.options |= entry.get("options", {})
        self.files = {name: path.name for name, path in spec.library.paths.items()} | self.files

    def write(self, folder: Path) -> None:
        content = json.dumps(vars(self), indent=1).encode() + b"\n"
        write_bytes(folder / "run.json", content, scratch=folder)


@cache
def _installed_versions(traced: bool) -> dict[str, str]:
    versions = {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    tracer = sionna_version() if traced else None
    if tracer:
        versions["sionna-rt"] = tracer
    return versions


def describe(spec: Spec, label: str) -> Entry:
    """Return the entry of a built-in solver, or of a user's function, as this version has it."""
    if label in SOLVERS:
        solver = SOLVERS[label]
        entry: Entry = {"revision": solver.revision}
        if solver.with_geometry:
            entry["room_revision"] = solver.with_geometry.revision
        return entry
    plugin = spec.plugins[label]
    entry = {}
    if plugin.role != "solver":
        entry = {"role": plugin.role, "higher_is_better": plugin.higher_is_better}
    options = {name: option for name, option in plugin.options.items() if name in spec.options}
    return entry | {
        "revision": plugin.sources.digest,
        "entry": plugin.sources.entry,
        "modules": {module: path for module, (path, _) in plugin.sources.files.items()},
        "options": {name: option.kind.__name__ for name, option in options.items()},
    }


def read_manifest(folder: Path) -> Manifest:
    """Read run.json of any format up to the present one."""
    path = folder / "run.json"
    if not path.is_file():
        raise _no_run_error(folder)
    try:
        content = json.loads(path.read_bytes())
        format_version = content["format_version"]
        if format_version in range(1, FORMAT_VERSION + 1):
            return _checked(_migrated(content))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {error}). Restore it from a copy, "
            "or use another folder; the rows in trials/ can still be read directly."
        ) from None
    raise InputError(
        f"{folder} has format version {format_version}, and this isac-sweep reads up to "
        f"{FORMAT_VERSION}. Upgrade isac-sweep."
    )


def _no_run_error(folder: Path) -> InputError:
    inside = [str(found.parent) for found in sorted(folder.glob("*/run.json"))]
    if inside:
        fix = f"Valid choices: {', '.join(inside[:MOST_RUNS_SUGGESTED])}."
    else:
        fix = "Give the --out of a launch."
    cause = "has no run.json" if folder.is_dir() else "is not a folder"
    return InputError(f"There is no run at {folder}: it {cause}. {fix}")


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Add what later formats have. Tables need no such step: readers fill in missing columns."""
    if content["format_version"] < 2:
        content |= {"scenes": {}, "released_files": list(content["files"])}
    if content["format_version"] < 3:
        content |= {"plugins": {}}
    return content | {"format_version": FORMAT_VERSION}


def _checked(content: dict[str, Any]) -> Manifest:
    """Build the manifest. Damaged content raises one of the errors that `read_manifest` expects."""
    blank = Manifest(seed=0)
    names = [one.name for one in fields(Manifest)]
    for name in names:
        if type(content[name]) is not type(getattr(blank, name)):
            raise TypeError(f"{name} has the wrong type")
    manifest = Manifest(**{name: content[name] for name in names})
    if not set(manifest.options.values()) <= set(TYPES):
        raise ValueError("an option has an unknown type")
    for label, entry in manifest.entries.items():
        required = {"role", "higher_is_better"} if label in manifest.plugins else set()
        if not isinstance(entry["revision"], int | str) or not required <= entry.keys():
            raise ValueError(f"the entry of {label} is incomplete")
    return manifest
