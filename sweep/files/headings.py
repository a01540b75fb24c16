"""The names that a table's heading gives to x, y and z."""

import re
from collections.abc import Sequence

from scenarios.errors import InputError
from sweep.files.units import METRES

_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_WORD = re.compile(r"[^\W_]+")
_POSITION = (
    r"(?:p|pos|positions?|coords?|coordinates?|points?|loc|location|cent(?:re|er)|vertex|xyz)"
)
_LETTERED = re.compile(rf"(?:{_POSITION} ?)*([xyz])(?: ?(?:{_POSITION}|axis))*")
_NUMBERED = re.compile(rf"{_POSITION} ?([0-3])")  # ParaView counts from 0, and MATLAB from 1
_SURVEYORS = {
    "east": "x",
    "easting": "x",
    "north": "y",
    "northing": "y",
    "up": "z",
    "height": "z",
    "elevation": "z",
}


def name_and_unit(cell: str) -> tuple[str, str]:
    """Split a heading such as `X (mm)`, `pos_x_m` or `x / cm`, in lower case."""
    cell = cell.lower()
    bracketed = _BRACKETS.search(cell)
    if bracketed and not bracketed[1].isdecimal():
        name = " ".join(_WORD.findall(_BRACKETS.sub(" ", cell)))
        return name, bracketed[1].strip().removeprefix("in ")
    words = _WORD.findall(cell)
    unit = words.pop() if words and words[-1] in METRES else ""
    return " ".join(words).removesuffix(" in"), unit


def axes_named(cells: Sequence[str]) -> dict[str, list[int]]:
    """Return the columns that are named for each axis."""
    # Three ways of naming, each from a column to its axis. A later one counts only for an axis that
    # the earlier ones leave unnamed.
    by_letter = {}
    numbers = {}
    by_direction = {}
    for column, cell in enumerate(cells):
        name, _ = name_and_unit(cell)
        lettered = _LETTERED.fullmatch(name)
        numbered = _NUMBERED.fullmatch(name)
        if lettered:
            by_letter[column] = lettered[1]
        elif numbered:
            numbers[column] = int(numbered[1])
        elif name in _SURVEYORS:
            by_direction[column] = _SURVEYORS[name]
    first = min(numbers.values(), default=0)
    by_number = {column: "xyz"[n - first] for column, n in numbers.items() if n - first < 3}
    axes: dict[str, list[int]] = {}
    for naming in (by_letter, by_number, by_direction):
        for axis in set(naming.values()) - set(axes):
            axes[axis] = [column for column, named in naming.items() if named == axis]
    return axes


def axis_columns(cells: Sequence[str]) -> list[int]:
    """Return the columns of x, y and z. Refuse a heading that does not name each once."""
    axes = axes_named(cells)
    shown = ", ".join(cells)[:80]
    missing = [axis for axis in "xyz" if axis not in axes]
    if missing:
        raise InputError(
            f"'{shown}' names no {' and no '.join(missing)}. Head the columns of the coordinates "
            "x, y and z, each with its unit if that is not metres, as in x (mm)."
        )
    for axis in "xyz":
        if len(axes[axis]) > 1:
            raise InputError(f"'{shown}' names {axis} twice. Rename or remove one of the columns.")
    return [axes[axis][0] for axis in "xyz"]
