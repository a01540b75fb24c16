"""The lines of a text table: their comments, their cells, and how they write numbers."""

import csv
import re
from collections.abc import Iterable, Sequence

from scenarios.errors import InputError
from sweep.files.units import METRES

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?<!,)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
    rf" ?(?:{'|'.join(METRES)})?",
    re.I,
)
# What begins a comment line. A # may also begin a spreadsheet's #REF! or #N/A.
COMMENT_START = re.compile(r'^\s*"?(?:#(?![A-Z/0]+[!?]|N/A)|//|%|```)+ *')
# What begins a comment at the end of a line. A # may also be part of a name, such as Node #1.
_TRAILING_COMMENT_START = re.compile(r"\s#\s|(?<=\d) *#")
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])?')  # x (mm) is one


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, in any usual notation and perhaps with a unit."""
    return len(cell) < 64 and bool(_NUMBER.fullmatch(cell))


def has_three_numbers(text: str) -> bool:
    """Tell whether a text could hold a position, whatever separates its cells."""
    return sum(map(is_number, re.split(r'[\s,;|"]+', text))) >= 3


def uncommented(line: str) -> str:
    """Return a line without its comment, which may be all of it."""
    return "" if COMMENT_START.match(line) else without_trailing_comment(line)


def without_trailing_comment(line: str) -> str:
    """A # that comes before a row's numbers is part of a name, as in `AP 1 #2,0,2,2.5`."""
    if "#" not in line:
        return line
    for mark in _TRAILING_COMMENT_START.finditer(line):
        before = line[: mark.start()]
        if has_three_numbers(before) or not has_three_numbers(line[mark.end() :]):
            return before
    return line


def split(line: str, separator: str) -> list[str]:
    """Return the cells, without the empty ones at the end. A space stands for any white space."""
    if separator == " ":
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_row(cells: Sequence[str]) -> bool:
    """Tell whether cells are meant as a position, sound or not: a faulty row is no title."""
    numbers = sum(map(is_number, cells))
    if numbers == 2:
        return len(cells) <= 4
    return numbers >= 3 and numbers > len(cells) / 6


def counts_up(cells: Sequence[str]) -> bool:
    """Tell whether the cells are 0, 1, 2 and so on, or 1, 2, 3 and so on."""
    if len(cells) < 2 or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def thousands_mark(cells: Iterable[str]) -> str:
    """Return the comma or the point that groups thousands in these numbers, or nothing.

    Any other comma in them is a decimal comma.
    """
    numbers = [re.sub(r"^[-+]|\s*[a-z]+$", "", cell) for cell in cells if is_number(cell)]
    for mark, decimal_mark in (",.", ".,"):
        marked = [number for number in numbers if mark in number]
        grouped = rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{decimal_mark}\d*)?"
        if not marked or not all(re.fullmatch(grouped, number) for number in marked):
            continue
        if any(decimal_mark in number or number.count(mark) > 1 for number in marked):
            return mark
        unmarked = [number for number in numbers if mark not in number and number.strip("0")]
        if mark == ".":  # a decimal point, unless 2.500 stands beside 500 or 2,5
            is_padded = any(number.endswith("0") for number in marked)
            unmarked = [x for x in unmarked if "," in x or (is_padded and len(x) == 3)]
        if unmarked:
            raise InputError(
                f"{marked[0]} is ambiguous beside {unmarked[0]}: its '{mark}' may mark decimals or "
                "thousands. Save the numbers without thousands marks, and with a decimal point."
            )
    return ""


def with_decimal_points(text: str, thousands: str) -> str:
    """Write numbers as Python reads them, where `thousands` is from `thousands_mark`."""
    if thousands:
        text = text.replace(thousands, "")
    return text.replace(",", ".")
