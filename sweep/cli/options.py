"""Arguments and options that several commands share, and printing a command's result."""

import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sweep.messages import notify


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Sources = Annotated[
    list[str] | None,
    Argument(
        metavar="FILE|PRESET|NAME=VALUES",
        help="A YAML file or a preset, then parameters that override it, such as snr_db=0:5:20. "
        "`isac-sweep parameters` lists them.",
    ),
]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The folder of a sweep's results.")]
RUNS_HELP = "The folder of a sweep's results. Several that differ only in seed are pooled."
RunFolders = Annotated[Path, Argument(metavar="RUN...", help=RUNS_HELP)]  # see `split_folders`
Filters = Annotated[
    list[str] | None, Argument(metavar="NAME=VALUES", help="Use only the points with these values.")
]
Out = Annotated[Path | None, Option(help="The folder for the results; by default, one in runs/.")]
Seed = Annotated[str | None, Option(metavar="N", help="The random seed; 0 by default.")]
Trials = Annotated[
    str | None, Option(metavar="N", help="Run exactly N Monte Carlo trials per point.")
]
Cpus = Annotated[int | None, Option(metavar="N", help="Use this many CPUs; by default, all.")]
Address = Annotated[
    str | None,
    Option(
        help="Run on a Ray cluster (auto, HOST:PORT or ray://HOST:PORT), or with slurm, on all "
        "nodes of this Slurm job. By default, only this machine is used."
    ),
]
Serial = Annotated[
    bool, Option("--serial", help="Run in this process, without Ray, where a debugger works.")
]
Redo = Annotated[
    list[str] | None, Option(metavar="SOLVER", help="Recompute this solver's results.")
]
OwnSolvers = Annotated[
    list[str] | None, Option(metavar="FILE.py:NAME", help="Also run this solver of your own.")
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Formats = Annotated[Format, Option(case_sensitive=False, help="csv and json include every column.")]


def given(**controls: Any) -> dict[str, Any]:
    """Return the controls that were given as flags, as one more source of a sweep."""
    return {name: value for name, value in controls.items() if value is not None}


def emit(
    table: Any, format: Format, cells: Callable[[], list[list[str]]], keys: int | None = None
) -> None:
    """Print `table` on stdout; for people, as its `cells`, of which `keys` columns name a row."""
    from sweep.analysis.tables.text import csv_text, json_text
    from sweep.display.fitting import fitted, terminal_width

    if format is Format.table:
        sys.stdout.write(fitted(cells(), terminal_width(), keys))
    elif format is Format.csv:
        sys.stdout.write(csv_text(table))
    else:
        sys.stdout.write(json_text(table))


def emit_columns(table: Any, format: Format) -> None:
    """Print every column of `table`."""
    rows = [[number(value) for value in row.values()] for row in table.to_pylist()]
    emit(table, format, lambda: [table.column_names, *rows], _naming_columns(rows))


def _naming_columns(rows: list[list[str]]) -> int:
    """Return how many leading columns it takes to tell the rows apart; 1 if none do."""
    for count in range(1, len(rows[0]) if rows else 0):
        if len({tuple(row[:count]) for row in rows}) == len(rows):
            return count
    return 1


def emit_summary(run: Any, table: Any, metrics: str | None = None, cautious: bool = False) -> None:
    """Print a run's summary for people, and its notes on stderr."""
    from sweep.analysis.tables.text import summary_cells, summary_notes

    cells = summary_cells(run, table, metrics, cautious)
    emit(table, Format.table, lambda: cells, cells[0].index("solver") + 1)
    for text in summary_notes(run, table, cells):
        notify(text, "dim")


def wrapped(text: str) -> str:
    """Break `text` into lines that fit the terminal."""
    from sweep.display.fitting import paragraphs, terminal_width

    return paragraphs(text, terminal_width())


def number(value: object, form: str = ".3g") -> str:
    """Return a table's cell: a dash for what was not measured."""
    if value is None:
        return "-"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return format(value, form)
    return str(value)
