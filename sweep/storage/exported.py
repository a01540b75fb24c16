"""The folder that `export` fills: a file for each frame, and an index for each point."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION
from scenarios.revisions import MODEL_REVISION, known_faults
from scenarios.worlds import FILE_ID
from sweep.files.atomic import TEMPORARY, write_bytes, writing
from sweep.files.set_index import INDEX, SUFFIXES, SetIndex, file_hash, read_index
from sweep.messages import value_text
from sweep.parameters.declared import PARAMETERS, SCENARIO
from sweep.plugins.plugin import ROLE_COLUMNS
from sweep.spec.jobs import Job
from sweep.spec.spec import Spec

MAX_NAME_LENGTH = 80  # of a subfolder
# The parameters that may name a user's function which shapes the frames.
_SHAPING_FUNCTIONS = [column for role, column in ROLE_COLUMNS.items() if role != "solver"]


class PointFolder:
    """The frames of one point. Its index is not written before `save`."""

    def __init__(self, path: Path, job: Job, wanted: SetIndex) -> None:
        self.path = path
        self.job = job
        earlier = _earlier_index(path, wanted)
        self._hashes = earlier.hashes() if earlier else {}
        trials = max(wanted.trials, max(self._hashes, default=-1) + 1)
        self._index = replace(earlier or wanted, trials=trials, imports=wanted.imports)
        self._is_saved = False
        # The trials whose files are missing or changed. They count as not yet written.
        self.damaged = [trial for trial in self._hashes if not self._is_intact(trial)]
        for trial in self.damaged:
            del self._hashes[trial]

    def _is_intact(self, trial: int) -> bool:
        path = self.path / self._index.name(trial)
        return path.is_file() and file_hash(path) == self._hashes[trial]

    @property
    def trials(self) -> int:
        """The number of frames that the folder is to hold."""
        return self._index.trials

    @property
    def written(self) -> int:
        """The number of frames that it holds."""
        return len(self._hashes)

    def lacking(self) -> list[int]:
        """Return the trials that are still to be written."""
        return [trial for trial in range(self.trials) if trial not in self._hashes]

    def add(self, trial: int, content: bytes) -> None:
        """Write a trial's file."""
        write_bytes(self.path / self._index.name(trial), content)
        self._hashes[trial] = hashlib.sha256(content).hexdigest()
        self._is_saved = False

    def save(self) -> None:
        """Write the index, if it has changed."""
        if not self._is_saved:
            self._index.record(self._hashes)
            self._index.write(self.path)
            self._is_saved = True


def open_export(
    out: Path, spec: Spec, jobs: Sequence[Job], trials: int, format: str
) -> list[PointFolder]:
    """Open a folder for each job. One that holds another export is refused, and left as it is."""
    common = SetIndex(
        seed=spec.controls.seed,
        frame_revision=FRAME_REVISION,
        model_revision=MODEL_REVISION,
        format=format,
    )
    if len(jobs) == 1:
        folders = [PointFolder(out, jobs[0], _point_index(common, spec, jobs[0], trials))]
    else:
        subfolders = dict(zip(_subfolder_names(spec, jobs), jobs, strict=True))
        parent = replace(common, points={name: job.point for name, job in subfolders.items()})
        parent = _earlier_index(out, parent) or parent
        folders = [
            PointFolder(out / name, job, _point_index(common, spec, job, trials))
            for name, job in subfolders.items()
        ]
        parent.write(out)
    for folder in folders:
        folder.save()
        with writing(folder.path):
            for leftover in folder.path.glob(f"{TEMPORARY}*"):  # of an export that was killed
                leftover.unlink(missing_ok=True)
    return folders


