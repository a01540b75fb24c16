"""A list of points as text: a line for each, with x, y and z first or under those headings."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Points, cloud
from sweep.files.scenes.polygons import MAX_BYTES
from sweep.files.scenes.rows import note_open_end
from sweep.files.tables import (
    SAMPLE,
    Table,
    counts_up,
    find_table,
    is_number,
    thousands_mark,
    uncommented,
    with_points,
)
from sweep.files.text import in_blocks
from sweep.messages import notify

MOST_COLUMNS = 16  # without headings
_NOT_A_LIST = "it is not a list of points"
_QUOTED = re.compile(r'"[^"\n]*"')


def read_points(path: Path) -> Points:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "list of points"):
        head = next(_blocks(data), "").split("\n", 4 * SAMPLE)[: 4 * SAMPLE]
        table = find_table(head)
        if table.start == len(head):
            raise InputError(f"{_NOT_A_LIST}: no line holds x, y and z.")
        points = _load(data, table, head)
        if not table.names:
            _refuse_other_tables(points, table, head)
            points = points[:, :3]
            if table.start == 0 and head[0].startswith("0,1,2") and points[0, 2] == 2:
                notify(
                    f"Note: {path} begins with 0,1,2, which is read as a point. If that is the "
                    "heading that pandas writes, replace it by x,y,z."
                )
        content = scanned(points * table.metres, path)
    note_open_end(path, data)
    return content


def _blocks(data: bytes) -> Iterator[str]:
    return (block.decode().replace("−", "-") for block in in_blocks(data))


def _load(data: bytes, table: Table, head: list[str]) -> np.ndarray:
    """The coordinates; without a heading, the columns after them too."""
    rows = _Rows(table, head)
    columns = table.columns if table.names or table.columns[0] else None
    mark = None if table.mark == " " else table.mark
    try:
        points = np.loadtxt(
            rows.of(data), delimiter=mark, usecols=columns, ndmin=2, quotechar='"', comments=None
        )
    except ValueError as error:
        if isinstance(error, InputError) or not rows.line:
            raise
        raise InputError(
            f"{_NOT_A_LIST}: line {rows.number}, '{rows.line[:60]}', is not a row of numbers like "
            "the others. Correct or remove it. If a column holds text, head the others x, y and z."
        ) from None
    if rows.declared and sum(rows.declared) != len(points):
        raise ValueError(f"it declares {sum(rows.declared):,} points and holds {len(points):,}")
    return points


class _Rows:
    """The lines of points, as NumPy reads them. It remembers the latest, for a message."""

    def __init__(self, table: Table, head: list[str]) -> None:
        self._table, self.number, self.line = table, 0, ""
        self._sample = table.coordinates(head[table.start :][:SAMPLE])
        self._thousands = thousands_mark(self._sample)
        above = [line.strip() for line in head[: table.start] if line.strip()]
        self._above = set(above)
        # A .pts file gives the number of points before each scan.
        self.declared = [int(line) for line in above[-1:] if line.isdecimal()]

    def of(self, data: bytes) -> Iterator[str]:
        number, footer, start = 0, None, self._table.start
        for block in _blocks(data):
            lines = block.removesuffix("\n").split("\n")
            plain = self._with_points(block, lines).removesuffix("\n").split("\n")
            for line, row in zip(lines, plain, strict=True):
                number += 1
                if "#" in row or not row[:1].isdigit():
                    row = uncommented(row)
                if number <= start or not (row := row.rstrip(" \t,;")):
                    continue
                if self.declared and row.strip().isdecimal():
                    self.declared.append(int(row))
                elif row.lstrip(' "-')[:1].isdigit() or not self._table.is_footer(line):
                    self.number, self.line = footer or (number, line)
                    if footer:
                        raise ValueError("text between the rows")
                    yield row
                elif line.strip() not in self._above:  # joined files repeat their heading
                    footer = footer or (number, line)

    def _with_points(self, block: str, lines: list[str]) -> str:
        table = self._table
        if table.mark == "," and '"' not in block:
            return block
        if "," in block and not any("," in cell for cell in self._sample):
            self._sample += table.coordinates(islice((x for x in lines if "," in x), SAMPLE))
            self._thousands = thousands_mark(self._sample)
        if table.mark == ",":
            block = re.sub(r', +"', ',"', block)
            return _QUOTED.sub(lambda cell: with_points(cell[0], self._thousands), block)
        return with_points(block, self._thousands)


def _refuse_other_tables(points: np.ndarray, table: Table, head: list[str]) -> None:
    width = points.shape[1]
    if not 3 <= width <= MOST_COLUMNS or (width > 3 and np.isin(points, (0, 1)).all()):
        raise InputError(
            "Its rows are not x, y and z. If it is a matrix of voxels, save it as .npy."
        )
    rows = (table.cells(line) for line in head[table.start :])
    firsts = [row[0] for row in rows if row[2:] and is_number(row[0])]
    if width > 3 and len(firsts) > 3 and counts_up(firsts):
        raise InputError(
            "Its first column counts the rows, so it may not be x. Add a heading, such as id,x,y,z."
        )


def scanned(points: np.ndarray, path: Path) -> Points:
    """Without what scanners write where there was no return: NaN, infinities or 0, 0, 0."""
    infinite = np.isinf(points).sum(1)
    missing = np.isnan(points).any(1) | (infinite > 1)
    if missing.all() or infinite[~missing].any():
        raise InputError(f"{_NOT_A_LIST}: it holds coordinates that are not finite. Remove them.")
    if missing.any():
        notify(f"Note: {path}: points that are not finite are left out ({missing.sum():,}).")
        points = points[~missing]
    zero = ~points.any(1)
    if zero.any() and len(others := points[~zero]) > 3:
        low, high = others.min(0), others.max(0)
        gap, count = np.maximum(low, -high).max(), np.count_nonzero(zero)
        far = gap > (high - low).max()
        if far and count > 1:
            notify(f"Note: {path}: {count:,} points at 0, 0, 0, far from the rest, are left out.")
            points = others
        elif far or (gap > 0 and count > 2):
            notify(
                f"Note: {path} has points at 0, 0, 0, apart from the rest, which shrink the scene. "
                "If they are a scanner's invalid returns, remove them."
            )
    return cloud(points)
