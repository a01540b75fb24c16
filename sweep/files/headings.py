"""The names and units that a table's heading gives to x, y and z."""

import re
from collections.abc import Sequence

from scenarios.errors import InputError

_LENGTHS = {
    "m metre metres meter meters": 1.0,
    "cm centimetre centimetres centimeter centimeters": 0.01,
    "mm millimetre millimetres millimeter millimeters": 0.001,
    "km kilometre kilometres kilometer kilometers": 1000.0,
    "ft foot feet": 0.3048,
    "in inch inches": 0.0254,
}
METRES = {name: size for names, size in _LENGTHS.items() for name in names.split()}
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_PLACE = r"(?:p|pos|positions?|coords?|coordinates?|points?|loc|location|cent(?:re|er)|vertex|xyz)"
_AXIS = re.compile(rf"(?:{_PLACE} ?)*([xyz])(?: ?(?:{_PLACE}|axis))*")
_NUMBERED = re.compile(rf"{_PLACE} ?([0-3])")  # ParaView counts from 0, and MATLAB from 1
# These count only where no column has the axis's own letter.
_SURVEYED = {"east": "x", "easting": "x", "north": "y", "northing": "y"}
_SURVEYED |= dict.fromkeys(("up", "height", "elevation"), "z")


def name_and_unit(cell: str) -> tuple[str, str]:
    """In lower case, from such as `X (mm)`, `pos_x_m` or `x / cm`."""
    bracketed = _BRACKETS.search(cell := cell.lower())
    if bracketed and not bracketed[1].isdecimal():
        cell, unit = _BRACKETS.sub(" ", cell), bracketed[1].strip().removeprefix("in ")
        return " ".join(re.findall(r"[^\W_]+", cell)), unit
    words = re.findall(r"[^\W_]+", cell)
    unit = words.pop() if words and words[-1] in METRES else ""
    return " ".join(words).removesuffix(" in"), unit


def axes_named(cells: Sequence[str]) -> dict[str, list[int]]:
    """The columns that are named for each axis."""
    names = [name_and_unit(cell)[0] for cell in cells]
    numbers = {n: int(found[1]) for n, x in enumerate(names) if (found := _NUMBERED.fullmatch(x))}
    first = min(numbers.values(), default=0)
    axes: dict[str, list[int]] = {}
    for spelling in (
        {n: found[1] for n, x in enumerate(names) if (found := _AXIS.fullmatch(x))},
        {n: "xyz"[x - first] for n, x in numbers.items() if x - first < 3},
        {n: _SURVEYED[x] for n, x in enumerate(names) if x in _SURVEYED},
    ):
        for axis in set(spelling.values()) - set(axes):
            axes[axis] = [column for column, other in spelling.items() if other == axis]
    return axes


def axis_columns(cells: Sequence[str]) -> list[int]:
    axes, shown = axes_named(cells), ", ".join(cells)[:80]
    if missing := [axis for axis in "xyz" if axis not in axes]:
        raise InputError(
            f"'{shown}' names no {' and no '.join(missing)}. Head the columns of the coordinates "
            "x, y and z, each with its unit if that is not metres, as in x (mm)."
        )
    if twice := [axis for axis in "xyz" if len(axes[axis]) > 1]:
        raise InputError(f"'{shown}' names {twice[0]} twice. Rename or remove one of the columns.")
    return [axes[axis][0] for axis in "xyz"]


def in_metres(units: Sequence[str], default: str = "") -> list[float]:
    """The size of each axis's unit. `default` is for those that state none."""
    units = [unit or default for unit in units]
    if other := next((unit for unit in units if unit and unit not in METRES), None):
        raise InputError(f"'{other[:40]}' is not a known unit. Use m, cm, mm, km, ft or in.")
    sizes = [METRES.get(unit, 1.0) for unit in units]
    if not all(units) and set(sizes) != {1.0}:
        raise InputError("only some of x, y and z have a unit. Give each its own, as in x (mm).")
    return sizes
