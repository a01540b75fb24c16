"""Reading a run folder, finished or not. Nothing here changes one."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.messages import notify
from sweep.storage.columns import SUMMARY_COLUMNS, is_option, job_schema, summary_schema
from sweep.storage.manifest import read_manifest
from sweep.storage.origin import Origin, foreign
from sweep.storage.parts import Damaged, Parts, conformed, open_parquet, read_part
from sweep.storage.rows import BLOCK, Roll, Rows, blocks, gather
from sweep.storage.summary import job_order, reasons_of, summarise

Result = TypeVar("Result")


class Stored:
    """A run folder as the commands see it. `Run` is its public face."""

    def __init__(self, path: Path) -> None:
        self.manifest, self._given, self._absolute = read_manifest(path), path, path.absolute()
        self._damaged: set[Path] = set()

    @property
    def path(self) -> Path:
        """As it was given, unless the program has changed its directory since."""
        with suppress(FileNotFoundError):
            if self._given.absolute() == self._absolute:
                return self._given
        return self._absolute

    @property
    def name(self) -> str:
        """For messages."""
        return str(self.path)

    @property
    def members(self) -> Sequence["Stored"]:
        """The folders that hold its trials, in order of seed."""
        return [self]

    def place(self, relative: str) -> Path:
        """Where an output goes if the user names no place."""
        return self.path / relative

    def scan(self, consume: Callable[[Iterator[pa.Table]], Result]) -> Result:
        """Pass the tables of trials to `consume`; anew, if a launch merges them meanwhile."""
        for _ in range(20):
            try:
                return consume(self.tables())
            except FileNotFoundError:
                time.sleep(0.1)
            except OSError as error:
                raise InputError(
                    f"Cannot read {error.filename or self.name}: {error.strerror or error}. "
                    "Make it readable."
                ) from None
        raise InputError(f"The files of trials in {self.name} keep disappearing. Check the folder.")

    def _read_own(self, path: Path, origin: Origin) -> pa.Table:
        table = read_part(path)
        # A launch may have added or redone a solver since the manifest was read.
        if origin.stranger(table) and (why := Origin.of(read_manifest(self.path)).stranger(table)):
            raise foreign(path, why)
        return table

    def tables(self) -> Iterator[pa.Table]:
        schema, origin = self.manifest.trial_schema, Origin.of(self.manifest)
        parts = Parts(self.path)
        for path in parts.paths() or parts.paths():  # none are found just as a merge ends
            try:
                yield conformed(self._read_own(path, origin), schema)
            except Damaged:
                if path not in self._damaged:
                    notify(f"{path} is damaged and left out. Launch again to recompute its trials.")
                self._damaged.add(path)

    @cached_property
    def rows(self) -> Rows:
        return self._gather()

    def _gather(self) -> Rows:
        last = last_summary(self.path, self.manifest.seed, results=False)
        return self.scan(
            lambda tables: gather(tables, self.manifest.options, self.manifest.own, last)
        )

    @cached_property
    def summary(self) -> pa.Table:
        last = last_summary(self.path, self.manifest.seed)
        columns = summary_schema(self.manifest.options, self.manifest.own).names
        with suppress(FileNotFoundError):  # a launch is merging files
            current = columns, Parts(self.path).stamp()
            if last is not None and (last.column_names, last.schema.metadata) == current:
                return last.replace_schema_metadata()
        # The rows are large, so they are kept only for one who has asked for them.
        reasons = {} if last is None else reasons_of(last)
        del last
        return summarise(vars(self).get("rows") or self._gather(), reasons)

    def trials(self, where: Any = None, columns: Sequence[str] | None = None) -> pa.Table:
        """In the summary's order. `where` is an Arrow expression."""
        options = self.manifest.options
        schema = self.manifest.trial_schema
        wanted = schema.names if columns is None else list(columns)
        own = [name for name in wanted if name not in job_schema(options).names]

        def collect(tables: Iterator[pa.Table]) -> tuple[Roll, dict[str, list[pa.Array]]]:
            roll, chunks = Roll(options), dict[str, list[pa.Array]]({name: [] for name in own})
            for table in tables:
                roll.add(table := table if where is None else table.filter(where))
                for name in own:
                    chunks[name] += table[name].chunks
            return roll, chunks

        # Jobs are sorted, not rows, and a job's columns are held once until the end.
        roll, chunks = self.scan(collect)
        by_job = job_order(roll.jobs).to_numpy()
        jobs, (order, _, starts) = roll.jobs.take(by_job), roll.close(np.argsort(by_job))
        job = np.repeat(np.arange(len(jobs), dtype=np.int32), np.diff(starts))
        arrays = [
            pa.chunked_array(chunks.pop(name), schema.field(name).type).take(order)
            if name in own
            else _spread(jobs[name], job)
            for name in wanted
        ]
        return pa.table(arrays, schema=pa.schema(map(schema.field, wanted)))


def _spread(values: pa.ChunkedArray, job: np.ndarray) -> pa.ChunkedArray:
    """A value for each row. Most parameters have only one, and then all chunks share a buffer."""
    if pc.count_distinct(values, "all").as_py() != 1:
        return values.take(job)
    block = pa.repeat(values[0], min(len(job), BLOCK))
    return pa.chunked_array([block[: len(job[span])] for span in blocks(slice(0, len(job)))])


def last_summary(folder: Path, seed: int, results: bool = True) -> pa.Table | None:
    """As the latest launch left it; it alone knows why each job stopped.

    Without `results` it has only that and the jobs, in half the memory.
    """
    try:
        with open_parquet(folder / "summary.parquet") as file:
            names = file.schema_arrow.names
            if not results:
                spare = SUMMARY_COLUMNS.keys() - {"trials", "stop_reason"}
                names = [f.name for f in file.schema_arrow if is_option(f) or f.name not in spare]
            table = file.read(names, use_threads=False)
    except (FileNotFoundError, PermissionError, Damaged):
        return None
    usable = {"point", "solver", "trials", "stop_reason", "seed"} <= set(table.column_names)
    return table if usable and set(pc.unique(table["seed"]).to_pylist()) <= {seed} else None
