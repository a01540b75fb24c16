"""The compact table of results: a row for each metric and point, and a column for each solver."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from sweep.display.fitting import GAP, paragraphs
from sweep.messages import printable
from sweep.stats.metrics import Metric

MAX_POINTS = 200  # more than any screen has rows
MIN_HEADING_WIDTH = 8  # a heading is folded to fit its column, but to no less than this
MARK_LEGEND = "*: too few frames to rule out rare frame failures."


class MeanAndInterval(NamedTuple):
    mean: float
    low: float
    high: float
    marked: bool = False  # there are too few frames to rule out rare failures


class JobResult(NamedTuple):
    """What one solver has given at one point."""

    trials: int
    failed: int  # of those
    stopped: bool
    read: Callable[[Metric], MeanAndInterval | None]  # called only for what is shown


Point = tuple[str, ...]  # the value of each axis, as text
Points = Mapping[Point, Mapping[str, JobResult]]  # by point, and then by solver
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
    if math.isnan(half_width):
        margin = ""
    elif not metric.log:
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
    axes: Sequence[str],
    solvers: Sequence[str],
    metrics: Sequence[Metric],
    points: Points,
    width: int,
    height: int,
) -> RenderableType:
    """As many of the results as fit, for every solver, with a legend below them."""
    if not (points and metrics):
        return Text()
    rows = max(height - 2, 1)  # beside a line of headings and one of the legend
    while True:
        shown_points = _points_to_show(points, rows)
        shown_metrics = metrics[: max(rows // len(shown_points), 1)]
        keys = _key_columns(axes, shown_metrics, shown_points)
        notation, blocks = _widest_notation(keys, solvers, shown_metrics, shown_points, width)
        is_whole = len(shown_points) == len(points) and len(shown_metrics) == len(metrics)
        legend = paragraphs(_legend(notation, blocks, is_whole), width)
        lines = sum(_height(block) for block in blocks) + legend.count("\n") + 1
        if lines <= height or rows == 1:
            return Group(*(_grid(block) for block in blocks), Text(legend, "dim"))
        rows = max(rows - math.ceil((lines - height) / len(blocks)), 1)


def _legend(notation: _Notation, blocks: list[list[Column]], is_whole: bool) -> str:
    sentences = [notation.legend]
    cells = (cell for block in blocks for column in block for cell in column[1:])
    if any(cell.plain.endswith("*") for cell in cells):
        sentences.append(MARK_LEGEND)
    if not is_whole:
        sentences.append("For the rest, use `isac-sweep summary`.")
    return " ".join(sentences).strip()


def _points_to_show(points: Points, count: int) -> Points:
    """If not all fit, those that are still running come first."""
    if len(points) <= count:
        return points

    def has_stopped(point: Point) -> bool:
        return all(result.stopped for result in points[point].values())

    return {point: points[point] for point in sorted(points, key=has_stopped)[:count]}


def _key_columns(axes: Sequence[str], metrics: Sequence[Metric], points: Points) -> list[Column]:
    """The columns that say which metric and point a row is."""
    names = [Text()]
    for metric in metrics:
        names.append(Text(_short_name(metric), "bold"))
        names += [Text() for _ in range(len(points) - 1)]
    columns = [names]
    for number, axis in enumerate(axes):
        values = [Text(printable(point[number])) for _ in metrics for point in points]
        columns.append([Text(printable(axis), "bold"), *values])
    return columns


def _short_name(metric: Metric) -> str:
    """Such as BER. A label of several words gives way to the name that is typed, such as f_10cm."""
    return metric.name if " " in metric.label else metric.label


def _widest_notation(
    keys: list[Column],
    solvers: Sequence[str],
    metrics: Sequence[Metric],
    points: Points,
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


def _cell(result: JobResult | None, metric: Metric, notation: _Notation) -> Text:
    """Green once the job has stopped, and red if some of its trials have failed."""
    if result is None:
        return Text()
    if result.failed and result.failed == result.trials:
        return Text("failed", "red")
    value = result.read(metric)
    if value is None:
        return Text("-", "dim")
    style = ""
    if result.failed:
        style = "red"
    elif result.stopped:
        style = "green"
    number, uncertainty = notation.write(metric, value.mean, value.low, value.high)
    return Text.assemble((number, style), (uncertainty, "dim"), "*" if value.marked else "")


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
