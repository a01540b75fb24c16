"""Reading a run folder, finished or not. Nothing here changes one."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from scenarios.errors import InputError
from sweep.messages import notify
from sweep.storage.columns import SUMMARY_COLUMNS, conform, job_schema, trial_schema
from sweep.storage.manifest import read_manifest
from sweep.storage.parts import Damaged, Parts, read_parquet
from sweep.storage.rows import Rows, gather
from sweep.storage.status import read_status
from sweep.storage.summary import job_order, reasons_of, summarise

Result = TypeVar("Result")


class Stored:
    """A run folder as the commands see it. `Run` is its public face."""

    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, read_manifest(path)
        self._damaged: set[Path] = set()

    def scan(self, consume: Callable[[Iterator[pa.Table]], Result]) -> Result:
        """Pass the tables of trials to `consume`; anew, if a launch merges them meanwhile."""
        for _ in range(20):
            paths = Parts(self.path).paths()
            try:
                result = consume(self._tables(paths))
                if paths or not Parts(self.path).paths():
                    return result
            except FileNotFoundError:
                time.sleep(0.1)
            except PermissionError as error:
                raise InputError(
                    f"Cannot read {error.filename or self.path}. Make it readable."
                ) from None
        raise InputError(f"The files in {self.path / 'trials'} keep vanishing. Check the folder.")

    def _tables(self, paths: list[Path]) -> Iterator[pa.Table]:
        schema = trial_schema(self.manifest.options)
        for path in paths:
            try:
                yield conform(read_part(path), schema)
            except Damaged:
                if path not in self._damaged:
                    notify(f"{path} is damaged and left out. Launch again to recompute its trials.")
                self._damaged.add(path)

    @cached_property
    def rows(self) -> Rows:
        last = last_summary(self.path)
        return self.scan(lambda tables: gather(tables, self.manifest.options, last))

    @cached_property
    def summary(self) -> pa.Table:
        if (last := last_summary(self.path)) is None:
            return summarise(self.rows, {})
        with suppress(FileNotFoundError):  # a launch is merging files
            columns = [*job_schema(self.manifest.options).names, *SUMMARY_COLUMNS]
            if last.schema.metadata == Parts(self.path).stamp() and last.column_names == columns:
                return last.replace_schema_metadata()
        return summarise(self.rows, reasons_of(last))

    def trials(self, where: Any = None) -> pa.Table:
        """In the summary's order. `where` is an Arrow expression."""
        empty = trial_schema(self.manifest.options).empty_table()
        table = self.scan(
            lambda tables: pa.concat_tables(
                [empty, *(part if where is None else part.filter(where) for part in tables)]
            )
        )
        return table.take(job_order(table, "trial"))


def last_summary(folder: Path) -> pa.Table | None:
    """As the latest launch left it; it alone knows why each job stopped."""
    try:
        table = read_parquet(folder / "summary.parquet")
    except (OSError, Damaged):
        return None
    usable = {"point", "solver", "trials", "stop_reason"} <= set(table.column_names)
    return table if usable else None


def read_part(path: Path) -> pa.Table:
    table = read_parquet(path)
    if not {"point", "solver", "trial", "status"} <= set(table.column_names):
        raise Damaged("it does not hold trials")
    return table


class Run:
    """A run folder. Each table is read when first used; `open_run` again for newer rows."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._stored = Stored(Path(path).expanduser())

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def path(self) -> Path:
        return self._stored.path

    @cached_property
    def trials(self) -> pa.Table:
        """A row per point, solver and trial."""
        return self._stored.trials()

    @property
    def summary(self) -> pa.Table:
        """A row per point and solver, from the trials that are in the folder."""
        return self._stored.summary

    @property
    def status(self) -> dict[str, Any]:
        """`state`, and the progress that the latest launch reported."""
        return read_status(self.path)


Location = str | os.PathLike[str]


def open_run(path: Location) -> Run:
    """Open a run folder for reading, also while a launch is writing to it."""
    return Run(path)


def stored(run: Location) -> Stored:
    return (run if isinstance(run, Run) else Run(run))._stored
