"""Opening several run folders as one, if they differ only in their seeds."""

import glob
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.outdated import model_faults
from sweep.analysis.run import Location, stored
from sweep.analysis.select import columns_of, distinct, in_order, listing
from sweep.files.kept import trimming_key
from sweep.messages import notify
from sweep.storage.columns import job_keys
from sweep.storage.copies import has_frame_set, traced_contents
from sweep.storage.manifest import NUMERICAL
from sweep.storage.origin import Origin, revision_change
from sweep.storage.pooled import Pooled
from sweep.storage.stored import Stored

Locations = Location | Iterable[Location]
# The stopping rules that look at the results, and so bias them a little.
_BIASING_RULES = ("target_errors", "target_width", "error_floor")


def pooled(runs: Locations) -> Stored:
    """Open one folder as it is, or several as one run."""
    given = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]
    members = [stored(path) for run in given for path in _expanded(run)]
    if not members:
        raise InputError("The list of run folders is empty. Check the pattern that made it.")
    if len(members) == 1:
        return members[0]
    pool = Pooled(members)
    _check_poolable(pool)
    for note in _notes(pool):
        notify(note)
    return pool


def seeds_text(run: Stored) -> str:
    """Name a run's seeds, as in "seed 0", "seeds 1, 5" or "seeds 0 to 9"."""
    seeds = [member.manifest.seed for member in run.members]
    if len(seeds) == 1:
        return f"seed {seeds[0]}"
    if len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1:
        return f"seeds {seeds[0]} to {seeds[-1]}"
    return f"seeds {', '.join(map(str, seeds))}"


def _expanded(run: Location) -> list[Location]:
    """Expand a pattern that no shell has expanded, as in Python or on Windows."""
    if not isinstance(run, str | os.PathLike) or os.path.exists(run):
        return [run]
    pattern = os.path.expanduser(run)
    matches = sorted(glob.glob(pattern)) if "*" in pattern else []
    return [*matches] or [run]


def _check_poolable(pool: Stored) -> None:
    for one, other in pairwise(pool.members):
        if one.manifest.seed == other.manifest.seed:
            raise InputError(
                f"{one.name} and {other.name} both have seed {one.manifest.seed}, so pooling "
                "would count the same frames twice. Leave one out, or launch it with another "
                "--seed."
            )
    first, *others = pool.members
    for other in others:
        differences = list(_differences(pool, first, other))
        if differences:
            raise InputError(
                f"{first.name} and {other.name} cannot be pooled, since they differ in "
                f"{'; '.join(differences)}. Name only folders that differ in nothing but the seed."
            )


def _differences(pool: Stored, one: Stored, other: Stored) -> Iterator[str]:
    """Name everything but the seed in which two folders differ."""
    yield from _code_differences(one, other)
    yield from _file_differences(one, other)
    yield from _variant_differences(one, other)
    # An unfinished run lacks some of its points, so then what was asked for decides.
    if set(job_keys(one.summary)) != set(job_keys(other.summary)):
        yield from _parameter_differences(pool, one, other)


def _code_differences(one: Stored, other: Stored) -> Iterator[str]:
    if one.manifest.frame_revision != other.manifest.frame_revision:
        both = f"{one.manifest.frame_revision} against {other.manifest.frame_revision}"
        yield f"the revision of the frames that a seed generates ({both})"
    older, newer = sorted((one, other), key=lambda run: run.manifest.model_revision)
    revisions_differ = older.manifest.model_revision != newer.manifest.model_revision
    if revisions_differ and model_faults(older, older.summary):
        yield f"the model, which was corrected after {older.name} began"
    ours, theirs = Origin.of(one.manifest), Origin.of(other.manifest)
    for label, revisions in ours.revisions.items():
        change = revision_change(revisions, theirs.revisions.get(label, {}))
        if change:
            what = "code" if "modules" in one.manifest.entries[label] else "revision"
            yield f"the {what} of {label} ({change})"
    for label in sorted(ours.metrics ^ theirs.metrics):
        yield f"the metric {label}, which only one has"


