"""From a parameter's values as people type them to a list of typed, checked ones."""

from typing import Any

from scenarios.errors import InputError, unknown
from scenarios.parameter import Parameter
from sweep.parameters.boxes import array_size, note_repeats, read_boxes, read_corners
from sweep.parameters.commas import refuse_decimal_commas
from sweep.parameters.declared import NONE_WORDS, fold
from sweep.parameters.items import MAX_VALUES, split_items, split_loosely
from sweep.parameters.numbers import duration_in_seconds, read_number, typed_value
from sweep.parameters.ranges import read_numbers, too_many_values

_BOOLEANS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}


def parse_values(
    parameter: Parameter, raw: object, *, in_file: bool = False, ends_only: bool = False
) -> list[Any]:
    """Return the checked values of `raw`: text, a number, or a list of either.

    `in_file` says that it was written in a file, where `2,5` is more likely one number than on
    the command line. With `ends_only`, `a:b` gives a and b alone.
    """
    # A user's option has no help, and is not read as the parameter whose name it has taken.
    built_in = parameter.name if parameter.help else None
    if built_in in ("grid", "room_m"):
        return read_boxes(parameter.name, raw, in_file)
    if built_in == "scene_origin":
        return read_corners(raw)
    if built_in == "antennas":
        counts = _parse_numbers(parameter, array_size(raw), in_file, ends_only)
        note_repeats(counts)
        return counts
    if parameter.kind in (int, float):
        return _parse_numbers(parameter, raw, in_file, ends_only)
    return _parse_words(parameter, raw)


def is_span(raw: object) -> bool:
    """Whether `raw` is written `a:b`."""
    return isinstance(raw, str) and raw.count(":") == 1 and "," not in raw


def _is_none(parameter: Parameter, item: str) -> bool:
    return item.lower() in NONE_WORDS and parameter.default is None


def _parse_numbers(parameter: Parameter, raw: object, in_file: bool, ends_only: bool) -> list[Any]:
    if parameter.unit == "s" and isinstance(raw, str):
        raw = duration_in_seconds(parameter, raw)
    items = split_loosely(raw)
    refuse_decimal_commas(parameter, raw, items, in_file)
    _refuse_one_percent_sign(parameter, items)
    values: list[Any] = []
    for item in items:
        if _is_none(parameter, item):
            values.append(None)
        else:
            numbers = read_numbers(parameter, item, ends_only)
            values += [typed_value(parameter, number) for number in numbers]
        if len(values) > MAX_VALUES:
            raise too_many_values(parameter)
    return values


def _refuse_one_percent_sign(parameter: Parameter, items: list[str]) -> None:
    """In 1,2,5%, the sign may be meant for the whole list."""
    if parameter.unit != "%" or not items[-1].endswith("%") or any(":" in item for item in items):
        return
    last = read_number(parameter, items[-1])
    bare = [item for item in items if not item.endswith("%") and item.lower() not in NONE_WORDS]
    if any(read_number(parameter, item) > last for item in bare):
        raise InputError(
            f"{parameter.name}={','.join(items)} is ambiguous. Put % on every value, or on none."
        )


def _parse_words(parameter: Parameter, raw: object) -> list[Any]:
    """Read booleans, choices or free text. Only free text may hold spaces."""
    is_free_text = parameter.kind is str and not parameter.choices
    items = split_items(raw) if is_free_text else split_loosely(raw, words=True)
    if len(items) > MAX_VALUES:
        raise too_many_values(parameter)
    values: list[Any] = []
    for item in items:
        if _is_none(parameter, item):
            values.append(None)
        elif is_free_text:
            values.append(item)
        else:
            values.append(_choice(parameter, item))
    return values


def _choice(parameter: Parameter, item: str) -> Any:
    if parameter.kind is bool:
        by_word: dict[str, Any] = _BOOLEANS
    else:
        by_word = {fold(choice): choice for choice in parameter.choices}
    if fold(item) not in by_word:
        raise unknown(parameter.name, item, parameter.choices or ("true", "false"))
    return by_word[fold(item)]
