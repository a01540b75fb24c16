"""Whether a launch may add its rows to those of a folder.

No curve may mix two revisions of a solver or of a user's function, and no column two meanings.
"""

from collections.abc import Collection, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION
from scenarios.revisions import MODEL_REVISION
from scenarios.worlds import WITH_GEOMETRY
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.messages import value_text
from sweep.parameters.declared import PARAMETERS, SETTINGS
from sweep.plugins.plugin import ROLE_COLUMNS
from sweep.spec.jobs import Job
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS
from sweep.storage.columns import parameter_columns
from sweep.storage.manifest import Manifest, describe
from sweep.storage.rows import Rows
from sweep.storage.stored import Stored

FORMAT_OF_FIRST_ROOMS = 2  # every room has the parameters that came up to this run format
FORMAT_OF_VARIANTS = 4  # the run format that also brought codes, and null for an ignored setting


def refuse_other_frames(path: Path, manifest: Manifest, seed: int) -> None:
    if seed != manifest.seed:
        raise InputError(
            f"{path} holds results of seed {manifest.seed}, not {seed}. "
            f"Continue it with --seed {manifest.seed}, or choose another --out."
        )
    if manifest.frame_revision != FRAME_REVISION or manifest.model_revision > MODEL_REVISION:
        raise InputError(
            f"{path} was made by a version that generates other frames. It can be read "
            "but not extended: choose another --out."
        )


def keep_model(spec: Spec, manifest: Manifest) -> None:
    """Have the sweep simulate the world, and form its jobs, as the folder has so far."""
    spec.library.inputs.model_revision = manifest.model_revision
    spec.repeats_ignored = manifest.first_format < FORMAT_OF_VARIANTS


def labels_to_replace(
    path: Path, manifest: Manifest, spec: Spec, redo: Collection[str]
) -> list[str]:
    """Return the solvers and users' functions whose rows go.

    Those are the ones in `redo`, and changed ones that have no results, each with its variants.
    Other changed ones are refused.
    """
    replaced = [one for label in redo for one in (label, *manifest.variants_of(label))]
    for label in dict.fromkeys([*spec.plugins, *spec.axes["solver"]]):
        if label in replaced or label not in manifest.entries:
            continue
        change = _change(manifest, spec, label)
        if change:
            family = [label, *manifest.variants_of(label)]
            if _has_results(path, manifest, family):
                raise InputError(
                    f"{label} has changed since it wrote its results in {path} ({change}). "
                    f"Recompute them with --redo {label}, or choose another --out."
                )
            replaced += family
    _refuse_beyond_first_revision(path, manifest, spec, replaced)
    return replaced


def _change(manifest: Manifest, spec: Spec, label: str) -> str | None:
    """Say why this launch cannot go on with the solver or function that the folder has."""
    then = manifest.entries[label]
    now = describe(spec, label)
    if then.get("algorithm") != now.get("algorithm"):
        return f"it ran {manifest.algorithm(label)}, now {spec.algorithm(label)}"
    if then.get("fixed") != now.get("fixed"):
        before, after = (", ".join(entry["fixed"]) or "nothing" for entry in (then, now))
        return f"it set {before}, now {after}"
    if manifest.can_run(label):  # built in, and its earlier revision is kept
        return None
    if spec.algorithm(label) in SOLVERS or then["revision"] != now["revision"]:
        return f"revision {then['revision']}, now {now['revision']}"
    if then.get("imports_revision") not in (None, now["imports_revision"]):
        return "in a module that it imports by way of sys.path"
    return None


def _has_results(path: Path, manifest: Manifest, labels: Collection[str]) -> bool:
    summary = Stored(path).summary
    scored = pc.is_valid(summary["seconds"])
    return bool(pc.any(pc.and_(made_by(summary, manifest, labels), scored)).as_py())


def made_by(table: pa.Table, manifest: Manifest, labels: Collection[str]) -> pa.ChunkedArray:
    """Mark the trials or summary rows in which one of these solvers or functions had a part."""
    marked = pc.is_null(table["solver"])  # none so far
    for label in labels:
        role = manifest.plugins.get(label, {}).get("role", "solver")
        if role == "metric":  # all of them, since a stored trial cannot be scored anew
            return pc.is_valid(table["solver"])
        if ROLE_COLUMNS[role] in table.column_names:
            uses_it = pc.equal(table[ROLE_COLUMNS[role]].cast(pa.string()), label)
            marked = pc.or_(marked, uses_it.fill_null(False))
    return marked


def refuse_changed_variant(path: Path, job: Job, rows: Rows) -> None:
    """Refuse to add to a variant's stored trials at a point with other values of its settings."""
    for name in sorted(job.fixed & job.values.keys()):
        then = rows.jobs[name][rows.index[job.key]].as_py()
        if then != job.values[name]:
            raise InputError(
                f"{job.solver} had {name}={value_text(then)} at a point in {path}, and now has "
                f"{value_text(job.values[name])}. Recompute it with --redo {job.solver}, give it "
                "another name, or choose another --out."
            )


