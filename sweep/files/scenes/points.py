"""A list of points as text: a line for each, with x, y and z first or under those headings."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from sweep.files.cells import counts_up, is_number, thousands_mark, with_decimal_points
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.content import Points, point_cloud
from sweep.files.scenes.polygons import MAX_BYTES
from sweep.files.scenes.rows import note_unfinished_line
from sweep.files.tables import (
    SAMPLE_LINES,
    Table,
    find_table,
    find_unit,
    looks_like_labels,
    quotes_only_labels,
)
from sweep.files.text import in_blocks
from sweep.messages import notify

HEAD_LINES = 4 * SAMPLE_LINES  # in which the table must begin
MAX_COLUMNS = 16  # without headings
MAX_REMARKS = 1000  # comments and footers that are searched for a unit
_NOT_A_LIST = "it is not a list of points"
_QUOTED = re.compile(r'"[^"\n]*"')


def read_points(path: Path) -> Points:
    """Read an .xyz, .pts, .csv or .txt file."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "list of points"):
        head = next(_text_blocks(data), "").split("\n", HEAD_LINES)[:HEAD_LINES]
        table = find_table(head)
        if table.start == len(head):
            raise InputError(f"{_NOT_A_LIST}: no line holds x, y and z.")
        rows = _Rows(table, head)
        points = _load(data, table, rows)
        find_unit(table, [*enumerate(head[: table.start]), *rows.remarks])
        for note in table.notes:
            notify(f"Note: {path.name} {note}")
        if not table.names:
            _refuse_other_tables(points, table, head)
            points = points[:, :3]
            if table.start == 0 and head[0].startswith("0,1,2") and points[0, 2] == 2:
                notify(
                    f"Note: {path} begins with 0,1,2, which is read as a point. If that is the "
                    "heading that pandas writes, replace it by x,y,z."
                )
        content = without_missing_returns(points * table.metres, path)
    note_unfinished_line(path, data)
    return content


def _text_blocks(data: bytes) -> Iterator[str]:
    return (block.decode().replace("−", "-") for block in in_blocks(data))


class _Rows:
    """Yields the lines of points as NumPy reads them, and remembers what else the file holds."""

    def __init__(self, table: Table, head: list[str]) -> None:
        self._table = table
        self._sample = table.coordinates(head[table.start : table.start + SAMPLE_LINES])
        self._thousands = thousands_mark(self._sample)
        above = [line.strip() for line in head[: table.start] if line.strip()]
        self._above = set(above)
        self.latest: tuple[int, str] | None = None  # a line's index and its text, for a message
        self.remarks: list[tuple[int, str]] = []  # comments and footers, likewise
        # A .pts file gives the number of points before each scan.
        self.declared_counts = [int(above[-1])] if above and above[-1].isdecimal() else []

    def read(self, data: bytes) -> Iterator[str]:
        first_footer = None
        for index, (line, row) in islice(enumerate(self._lines(data)), self._table.start, None):
            if "#" in row or not row[:1].isdigit():  # most rows need no such work
                row = self._table.uncommented(row)
            row = row.rstrip(" \t,;")
            if not row:
                self._remember(index, line)
            elif self.declared_counts and row.strip().isdecimal():
                self.declared_counts.append(int(row))
            elif row.lstrip(' "-')[:1].isdigit() or not self._table.is_footer(line):
                self.latest = first_footer or (index, line)
                if first_footer:
                    raise ValueError("text between the rows")
                yield row
            elif line.strip() not in self._above:  # joined files repeat their heading
                first_footer = first_footer or (index, line)
                self._remember(index, line)

    def _remember(self, index: int, line: str) -> None:
        if line.strip() and len(self.remarks) < MAX_REMARKS:
            self.remarks.append((index, line))

    def _lines(self, data: bytes) -> Iterator[tuple[str, str]]:
        """Yield each line as it is written, and with decimal points."""
        for block in _text_blocks(data):
            lines = block.removesuffix("\n").split("\n")
            plain = self._with_decimal_points(block, lines).removesuffix("\n").split("\n")
            yield from zip(lines, plain, strict=True)

    def _with_decimal_points(self, block: str, lines: list[str]) -> str:
        table = self._table
        if table.separator == "," and '"' not in block:
            return block
        if "," in block and not any("," in cell for cell in self._sample):
            # The first comma may come long after the lines that showed the table's form.
            with_commas = (line for line in lines if "," in line)
            self._sample += table.coordinates(islice(with_commas, SAMPLE_LINES))
            self._thousands = thousands_mark(self._sample)
        if table.separator != ",":
            return with_decimal_points(block, self._thousands)
        block = re.sub(r', +"', ',"', block)
        return _QUOTED.sub(lambda cell: with_decimal_points(cell[0], self._thousands), block)


