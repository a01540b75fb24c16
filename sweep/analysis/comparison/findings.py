"""The rows of `compare` in words, and as the cells of a table."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa

from sweep.analysis.captions import false_alarm_note
from sweep.analysis.comparison.compare import Comparison
from sweep.analysis.select import Row, distinct
from sweep.analysis.tables.text import Cells, beside, column_cells, point_cells
from sweep.analysis.uncertainty import marking
from sweep.messages import counted
from sweep.stats.intervals import TAIL
from sweep.stats.metrics import METRICS, Metric
from sweep.storage.stored import Stored

UNDECIDED = "undecided"
WINS_MORE_OFTEN = "wins more often"
LOSES_MORE_OFTEN = "loses more often"
# What the sign test can find, and its wording under the heading "FIRST is".
_SIGN_TEST_FINDINGS = {WINS_MORE_OFTEN: "more often ahead", LOSES_MORE_OFTEN: "more often behind"}
SIGN_TEST_LEVEL = 2 * TAIL


class Judgement(NamedTuple):
    """What a row says about the first side, and the interval of the difference that is shown."""

    words: str
    low: float | None
    high: float | None
    marked: bool = False  # the ordinary interval decides it, and the cautious one does not


def _with_metrics(table: pa.Table, metrics: Mapping[str, Metric]) -> list[Row]:
    """Return a comparison's rows, each with its `Metric` in place of that metric's name."""
    return [row | {"metric": metrics[row["metric"]]} for row in table.to_pylist()]


def _finding(row: Row, cautious: bool = False) -> Judgement:
    """Judge by the interval of the mean or, where that leaves it open, by the sign test."""
    metric = row["metric"]
    words, low, high = row["verdict"], row["low"], row["high"]
    if metric.is_score and not cautious and row["t_low"] is not None:
        low, high = row["t_low"], row["t_high"]
        if words == UNDECIDED and not low <= 0 <= high:
            is_better = (low > 0) == metric.higher_is_better
            return Judgement("better" if is_better else "worse", low, high, marked=True)
    if words == UNDECIDED and row["sign_p"] is not None and row["sign_p"] < SIGN_TEST_LEVEL:
        words = LOSES_MORE_OFTEN if row["wins"] < row["losses"] else WINS_MORE_OFTEN
    return Judgement(words, low, high)


def headline(
    table: pa.Table, cautious: bool = False, metrics: Mapping[str, Metric] = METRICS
) -> str:
    """Say what a table from `compare` shows, in one line for each metric."""
    rows_by_metric: dict[str, list[Row]] = {}
    for row in _with_metrics(table, metrics):
        if row["trials"]:
            rows_by_metric.setdefault(row["metric"].name, []).append(row)
    lines = []
    for rows in rows_by_metric.values():
        if len(rows) == 1:
            lines.append(_at_one_point(rows[0], cautious))
        else:
            lines.append(_at_many_points(rows, cautious))
    return "\n".join(lines)


def _at_one_point(row: Row, cautious: bool) -> str:
    metric = row["metric"]
    first, second = _side_names(row)
    trials = counted(row["trials"], "trial")
    if row["wins"] == row["losses"] == 0:
        return f"{metric.label}: {first} and {second} tie in every trial ({trials})."
    words = _finding(row, cautious).words
    if words == UNDECIDED:
        claim = f"it is not yet clear whether {first} or {second} is ahead"
    elif words in _SIGN_TEST_FINDINGS:
        claim = f"{first} {words} than {second}"
    else:
        claim = f"{first} is {words} than {second}"
    means = f"{metric.text(row['first'])} against {metric.text(row['second'])}"
    if metric.pooled:
        return f"{metric.label}: {claim}, with {means} over {trials}."
    return (
        f"{metric.label}: {claim}, with a mean of {means}. In {trials}, {first} won "
        f"{row['wins']:,} and lost {row['losses']:,} (sign test, p = {row['sign_p']:.2g})."
    )


def _at_many_points(rows: list[Row], cautious: bool) -> str:
    label = rows[0]["metric"].label
    first, second = _side_names(rows[0])
    counts = Counter(_finding(row, cautious).words for row in rows)
    undecided = counts.pop(UNDECIDED, 0)
    if not counts:
        return (
            f"{label}: none of the {len(rows):,} points shows whether {first} or {second} is ahead."
        )
    claims = []
    for words, count in counts.most_common():
        if words in _SIGN_TEST_FINDINGS:
            claims.append(f"{words} (sign test) at {count:,}")
        else:
            claims.append(f"is {words} on average at {count:,}")
    claims[0] += f" of {len(rows):,} points"
    text = f"{label}: against {second}, {first} {' and '.join(claims)}"
    if undecided:
        text += f"; {undecided:,} {'is' if undecided == 1 else 'are'} undecided"
    return f"{text}."


def comparison_cells(run: Stored, comparison: Comparison, cautious: bool) -> tuple[Cells, int]:
    """Lay out a comparison for people. Also return how many of the columns name a row."""
    results = comparison.results
    rows = _with_metrics(results, run.manifest.metrics)
    # Without the solver, an axis is shown also where the first side is a variant that sets it.
    points = comparison.points.drop_columns("solver")
    no_axes = [name for name in points.column_names if name not in comparison.axes]
    cells = point_cells(run, points, skip=no_axes)
    if rows[0]["compared"] != "solver":
        cells = beside(cells, column_cells("solver", [row["versus"] for row in rows]))
    key_columns = len(cells[0]) + 1  # with the metric
    cells = beside(cells, _result_cells(rows, cautious))
    if any(row["first_failed"] or row["second_failed"] for row in rows):
        failed = [f"{row['first_failed']:,} vs {row['second_failed']:,}" for row in rows]
        cells = beside(cells, column_cells("failed", failed))
    if len(distinct(results, "also_differs")) > 1:
        differences = [row["also_differs"] or "-" for row in rows]
        cells = beside(cells, column_cells("also differs", differences))
    return cells, key_columns


def comparison_notes(run: Stored, results: pa.Table, cautious: bool) -> list[str]:
    """Return what a reader of `comparison_cells` must be told beside them."""
    rows = _with_metrics(results, run.manifest.metrics)
    notes = false_alarm_note(run, [row["metric"] for row in rows])
    if any(_finding(row, cautious).marked for row in rows):
        notes.append(
            f"{marking('*')} With --cautious, which allows for them, the mean is undecided."
        )
    if not all(row["trials"] for row in rows):
        notes.append("-: the two share no trial in which that metric was measured.")
    differences = distinct(results, "also_differs")
    if len(differences) == 1 and differences[0]:
        notes.append(f"The two also differ in {differences[0]}.")
    return notes


def _result_cells(rows: list[Row], cautious: bool) -> Cells:
    first, second = _side_names(rows[0])
    difference = "difference [cautious 95% CI]" if cautious else "difference [95% CI]"
    heading = ["metric", "trials", first, second, difference, f"{first} is"]
    heading += ["wins", "losses", "sign_p"]
    cells = [heading]
    for row in rows:
        if row["trials"]:
            cells.append(_row_cells(row, cautious))
        else:
            cells.append([row["metric"].name, "0"] + ["-" for _ in heading[2:]])
    return cells


def _row_cells(row: Row, cautious: bool) -> list[str]:
    metric = row["metric"]
    judgement = _finding(row, cautious)
    words = _SIGN_TEST_FINDINGS.get(judgement.words, judgement.words)
    sign_test = ["-", "-", "-"]
    if not metric.pooled:
        sign_test = [f"{row['wins']:,}", f"{row['losses']:,}", f"{row['sign_p']:.2g}"]
    return [
        metric.name,
        str(row["trials"]),
        metric.text(row["first"]),
        metric.text(row["second"]),
        _difference_text(metric, row["difference"], judgement),
        f"{words}*" if judgement.marked else words,
        *sign_test,
    ]


def _difference_text(metric: Metric, difference: float, judgement: Judgement) -> str:
    if metric.limits is None:  # a user's own, which may have any size
        mean_format = end_format = "+.3g"
    elif metric.log:
        mean_format, end_format = "+.2e", "+.1e"
    else:
        mean_format = end_format = "+.3f"
    low = "-" if judgement.low is None else format(judgement.low, end_format)
    high = "-" if judgement.high is None else format(judgement.high, end_format)
    return f"{format(difference, mean_format)} [{low}, {high}]"


def _side_names(row: Row) -> tuple[str, str]:
    """Name the two sides as they are typed."""
    prefix = "" if row["compared"] == "solver" else f"{row['compared']}="
    return f"{prefix}{row['first_value']}", f"{prefix}{row['second_value']}"
