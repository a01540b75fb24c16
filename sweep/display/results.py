"""The compact table of results: a row for each metric and point, and a column for each solver."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from sweep.display.fitting import GAP
from sweep.messages import printable, value_text
from sweep.spec.spec import Spec
from sweep.stats.metrics import Metric, shown_in
from sweep.trials.schedule import ScheduledJob

MAX_JOBS_SCANNED = 20_000  # in search of the points to show
MAX_POINTS = 200  # more than any screen has rows
MIN_HEADING_WIDTH = 8  # a heading is folded to fit its column, but to no less than this

Point = tuple[str, ...]  # the value of each axis, as text
Jobs = dict[str, ScheduledJob]  # of one point, by solver
Column = list[Text]  # the heading first


class _Notation(NamedTuple):
    """A way to write a mean and its confidence interval."""

    legend: str
    write: Callable[[Metric, float, float, float], tuple[str, str]]  # from the mean and the ends


def _with_interval(metric: Metric, mean: float, low: float, high: float) -> tuple[str, str]:
    ends = f" [{metric.text(low, brief=True)}, {metric.text(high, brief=True)}]"
    return metric.text(mean), ends


def _with_margin(metric: Metric, mean: float, low: float, high: float) -> tuple[str, str]:
    half_width = (high - low) / 2
    if not metric.log:
        margin = f" ±{half_width:.2f}"
    elif mean:
        margin = f" ±{min(half_width / mean, 9.99):.0%}"
    else:
        margin = f" <{high:.0e}"
    return metric.text(mean, brief=True), margin


def _mean_alone(metric: Metric, mean: float, low: float, high: float) -> tuple[str, str]:
    return metric.text(mean), ""


_NOTATIONS = (  # the widest first
    _Notation("Brackets: 95% CI.", _with_interval),
    _Notation("±: half the width of the 95% CI.", _with_margin),
    _Notation("", _mean_alone),
)


def results_table(
    spec: Spec, jobs: Iterable[ScheduledJob], width: int, height: int
) -> RenderableType:
    """As many of the results so far as fit, for every solver, with a legend on the last line."""
    axes = [name for name, values in spec.axes.items() if len(values) > 1 and name != "solver"]
    solvers = list(dict.fromkeys(spec.axes["solver"]))
    points = _by_point(spec, axes, jobs)
    if not points:
        return Text()
    worlds = {job.tally.extent.world for of_point in points.values() for job in of_point.values()}
    metrics = shown_in(worlds)

    rows = max(height - 2, 1)  # beside a line of headings and the legend
    while True:
        shown_points = _points_to_show(points, rows)
        shown_metrics = metrics[: max(rows // len(shown_points), 1)]
        keys = _key_columns(axes, shown_metrics, shown_points)
        notation, blocks = _widest_notation(keys, solvers, shown_metrics, shown_points, width)
        lines = sum(_height(block) for block in blocks) + 1
        if lines <= height or rows == 1:
            break
        rows = max(rows - math.ceil((lines - height) / len(blocks)), 1)

    legend = notation.legend
    if len(shown_points) < len(points) or len(shown_metrics) < len(metrics):
        legend += " For the rest, use `isac-sweep summary`."
    return Group(*(_grid(block) for block in blocks), Text(legend.strip(), "dim"))


def _by_point(spec: Spec, axes: Sequence[str], jobs: Iterable[ScheduledJob]) -> dict[Point, Jobs]:
    points: dict[Point, Jobs] = {}
    for scheduled in islice(jobs, MAX_JOBS_SCANNED):
        point = tuple(_value_label(spec, scheduled.job.values.get(axis, "")) for axis in axes)
        if point not in points and len(points) == MAX_POINTS:
            break
        points.setdefault(point, {})[scheduled.job.solver] = scheduled
    return points


def _value_label(spec: Spec, value: object) -> str:
    """A file is shown by its name, and not by its hash."""
    if isinstance(value, str) and value in spec.library.paths:
        return spec.library.paths[value].name.removesuffix(".inline")
    return value_text(value)


def _points_to_show(points: dict[Point, Jobs], count: int) -> dict[Point, Jobs]:
    """If not all fit, those that are still running come first."""
    if len(points) <= count:
        return points

    def has_stopped(point: Point) -> bool:
        return all(job.reason for job in points[point].values())

    return {point: points[point] for point in sorted(points, key=has_stopped)[:count]}


def _key_columns(
    axes: Sequence[str], metrics: Sequence[Metric], points: dict[Point, Jobs]
) -> list[Column]:
    """The columns that say which metric and point a row is."""
    names = [Text()]
    for metric in metrics:
        names.append(Text(metric.label.partition(" ")[0], "bold"))
        names += [Text() for _ in range(len(points) - 1)]
    columns = [names]
    for number, axis in enumerate(axes):
        values = [Text(printable(point[number])) for _ in metrics for point in points]
        columns.append([Text(printable(axis), "bold"), *values])
    return columns


def _widest_notation(
    keys: list[Column],
    solvers: Sequence[str],
    metrics: Sequence[Metric],
    points: dict[Point, Jobs],
    width: int,
) -> tuple[_Notation, list[list[Column]]]:
    """The notation that says the most with all solvers side by side, and the table in it.

    If not even the means fit so, the table is split into blocks, one below the other.
    """
    for notation in _NOTATIONS:
        columns = []
        for solver in solvers:
            cells = [
                _cell(of_point.get(solver), metric, notation)
                for metric in metrics
                for of_point in points.values()
            ]
            columns.append([Text(printable(solver), "bold"), *cells])
        if _width(keys + columns) <= width:
            return notation, [keys + columns]
        folded_keys = [_with_folded_heading(column) for column in keys]
        columns = [_with_folded_heading(column) for column in columns]
        if _width(folded_keys + columns) <= width:
            return notation, [folded_keys + columns]
    blocks = [[*folded_keys, columns[0]]]
    for column in columns[1:]:
        if _width([*blocks[-1], column]) > width:
            blocks.append(list(folded_keys))
        blocks[-1].append(column)
    return notation, blocks


def _cell(job: ScheduledJob | None, metric: Metric, notation: _Notation) -> Text:
    """Green once the job has stopped, and red if some of its trials have failed."""
    if job is None:
        return Text()
    tally = job.tally
    if tally.failed and tally.failed == tally.count:
        return Text("failed", "red")
    if not tally.count or metric not in tally.shown:
        return Text("-", "dim")
    mean, low, high = (float(value) for value in tally.interval(metric.name, seen=True))
    if math.isnan(mean):
        return Text("-", "dim")
    style = ""
    if tally.failed:
        style = "red"
    elif job.reason:
        style = "green"
    number, uncertainty = notation.write(metric, mean, low, high)
    return Text.assemble((number, style), (uncertainty, "dim"))


def _with_folded_heading(column: Column) -> Column:
    """Break a heading that is wider than its cells after a hyphen, underscore or colon."""
    heading, *cells = column
    width = max(MIN_HEADING_WIDTH, *(cell.cell_len for cell in cells))
    lines = [""]
    for part in re.split(r"(?<=[-_:])", heading.plain):
        if lines[-1] and cell_len(lines[-1] + part) > width:
            lines.append("")
        lines[-1] += part
    return [Text("\n".join(lines), "bold"), *cells]


def _column_width(column: Column) -> int:
    return max(cell_len(line) for cell in column for line in cell.plain.split("\n"))


def _width(columns: Sequence[Column]) -> int:
    return sum(_column_width(column) + GAP for column in columns) - GAP


def _height(columns: Sequence[Column]) -> int:
    return len(columns[0]) + max(column[0].plain.count("\n") for column in columns)


def _grid(columns: Sequence[Column]) -> Table:
    table = Table.grid(padding=(0, GAP))
    for column in columns:
        table.add_column(justify="right", vertical="bottom", width=_column_width(column))
    for row in zip(*columns, strict=True):
        table.add_row(*row)
    return table
