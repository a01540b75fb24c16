"""`Run`: a run folder as Python programs see it."""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from scenarios.errors import InputError, unknown
from sweep.analysis.select import Filter, narrow, trials_of
from sweep.analysis.tables.notebook import displayable, run_html
from sweep.parameters.items import split_items
from sweep.storage.status import read_status
from sweep.storage.stored import Stored

Location = str | os.PathLike[str]


class Run:
    """A run folder, as `launch` and `open_run` return it.

    Each table is read when it is first used. Call `open_run` again to see newer rows. A Run can
    be given wherever the path of its folder can.

    Args:
        path: The run folder.

    Attributes:
        path: The run folder.
        trials: An Arrow table with a row for each point, solver and trial.
        summary: An Arrow table with a row for each point and solver.
        status: The run's `state`, and the progress that its latest launch reported.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> run = sweep.launch("solver=genie", "grid=4", "snr_db=0,5", trials=3, **quiet)
        >>> len(run.trials), len(run.summary), run.status["state"]
        (6, 2, 'finished')
    """

    def __init__(self, path: Location) -> None:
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
        """The run folder."""
        return self._stored.path

    @cached_property
    def trials(self) -> pa.Table:
        """A row for each point, solver and trial."""
        return self.read()

    def read(
        self, *filters: Filter, columns: str | Iterable[str] | None = None, **more_filters: Any
    ) -> pa.Table:
        """Read a part of `trials`. This needs little more memory than its result.

        Args:
            *filters: Keep only the points that match, such as "snr_db=0,5" or {"snr_db": 0}.
            columns: The columns to read, as a list or separated by commas. By default, all.
            **more_filters: Filters as keywords, such as solver="genie".

        Returns:
            An Arrow table with a row for each of those points' trials.

        Example:
            >>> import sweep
            >>> quiet = dict(serial=True, progress=False, plots=False)
            >>> run = sweep.launch("solver=genie", "grid=4", "snr_db=5,10", trials=2, **quiet)
            >>> run.read(snr_db=5, columns="trial,status").to_pylist()
            [{'trial': 0, 'status': 'ok'}, {'trial': 1, 'status': 'ok'}]
        """
        available = self._stored.manifest.trial_schema.names
        wanted = available if columns is None else list(dict.fromkeys(split_items(columns)))
        for name in wanted:
            if name not in available:
                raise unknown("column", name, available)
        where = None
        if filters or more_filters:
            where = trials_of(narrow(self._stored, [*filters, more_filters]))
        return displayable(self._stored.trials(where, wanted), self._stored.manifest.files)

    @property
    def summary(self) -> pa.Table:
        """A row for each point and solver, from the trials that are in the folder."""
        return displayable(self._stored.summary, self._stored.manifest.files)

    @property
    def status(self) -> dict[str, Any]:
        """The run's `state`, and the progress that its latest launch reported."""
        return read_status(self.path)


def open_run(path: Location) -> Run:
    """Open a run folder for reading, also while a launch is writing to it.

    Args:
        path: The folder that a launch was given as `out`.

    Returns:
        The `Run`, with its tables `trials` and `summary`.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> _ = sweep.launch("solver=genie", "grid=4", trials=3, out="first", **quiet)
        >>> sweep.open_run("first").summary["trials"].to_pylist()
        [3]
    """
    return Run(path)


def stored(run: Location) -> Stored:
    """Return the folder behind a `Run` or a path, as the commands read it."""
    if not isinstance(run, Run):
        run = Run(run)
    return run._stored
