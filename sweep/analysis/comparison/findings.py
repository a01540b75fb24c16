"""The rows of `compare` in words, and as the cells of a table."""

from collections import Counter
from typing import NamedTuple

import pyarrow as pa

from sweep.analysis.select import Row
from sweep.analysis.tables.text import Cells
from sweep.stats.intervals import TAIL
from sweep.stats.metrics import METRICS, Metric, metrics_with

UNDECIDED = "undecided"
_OFTEN = ("wins more often", "loses more often")


class Judgement(NamedTuple):
    """About the first side."""

    words: str
    low: float | None
    high: float | None
    marked: bool = False  # the ordinary interval decides it, and the cautious one does not


def finding(row: Row, cautious: bool = False) -> Judgement:
    """What the interval of the mean says, or where that says nothing, the sign test."""
    metric, words, low, high = _metric(row), row["verdict"], row["low"], row["high"]
    if metric.is_score and not cautious and row["t_low"] is not None:
        low, high = row["t_low"], row["t_high"]
        if words == UNDECIDED and not low <= 0 <= high:
            return Judgement(
                "better" if (low > 0) == metric.higher_is_better else "worse", low, high, True
            )
    if words == UNDECIDED and row["trials"] and row["sign_p"] < 2 * TAIL:
        words = _OFTEN[row["wins"] < row["losses"]]
    return Judgement(words, low, high)


def headline(table: pa.Table, cautious: bool = False) -> str:
    """What a table from `compare` shows, in a sentence for each metric, a line each."""
    by_metric: dict[str, list[Row]] = {}
    for row in table.to_pylist():
        if row["trials"]:
            by_metric.setdefault(row["metric"], []).append(row)
    return "\n".join(
        _at_one_point(rows[0], cautious) if len(rows) == 1 else _at_many_points(rows, cautious)
        for rows in by_metric.values()
    )


def _at_one_point(row: Row, cautious: bool) -> str:
    metric, (first, second), words = _metric(row), _names(row), finding(row, cautious).words
    means = " against ".join(metric.text(row[side]) for side in ("first", "second"))
    trials = f"{row['trials']:,} trial{'s' * (row['trials'] > 1)}"
    if not row["wins"] + row["losses"]:
        return f"{metric.label}: {first} and {second} tie in every trial ({trials})."
    if words == UNDECIDED:
        claim = f"it is not yet clear whether {first} or {second} is ahead"
    else:
        claim = f"{first} {'is ' * (words not in _OFTEN)}{words} than {second}"
    return (
        f"{metric.label}: {claim}, with a mean of {means}. In {trials}, {first} won "
        f"{row['wins']:,} and lost {row['losses']:,} (sign test, p = {row['sign_p']:.2g})."
    )


def _at_many_points(rows: list[Row], cautious: bool) -> str:
    label, (first, second) = _metric(rows[0]).label, _names(rows[0])
    counts = Counter(finding(row, cautious).words for row in rows)
    if not (decided := [(words, n) for words, n in counts.most_common() if words != UNDECIDED]):
        return (
            f"{label}: none of the {len(rows):,} points shows whether {first} or {second} is ahead."
        )
    parts = [
        f"{words} (sign test) at {n:,}" if words in _OFTEN else f"is {words} on average at {n:,}"
        for words, n in decided
    ]
    parts[0] += f" of {len(rows):,} points"
    left = counts[UNDECIDED]
    rest = f"; {left:,} {'is' if left == 1 else 'are'} undecided" * bool(left)
    return f"{label}: against {second}, {first} {' and '.join(parts)}{rest}."


def finding_cells(rows: list[Row], cautious: bool) -> Cells:
    first, second = _names(rows[0])
    difference = f"difference [{'cautious ' * cautious}95% CI]"
    heading = ["metric", "trials", first, second, difference, f"{first} is"]
    return [[*heading, "wins", "losses", "sign_p"], *(_cells(row, cautious) for row in rows)]


def _cells(row: Row, cautious: bool) -> list[str]:
    if not row["trials"]:
        return [row["metric"], "0", *"-" * 7]
    metric, found = _metric(row), finding(row, cautious)
    full, brief = ("+.2e", "+.1e") if metric.log else ("+.3f", "+.3f")
    if metric.limits is None:  # a user's own, of any size
        full = brief = "+.3g"
    ends = ", ".join("-" if end is None else format(end, brief) for end in (found.low, found.high))
    words = {_OFTEN[0]: "more often ahead", _OFTEN[1]: "more often behind"}.get(found.words)
    return [
        metric.name,
        str(row["trials"]),
        metric.text(row["first"]),
        metric.text(row["second"]),
        f"{row['difference']:{full}} [{ends}]",
        words or found.words + "*" * found.marked,
        f"{row['wins']:,}",
        f"{row['losses']:,}",
        f"{row['sign_p']:.2g}",
    ]


def _metric(row: Row) -> Metric:
    """The direction of a user's own is already in the row's verdict, wins and losses."""
    name = row["metric"]
    return METRICS.get(name) or metrics_with(((name, None),))[name]


def _names(row: Row) -> tuple[str, str]:
    prefix = "" if row["compared"] == "solver" else f"{row['compared']}="
    return f"{prefix}{row['first_value']}", f"{prefix}{row['second_value']}"