def _refuse_beyond_first_revision(
    path: Path, manifest: Manifest, spec: Spec, replaced: Collection[str]
) -> None:
    """Refuse what revision 1 of the first five solvers lacks, if the folder goes on with that."""
    names = [
        name
        for name in dict.fromkeys(spec.axes["solver"])
        if name in DEFAULT_SOLVERS
        and name not in replaced
        and manifest.solvers.get(name, {}).get("revision") == 1
    ]
    unsupported = _beyond_first_revision(spec, names) if names else None
    if unsupported:
        raise InputError(
            f"{path} holds results of revision 1 of {', '.join(names)}, which does not support "
            f"{unsupported}. Choose another --out, or recompute them with --redo {','.join(names)}."
        )


def _beyond_first_revision(spec: Spec, solvers: Collection[str]) -> str | None:
    if spec.meets(WITH_GEOMETRY):
        return "channels=room"
    read = {name for solver in solvers for name in SOLVERS[solver].settings}
    later_settings = [
        name for name in SETTINGS if name in read and SETTINGS[name].since >= FORMAT_OF_VARIANTS
    ]
    for name in ("subcarriers", "code", *later_settings):
        if name in spec.parameters:
            for value in spec.axes.get(name, ()):
                if value != PARAMETERS[name].default:
                    return f"{name}={value_text(value)}"
    return None


def _is_behind(manifest: Manifest, solver: str) -> bool:
    """Return whether the folder goes on with an earlier revision of a built-in solver."""
    return manifest.can_run(solver) and any(
        manifest.revision(solver, geometry)
        < SOLVERS[manifest.algorithm(solver)].form(geometry).revision
        for geometry in (False, True)
    )


def notes_on_revisions(path: Path, manifest: Manifest, spec: Spec) -> Iterator[str]:
    """Yield a note on the solvers that go on with a revision other than the newest."""
    names = [name for name in dict.fromkeys(spec.axes["solver"]) if _is_behind(manifest, name)]
    if names:
        yield (
            f"Note: {path} keeps the earlier revision of {', '.join(names)} that it started with. "
            f"To recompute with the quicker, current one, add --redo {','.join(names)}"
        )


def notes_on_metrics(path: Path, manifest: Manifest, spec: Spec) -> Iterator[str]:
    """Yield a note on each of the folder's metrics that this launch does not compute."""
    has_roc = any(METRICS[name].pooled for name in spec.scores)
    for label in (*manifest.optional_metrics, *manifest.metric_labels):
        comes_with_roc = has_roc and label in METRICS and METRICS[label].pooled
        if label not in spec.plugins and label not in spec.scores and not comes_with_roc:
            yield (
                f"Note: {path} has the metric {label}, but this launch does not. Points that get "
                f"new trials lose it. To keep it, add score={label}"
            )


def columns_to_clear(path: Path, manifest: Manifest, spec: Spec, before: pa.Schema) -> list[str]:
    """Return the columns of `before` that mean something else once `manifest` has recorded `spec`.

    A user's option or metric keeps a name that a later release gave to a built-in column. A
    parameter of that name then has no column, and so must stay at its default.
    """
    _refuse_options_of_two_types(path, manifest, spec)
    _refuse_metrics_with_taken_names(path, manifest)
    marks = {field.name: field.metadata for field in manifest.trial_schema}
    cleared = [f.name for f in before if f.name not in marks or marks[f.name] != f.metadata]
    for name in PARAMETERS.keys() - parameter_columns(manifest.options).keys():
        sweeps = [] if name in spec.options else [spec.axes]
        if name in cleared:
            sweeps += [launch["specification"]["axes"] for launch in manifest.launches[:-1]]
        if any(_uses_parameter(axes, name) for axes in sweeps):
            raise InputError(
                f"In {path}, {name} would be both a solver's option and the built-in parameter. "
                "Rename the option, or choose another --out."
            )
    return cleared


def _refuse_options_of_two_types(path: Path, manifest: Manifest, spec: Spec) -> None:
    for label, entry in manifest.entries.items():
        for name, kind in entry.get("options", {}).items():
            if name in spec.options and spec.options[name].kind.__name__ != kind:
                raise InputError(
                    f"In {path}, the option {name} of {label} is {kind}. Give yours that "
                    "type or another name, or choose another --out."
                )


def _refuse_metrics_with_taken_names(path: Path, manifest: Manifest) -> None:
    columns = [name.lower() for name in manifest.summary_schema.names]
    for name, _ in manifest.own:
        if columns.count(name.lower()) > 1:
            raise InputError(
                f"In {path}, {name} would name a metric and another metric or an option. Rename "
                "one, or choose another --out."
            )


def _uses_parameter(axes: dict[str, list[object]], name: str) -> bool:
    parameter = PARAMETERS[name]
    has_room = any(WITH_GEOMETRY.holds(channels) for channels in axes.get("channels", ()))
    if has_room and parameter.since <= FORMAT_OF_FIRST_ROOMS:
        return True
    return any(value != parameter.default for value in axes.get(name, ()))
