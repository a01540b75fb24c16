"""Values that are written with x between their parts: grids, rooms, corners and antenna arrays."""

import re
from collections.abc import Iterable, Sequence

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from scenarios.scenario import array_shape, grid_shape, room_size, scene_corner
from sweep.messages import notify
from sweep.parameters.commas import refuse_decimal_commas_in_rooms
from sweep.parameters.items import split_items, split_loosely
from sweep.parameters.ranges import read_numbers

_TIMES = re.compile(r"\s*[x×*]\s*", re.I)
_PLAIN_NUMBER = re.compile(r"[-+−]?\d*\.?\d+", re.ASCII)
_ARRAY = re.compile(r"(?<![\w.])([1-9]\d{0,3})\s*[x×*]\s*([1-9]\d{0,3})(?![\w.])", re.I)


def read_boxes(name: str, raw: object, in_file: bool) -> list[str]:
    """Read the values of `grid` or `room_m`, each written as one side, three sides or a range."""
    if isinstance(raw, str):
        raw = _TIMES.sub("x", raw)
    if name == "room_m" and isinstance(raw, str):
        refuse_decimal_commas_in_rooms(raw, in_file)
    elif name == "room_m" and isinstance(raw, list | tuple):
        for item in raw:
            if isinstance(item, str):
                refuse_decimal_commas_in_rooms(item, in_file=True)
    items = [re.sub(r"\.0+$", "", item) for item in _box_items(raw)]
    if _are_three_numbers(items):
        is_bare_list = isinstance(raw, str) and raw.strip()[:1].isdecimal()
        _question_three_cubes(name, items, usual_for_a_list=in_file or is_bare_list)

    side = Parameter(name=name, kind=int if name == "grid" else float, default=None)
    boxes: list[str] = []
    for item in items:
        if ":" in item:
            boxes += map(str, read_numbers(side, item))
        else:
            boxes.append(item)
    sides_of = grid_shape if name == "grid" else room_size
    return [_written(sides_of(box)) for box in boxes]


def read_corners(raw: object) -> list[str]:
    """Read the values of `scene_origin`. Three bare numbers are one point."""
    items = _box_items(_TIMES.sub("x", raw) if isinstance(raw, str) else raw)
    if _are_three_numbers(items):
        items = ["x".join(items)]
    return [_written(scene_corner(item)) for item in items]


def _written(sides: Iterable[float]) -> str:
    return "x".join(f"{side + 0.0:.12g}" for side in sides)


def _are_three_numbers(items: list[str]) -> bool:
    return len(items) == 3 and all(map(_PLAIN_NUMBER.fullmatch, items))


def _question_three_cubes(name: str, items: list[str], usual_for_a_list: bool) -> None:
    """Three numbers are three cubes, but may have been meant as the sides of one box."""
    typed, as_one = ",".join(items), "x".join(items)
    sides = [float(item.replace("−", "-")) for item in items]
    what = "grid" if name == "grid" else "room"
    if len(set(sides)) < 3:
        raise InputError(f"{name}={typed} would be three cubes. For one {what}, write {as_one}.")
    if sides != sorted(sides) or not usual_for_a_list:
        notify(f"Note: {name}={typed} is three cubes. For one {what}, write {name}={as_one}.")


def _box_items(raw: object) -> list[str]:
    """Split a list of boxes. Three sides in a list of their own are one box."""
    if not isinstance(raw, list | tuple):
        return split_loosely(raw)
    joined = [
        "x".join(split_items(item)) if isinstance(item, list | tuple) else item for item in raw
    ]
    return split_loosely([re.sub(r"\s*[xX×]\s*", "x", item) for item in split_items(joined)])


def array_size(raw: object) -> object:
    """Return `raw` with each array that is written as 4x4 replaced by its number of antennas."""
    if isinstance(raw, list | tuple):
        return [array_size(item) for item in raw]
    if isinstance(raw, str):
        return _ARRAY.sub(_count_antennas, raw)
    return raw


def _count_antennas(written: re.Match[str]) -> str:
    written_columns, written_rows = int(written[1]), int(written[2])
    count = written_columns * written_rows
    columns, rows = array_shape(count)
    if rows != written_rows:
        notify(
            f"Note: antennas={written[0]} is {count} antennas, which a room arranges {columns} "
            f"wide by {rows} high. For another shape, list the antennas in a layout file."
        )
    return str(count)


def note_repeats(counts: Sequence[int]) -> None:
    """MATLAB's toolboxes write an array's size as [4, 4], which here is a list."""
    if len(counts) == 2 and counts[0] == counts[1]:
        side = counts[0]
        notify(
            f"Note: antennas=[{side}, {side}] is a list of values, so each AP has {side} antennas. "
            f"For a {side}×{side} array, write antennas={side}x{side}."
        )
