"""A run folder held for writing: it admits a launch only if old and new rows belong together."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, reduce
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION
from sweep.files.atomic import TEMPORARY, WriteError, writing
from sweep.messages import notify
from sweep.spec.grid import Job
from sweep.spec.spec import Spec
from sweep.storage.columns import MEASURES, conform, job_keys, job_schema, job_table
from sweep.storage.copies import keep_copies
from sweep.storage.lock import LOCK_FILE, RELEASED_LOCK, FolderLock, locked
from sweep.storage.manifest import Manifest, read_manifest
from sweep.storage.options import changing_hands
from sweep.storage.origin import Origin, foreign
from sweep.storage.parts import MOST_LOOSE, Damaged, Parts, conformed, read_part, write_parquet
from sweep.storage.revisions import earlier_revisions, made_by, replaced, unscored
from sweep.storage.rows import Rows, gather
from sweep.storage.status import write_status
from sweep.storage.stored import last_summary
from sweep.storage.summary import Reasons, reasons_of, summarise

# What a desktop, a notebook or NFS leaves in a folder that its user sees as empty.
_HARMLESS = (".DS_Store", "desktop.ini", "Thumbs.db", ".ipynb_checkpoints", ".nfs")


@contextmanager
def hold(
    path: Path, spec: Spec, redo: Collection[str] = (), retry_failed: bool = False
) -> Iterator["Folder"]:
    with writing(path):
        _refuse_foreign(path)
        path.mkdir(parents=True, exist_ok=True)
    with locked(path) as lock:
        try:
            yield Folder(path, lock, spec, redo, retry_failed)
        except WriteError:
            lock.check()  # which may have the better explanation
            raise


def _refuse_foreign(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give --out a new or empty folder.")
    if path.is_dir():
        ours = (TEMPORARY, LOCK_FILE, RELEASED_LOCK, *_HARMLESS)
        others = sorted(p.name for p in path.iterdir() if not p.name.startswith(ours))
        if others and not (path / "run.json").exists():
            raise InputError(
                f"{path} holds other files ({', '.join(others[:3])}) and no run.json. "
                "Give --out a new or empty folder."
            )


@cache
def _note_once(folder: Path, note: str) -> None:
    """One command may open a folder many times."""
    notify(note)


class Folder:
    def __init__(
        self, name: Path, lock: FolderLock, spec: Spec, redo: Collection[str], retry_failed: bool
    ) -> None:
        # The place is fixed now: a solver may change the working folder, and a link may move.
        self.name, self.path, self._lock = name, name.resolve(), lock
        seed = spec.controls.seed
        self.manifest = read_manifest(name) if (name / "run.json").exists() else Manifest(seed)
        self._refuse_other_frames(seed)
        self._parts = Parts(self.path, Origin.of(self.manifest))
        for path in self._parts.paths():  # before anything is changed
            with suppress(Damaged):
                self._read_own(path, ["seed"])
        outdated = replaced(name, self.manifest, spec, redo)
        before = self.manifest.trial_schema
        notes = [*self.manifest.other_versions(), *unscored(name, self.manifest, spec)]
        known = set(self.manifest.files)
        self.manifest.record(spec, outdated)
        self.schema = self.manifest.trial_schema
        void = changing_hands(name, self.manifest, spec, before)
        if outdated or retry_failed or void:
            self._drop(before, outdated, spec.axes["solver"] if retry_failed else [], void)
        self._parts.origin = Origin.of(self.manifest)
        for note in (*notes, *earlier_revisions(name, self.manifest, spec)):
            _note_once(self.path, note)
        spec.library.continue_from(self.manifest.scenes, self.manifest.released_files, known)
        self.manifest.write(self.path)
        self._parts.recover()
        for leftover in self.path.glob(f"{TEMPORARY}*"):
            leftover.unlink(missing_ok=True)
        keep_copies(self.path, self.manifest, spec)
        self._loose = len(self._parts.loose())

    def _refuse_other_frames(self, seed: int) -> None:
        if seed != self.manifest.seed:
            raise InputError(
                f"{self.name} holds results of seed {self.manifest.seed}, not {seed}. "
                f"Continue it with --seed {self.manifest.seed}, or choose another --out."
            )
        if self.manifest.frame_revision != FRAME_REVISION:
            raise InputError(
                f"{self.name} was made by a version that generates other frames. It can be read "
                "but not extended: choose another --out."
            )

    def _read_own(self, path: Path, columns: Collection[str] | None) -> pa.Table:
        with writing(path, "read"):
            table = read_part(path, columns)
        if self._parts.origin and (reason := self._parts.origin.stranger(table)):
            raise foreign(self.name / "trials" / path.name, reason)
        return table

    def _drop(
        self,
        schema: pa.Schema,
        labels: Collection[str],
        failures_of: Collection[str],
        columns: Collection[str],
    ) -> None:
        def whole(table: pa.Table) -> pa.ChunkedArray:
            marks = (made_by(table, self.manifest, label) for label in labels)
            return reduce(pc.or_, marks, pc.is_null(table["solver"]))

        def dropped(table: pa.Table) -> pa.ChunkedArray:
            retried = pc.is_in(table["solver"], pa.array(list(failures_of), pa.string()))
            return pc.or_(whole(table), pc.and_(retried, pc.equal(table["status"], "failed")))

        if self._parts.paths():
            self._parts.recover()
            self._parts.rewrite(self._parts.paths(), schema, dropped, columns)
        if (last := last_summary(self.path, self.manifest.seed)) is not None:
            kept = pc.invert(whole(last))
            last = last.select([name for name in last.column_names if name not in columns])
            write_parquet(last.filter(kept), self.path / "summary.parquet", self.path)

    def read(self, known: pa.Table | None = None) -> Rows:
        """The trials so far. Damaged files are set aside, and all get the same columns."""
        outdated, measures = [], [*MEASURES, *self.manifest.scores]

        def tables() -> Iterator[pa.Table]:
            for path in self._parts.paths():
                try:
                    with writing(path, "read"):
                        # Most columns say which job a row is of, and this launch's are known.
                        own = known is not None and self._parts.is_as_added(path)
                    table = self._read_own(path, measures if own else None)
                    if not own and table.schema != self.schema:
                        table = conformed(table, self.schema)
                        outdated.append(path)
                except Damaged:
                    self._parts.set_aside(path)
                    shown = self.name / "trials" / path.name
                    notify(f"{shown} is damaged: moved to damaged/, to be recomputed.", "yellow")
                    continue
                yield table
                del table  # before the next is read

        self._lock.check()
        rows = gather(tables(), self.manifest.options, self.manifest.own, known)
        if outdated:
            self._parts.rewrite(outdated, self.schema)
        return rows

    def jobs(self, jobs: Sequence[Job]) -> pa.Table:
        return job_table(jobs, self.manifest.options, self.manifest.seed)

    def append(self, trials: pa.Table) -> None:
        self._lock.check()
        self._loose += not self._parts.add(trials)
        if self._loose > MOST_LOOSE:
            self._parts.rewrite(self._parts.loose(), self.schema)
            self._loose = len(self._parts.loose())

    def write_status(self, state: str, progress: dict[str, Any]) -> None:
        self._lock.check()
        write_status(self.path, state, progress)

    def write_summary(self, known: pa.Table, reasons: Reasons) -> pa.Table:
        """For all jobs in the folder, and for those `known` even if they have no trials."""
        if (last := last_summary(self.path, self.manifest.seed, results=False)) is not None:
            earlier = last.filter(pa.array([key not in reasons for key in job_keys(last)], "bool"))
            known = pa.concat_tables([known, conform(earlier, job_schema(self.manifest.options))])
            reasons = {**reasons_of(earlier), **reasons}
            del last, earlier
        summary = summarise(self.read(known), reasons).replace_schema_metadata(self._parts.stamp())
        self._lock.check()
        write_parquet(summary, self.path / "summary.parquet", self.path)
        return summary
