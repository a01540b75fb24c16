"""Tables as text that fits the terminal. No cell is ever cut or left out."""

import shutil
import sys
import textwrap
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from sweep.messages import printable

GAP = 2  # spaces between two columns
LONGEST_WORD = 24  # a longer one, such as a path, may be broken; every number is shorter

Column = list[str]  # the heading first


def terminal_width() -> int:
    """COLUMNS, or else that of stdout. A file or a pipe has no limit, so a row stays one line."""
    return shutil.get_terminal_size((sys.maxsize, 0)).columns


def paragraphs(text: str, width: int) -> str:
    """`text` with each of its lines wrapped to `width`."""
    return "\n".join(part for line in printable(text).split("\n") for part in _lines(line, width))


def fitted(cells: list[list[str]], width: int, keys: int | None = None) -> str:
    """Lay out the rows `cells`, of which the first holds the headings, within `width`.

    Without `keys`, a table that is too wide has its text wrapped. With them, it is split into
    several tables, which all repeat the first `keys` columns.
    """
    columns = [[printable(cell) for cell in column] for column in zip(*cells, strict=True)]
    if keys is None or keys >= len(columns):
        return _wrapped_table(columns, width) or _records(columns, width)
    key_columns = columns[:keys]
    others = columns[keys:]
    free = width + GAP - sum(_width(column) + GAP for column in key_columns)
    tables = []
    for group in _even_groups([_width(column) + GAP for column in others], free):
        tables.append(_wrapped_table(key_columns + [others[number] for number in group], width))
    if all(tables):
        return "\n".join(tables)
    return _records(columns, width)


def _width(column: Column) -> int:
    return max(cell_len(cell) for cell in column)


def _even_groups(widths: list[int], free: int) -> list[list[int]]:
    """The numbers of the columns, in as few groups as fit into `free`, all about equally wide."""
    # A column that does not fit beside the keys gets its width, and the keys are wrapped.
    free = max(min(free, sum(widths)), *widths)
    count = len(_groups(widths, free))
    while free > max(widths) and len(_groups(widths, free - 1)) == count:
        free -= 1
    return _groups(widths, free)


def _groups(widths: list[int], free: int) -> list[list[int]]:
    """The numbers of the columns, filled into groups from the left."""
    groups: list[list[int]] = [[]]
    used = 0
    for number, width in enumerate(widths):
        if used + width > free:
            groups.append([])
            used = 0
        groups[-1].append(number)
        used += width
    return groups


def _wrapped_table(columns: list[Column], width: int) -> str:
    """The table with its cells wrapped. Empty if even single words do not fit side by side."""
    widths = _column_widths(columns, width)
    if widths is None:
        return ""
    text = ""
    for row in zip(*columns, strict=True):
        wrapped_cells = [_lines(cell, size) for cell, size in zip(row, widths, strict=True)]
        for parts in zip_longest(*wrapped_cells, fillvalue=""):
            padded = [
                part + " " * (size + GAP - cell_len(part))
                for part, size in zip(parts, widths, strict=True)
            ]
            text += "".join(padded).rstrip() + "\n"
    return text


def _column_widths(columns: list[Column], width: int) -> list[int] | None:
    """Widths that add up to `width` at most, or None if that would break words.

    A column's lines are about its text over its width. The table is therefore shortest when each
    width is proportional to the square root of the column's text.
    """
    widths = [_width(column) for column in columns]
    excess = sum(widths) + GAP * (len(widths) - 1) - width
    if excess <= 0:
        return widths
    longest_words = [_width(["", *" ".join(column).split()]) for column in columns]
    least = [min(size, LONGEST_WORD) for size in longest_words]
    if excess > sum(widths) - sum(least):
        return None
    characters = [sum(cell_len(cell) for cell in column) for column in columns]
    for _ in range(excess):
        shrinkable = [number for number, size in enumerate(widths) if size > least[number]]
        roomiest = max(shrinkable, key=lambda number: widths[number] ** 2 / characters[number])
        widths[roomiest] -= 1
    return widths


def _records(columns: list[Column], width: int) -> str:
    """The last resort: a paragraph for each row, and a line for each of its cells."""
    headings, *rows = zip(*columns, strict=True)
    records = []
    for row in rows:
        lines = [f"{heading}: {cell}" for heading, cell in zip(headings, row, strict=True)]
        records.append("\n".join(lines))
    return paragraphs("\n\n".join(records) or ", ".join(headings), width) + "\n"


def _lines(text: str, width: int) -> list[str]:
    """Break `text` between words, and within those that are longer than `width`."""
    if cell_len(text) <= width:
        return [text]
    lines = textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)
    return [part for line in lines for part in chop_cells(line, width)]
