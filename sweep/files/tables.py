"""A text table of positions: its separator, its heading, and how it writes numbers.

Layouts and lists of points are both read by way of `find_table`.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from scenarios.errors import InputError
from sweep.files.headings import METRES, axes_named, axis_columns, in_metres, name_and_unit

SAMPLE = 500  # lines, from which a table's form is found
_UNIT = "|".join(METRES)
_NUMBER = re.compile(
    rf"[-+]?(?:(?:\d+(?:[.,' ]\d{{3}})*(?:[.,]\d*)?|[.,]\d+)(?<!,)(?:e[-+]?\d+)?|nan|inf)"
    rf" ?(?:{_UNIT})?",
    re.I,
)
# A # may also be part of a name, or begin a spreadsheet's #REF! or #N/A.
_OPENING = re.compile(r'^\s*"?(?:#(?![A-Z/0]+[!?]|N/A)|//|%|```)+ *')
_REMARK = re.compile(r"\s#\s.*|(?<=\d) *#.*")
_WORD = re.compile(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])?')
_STATED = re.compile(
    rf"\b(?:units?\W+(?:are )?(?:in )?|(?:positions|coordinates|lengths) (?:are )?(?:in |[(\[]))"
    rf"({_UNIT})\b",
    re.I,
)
_TOTAL = re.compile(r"\W*(?:total|sum|mean|average|count)\b", re.I)


def is_number(cell: str) -> bool:
    return len(cell) < 64 and bool(_NUMBER.fullmatch(cell))


def uncommented(line: str) -> str:
    return "" if _OPENING.match(line) else _REMARK.sub("", line)


def split(line: str, mark: str) -> list[str]:
    """Without the empty cells at its end. A space as `mark` stands for any run of white space."""
    if mark == " ":
        cells = [word.strip('"') for word in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@contextmanager
def at_line(index: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"line {index + 1}: {error}") from None


@dataclass
class Table:
    mark: str  # between cells
    start: int  # the index of the first row's line
    names: list[str]  # a heading for each column, or none at all
    columns: list[int]  # of x, y and z
    metres: list[float]  # in the unit of each

    def cells(self, line: str) -> list[str]:
        return split(uncommented(line), self.mark)

    def coordinates(self, lines: Iterable[str]) -> list[str]:
        return [row[n] for row in map(self.cells, lines) for n in self.columns if n < len(row)]

    def is_footer(self, line: str) -> bool:
        """Whether a line that no row follows is prose or a total, and not a faulty row."""
        cells = self.cells(line)
        numeric = any(map(is_number, self.coordinates([line]))) and len(cells) > 2
        worded = bool(cells) and not is_number(cells[0]) and not _is_row(cells) and not numeric
        return not cells or worded or bool(_TOTAL.match(line))


def find_table(
    lines: Sequence[str], first: int = 0, begins_row: Callable[[str], bool] = lambda cell: False
) -> Table:
    """Without a heading, x is the column `first`. A heading that is not understood is refused."""
    bare = [uncommented(line) for line in lines]
    sample = [line for line in bare if line.strip()][:SAMPLE]
    mark = max("\t;| ,", key=lambda mark: _fit(sample, mark))
    start = _first_row(lines, mark, begins_row)
    body = [row for line in bare[start : start + SAMPLE] if _is_row(row := split(line, mark))]
    table = Table(mark, start, [], [first, first + 1, first + 2], [1.0] * 3)
    if not body:
        return table
    stated = _STATED.search("\n".join(lines[:start]))
    unit = stated[1].lower() if stated else ""
    table.metres = in_metres([""] * 3, unit)
    if (found := _heading(lines[:start], mark, len(body[0]))) is None:
        if _is_numbering(body):
            table.start += 1
            table.columns = [column + (not body[0][0]) for column in table.columns]
        return table
    index, names = found
    with at_line(index):
        table.names = _aligned(names, body, mark)
        table.columns = axis_columns(table.names)
        units = [name_and_unit(table.names[column])[1] for column in table.columns]
        for below in range(index + 1, start):
            cells = split(bare[below], mark)
            if any(map(is_number, cells)) or "#" in bare[below]:  # a faulty row
                table.start = below
                break
            if len(cells) > max(table.columns) and not set("".join(cells)) <= set("-=:"):
                units = [
                    own or cells[column].strip("()[] ").lower()
                    for own, column in zip(units, table.columns, strict=True)
                ]
        table.metres = in_metres(units, unit)
    return table


def _first_row(lines: Sequence[str], mark: str, begins_row: Callable[[str], bool]) -> int:
    """A line with two numbers is a title if a heading follows, and otherwise a faulty row."""
    first = len(lines)
    for index, line in enumerate(lines):
        cells = split(uncommented(line), mark)
        if (cells[1:] and begins_row(cells[0])) or _is_row(cells):
            first = min(first, index)
            if sum(map(is_number, cells)) > 2:
                break
        elif len(axes_named(split(_OPENING.sub("", line), mark))) == 3:
            first = len(lines)
    return first


def _fit(lines: Sequence[str], mark: str) -> tuple[int, int]:
    counts = [sum(map(is_number, split(line, mark))) for line in lines]
    return sum(count >= 3 for count in counts), sum(count >= 2 for count in counts)


def _is_row(cells: Sequence[str]) -> bool:
    """Be it sound or not: a faulty row must not pass for a title."""
    numbers = sum(map(is_number, cells))
    return (numbers >= 3 and 3 * numbers > len(cells) / 2) or (numbers == 2 and len(cells) <= 4)


def _is_numbering(body: Sequence[list[str]]) -> bool:
    """Whether the first row is the 0,1,2 with which pandas heads columns that have no names."""
    cells = body[0][not body[0][0] :]
    if cells != [str(n) for n in range(len(cells))] or len(cells) < 3 or len(body) < 2:
        return False
    return not body[0][0] or all(re.search("[.,e]", row[-1]) for row in body[1:])


def _heading(above: Sequence[str], mark: str, width: int) -> tuple[int, list[str]] | None:
    """The line that names the most axes, or else the last that has a word for each column."""
    candidates = []
    for index, line in enumerate(above):
        comment = bool(_OPENING.match(line))
        text = re.sub(r"^(?:columns|fields|format):? ", "", _OPENING.sub("", line), flags=re.I)
        ways = (split(_REMARK.sub("", text), one) for one in (mark, *"\t;|, "))
        cells = max(ways, key=lambda cells: len(axes_named(cells)))
        cells = cells[1:] if comment and len(cells) > width and not cells[0] else cells
        axes = len(axes_named(cells))
        fits = width - 1 <= len(cells) <= width and len(cells) > 2
        fits = fits and not any(map(is_number, cells)) and (len(cells) == width or mark != " ")
        if comment or len(cells) < width:  # it may well be prose
            fits = fits and (axes > 0 or (mark != " " and " " not in "".join(cells)))
        prose = comment and len(cells) > width + 1
        if fits or (axes > 1 and not prose) or (axes == 3 and _in_other_order(cells)):
            candidates.append((axes, len(cells) == width, index, cells))
    return max(candidates)[2:] if candidates else None


def _in_other_order(cells: Sequence[str]) -> bool:
    axes = axes_named(cells)
    return not axes["x"] < axes["y"] < axes["z"]


def _aligned(names: list[str], body: Sequence[list[str]], mark: str) -> list[str]:
    width = len(body[0])
    if width == len(names) + 1 and counts_up([row[0] for row in body]):
        return ["", *names]  # R gives its row numbers no heading
    if (width > len(names) and mark == ",") or (width < len(names) and mark == " "):
        advice = "Write decimals with a point" if mark == "," else "Use no spaces within a name"
        raise InputError(
            f"the heading has {len(names)} columns, and the first row has {width}. {advice}, "
            "and give every column a heading."
        )
    return names


def counts_up(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and any(
        list(cells) == [str(n) for n in range(first, first + len(cells))] for first in (0, 1)
    )


def thousands_mark(cells: Iterable[str]) -> str:
    """A comma, a point or nothing. Any other comma in these numbers is a decimal comma."""
    numbers = [re.sub(r"^[-+]|\s*[a-z]+$", "", cell) for cell in cells if is_number(cell)]
    for mark, other in (",.", ".,"):
        marked = [x for x in numbers if mark in x]
        grouped = rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?"
        if not marked or not all(re.fullmatch(grouped, x) for x in marked):
            continue
        if any(other in x or x.count(mark) > 1 for x in marked):
            return mark
        plain = [x for x in numbers if mark not in x and x.strip("0")]
        if mark == ".":  # a decimal point, unless 2.500 stands beside 500 or 2,5
            padded = any(x.endswith("0") for x in marked)
            plain = [x for x in plain if "," in x or (padded and len(x) == 3)]
        if plain:
            raise InputError(
                f"{marked[0]} is ambiguous beside {plain[0]}: its '{mark}' may mark decimals or "
                "thousands. Save the numbers without thousands marks, and with a decimal point."
            )
    return ""


def with_points(text: str, thousands: str) -> str:
    """Numbers as Python reads them."""
    return (text.replace(thousands, "") if thousands else text).replace(",", ".")
