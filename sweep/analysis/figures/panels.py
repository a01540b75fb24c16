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
from sweep.analysis.figures.appearance import Appearance
from sweep.analysis.figures.style import COLUMN, LABELS, PAGE, new_figure, plain
from sweep.analysis.select import Axis, Row, axes_of, columns_of, has, in_order, shown, varying
from sweep.parameters.declared import match
from sweep.storage.stored import Stored

MAX_PANELS = 36
MAX_POINTS = 50_000
PANEL_HEIGHT = 2.3  # inches
NARROW_PANEL_HEIGHT = 1.9  # inches, with three or more in a row
MAX_TITLE_LENGTH = 36  # characters; a longer title of a panel has a line for each axis


@dataclass(frozen=True)
class Panels:
    """The rows of a figure, and the part that each of their axes plays in it."""

    run: Stored
    rows: list[Row]
    chosen: list[Axis]  # x, and the series or the heat map's second axis
    others: list[Axis]  # a panel for each of their combinations
    failed_rows: Sequence[Row] = ()  # those without a successful trial, which are not drawn

    @property
    def solvers(self) -> list[str]:
        return list(dict.fromkeys(row["solver"] for row in self.rows))

    @property
    def axis_names(self) -> list[str]:
        return [name for axis in (*self.chosen, *self.others) for name in axis if name != "solver"]

    def split(self, rows: Sequence[Row], axes: Sequence[Axis]) -> dict[tuple[str, ...], list[Row]]:
        """Group `rows` by the axes' values. A group's key holds its `assignments`."""
        names = [name for axis in axes for name in axis]
        groups: dict[tuple[object, ...], list[Row]] = {}
        for row in rows:
            groups.setdefault(tuple(row[name] for name in names), []).append(row)
        return {self.assignments(groups[key][0], names): groups[key] for key in in_order(groups)}

    def assignments(self, row: Row, names: Sequence[str]) -> tuple[str, ...]:
        """Write each of a row's values as name=value, except the options that it lacks."""
        options = self.run.manifest.options
        held = [name for name in names if row[name] is not None or name not in options]
        return tuple(f"{name}={shown(self.run, name, row[name])}" for name in held)

    def refuse_crowded(self, panels: int, axes: Sequence[Axis]) -> None:
        """Raise InputError if `axes` make more panels than can be read."""
        if panels > MAX_PANELS:
            names = [axis[0] for axis in axes]
            example = f"{names[0]}={shown(self.run, names[0], self.rows[0][names[0]])}"
            raise InputError(
                f"That is {panels:,} panels, over {', '.join(names)}; the limit is {MAX_PANELS}. "
                f"Keep fewer with a filter, such as {example}."
            )

    def names(self) -> dict[str, str]:
        """Return the solvers, axes and name=value that a user can label, with their usual texts."""
        names = {solver: solver for solver in self.solvers}
        for axis in (*self.chosen, *self.others):
            names |= {name: LABELS.get(name, name) for name in axis}
            for assignments in self.split(self.rows, [axis]):
                names |= {assignment: assignment for assignment in assignments}
        return {name: text for name, text in names.items() if not name.startswith("solver=")}


def lay_out(run: Stored, table: pa.Table, x: str | None, second: str | None) -> Panels:
    """Put the axis `x` along the bottom, by default the SNR or the longest numeric one.

    `second` is the axis of the series or of a heat map's side. All others get panels.
    """
    names = varying(run, table)
    rows, failed_rows = _split_by_success(run, table)
    chosen = [_column(run, second, names)] if second else []
    if x:
        along_bottom = _column(run, x, names)
    else:
        along_bottom = _default_x(rows, [name for name in names if name not in chosen])
    if along_bottom in chosen:
        raise InputError(
            f"{along_bottom} is given for two axes of the figure. "
            f"Valid choices: {', '.join(names)}."
        )
    chosen.insert(0, along_bottom)
    rows = _repeated_for_lacking(run, rows, list(dict.fromkeys([along_bottom, *names])))
    axes = axes_of(run, rows, names, chosen)
    return Panels(
        run, rows, chosen=axes[: len(chosen)], others=axes[len(chosen) :], failed_rows=failed_rows
    )


