"""Tables as text that fits the terminal. No cell is ever cut or left out."""

import shutil
import sys
import textwrap
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from sweep.messages import printable

GAP = 2
LONGEST_WORD = 24  # a longer one, such as a path, may be broken; every number is shorter

Column = list[str]  # the heading first


def terminal_width() -> int:
    """COLUMNS, or else that of stdout. A file or a pipe has no limit, so a row stays one line."""
    return shutil.get_terminal_size((sys.maxsize, 0)).columns


def paragraphs(text: str, width: int) -> str:
    return "\n".join(part for line in printable(text).split("\n") for part in _lines(line, width))


def fitted(cells: list[list[str]], width: int, keys: int | None = None) -> str:
    """Without `keys`, a table that is too wide has its text wrapped.

    With them, it is split into several, which all repeat the first `keys` columns.
    """
    columns = [list(map(printable, column)) for column in zip(*cells, strict=True)]
    if keys is None or keys >= len(columns):
        return _wrapped(columns, width) or _records(columns, width)
    named, rest = columns[:keys], columns[keys:]
    sizes = [_size(column) + GAP for column in rest]
    free = min(width + GAP - sum(_size(column) + GAP for column in named), sum(sizes))
    free = max(free, *sizes)  # if one column is too wide beside the keys, they are wrapped
    while free > max(sizes) and len(_groups(sizes, free - 1)) == len(_groups(sizes, free)):
        free -= 1  # so that the parts are about equally wide
    parts = [_wrapped(named + [rest[n] for n in group], width) for group in _groups(sizes, free)]
    return "\n".join(parts) if all(parts) else _records(columns, width)


def _size(column: Column) -> int:
    return max(map(cell_len, column))


def _groups(sizes: list[int], free: int) -> list[list[int]]:
    groups: list[list[int]] = [[]]
    for number, size in enumerate(sizes):
        if sum(sizes[n] for n in groups[-1]) + size > free:
            groups.append([])
        groups[-1].append(number)
    return groups


def _wrapped(columns: list[Column], width: int) -> str:
    """Empty if even single words do not fit side by side.

    A column's lines are about its text over its width, so widths as the root of the text save most.
    """
    sizes = list(map(_size, columns))
    if (excess := sum(sizes) + GAP * (len(sizes) - 1) - width) > 0:
        words = (_size(["", *" ".join(column).split()]) for column in columns)
        least = [min(size, LONGEST_WORD) for size in words]
        if excess > sum(sizes) - sum(least):
            return ""
        texts = [sum(map(cell_len, column)) for column in columns]
        for _ in range(excess):
            loose = (n for n, size in enumerate(sizes) if size > least[n])
            sizes[max(loose, key=lambda n: sizes[n] ** 2 / texts[n])] -= 1
    lines = (
        "".join(
            text + " " * (size + GAP - cell_len(text))
            for text, size in zip(line, sizes, strict=True)
        )
        for row in zip(*columns, strict=True)
        for line in zip_longest(*map(_lines, row, sizes), fillvalue="")
    )
    return "".join(line.rstrip() + "\n" for line in lines)


def _records(columns: list[Column], width: int) -> str:
    """The last resort: a paragraph for each row, and a line for each of its cells."""
    names, *rows = zip(*columns, strict=True)
    texts = ("\n".join(map(": ".join, zip(names, row, strict=True))) for row in rows)
    return paragraphs("\n\n".join(texts) or ", ".join(names), width) + "\n"


def _lines(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    lines = textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)
    return [part for line in lines for part in chop_cells(line, width)]
