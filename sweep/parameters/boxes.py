"""Values that are written as their sides: grids, rooms and antenna arrays."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from scenarios.errors import InputError
from scenarios.scenario import array_shape, grid_shape, room_size
from sweep.messages import notify
from sweep.parameters.items import split_items, split_loosely

_ARRAY = re.compile(r"(?<![\w.])([1-9]\d{0,3})\s*[x×*]\s*([1-9]\d{0,3})(?![\w.])", re.I)


def boxes(name: str, raw: object, in_file: bool, span: Callable[[str], Sequence[Any]]) -> list[str]:
    """Grids or rooms, each written as one side or as three. `span` expands a range of sides."""
    text = re.sub(r"\s*[x×*]\s*", "x", raw, flags=re.I) if isinstance(raw, str) else None
    if name == "room_m":
        for written in raw if isinstance(raw, list | tuple) else [text]:
            _refuse_decimal_commas(str(written), in_file or text is None)
    items = [re.sub(r"\.0+$", "", item) for item in _box_items(raw if text is None else text)]
    if len(items) == 3 and all(re.fullmatch(r"\d*\.?\d+", item, re.ASCII) for item in items):
        typed, one, sides = ",".join(items), "x".join(items), list(map(float, items))
        what = "grid" if name == "grid" else "room"
        if len(set(sides)) < 3:
            raise InputError(f"{name}={typed} would be three cubes. For one {what}, write {one}.")
        if sides != sorted(sides) or not (in_file or (text or "").strip()[:1].isdecimal()):
            notify(f"Note: {name}={typed} is three cubes. For one {what}, write {name}={one}.")
    found = [str(box) for item in items for box in (span(item) if ":" in item else [item])]
    read = grid_shape if name == "grid" else room_size
    return ["x".join(f"{side:.12g}" for side in read(box)) for box in found]


def _refuse_decimal_commas(text: str, in_file: bool) -> None:
    """A comma between digits parts two rooms only if both have three sides, or both have one."""
    for word in re.split(r"[\s;]+", text.strip()):
        sides = {part.lower().count("x") for part in word.strip(",").split(",")}
        pair = in_file and re.fullmatch(r"\d+,\d+m?", word)
        if re.search(r"(?<![.\d])\d+,\d+(?![.\d])", word) and (pair or sides not in ({0}, {2})):
            raise InputError(
                f"room_m={text.strip()} is ambiguous: a comma may be a decimal comma. Write "
                "decimals with a point, as in 5x4x2.5, and several rooms as 5x4x3,4x4x4."
            )


def _box_items(raw: object) -> list[str]:
    """Three sides in a list of their own are one box."""
    if isinstance(raw, list | tuple):
        raw = [
            "x".join(split_items(item)) if isinstance(item, list | tuple) else item for item in raw
        ]
        raw = [re.sub(r"\s*[xX×]\s*", "x", item) for item in split_items(raw)]
    return split_loosely(raw)


def array_size(raw: object) -> object:
    """With the number of antennas for each array that is written as 4x4."""
    if isinstance(raw, list | tuple):
        return [array_size(item) for item in raw]
    return _ARRAY.sub(_antennas, raw) if isinstance(raw, str) else raw


def _antennas(sides: re.Match[str]) -> str:
    count = int(sides[1]) * int(sides[2])
    columns, rows = array_shape(count)
    if rows != int(sides[2]):
        notify(
            f"Note: antennas={sides[0]} is {count} antennas, which a room arranges {columns} "
            f"wide by {rows} high. For another shape, list the antennas in a layout file."
        )
    return str(count)


def note_repeats(counts: Sequence[int]) -> None:
    """MATLAB's toolboxes write an array's size as [4, 4]."""
    if len(counts) == 2 and counts[0] == counts[1]:
        side = counts[0]
        notify(
            f"Note: antennas=[{side}, {side}] is a list of values, so each AP has {side} antennas. "
            f"For a {side}×{side} array, write antennas={side}x{side}."
        )
