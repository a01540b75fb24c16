"""Which rows of a summary go into which panel and series. Nothing is ever averaged."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenarios.errors import InputError, unknown
from sweep.analysis.figures.style import COLUMN, LABELS, PAGE, new_figure, plain
from sweep.analysis.select import Axis, Row, axes_of, columns_of, has, in_order, shown, varying
from sweep.parameters.declared import match
from sweep.stats.metrics import Metric
from sweep.storage.stored import Stored

MOST_PANELS = 36
MOST_ROWS = 50_000


@dataclass(frozen=True)
class Panels:
    run: Stored
    rows: list[Row]
    chosen: list[Axis]  # x, and the series or the heat map's second axis
    others: list[Axis]  # a panel for each of their combinations

    def split(self, rows: Sequence[Row], axes: Sequence[Axis]) -> dict[str, list[Row]]:
        """`rows` under a label for each combination of the axes' values."""
        names = [name for axis in axes for name in axis]
        groups: dict[tuple[object, ...], list[Row]] = {}
        for row in rows:
            groups.setdefault(tuple(row[name] for name in names), []).append(row)
        return {self.label(names, key): groups[key] for key in in_order(groups)}

    def label(self, names: Sequence[str], values: Sequence[object]) -> str:
        pairs = zip(names, values, strict=True)
        given = (p for p in pairs if p[1] is not None or p[0] not in self.run.manifest.options)
        return ", ".join(f"{name}={shown(self.run, name, value)}" for name, value in given)

    def refuse_crowded(self, panels: int, axes: Sequence[Axis]) -> None:
        if panels > MOST_PANELS:
            names = [axis[0] for axis in axes]
            example = self.label(names[:1], [self.rows[0][names[0]]])
            raise InputError(
                f"That is {panels:,} panels, over {', '.join(names)}; the limit is {MOST_PANELS}. "
                f"Keep fewer with a filter, such as {example}."
            )


def lay_out(run: Stored, table: pa.Table, x: str | None, second: str | None) -> Panels:
    if len(table) > MOST_ROWS:
        raise InputError(
            f"That is {len(table):,} points; the limit for a figure is {MOST_ROWS:,}. "
            f"Keep fewer with a filter on {', '.join(varying(run, table))}."
        )
    names, rows = varying(run, table), [r for r in table.to_pylist() if r["trials"] > r["failed"]]
    if not rows:
        raise InputError(
            f"No trial of these rows has succeeded. See `isac-sweep summary {run.name}`."
        )
    other = [_column(run, second, names)] if second else []
    first = _column(run, x, names) if x else _default_x(rows, [n for n in names if n not in other])
    if first in other:
        raise InputError(
            f"{first} is given for two axes of the figure. Valid choices: {', '.join(names)}."
        )
    partial = (n for n in dict.fromkeys([first, *names]) if table[n].null_count)
    rows = _broadcast(run, rows, list(partial))
    axes = axes_of(run, rows, names, [first, *other])
    return Panels(run, rows, axes[: 1 + len(other)], axes[1 + len(other) :])


def _column(run: Stored, name: str, names: list[str]) -> str:
    if parameter := match(name, columns_of(run)):
        return parameter.name
    error = unknown("column", name, dict.fromkeys([*names, *columns_of(run)]))
    raise InputError(f"{error} Those that vary here: {', '.join(names) or 'none'}.")


def _default_x(rows: list[Row], names: list[str]) -> str:
    def merit(name: str) -> tuple[bool, bool, int]:
        values = {row[name] for row in rows} - {None}
        return name in ("snr_db", "tx_power_dbm"), is_numeric(values), len(values)

    return max(names, key=merit, default="solver")


def _broadcast(run: Stored, rows: list[Row], names: list[str]) -> list[Row]:
    """A row that does not have an option or a parameter holds for each of its values."""
    values = {n: {row[n] for row in rows if has(run, row, n)} or {None} for n in names}
    return [
        row | dict(zip(names, filled, strict=True))
        for row in rows
        for filled in product(*([row[n]] if has(run, row, n) else values[n] for n in names))
    ]


def is_numeric(values: Iterable[object]) -> bool:
    return all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)


def axis_label(axis: Axis, unit: str = "") -> str:
    tied = f", with {', '.join(axis[1:])}" * (len(axis) > 1)
    return plain(LABELS.get(axis[0], axis[0]) + f" ({unit})" * bool(unit) + tied)


def panel_grid(count: int, across: int, extra_height: float) -> tuple[Figure, list[Axes]]:
    """A column's width for one panel, a page's for more."""
    down = math.ceil(count / across)
    height = 2.3 if across < 3 else 1.9
    figure = new_figure(COLUMN if across == 1 else PAGE, down * height + extra_height)
    axes = list(np.ravel(figure.subplots(down, across, squeeze=False)))
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def panel_title(label: str) -> str:
    return plain(label.replace(", ", "\n") if len(label) > 36 else label)


def negligible(row: Row, metric: Metric) -> bool:
    """Whether it has no place on a log scale: no error was seen, or the MSE is rounding."""
    floor = 1e-4 * row[f"{metric.name}_high"] if metric.judge else 0
    return bool(metric.log and row[metric.name] <= floor)