def _file_differences(one: Stored, other: Stored) -> Iterator[str]:
    """Releases can read one file differently, and each folder keeps what it got."""
    ours, theirs = one.manifest, other.manifest
    differing_scenes = [
        key for key, voxels in ours.scenes.items() if theirs.scenes.get(key, voxels) != voxels
    ]
    for file_id, name in ours.files.items():
        if file_id not in theirs.files:
            continue
        readers_differ = (file_id in ours.released_files) != (file_id in theirs.released_files)
        trimmed = trimming_key(file_id)
        readers_differ |= (trimmed in ours.scenes) != (trimmed in theirs.scenes)
        if readers_differ or any(file_id in key for key in differing_scenes):
            yield f"how {name} was read"
    our_meshes, their_meshes = traced_contents(one.path), traced_contents(other.path)
    if any(their_meshes.get(name, content) != content for name, content in our_meshes.items()):
        yield "the meshes or materials of the ray-traced scene"


def _variant_differences(one: Stored, other: Stored) -> Iterator[str]:
    """A variant's name and point do not tell its settings, which tuning chooses for each seed."""
    for solver in one.manifest.solvers.keys() & other.manifest.solvers.keys():
        ours, theirs = _variant_settings(one, solver), _variant_settings(other, solver)
        if one.manifest.algorithm(solver) != other.manifest.algorithm(solver):
            yield f"the solver that {solver} runs"
        elif any(ours[point] != theirs[point] for point in ours.keys() & theirs.keys()):
            yield f"the settings of {solver}"


def _variant_settings(run: Stored, solver: str) -> dict[str, dict[str, Any]]:
    """Return what a solver sets itself, by point."""
    names = sorted(run.manifest.fixed(solver))
    rows = run.summary.filter(pc.field("solver") == solver).select(["point", *names]).to_pylist()
    return {row.pop("point"): row for row in rows}


def _parameter_differences(pool: Stored, one: Stored, other: Stored) -> Iterator[str]:
    def described(name: str, values: set[Any]) -> str:
        return "the default" if values == {None} else listing(pool, name, in_order(values))

    ours, theirs = _values_asked_for(pool, one), _values_asked_for(pool, other)
    for name in ours:
        if ours[name] != theirs[name]:
            yield f"{name} ({described(name, ours[name])} against {described(name, theirs[name])})"
    if _zipped_groups(one) != _zipped_groups(other):
        yield "the parameters that are zipped"


def _values_asked_for(pool: Stored, run: Stored) -> dict[str, set[Any]]:
    """Return the values of each parameter and option, over all launches into one folder."""
    values = defaultdict(set)
    for name, parameter in columns_of(pool).items():
        for launch in run.manifest.launches:
            values[name].update(launch["specification"]["axes"].get(name, [parameter.default]))
    return values


def _zipped_groups(run: Stored) -> set[frozenset[str]]:
    groups = set()
    for launch in run.manifest.launches:
        for group in launch["specification"].get("zip", ()):
            groups.add(frozenset(group))
    return groups


def _notes(pool: Stored) -> Iterator[str]:
    """Say what is pooled, and what limits the pooled result."""
    yield f"Pooling {len(pool.members)} folders, with {seeds_text(pool)}."
    unfinished = []
    stop_reasons = set()
    for member in pool.members:
        reasons = distinct(member.summary, "stop_reason")
        stop_reasons.update(reasons)
        if None in reasons or not reasons:
            unfinished.append(member.name)
    if unfinished:
        yield f"Note: not finished, and pooled with the trials so far: {', '.join(unfinished)}."
    rules = [rule for rule in _BIASING_RULES if rule in stop_reasons]
    if rules:
        yield (
            f"Note: each folder stopped on its own results ({', '.join(rules)}). That biases its "
            "means a little, and pooling does not average the bias out. Prefer --trials."
        )
    if has_frame_set(pool.path, pool.members[0].manifest):
        yield (
            "Note: all seeds use the same set of frames, so their trials are not independent. "
            "The intervals hold for these frames, and are too narrow for others like them."
        )
    for package, label in NUMERICAL.items():
        versions = {member.manifest.versions.get(package) for member in pool.members}
        used = sorted(version for version in versions if version)
        if len(used) > 1:
            yield f"Note: the folders were made with {label} {' and '.join(used)}."
