"""`Run`: a run folder as Python programs see it."""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError, unknown
from sweep.analysis.select import Filter, narrow
from sweep.analysis.tables.notebook import displayable, run_html
from sweep.parameters.items import split_items
from sweep.storage.status import read_status
from sweep.storage.stored import Stored


class Run:
    """A run folder. Each table is read when first used; `open_run` again for newer rows."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"Give the path of one run folder, not a {type(path).__name__}. Only summary, "
                "plot, compare and report take a list of them."
            )
        self._stored = Stored(Path(path).expanduser())

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return run_html(self._stored)

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def path(self) -> Path:
        return self._stored.path

    @cached_property
    def trials(self) -> pa.Table:
        """A row per point, solver and trial."""
        return self.read()

    def read(
        self, *filters: Filter, columns: str | Iterable[str] | None = None, **more_filters: Any
    ) -> pa.Table:
        """As `trials`, with only the points that pass the filters, and only these `columns`.

        It needs memory for little more than its result.
        """
        names, where = self._stored.manifest.trial_schema.names, None
        wanted = names if columns is None else list(dict.fromkeys(split_items(columns)))
        for name in (name for name in wanted if name not in names):
            raise unknown("column", name, names)
        if filters or more_filters:
            jobs = narrow(self._stored, [*filters, more_filters])
            point, solver = (pc.field(n).isin(pc.unique(jobs[n])) for n in ("point", "solver"))
            where = point & solver
        return displayable(self._stored.trials(where, wanted), self._stored.manifest.files)

    @property
    def summary(self) -> pa.Table:
        """A row per point and solver, from the trials that are in the folder."""
        return displayable(self._stored.summary, self._stored.manifest.files)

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