def _point_index(common: SetIndex, spec: Spec, job: Job, trials: int) -> SetIndex:
    """Return the index of a job's folder, with all that shapes its frames and no solver's part."""
    labels = [job.values.get(name) for name in _SHAPING_FUNCTIONS]
    plugins = [spec.plugins[label] for label in labels if label in spec.plugins]
    shaping = set(SCENARIO) - job.options
    for plugin in plugins:
        shaping.update(plugin.options)
    return replace(
        common,
        world=" ".join(plugin.sources.digest for plugin in plugins) or None,
        imports=" ".join(plugin.sources.outside_digest for plugin in plugins) or None,
        point=job.point,
        parameters={name: value for name, value in job.values.items() if name in shaping},
        trials=trials,
    )


def _subfolder_names(spec: Spec, jobs: Sequence[Job]) -> list[str]:
    """Name each job by the values in which they differ, without signs that a sweep would parse."""
    varied = []
    for name in dict.fromkeys(name for job in jobs for name in job.values):
        values = {job.values[name] for job in jobs if name in job.values}
        if name in spec.axes and len(values) > 1:
            varied.append(name)

    def text(value: object) -> str:
        path = spec.library.paths.get(str(value))
        return re.sub(r"[^A-Za-z0-9_.-]+", "-", path.stem if path else value_text(value))

    names = [
        "__".join(f"{name}_{text(job.values[name])}" for name in varied if name in job.values)
        for job in jobs
    ]
    are_distinct = len({name.casefold() for name in names if name}) == len(jobs)
    if are_distinct and max(map(len, names)) <= MAX_NAME_LENGTH:
        return names
    return [f"{name[:MAX_NAME_LENGTH]}_{job.point}" for name, job in zip(names, jobs, strict=True)]


def _earlier_index(folder: Path, wanted: SetIndex) -> SetIndex | None:
    """Return the index of the export that is to be continued. Refuse any other content."""
    if not folder.exists():
        return None
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder as --out.")
    try:
        index = read_index(folder)
    except InputError as error:
        raise InputError(f"{error} To export it again, use an empty --out.") from None
    if index is None:
        for path in sorted(folder.iterdir()):
            if path.suffix.lower() in SUFFIXES or path.name in (INDEX, "run.json"):
                raise InputError(
                    f"{folder} holds {path.name}, and no index of an export. Choose another --out."
                )
        return None
    difference = _difference(index, wanted)
    if difference:
        raise InputError(f"{folder} holds frames {difference}. Choose another --out.")
    return index


def _difference(held: SetIndex, wanted: SetIndex) -> str | None:
    """Say how the frames of a folder differ from those that are wanted, if they do."""
    if held.seed != wanted.seed:
        return f"of seed {held.seed}, and this export has seed {wanted.seed}"
    if held.format != wanted.format:
        return f"as .{held.format} files, and this export has --format {wanted.format}"
    if held.frame_revision != wanted.frame_revision:
        return "that another version of isac-sweep generated differently"
    if held.points.keys() != wanted.points.keys():
        return "of a sweep with other points"
    # The points' names are not compared, since a solver's settings change them too.
    changes = []
    for name in held.parameters | wanted.parameters:
        default = PARAMETERS[name].default if name in PARAMETERS else None
        old = held.parameters.get(name, default)
        new = wanted.parameters.get(name, default)
        if old != new:
            changes.append(f"{name}={value_text(old)}, not {value_text(new)}")
    if changes:
        return f"of another sweep ({'; '.join(changes)})"
    # An index of release 1.2 has no hash of the imports, and takes on the present one.
    if held.world != wanted.world or held.imports not in (None, wanted.imports):
        values = [str(wanted.parameters.get(name)) for name in _SHAPING_FUNCTIONS]
        # A function is named FILE.py:NAME, and a file by its content id.
        functions = " or ".join(x for x in values if ":" in x and f"{FILE_ID}:" not in x)
        return f"of {functions} from before its code changed"
    faults = known_faults(held.scenario(), held.model_revision)
    if faults:
        return f"of an earlier release, whose model differed. {' '.join(faults).rstrip('.')}"
    return None
