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
from scenarios.revisions import FIRST_MODEL_REVISION, MODEL_REVISION
from scenarios.tracing.loading import sionna_version
from scenarios.worlds import world_of
from solvers.registry import SOLVERS, find_revision
from sweep.files.atomic import write_bytes
from sweep.parameters.declared import Controls
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS, Metric, OwnMetrics
from sweep.storage.columns import TYPES, job_schema, metrics_beside, summary_schema, trial_schema
from sweep.storage.file_names import with_file_names
from sweep.storage.order import NAME_SUFFIX

FORMAT_VERSION = 4
PACKAGES = ("isac-sweep", "numba", "numpy", "pyarrow", "ray", "scipy")
# The packages whose rounding or random draws decide rows, with their names in messages.
NUMERICAL = {"numpy": "NumPy", "scipy": "SciPy", "numba": "Numba", "sionna-rt": "Sionna RT"}
MAX_RUNS_SUGGESTED = 20

Entry = dict[str, Any]  # of a solver or a user's function, as `describe` gives it
# What tells versions of its code apart: also that of a solver's form for rooms, and that of the
# modules that a user's function imports by way of sys.path.
REVISION_KEYS = ("revision", "room_revision", "imports_revision")


@dataclass
class Manifest:
    """The content of run.json, field by field."""

    seed: int
    format_version: int = FORMAT_VERSION
    first_format: int = FORMAT_VERSION  # in which the folder began
    frame_revision: int = FRAME_REVISION
    model_revision: int = MODEL_REVISION  # of the simulated world, which a folder keeps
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
            (name, geometry): self.revision(name, geometry)
            for name in self.solvers
            if self.can_run(name)
            for geometry in (False, True)
        }

    @property
    def false_alarm(self) -> float:
        """The false-alarm rate at which `pd` is reported: that of the latest launch."""
        return float(self.specification.get("false_alarm", Controls.false_alarm))

    @property
    def optional_metrics(self) -> tuple[str, ...]:
        """The built-in metrics that some launch has asked for with `score=`."""
        asked = {name for one in self.launches for name in one["specification"].get("score", ())}
        return tuple(name for name in METRICS if name in asked)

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
    def file_columns(self) -> list[str]:
        """The parameters and options that have named a file, and get a column for its name."""
        if not self.files:
            return []
        naming_files = {
            name for entry in self.entries.values() for name in entry.get("default_files", ())
        }
        for launch in self.launches:
            specification = launch["specification"]
            for name, values in specification["axes"].items():
                if any(value in self.files for value in values):
                    naming_files.add(name)
            for variant in specification.get("variants", {}).values():
                for settings in (variant["settings"], *variant["by_point"].values()):
                    naming_files.update(name for name, x in settings.items() if x in self.files)
        taken = {name.lower() for name in (*self.options, *dict(self.own))}
        return [
            name
            for name in job_schema(self.options).names
            if name in naming_files and f"{name}{NAME_SUFFIX}".lower() not in taken
        ]

    @property
    def trial_schema(self) -> pa.Schema:
        return trial_schema(self.options, self.own, self.file_columns)

    @property
    def summary_schema(self) -> pa.Schema:
        return summary_schema(self.options, self.own, self.file_columns)

    def with_file_names(self, table: pa.Table) -> pa.Table:
        """Fill in the names of the files that the rows of `table` hold by id."""
        return with_file_names(table, self.file_columns, self.files)

    def algorithm(self, solver: str) -> str:
        """Return the solver that runs under this name: itself, unless it is a variant."""
        return str(self.solvers.get(solver, {}).get("algorithm", solver))

    def fixed(self, solver: str) -> frozenset[str]:
        """Return the columns that a variant sets itself. For it they are no axes."""
        return frozenset(self.solvers.get(solver, {}).get("fixed", ()))

    def always_scored(self, solver: str) -> list[str]:
        """Return what `score=` has named in every launch that may have left rows of the solver."""
        if "always_scored" in self.solvers[solver]:
            return list(self.solvers[solver]["always_scored"])
        # Before format 4, only the launches of the whole folder were recorded.
        asked = [launch["specification"].get("score", ()) for launch in self.launches]
        return [label for label in self.metric_labels if all(label in one for one in asked)]

    def variants_of(self, algorithm: str) -> list[str]:
        return [name for name, one in self.solvers.items() if one.get("algorithm") == algorithm]

    def can_run(self, solver: str) -> bool:
        """Return whether it is built in, and this version holds the revision of its rows."""
        algorithm = self.algorithm(solver)
        return algorithm in SOLVERS and all(
            find_revision(algorithm, geometry, self.revision(solver, geometry))
            for geometry in (False, True)
        )

    def revision(self, solver: str, geometry: bool) -> int:
        """Return the revision of a built-in solver's form for worlds with, or without, geometry."""
        entry = self.solvers[solver]
        room_form = SOLVERS[self.algorithm(solver)].with_geometry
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

        rescored = any(label in replaced for label in self.metric_labels)  # so no row is left
        for name in spec.axes["solver"]:
            entry = describe(spec, name)
            if spec.algorithm(name) in SOLVERS and name not in replaced:
                entry |= self.solvers.get(name, {})
            scores = specification.get("score", [])
            if name in self.solvers and name not in replaced and not rescored:
                scores = [label for label in scores if label in self.always_scored(name)]
            self.solvers[name] = entry | {"always_scored": scores}
        for label, plugin in spec.plugins.items():
            if plugin.role != "solver":
                self.plugins[label] = describe(spec, label)
            elif label not in spec.axes["solver"]:  # only its variants run
                self.solvers[label] = self.solvers.get(label, {}) | describe(spec, label)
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
    """Return the entry of a solver, a variant or a user's function, as this version has it."""
    if label in spec.variants:
        variant = spec.variants[label]
        own = {"algorithm": variant.algorithm, "fixed": sorted(variant.fixed)}
        return describe(spec, variant.algorithm) | own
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
        "imports_revision": plugin.sources.outside_digest,
        "entry": plugin.sources.entry,
        "modules": {module: path for module, (path, _) in plugin.sources.files.items()},
        "options": {name: option.kind.__name__ for name, option in options.items()},
        "default_files": [
            name for name, one in options.items() if one.default in spec.library.paths
        ],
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
        fix = f"Valid choices: {', '.join(inside[:MAX_RUNS_SUGGESTED])}."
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
    if content["format_version"] < 4:
        content["first_format"] = content["format_version"]
        content["model_revision"] = FIRST_MODEL_REVISION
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
