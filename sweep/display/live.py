"""Progress on stderr: a live display on a terminal or in a notebook, plain lines elsewhere."""

import math
import time
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import islice
from typing import Any

from rich.console import Group, RenderableType
from rich.live import Live
from rich.padding import Padding
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sweep.display.progress import progress_text
from sweep.display.results import MAX_POINTS, JobResult, MeanAndInterval, Point, results_table
from sweep.messages import console, counted, notify, value_text
from sweep.spec.spec import Spec
from sweep.stats.metrics import Metric, shown_in
from sweep.stats.tally import Tally
from sweep.trials.schedule import ScheduledJob

# A log gets a line every LINE_SECONDS at first, and every MAX_LINE_SECONDS in a long run.
LINE_SECONDS = 10.0
MAX_LINE_SECONDS = 300.0
MAX_BAR_WIDTH = 80
MAX_JOBS_SCANNED = 20_000  # in search of the points to show
LINES_BESIDE_RESULTS = 5  # a blank one, the bar, two of text, and the cursor's


def log_pause(elapsed_seconds: float) -> float:
    """The seconds until a log's next line of progress."""
    return min(max(LINE_SECONDS, elapsed_seconds / 20), MAX_LINE_SECONDS)


class _NotebookOutput:
    """Redraws one output of a notebook's cell. Rich's `Live` would need ipywidgets there."""

    def __init__(self) -> None:
        self._output = import_module("IPython.display").DisplayHandle()

    def start(self) -> None:
        self._output.display({"text/plain": ""}, raw=True)

    def update(self, renderable: RenderableType, refresh: bool) -> None:
        self._output.update(Padding(renderable, expand=False))  # which draws itself as HTML

    def stop(self) -> None:
        self._output.update({"text/plain": "", "text/html": ""}, raw=True)


class Display:
    """Shows a launch's progress. Without `live`, a terminal gets plain lines, as a log does."""

    def __init__(self, spec: Spec, live: bool) -> None:
        self._spec = spec
        self._live: Live | _NotebookOutput | None = None
        terminal = console().is_terminal and not console().is_dumb_terminal
        self._wants_live = (live and terminal) or console().is_jupyter
        self._next_line = time.monotonic() + LINE_SECONDS / 2

    def update(self, report: dict[str, Any], jobs: Collection[ScheduledJob]) -> None:
        """`report` is what `Progress.report` gives."""
        with suppress(OSError):  # a closed terminal must not stop the results being saved
            if self._wants_live:
                self._redraw(self._render(report, jobs))
            elif time.monotonic() >= self._next_line:
                notify(progress_text(report))
                self._next_line = time.monotonic() + log_pause(report["elapsed_seconds"])

    def close(self) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()

    def _redraw(self, renderable: RenderableType) -> None:
        if self._live is None:
            if console().is_jupyter:
                self._live = _NotebookOutput()
            else:
                self._live = Live(console=console(), auto_refresh=False, transient=True)
            self._live.start()
        self._live.update(renderable, refresh=True)

    def _render(self, report: dict[str, Any], jobs: Collection[ScheduledJob]) -> RenderableType:
        width, height = console().size
        results = results_so_far(self._spec, jobs, width, height - LINES_BESIDE_RESULTS)
        bar = Table.grid()
        bar.add_row(ProgressBar(report["expected"], report["done"], min(width, MAX_BAR_WIDTH)))
        line = Text(f"{progress_text(report)}, {counted(report['cpus'], 'CPU')}")
        return Group(results, Text(), bar, line)


def results_so_far(
    spec: Spec, jobs: Collection[ScheduledJob], width: int, height: int
) -> RenderableType:
    """The compact table of a launch's jobs, with the metrics that their worlds show."""
    axes = [name for name, values in spec.axes.items() if len(values) > 1 and name != "solver"]
    points: dict[Point, dict[str, JobResult]] = {}
    worlds = set()
    for scheduled in islice(jobs, MAX_JOBS_SCANNED):
        job, tally = scheduled.job, scheduled.tally
        point = tuple(_value_label(spec, job.values.get(axis, "-")) for axis in axes)
        if point not in points and len(points) == MAX_POINTS:
            break
        worlds.add(tally.extent.world)
        points.setdefault(point, {})[job.solver] = JobResult(
            trials=tally.count,
            failed=tally.failed,
            stopped=bool(scheduled.reason),
            read=partial(_mean_so_far, tally),
        )
    solvers = list(dict.fromkeys(spec.axes["solver"]))
    return results_table(axes, solvers, shown_in(worlds), points, width, height)


def _value_label(spec: Spec, value: object) -> str:
    """A file is shown by its name, and not by its hash."""
    if isinstance(value, str) and value in spec.library.paths:
        return spec.library.paths[value].name.removesuffix(".inline")
    return value_text(value)


def _mean_so_far(tally: Tally, metric: Metric) -> MeanAndInterval | None:
    if not tally.count or metric not in tally.shown:
        return None
    mean, low, high = (float(value) for value in tally.interval(metric.name, seen=True))
    return None if math.isnan(mean) else MeanAndInterval(mean, low, high)
