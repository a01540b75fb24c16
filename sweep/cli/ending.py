"""The table with which a launch ends: one screen on a terminal, and every row elsewhere."""

import math
import sys
from functools import partial
from typing import Any

import pyarrow as pa
from rich.console import Console

from sweep.analysis.choice import printed_metrics
from sweep.analysis.select import distinct
from sweep.analysis.tables.text import Cells, point_cells, summary_cells
from sweep.analysis.uncertainty import reading
from sweep.cli.options import emit_summary
from sweep.display.fitting import fitted
from sweep.display.results import JobResult, MeanAndInterval, Point, results_table
from sweep.stats.metrics import Metric
from sweep.storage.stored import Stored

MAX_PRINTED_ROWS = 200  # of a summary; `isac-sweep summary` prints a larger one
LINES_BESIDE_RESULTS = 9  # the command, its progress, its plots, its last message and the prompt


def print_results(run: Stored, summary: pa.Table) -> None:
    """Print the summary. A terminal that is too small for it gets the compact table."""
    if len(summary) > MAX_PRINTED_ROWS:
        return
    console = Console(highlight=False, markup=False, emoji=False)
    height = console.height - LINES_BESIDE_RESULTS
    if not sys.stdout.isatty() or _fits(summary_cells(run, summary), console.width, height):
        emit_summary(run, summary)
        return
    axes, *labels = point_cells(run, summary)
    points: dict[Point, dict[str, JobResult]] = {}
    for label, row in zip(labels, summary.to_pylist(), strict=True):
        points.setdefault(tuple(label), {})[row["solver"]] = JobResult(
            trials=row["trials"],
            failed=row["failed"],
            stopped=row["stop_reason"] is not None,
            read=partial(_mean_and_interval, row),
        )
    solvers = distinct(summary, "solver")
    shown = printed_metrics(run, summary, None)
    console.print(results_table(axes, solvers, shown, points, console.width, height))


def _fits(cells: Cells, width: int, height: int) -> bool:
    lines = fitted(cells, width, keys=cells[0].index("solver") + 1)
    return lines.count("\n") <= height


def _mean_and_interval(row: dict[str, Any], metric: Metric) -> MeanAndInterval | None:
    read = reading(row, metric, cautious=False)
    if read is None:
        return None
    if not read.bounded:
        return MeanAndInterval(read.value, math.nan, math.nan)
    return MeanAndInterval(read.value, read.low, read.high, read.marked)