def _split_by_success(run: Stored, table: pa.Table) -> tuple[list[Row], list[Row]]:
    """Return the rows in which some trial succeeded, and the others."""
    if len(table) > MAX_POINTS:
        raise InputError(
            f"That is {len(table):,} points; the limit for a figure is {MAX_POINTS:,}. "
            f"Keep fewer with a filter on {', '.join(varying(run, table))}."
        )
    every_row = table.to_pylist()
    rows = [row for row in every_row if row["trials"] > row["failed"]]
    if not rows:
        raise InputError(
            f"No trial of these rows has succeeded. See `isac-sweep summary {run.name}`."
        )
    return rows, [row for row in every_row if row["trials"] == row["failed"]]


def _column(run: Stored, typed: str, varied: list[str]) -> str:
    """Return the column that a user named."""
    parameter = match(typed, columns_of(run))
    if parameter:
        return parameter.name
    error = unknown("column", typed, dict.fromkeys([*varied, *columns_of(run)]))
    raise InputError(f"{error} Those that vary here: {', '.join(varied) or 'none'}.")


def _default_x(rows: list[Row], names: list[str]) -> str:
    def merit(name: str) -> tuple[bool, bool, int]:
        values = {row[name] for row in rows} - {None}
        return name in ("snr_db", "tx_power_dbm"), is_numeric(values), len(values)

    return max(names, key=merit, default="solver")


def _repeated_for_lacking(run: Stored, rows: list[Row], names: list[str]) -> list[Row]:
    """Repeat a row that lacks one of the columns `names` for each value that the others have."""
    values = {name: {row[name] for row in rows if has(run, row, name)} for name in names}
    repeated = []
    for row in rows:
        lacking = [name for name in names if values[name] and not has(run, row, name)]
        for filled in product(*(values[name] for name in lacking)):
            repeated.append(row | dict(zip(lacking, filled, strict=True)))
    return repeated


def is_numeric(values: Iterable[object]) -> bool:
    """Say whether all values are numbers, and none is true or false."""
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def axis_label(axis: Axis, appearance: Appearance, unit: str = "") -> str:
    """Name an axis, and the columns that change with it."""
    leader, *tied = axis
    if leader in appearance.labels:
        return appearance.labels[leader]
    label = plain(LABELS.get(leader, leader))
    if unit:
        label += f" ({unit})"
    if tied:
        label += f", with {', '.join(map(appearance.text, tied))}"
    return label


def group_texts(assignments: Sequence[str], appearance: Appearance) -> list[str]:
    """Write each name=value of a panel or a series, with the user's labels for it or its name."""
    texts = []
    for assignment in assignments:
        name, _, value = assignment.partition("=")
        if name == "solver":
            texts.append(appearance.text(value))
        elif name in appearance.labels and assignment not in appearance.labels:
            texts.append(f"{appearance.labels[name]} = {plain(value)}")
        else:
            texts.append(appearance.text(assignment))
    return texts


def panel_title(assignments: Sequence[str], appearance: Appearance) -> str:
    """Say which values of the other axes a panel shows."""
    texts = group_texts(assignments, appearance)
    in_one_line = ", ".join(texts)
    return in_one_line if len(in_one_line) <= MAX_TITLE_LENGTH else "\n".join(texts)


def panels_across(panels: int, metrics: int = 1) -> int:
    """Choose how many panels stand in a row, if each of the `metrics` has so many `panels`."""
    if panels in (1, 2, 4):
        return min(panels * metrics, 2)
    return 3


def panel_height(across: int) -> float:
    """Return the height in inches of a panel, with its labels."""
    return PANEL_HEIGHT if across < 3 else NARROW_PANEL_HEIGHT


def panel_grid(count: int, across: int, extra_height: float) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` empty panels: a column wide if they are stacked, else a page."""
    down = math.ceil(count / across)
    width = COLUMN if across == 1 else PAGE
    figure = new_figure(width, down * panel_height(across) + extra_height)
    grid = list(np.ravel(figure.subplots(down, across, squeeze=False)))
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]
