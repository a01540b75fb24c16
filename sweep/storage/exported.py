"""The folder that `export` fills: a file for each frame, and an index for each point."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION
from sweep.files.atomic import TEMPORARY, write_bytes, writing
from sweep.files.frame_sets import SUFFIXES
from sweep.files.set_index import INDEX, SetIndex, file_hash, read_index
from sweep.messages import value_text
from sweep.parameters.declared import PARAMETERS, SCENARIO
from sweep.spec.jobs import Job
from sweep.spec.spec import Spec

LONGEST_NAME = 80


class PointFolder:
    """Nothing is written before `save`."""

    def __init__(self, path: Path, job: Job, wanted: SetIndex) -> None:
        self.path, self.job, self._unsaved = path, job, True
        earlier = _earlier(path, wanted)
        self._hashes = earlier.hashes() if earlier else {}
        trials = max(wanted.trials, max(self._hashes, default=-1) + 1)
        self._index = replace(earlier or wanted, trials=trials)
        self.damaged = [trial for trial in self._hashes if not self._intact(trial)]
        for trial in self.damaged:
            del self._hashes[trial]

    def _intact(self, trial: int) -> bool:
        path = self.path / self._index.name(trial)
        return path.is_file() and file_hash(path) == self._hashes[trial]

    @property
    def trials(self) -> int:
        return self._index.trials

    @property
    def written(self) -> int:
        return len(self._hashes)

    def lacking(self) -> list[int]:
        return [trial for trial in range(self.trials) if trial not in self._hashes]

    def add(self, trial: int, content: bytes) -> None:
        write_bytes(self.path / self._index.name(trial), content)
        self._hashes[trial], self._unsaved = hashlib.sha256(content).hexdigest(), True

    def save(self) -> None:
        if self._unsaved:
            self._index.record(self._hashes)
            self._index.write(self.path)
            self._unsaved = False


def open_export(
    out: Path, spec: Spec, jobs: Sequence[Job], trials: int, format: str
) -> list[PointFolder]:
    """A folder for each job. One that holds another export is refused, and left as it is."""
    common = SetIndex(seed=spec.controls.seed, frame_revision=FRAME_REVISION, format=format)
    names = _subfolders(spec, jobs) if len(jobs) > 1 else [""]
    parent = replace(common, points={n: job.point for n, job in zip(names, jobs, strict=True)})
    if len(jobs) > 1:
        parent = _earlier(out, parent) or parent
    folders = []
    for name, job in zip(names, jobs, strict=True):
        world = spec.plugins.get(job.values.get("channels", ""))
        shaping = {*SCENARIO} - job.options | {*(world.options if world else ())}
        wanted = replace(
            common,
            world=world.sources.digest if world else None,
            point=job.point,
            parameters={n: x for n, x in job.values.items() if n in shaping},
            trials=trials,
        )
        folders.append(PointFolder(out / name, job, wanted))
    if len(jobs) > 1:
        parent.write(out)
    for folder in folders:
        folder.save()
        with writing(folder.path):
            for left in folder.path.glob(f"{TEMPORARY}*"):  # by an export that was killed
                left.unlink(missing_ok=True)
    return folders


def _subfolders(spec: Spec, jobs: Sequence[Job]) -> list[str]:
    """Named by the values in which the points differ, without the signs that specs give meaning."""
    varied = [
        name
        for name in dict.fromkeys(name for job in jobs for name in job.values)
        if name in spec.axes and len({job.values[name] for job in jobs if name in job.values}) > 1
    ]

    def text(value: object) -> str:
        path = spec.library.paths.get(str(value))
        return re.sub(r"[^A-Za-z0-9_.-]+", "-", path.stem if path else value_text(value))

    names = [
        "__".join(f"{name}_{text(job.values[name])}" for name in varied if name in job.values)
        for job in jobs
    ]
    distinct = len({name.casefold() for name in names if name}) == len(jobs)
    if distinct and max(map(len, names)) <= LONGEST_NAME:
        return names
    return [f"{name[:LONGEST_NAME]}_{job.point}" for name, job in zip(names, jobs, strict=True)]


def _earlier(folder: Path, wanted: SetIndex) -> SetIndex | None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder as --out.")
    try:
        index = read_index(folder)
    except InputError as error:
        raise InputError(f"{error} To export it again, use an empty --out.") from None
    if index is None:
        for path in sorted(folder.iterdir()) if folder.exists() else ():
            if path.suffix.lower() in SUFFIXES or path.name in (INDEX, "run.json"):
                raise InputError(
                    f"{folder} holds {path.name}, and no index of an export. Choose another --out."
                )
    elif difference := _difference(index, wanted):
        raise InputError(f"{folder} holds frames {difference}. Choose another --out.")
    return index


def _difference(held: SetIndex, wanted: SetIndex) -> str | None:
    if held.seed != wanted.seed:
        return f"of seed {held.seed}, and this export has seed {wanted.seed}"
    if held.format != wanted.format:
        return f"as .{held.format} files, and this export has --format {wanted.format}"
    if held.frame_revision != wanted.frame_revision:
        return "that another version of isac-sweep generated differently"
    if held.points.keys() != wanted.points.keys():
        return "of a sweep with other points"
    changes = []  # and not the point's name, which a solver's settings change too
    for name in held.parameters | wanted.parameters:
        default = PARAMETERS[name].default if name in PARAMETERS else None
        old, new = (index.parameters.get(name, default) for index in (held, wanted))
        changes += [f"{name}={value_text(old)}, not {value_text(new)}"] * (old != new)
    if changes:
        return f"of another sweep ({'; '.join(changes)})"
    if held.world != wanted.world:
        return f"of {wanted.parameters['channels']} from before its code changed"
    return None
