"""Whether a launch may add its rows to those of a folder.

No curve may mix two revisions of a solver or of a user's function, and no column two meanings.
"""

from collections.abc import Collection, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION
from scenarios.worlds import WITH_GEOMETRY
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.parameters.declared import PARAMETERS
from sweep.spec.spec import Spec
from sweep.storage.columns import parameter_columns, summary_schema
from sweep.storage.manifest import Manifest, describe
from sweep.storage.stored import Stored

FORMAT_OF_FIRST_ROOMS = 2  # every room has the parameters that came up to this run format


def refuse_other_frames(path: Path, manifest: Manifest, seed: int) -> None:
    if seed != manifest.seed:
        raise InputError(
            f"{path} holds results of seed {manifest.seed}, not {seed}. "
            f"Continue it with --seed {manifest.seed}, or choose another --out."
        )
    if manifest.frame_revision != FRAME_REVISION:
        raise InputError(
            f"{path} was made by a version that generates other frames. It can be read "
            "but not extended: choose another --out."
        )


def labels_to_replace(
    path: Path, manifest: Manifest, spec: Spec, redo: Collection[str]
) -> list[str]:
    """Return the solvers and users' functions whose rows go.

    Those are the ones in `redo`, and changed ones that have no results. Other changed ones are
    refused.
    """
    labels = dict.fromkeys([*spec.axes["solver"], *spec.plugins])
    continued = [label for label in labels if label in manifest.entries and label not in redo]
    changed = []
    on_first_revision = []
    for label in continued:
        then = manifest.entries[label]["revision"]
        now = describe(spec, label)["revision"]
        can_go_on = manifest.can_run(label) if label in SOLVERS else then == now
        if not can_go_on:
            if _has_results(path, manifest, label):
                raise InputError(
                    f"{label} has changed since it wrote its results in {path} (revision "
                    f"{then}, now {now}). Recompute them with --redo {label}, or "
                    "choose another --out."
                )
            changed.append(label)
        if label in DEFAULT_SOLVERS and then == 1 and now > 1:
            on_first_revision.append(label)
    unsupported = _beyond_first_revision(spec)
    if on_first_revision and unsupported:
        raise InputError(
            f"{path} holds results of revision 1 of {', '.join(on_first_revision)}, which does not "
            f"support {unsupported}. Choose another --out, or recompute them with "
            f"--redo {','.join(on_first_revision)}."
        )
    return [*redo, *changed]


def _has_results(path: Path, manifest: Manifest, label: str) -> bool:
    summary = Stored(path).summary
    scored = pc.is_valid(summary["seconds"])
    return bool(pc.any(pc.and_(made_by(summary, manifest, label), scored)).as_py())


def made_by(table: pa.Table, manifest: Manifest, label: str) -> pa.ChunkedArray:
    """Mark the trials or summary rows in which a solver or a user's function had a part."""
    role = manifest.plugins.get(label, {}).get("role", "solver")
    if role == "metric":  # all of them, since a stored trial cannot be scored anew
        return pc.is_valid(table["solver"])
    return pc.equal(table["solver" if role == "solver" else "channels"], label)


def _beyond_first_revision(spec: Spec) -> str | None:
    """Name a setting that revision 1 of the first five solvers lacks: a room, or subcarriers."""
    if spec.meets(WITH_GEOMETRY):
        return "channels=room"
    if "subcarriers" not in spec.options:
        for count in spec.axes.get("subcarriers", ()):
            if count > 1:
                return f"subcarriers={count}"
    return None


def notes_on_revisions(path: Path, manifest: Manifest, spec: Spec) -> Iterator[str]:
    """Yield a note on the solvers that go on with a revision other than the newest."""
    behind = {
        name
        for (name, geometry), revision in manifest.revisions.items()
        if revision < SOLVERS[name].form(geometry).revision
    }
    names = [name for name in dict.fromkeys(spec.axes["solver"]) if name in behind]
    if names:
        yield (
            f"Note: {path} keeps the earlier revision of {', '.join(names)} that it started with. "
            f"To recompute with the quicker, current one, add --redo {','.join(names)}"
        )


def notes_on_metrics(path: Path, manifest: Manifest, spec: Spec) -> Iterator[str]:
    """Yield a note on each of the folder's metrics that this launch does not compute."""
    for label in manifest.metric_labels:
        if label not in spec.plugins:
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
    columns = [name.lower() for name in summary_schema(manifest.options, manifest.own).names]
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
