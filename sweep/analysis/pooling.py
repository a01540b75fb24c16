"""Opening several run folders as one, if they differ only in their seeds."""

import glob
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.run import Location, stored
from sweep.analysis.select import columns_of, in_order, listing
from sweep.messages import notify
from sweep.storage.columns import job_keys
from sweep.storage.copies import has_frame_set, traced_contents
from sweep.storage.manifest import NUMERICAL
from sweep.storage.origin import Origin, revision_change
from sweep.storage.pooled import Pooled
from sweep.storage.stored import Stored

Locations = Location | Iterable[Location]
_BY_RESULTS = ("target_errors", "target_width", "error_floor")


def pooled(runs: Locations) -> Stored:
    """One folder as it is, or several as one run."""
    given = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]
    members = [stored(path) for run in given for path in _expanded(run)]
    if not members:
        raise InputError("The list of run folders is empty. Check the pattern that made it.")
    if len(members) == 1:
        return members[0]
    pool = Pooled(members)
    for a, b in pairwise(pool.members):
        if a.manifest.seed == b.manifest.seed:
            raise InputError(
                f"{a.name} and {b.name} both have seed {a.manifest.seed}, so pooling would count "
                "the same frames twice. Leave one out, or launch it with another --seed."
            )
    first, *others = pool.members
    for other in others:
        if differences := list(_differences(pool, first, other)):
            raise InputError(
                f"{first.name} and {other.name} cannot be pooled, since they differ in "
                f"{'; '.join(differences)}. Name only folders that differ in nothing but the seed."
            )
    for note in _notes(pool):
        notify(note)
    return pool


def seeds_text(run: Stored) -> str:
    seeds = [member.manifest.seed for member in run.members]
    if len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1:
        return f"seeds {seeds[0]} to {seeds[-1]}"
    return f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}"


def _expanded(run: Location) -> list[Location]:
    """A pattern that no shell has expanded, as in Python or on Windows."""
    if not isinstance(run, str | os.PathLike) or os.path.exists(run):
        return [run]
    pattern = os.path.expanduser(run)
    return [*sorted(glob.glob(pattern))] if "*" in pattern and glob.glob(pattern) else [run]


def _differences(pool: Stored, a: Stored, b: Stored) -> Iterator[str]:
    ours, theirs = Origin.of(a.manifest), Origin.of(b.manifest)
    if (x := a.manifest.frame_revision) != (y := b.manifest.frame_revision):
        yield f"the revision of the frames that a seed generates ({x} against {y})"
    for label, revisions in ours.revisions.items():
        if change := revision_change(revisions, theirs.revisions.get(label, {})):
            what = "code" if "modules" in a.manifest.entries[label] else "revision"
            yield f"the {what} of {label} ({change})"
    for label in sorted(ours.metrics ^ theirs.metrics):
        yield f"the metric {label}, which only one has"
    yield from _readings(a, b)
    # An unfinished run lacks some of its points, so then what was asked for decides.
    if set(job_keys(a.summary)) != set(job_keys(b.summary)):
        yield from _parameters(pool, a, b)


def _readings(a: Stored, b: Stored) -> Iterator[str]:
    """Releases can make different things of one file, and each folder keeps what it got."""
    ours, theirs = a.manifest, b.manifest
    keys = [key for key, voxels in ours.scenes.items() if theirs.scenes.get(key, voxels) != voxels]
    for file in (file for file in ours.files if file in theirs.files):
        early = {file in manifest.released_files for manifest in (ours, theirs)}
        if len(early) > 1 or any(file in key for key in keys):
            yield f"how {ours.files[file]} was read"
    meshes, others = traced_contents(a.path), traced_contents(b.path)
    if any(others.get(name, content) != content for name, content in meshes.items()):
        yield "the meshes or materials of the ray-traced scene"


def _parameters(pool: Stored, a: Stored, b: Stored) -> Iterator[str]:
    ours, theirs = _asked(pool, a), _asked(pool, b)
    for name in (name for name in ours if ours[name] != theirs[name]):
        x, y = (
            "the default" if own == {None} else listing(pool, name, in_order(own))
            for own in (ours[name], theirs[name])
        )
        yield f"{name} ({x} against {y})"
    if _zipped(a) != _zipped(b):
        yield "the parameters that are zipped"


def _asked(pool: Stored, run: Stored) -> dict[str, set[Any]]:
    """The values of each parameter and option, over all launches."""
    values = defaultdict(set)
    for name, parameter in columns_of(pool).items():
        for launch in run.manifest.launches:
            values[name].update(launch["specification"]["axes"].get(name, [parameter.default]))
    return values


def _zipped(run: Stored) -> set[frozenset[str]]:
    launches = (launch["specification"] for launch in run.manifest.launches)
    return {frozenset(group) for launch in launches for group in launch.get("zip", ())}


def _notes(pool: Stored) -> Iterator[str]:
    yield f"Pooling {len(pool.members)} folders, with {seeds_text(pool)}."
    reasons = {m: set(pc.unique(m.summary["stop_reason"]).to_pylist()) for m in pool.members}
    if open_ended := [m.name for m, own in reasons.items() if None in own or not own]:
        yield f"Note: not finished, and pooled with the trials so far: {', '.join(open_ended)}."
    if rules := [rule for rule in _BY_RESULTS if any(rule in own for own in reasons.values())]:
        yield (
            f"Note: each folder stopped on its own results ({', '.join(rules)}). That biases its "
            "means a little, and pooling does not average the bias out. Prefer --trials."
        )
    if has_frame_set(pool.path, pool.members[0].manifest):
        yield (
            "Note: all seeds use the same set of frames, so their trials are not independent. "
            "The intervals hold for these frames, and are too narrow for others like them."
        )
    for name, label in NUMERICAL.items():
        versions = {member.manifest.versions.get(name) for member in pool.members}
        if len(used := sorted(filter(None, versions))) > 1:
            yield f"Note: the folders were made with {label} {' and '.join(used)}."