def _load(data: bytes, table: Table, rows: _Rows) -> np.ndarray:
    """Return the coordinates; without a heading, the columns after them too."""
    try:
        points = np.loadtxt(
            rows.read(data),
            delimiter=None if table.separator == " " else table.separator,
            usecols=table.columns if table.names or table.columns[0] else None,
            ndmin=2,
            quotechar='"',
            comments=None,
        )
    except ValueError as error:
        if isinstance(error, InputError) or rows.latest is None:
            raise
        index, line = rows.latest
        raise InputError(
            f"{_NOT_A_LIST}: line {index + 1}, '{line[:60]}', is not a row of numbers like "
            "the others. Correct or remove it. If a column holds text, head the others x, y and z."
        ) from None
    declared = sum(rows.declared_counts)
    if rows.declared_counts and declared != len(points):
        raise ValueError(f"it declares {declared:,} points and holds {len(points):,}")
    return points


def _refuse_other_tables(points: np.ndarray, table: Table, head: list[str]) -> None:
    """Refuse a table without a heading whose first three columns may not be x, y and z."""
    width = points.shape[1]
    if not 3 <= width <= MAX_COLUMNS or (width > 3 and np.isin(points, (0, 1)).all()):
        raise InputError(
            "Its rows are not x, y and z. If it is a matrix of voxels, save it as .npy."
        )
    if width == 3:
        return
    rows = [table.cells(line) for line in head[table.start :]]
    rows = [row for row in rows if len(row) > 2 and is_number(row[0])]
    # The rows that a filter has left of a numbered list have rising numbers, with gaps.
    is_rising = len(rows) > 2 and bool((np.diff(points[:, 0]) > 0).all())
    if (
        (len(rows) > 3 and counts_up([row[0] for row in rows]))
        or (is_rising and looks_like_labels(rows))
        or quotes_only_labels(head[table.start])
    ):
        raise InputError(
            "Its first column counts the rows, so it may not be x. Add a heading, such as id,x,y,z."
        )


def without_missing_returns(points: np.ndarray, path: Path) -> Points:
    """Leave out what scanners write where there was no return: NaN, infinities or 0, 0, 0."""
    cloud = point_cloud(points)
    is_zero = ~cloud.points.any(1)
    zeros = np.count_nonzero(is_zero)
    if not zeros or len(cloud.points) - zeros <= 3:
        return cloud
    others = cloud.points[~is_zero]
    low = others.min(0)
    high = others.max(0)
    gap = np.maximum(low, -high).max()  # between the origin and the others' bounding box
    is_far = gap > (high - low).max()
    if is_far and zeros > 1:
        notify(f"Note: {path}: {zeros:,} points at 0, 0, 0, far from the rest, are left out.")
        return Points(others, left_out=cloud.left_out)
    if is_far or (gap > 0 and zeros > 2):
        notify(
            f"Note: {path} has points at 0, 0, 0, apart from the rest, which shrink the scene. "
            "If they are a scanner's invalid returns, remove them."
        )
    return cloud
