"""A run folder, held for writing by one launch."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from solvers import detection
from sweep.files.atomic import TEMPORARY, WriteError, writing
from sweep.messages import notify
from sweep.spec.jobs import Job
from sweep.spec.spec import Spec
from sweep.storage import admission
from sweep.storage.columns import MEASURES, conform, job_keys, job_schema, job_table
from sweep.storage.copies import keep_copies
from sweep.storage.lock import LOCK_FILE, RELEASED_LOCK, FolderLock, locked
from sweep.storage.manifest import Manifest, read_manifest
from sweep.storage.order import NAME_SUFFIX
from sweep.storage.origin import Origin, foreign_file_error
from sweep.storage.parts import Damaged, Parts, conform_part, read_part, write_parquet
from sweep.storage.rows import Rows, gather
from sweep.storage.status import write_status
from sweep.storage.stored import last_summary
from sweep.storage.summary import Stops, stops_of, summarise

MAX_SMALL_PARTS = 200  # beyond this, they are merged
# What a desktop, a notebook or NFS leaves in a folder that its user sees as empty.
_HARMLESS_FILES = (".DS_Store", "desktop.ini", "Thumbs.db", ".ipynb_checkpoints", ".nfs")


@contextmanager
def hold(
    path: Path, spec: Spec, redo: Collection[str] = (), retry_failed: bool = False
) -> Iterator["Folder"]:
    """Create or open the folder, lock it, and admit the launch of `spec`."""
    with writing(path):
        _refuse_other_content(path)
        path.mkdir(parents=True, exist_ok=True)
    with locked(path) as lock:
        try:
            yield Folder(path, lock, spec, redo, retry_failed)
        except WriteError:
            lock.check()  # which may have the better explanation
            raise


def _refuse_other_content(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give --out a new or empty folder.")
    if path.is_dir():
        ignored = (TEMPORARY, LOCK_FILE, RELEASED_LOCK, *_HARMLESS_FILES)
        others = sorted(file.name for file in path.iterdir() if not file.name.startswith(ignored))
        if others and not (path / "run.json").exists():
            raise InputError(
                f"{path} holds other files ({', '.join(others[:3])}) and no run.json. "
                "Give --out a new or empty folder."
            )


@cache
def _note_once(folder: Path, note: str) -> None:
    """Tell the user once, though one command may open a folder many times."""
    notify(note)


class Folder:
    """The one writer of a run folder. Making it admits the launch, or refuses it unchanged."""

    def __init__(
        self, name: Path, lock: FolderLock, spec: Spec, redo: Collection[str], retry_failed: bool
    ) -> None:
        self.name = name  # as the user gave it, for messages
        self.path = name.resolve()  # a solver may change the working folder, and a link may move
        self._lock = lock
        seed = spec.controls.seed
        self.manifest = read_manifest(name) if (name / "run.json").exists() else Manifest(seed)
        admission.refuse_other_frames(name, self.manifest, seed)
        admission.keep_model(spec, self.manifest)
        self._parts = Parts(self.path, Origin.of(self.manifest))
        for path in self._parts.paths():  # refuse another run's files before anything is changed
            with suppress(Damaged):
                self._read_part(path, ["seed"])

        earlier_files = set(self.manifest.files)
        self._admit(spec, redo, retry_failed)
        self.schema = self.manifest.trial_schema
        self._parts.origin = Origin.of(self.manifest)
        manifest = self.manifest
        spec.library.continue_from(manifest.scenes, manifest.released_files, earlier_files)
        manifest.write(self.path)
        self._parts.recover()
        for leftover in self.path.glob(f"{TEMPORARY}*"):
            leftover.unlink(missing_ok=True)
        keep_copies(self.path, manifest, spec)
        self._small_parts = len(self._parts.small_paths())

    def _admit(self, spec: Spec, redo: Collection[str], retry_failed: bool) -> None:
        """Record the launch in the manifest, and set aside the rows that it replaces."""
        name, manifest = self.name, self.manifest
        replaced = admission.labels_to_replace(name, manifest, spec, redo)
        notes = [*manifest.notes_on_versions(), *admission.notes_on_metrics(name, manifest, spec)]
        schema_before = manifest.trial_schema
        manifest.record(spec, replaced)
        cleared = admission.columns_to_clear(name, manifest, spec, schema_before)
        retried = spec.axes["solver"] if retry_failed else []
        if replaced or retried or cleared:
            self._drop(schema_before, replaced, retried, cleared)
        for note in (*notes, *admission.notes_on_revisions(name, manifest, spec)):
            _note_once(self.path, note)

    def _drop(
        self,
        schema: pa.Schema,
        replaced: Collection[str],
        retried: Collection[str],
        cleared: Collection[str],
    ) -> None:
        """Drop the rows of `replaced` labels, failures of `retried` solvers, and some columns."""

        def is_replaced(table: pa.Table) -> pa.ChunkedArray:
            return admission.made_by(table, self.manifest, replaced)

        def is_dropped(table: pa.Table) -> pa.ChunkedArray:
            of_retried = pc.is_in(table["solver"], pa.array(list(retried), pa.string()))
            failed = pc.equal(table["status"], "failed")
            return pc.or_(is_replaced(table), pc.and_(of_retried, failed))

        if self._parts.paths():
            self._parts.recover()
            convert = partial(conform_part, schema=schema)
            self._parts.rewrite(self._parts.paths(), convert, is_dropped, without=cleared)
        summary = last_summary(self.path, self.manifest.seed)
        if summary is not None:
            summary = summary.filter(pc.invert(is_replaced(summary)))
            summary = summary.select([name for name in summary.column_names if name not in cleared])
            write_parquet(summary, self.path / "summary.parquet", scratch=self.path)

    def _read_part(self, path: Path, columns: Collection[str] | None) -> pa.Table:
        with writing(path, "read"):
            table = read_part(path, columns)
        reason = self._parts.origin and self._parts.origin.why_foreign(table)
        if reason:
            raise foreign_file_error(self.name / "trials" / path.name, reason)
        return table

    def read(self, known: pa.Table | None = None) -> Rows:
        """Read the trials so far. Damaged parts are set aside, and all get the present columns.

        `known` lists at least the jobs of this launch, whether or not they have trials.
        """
        outdated = []
        names = [column + NAME_SUFFIX for column in self.manifest.file_columns]
        measures = [*MEASURES, *detection.SERIES, *self.manifest.scores]

        def read_one(path: Path) -> pa.Table:
            with writing(path, "read"):
                is_of_known_jobs = known is not None and self._parts.is_as_added(path)
            if is_of_known_jobs:  # most columns only say which job a row is of
                return self._read_part(path, measures)
            table = self._read_part(path, None)
            converted = self._converted(table)
            # A file's name changes when another version of that file joins the run.
            if table.schema != self.schema or table.select(names) != converted.select(names):
                outdated.append(path)
            return converted

        def tables() -> Iterator[pa.Table]:
            for path in self._parts.paths():
                try:
                    yield read_one(path)
                except Damaged:
                    self._parts.set_aside(path)
                    shown = self.name / "trials" / path.name
                    notify(f"{shown} is damaged: moved to damaged/, to be recomputed.", "yellow")

        self._lock.check()
        rows = gather(tables(), self.manifest, known)
        if outdated:
            self._parts.rewrite(outdated, self._converted)
        return rows

    def _converted(self, table: pa.Table) -> pa.Table:
        """Give a part the columns that the run has now."""
        if table.schema != self.schema:
            table = conform_part(table, self.schema)
        return self.manifest.with_file_names(table)

    def jobs(self, jobs: Sequence[Job]) -> pa.Table:
        """Return the columns that say which job a row belongs to, with a row for each job."""
        return job_table(jobs, self.manifest.options, self.manifest.seed)

    def append(self, trials: pa.Table) -> None:
        self._lock.check()
        is_full = self._parts.add(trials)
        if not is_full:
            self._small_parts += 1
        if self._small_parts > MAX_SMALL_PARTS:
            self._parts.rewrite(self._parts.small_paths(), self._converted)
            self._small_parts = len(self._parts.small_paths())

    def write_status(self, state: str, progress: dict[str, Any]) -> None:
        self._lock.check()
        write_status(self.path, state, progress)

    def write_summary(self, jobs: pa.Table, stops: Stops) -> pa.Table:
        """Summarise the folder, with this launch's `jobs` even if they have no trials."""
        earlier = last_summary(self.path, self.manifest.seed, results=False)
        if earlier is not None:
            earlier = earlier.filter(pa.array([k not in stops for k in job_keys(earlier)], "bool"))
            jobs = pa.concat_tables([jobs, conform(earlier, job_schema(self.manifest.options))])
            stops = {**stops_of(earlier), **stops}
            del earlier  # a large run needs the room
        summary = summarise(self.read(jobs), stops, self.manifest)
        summary = summary.replace_schema_metadata(self._parts.stamp())
        self._lock.check()
        write_parquet(summary, self.path / "summary.parquet", scratch=self.path)
        return summary
