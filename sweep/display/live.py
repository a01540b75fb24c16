"""Progress on stderr: a live display on a terminal or in a notebook, plain lines elsewhere."""

import math
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from importlib import import_module
from itertools import accumulate, islice
from typing import Any

from rich.console import Group, RenderableType
from rich.live import Live
from rich.padding import Padding
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sweep.display.progress import progress_text
from sweep.messages import console, notify, printable, value_text
from sweep.spec.spec import Spec
from sweep.stats.metrics import Metric, shown_in
from sweep.trials.schedule import ScheduledJob

LINE_SECONDS = 10.0
MOST_SCANNED = 20_000  # jobs, in search of those to show
_LEGENDS = ("Brackets: 95% CI.", "±: half the width of the 95% CI.", "")


class _Cell:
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
    def __init__(self, spec: Spec, live: bool) -> None:
        self._spec = spec
        self._axes = [n for n, values in spec.axes.items() if len(values) > 1 and n != "solver"]
        self._solvers = list(dict.fromkeys(spec.axes["solver"]))
        self._live: Live | _Cell | None = None
        terminal = console().is_terminal and not console().is_dumb_terminal
        self._wants_live = (live and terminal) or console().is_jupyter
        self._next_line = time.monotonic() + LINE_SECONDS / 2

    def update(self, report: dict[str, Any], courses: Collection[ScheduledJob]) -> None:
        with suppress(OSError):  # a closed terminal must not stop the results being saved
            if self._wants_live:
                if self._live is None:
                    live = Live(console=console(), auto_refresh=False, transient=True)
                    self._live = _Cell() if console().is_jupyter else live
                    self._live.start()
                self._live.update(self._render(report, courses), refresh=True)
            elif time.monotonic() >= self._next_line:
                notify(progress_text(report))
                # A line every 10 s at first, and every 5 min in a long run's log.
                pause = min(max(LINE_SECONDS, report["elapsed_seconds"] / 20), 300)
                self._next_line = time.monotonic() + pause

    def close(self) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()

    def _label(self, course: ScheduledJob) -> tuple[str, ...]:
        values, names = course.job.values, self._spec.library.paths
        shown = (values.get(axis, "") for axis in self._axes)
        return tuple(
            names[v].name.removesuffix(".inline") if v in names else value_text(v) for v in shown
        )

    def _points(
        self, courses: Collection[ScheduledJob]
    ) -> dict[tuple[str, ...], dict[str, ScheduledJob]]:
        points: dict[tuple[str, ...], dict[str, ScheduledJob]] = {}
        for course in islice(courses, MOST_SCANNED):
            if len(points) > 200:
                break
            points.setdefault(self._label(course), {})[course.job.solver] = course
        return points

    def _render(self, report: dict[str, Any], courses: Collection[ScheduledJob]) -> RenderableType:
        points, free = list(self._points(courses).items()), max(console().height - 8, 1)
        if len(points) > free:  # those that are still running come first
            points.sort(key=lambda item: all(course.reason for course in item[1].values()))
        shown = points[:free]
        rows = [[[Text(printable(name), "bold")] for name in ("", *self._axes, *self._solvers)]]
        for metric in _leading(c for _, row in shown for c in row.values())[: free // len(shown)]:
            for number, (label, row) in enumerate(shown):
                name = Text("" if number else metric.label.partition(" ")[0], "bold")
                rates = (_cell(row[s], metric) if s in row else [Text()] for s in self._solvers)
                rows.append([[name], *([Text(printable(value))] for value in label), *rates])
        for form, legend in enumerate(_LEGENDS):  # noqa: B007
            cells = [[cell[min(form, len(cell) - 1)] for cell in row] for row in rows]
            table, whole = _fitted(cells, console().width)
            if whole:
                break
        legend += " For the rest, use `isac-sweep summary`." * (len(points) > free or not whole)
        bar = Table.grid()
        bar.add_row(ProgressBar(report["expected"], report["done"], width=min(console().width, 80)))
        line = Text(f"{progress_text(report)}, {report['cpus']:g} CPU{'s' * (report['cpus'] != 1)}")
        return Group(table, Text(legend.strip(), "dim"), Text(), bar, line)


def _leading(courses: Iterable[ScheduledJob]) -> list[Metric]:
    return shown_in({course.tally.extent.world for course in courses})


def _fitted(rows: list[list[Text]], width: int) -> tuple[Table, bool]:
    """Headings are cut first, then whole columns, and never a number. False: columns were cut."""
    columns = list(zip(*rows, strict=True))
    widths = [max(cell.cell_len for cell in column) for column in columns]
    if sum(widths) + 2 * len(widths) > width:
        widths = [max(min(c[0].cell_len, 7), *(cell.cell_len for cell in c[1:])) for c in columns]
    fitting = sum(used <= width + 2 for used in accumulate(w + 2 for w in widths))
    table = Table.grid(padding=(0, 2))
    for size in widths[:fitting]:
        table.add_column(justify="right", width=size, no_wrap=True)
    for row in rows:
        table.add_row(*row[:fitting])
    return table, fitting == len(columns)


def _cell(course: ScheduledJob, metric: Metric) -> list[Text]:
    """In the forms of `_LEGENDS`, the longest first."""
    tally = course.tally
    if tally.count == tally.failed or metric not in tally.shown:
        failed = tally.count == tally.failed > 0
        return [Text("failed", "red") if failed else Text("-", "dim")]
    style = "red" if tally.failed else "green" if course.reason else ""
    mean, low, high = map(float, tally.interval(metric.name, seen=True))
    if math.isnan(mean):
        return [Text("-", "dim")]
    ends = f" [{metric.text(low, brief=True)}, {metric.text(high, brief=True)}]"
    if not metric.log:
        margin = f" ±{(high - low) / 2:.2f}"
    elif mean:
        margin = f" ±{min((high - low) / 2 / mean, 9.99):.0%}"
    else:
        margin = f" <{high:.0e}"
    value, brief = (metric.text(mean, brief) for brief in (False, True))
    forms = ((value, ends), (brief, margin), (value, ""))
    return [Text.assemble((number, style), (rest, "dim")) for number, rest in forms]
