"""Reading a run folder, finished or not. Nothing here changes one."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.messages import notify
from sweep.storage.columns import SUMMARY_COLUMNS, is_option, job_schema
from sweep.storage.manifest import read_manifest
from sweep.storage.origin import Origin, foreign_file_error
from sweep.storage.parts import Damaged, Parts, conform_part, open_parquet, read_part
from sweep.storage.rows import BLOCK, Rows, RowSorter, blocks, gather
from sweep.storage.summary import job_order, stops_of, summarise

SCAN_ATTEMPTS = 20  # while a launch merges the parts, those that a reader has listed disappear
SCAN_PAUSE_SECONDS = 0.1

Result = TypeVar("Result")


class Stored:
    """A run folder as the commands see it. `Run` is its public face."""

    def __init__(self, path: Path) -> None:
        self.manifest = read_manifest(path)
        self._given = path
        self._absolute = path.absolute()
        self._damaged: set[Path] = set()  # those that the user has been told of

    @property
    def path(self) -> Path:
        """The folder as it was given, unless the program has changed its directory since."""
        with suppress(FileNotFoundError):
            if self._given.absolute() == self._absolute:
                return self._given
        return self._absolute

    @property
    def name(self) -> str:
        """What messages call the run."""
        return str(self.path)

    @property
    def members(self) -> Sequence["Stored"]:
        """The folders that hold its trials, in order of seed."""
        return [self]

    def at_false_alarm(self, rate: float) -> Self:
        """Return the same run, with `pd` at this false-alarm rate in place of its own."""
        other = copy(self)
        specification = self.manifest.specification | {"false_alarm": rate}
        other.manifest = replace(self.manifest, specification=specification)
        for name in ("rows", "summary"):
            vars(other).pop(name, None)
        return other

    def place(self, relative: str) -> Path:
        """Return where an output goes if the user names no place."""
        return self.path / relative

    def scan(self, consume: Callable[[Iterator[pa.Table]], Result]) -> Result:
        """Pass the tables of trials to `consume`, and start again if a launch merges them."""
        for _ in range(SCAN_ATTEMPTS):
            try:
                return consume(self.tables())
            except FileNotFoundError:
                time.sleep(SCAN_PAUSE_SECONDS)
            except OSError as error:
                raise InputError(
                    f"Cannot read {error.filename or self.name}: {error.strerror or error}. "
                    "Make it readable."
                ) from None
        raise InputError(f"The files of trials in {self.name} keep disappearing. Check the folder.")

    def tables(self) -> Iterator[pa.Table]:
        """Yield the trials, a part at a time and in no order."""
        schema = self.manifest.trial_schema
        origin = Origin.of(self.manifest)
        parts = Parts(self.path)
        for path in parts.paths() or parts.paths():  # none are found just as a merge ends
            try:
                table = conform_part(self._read_part(path, origin), schema)
                yield self.manifest.with_file_names(table)
                del table  # before the next is read
            except Damaged:
                if path not in self._damaged:
                    notify(f"{path} is damaged and left out. Launch again to recompute its trials.")
                self._damaged.add(path)

    def _read_part(self, path: Path, origin: Origin) -> pa.Table:
        table = read_part(path)
        if origin.why_foreign(table):
            # A launch may have added or redone a solver since the manifest was read.
            reason = Origin.of(read_manifest(self.path)).why_foreign(table)
            if reason:
                raise foreign_file_error(path, reason)
        return table

    @cached_property
    def rows(self) -> Rows:
        return self._gather()

    def _gather(self) -> Rows:
        jobs = last_summary(self.path, self.manifest.seed, results=False)
        return self.scan(lambda tables: gather(tables, self.manifest, jobs))

    @cached_property
    def summary(self) -> pa.Table:
        """The stored summary if it is current, and otherwise one computed from the trials."""
        last = last_summary(self.path, self.manifest.seed)
        if last is not None and self._is_current(last):
            return last.replace_schema_metadata()
        stops = {} if last is None else stops_of(last)
        del last
        # The rows are large, so they are kept only for a caller who has asked for them.
        return summarise(vars(self).get("rows") or self._gather(), stops, self.manifest)

    def _is_current(self, summary: pa.Table) -> bool:
        try:
            stamp = Parts(self.path).stamp()
        except FileNotFoundError:  # a launch is merging parts
            return False
        schema = self.manifest.summary_schema
        if summary.column_names != schema.names or summary.schema.metadata != stamp:
            return False
        if not self.manifest.optional_metrics or "false_alarm" in self.manifest.options:
            return True
        return set(pc.unique(summary["false_alarm"]).to_pylist()) <= {
            self.manifest.false_alarm,
            None,
        }

    def trials(self, where: Any = None, columns: Sequence[str] | None = None) -> pa.Table:
        """Return the trials in the summary's order. `where` is an Arrow expression."""
        options = self.manifest.options
        schema = self.manifest.trial_schema
        wanted = schema.names if columns is None else list(columns)
        job_columns = set(job_schema(options).names)
        trial_columns = [name for name in wanted if name not in job_columns]

        def collect(tables: Iterator[pa.Table]) -> tuple[RowSorter, dict[str, list[pa.Array]]]:
            sorter = RowSorter(options)
            chunks: dict[str, list[pa.Array]] = {name: [] for name in trial_columns}
            for table in tables:
                if where is not None:
                    table = table.filter(where)
                sorter.add(table)
                for name in trial_columns:
                    chunks[name] += table[name].chunks
            return sorter, chunks

        # Jobs are sorted, not rows, and a job's columns are held once until the end.
        sorter, chunks = self.scan(collect)
        by_job = job_order(sorter.jobs, self.manifest).to_numpy()
        jobs = sorter.jobs.take(by_job)
        order, _, starts = sorter.sort(job_ranks=np.argsort(by_job))
        job_of_row = np.repeat(np.arange(len(jobs), dtype=np.int32), np.diff(starts))
        fields = [schema.field(name) for name in wanted]
        arrays = []
        for field in fields:
            if field.name in job_columns:
                arrays.append(_value_per_row(jobs[field.name], job_of_row))
            else:
                arrays.append(pa.chunked_array(chunks.pop(field.name), field.type).take(order))
        return pa.table(arrays, schema=pa.schema(fields))


def _value_per_row(values: pa.ChunkedArray, job_of_row: np.ndarray) -> pa.ChunkedArray:
    """Repeat each job's value. Most parameters have only one, so all chunks share a buffer."""
    if pc.count_distinct(values, "all").as_py() != 1:
        return values.take(job_of_row)
    block = pa.repeat(values[0], min(len(job_of_row), BLOCK))
    spans = blocks(slice(0, len(job_of_row)))
    return pa.chunked_array([block[: span.stop - span.start] for span in spans])


def last_summary(folder: Path, seed: int, results: bool = True) -> pa.Table | None:
    """Read the summary that the latest launch left. It alone knows why each job stopped.

    Without `results` it has only that and the jobs, in half the memory.
    """
    skipped = set() if results else SUMMARY_COLUMNS.keys() - {"trials", "stop_reason"}
    try:
        with open_parquet(folder / "summary.parquet") as file:
            names = [f.name for f in file.schema_arrow if is_option(f) or f.name not in skipped]
            table = file.read(names, use_threads=False)
    except (FileNotFoundError, PermissionError, Damaged):
        return None
    if not {"point", "solver", "trials", "stop_reason", "seed"} <= set(table.column_names):
        return None
    return table if set(pc.unique(table["seed"]).to_pylist()) <= {seed} else None
