"""A list as people give it, in text or from Python, split into the text of its items."""

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from scenarios.errors import InputError
from sweep.plugins.functions import label_of

MAX_VALUES = 100_000  # on one axis
_CALL = re.compile(r"(?:np\.|numpy\.)?(a?range|linspace|logspace|geomspace|array)\((.*)\)")
# Between two numbers, and not within `15 dB`, `- 5` or `0 : 5`.
_NUMBER_GAP = re.compile(r"\s*;\s*|(?<=[\w%°.])\s+(?=[-+−–]?\.?\d)")
_WORD_GAP = re.compile(r"[\s;]+")


def split_items(raw: object) -> list[str]:
    """Commas separate the items in text, but not in a list's items."""
    if isinstance(raw, str):
        text = raw.strip()
        items = (text[1:-1] if text[:1] + text[-1:] == "[]" else text).removesuffix(",").split(",")
    else:
        items = list(map(_text, _without_noise(listed(raw))))
    items = [item.strip() for item in items]
    if not items or not all(items):
        raise InputError("A value is missing. Give one value, or several separated by commas.")
    return items


def split_loosely(raw: object, *, words: bool = False) -> list[str]:
    """As `split_items`, with MATLAB's and Python's lists too. A space may part two items."""
    if isinstance(raw, str):
        raw = raw.strip().rstrip(";").rstrip()
        if call := _CALL.fullmatch(raw):
            return split_loosely(call[2] if call[1] == "array" else _called(call[1], call[2]))
        while brackets := re.fullmatch(r"(?:\[(.*)\]|\((.*)\)|\{(.*)\})(?:\.?')?", raw, re.S):
            raw = "".join(filter(None, brackets.groups())).strip()
    gap = _WORD_GAP if words else _NUMBER_GAP
    parts = [part.strip("'\"") for item in split_items(raw) for part in gap.split(item)]
    return split_items([part for part in parts if part])


def listed(raw: object) -> list[Any]:
    """The items of a sequence, also of a row or a column of a matrix; anything else is one item."""
    if not _is_sequence(raw):
        return [raw]
    sequence: Any = np.asarray(raw) if getattr(raw, "ndim", 1) > 1 else raw
    items = list(islice(sequence, MAX_VALUES + 1))
    if len(items) == 1 and _is_sequence(items[0]):
        return listed(items[0])
    column = isinstance(sequence, np.ndarray) and sequence.size == len(items)
    return list(sequence.ravel()) if column else items


def _is_sequence(raw: object) -> bool:
    whole = isinstance(raw, str | bytes | Mapping) or getattr(raw, "ndim", 1) == 0
    return isinstance(raw, Iterable) and not whole


def _without_noise(items: list[Any]) -> list[Any]:
    """Evenly spaced floats, as meant: arange(-1, 1, 0.2) holds −2.2e-16 for 0."""
    if len(items) < 3 or not all(isinstance(item, float | np.floating) for item in items):
        return items
    values = np.array(items, float)
    if not 1e-200 < (size := abs(values).max()) < 1e200:
        return items
    digits = np.finfo(type(items[0])).precision
    noise = size * 10.0**-digits * max(10, len(items)) / 10
    if np.ptp(np.diff(values)) > 4 * noise:
        return items
    places = 2 * digits // 3 - int(np.floor(np.log10(size))) - 1
    rounded = [round(value, places) for value in values.tolist()]
    return rounded if abs(values - rounded).max() <= 4 * noise else items


def _text(value: Any) -> str:
    if getattr(value, "ndim", None) == 0:
        value = value[()] if isinstance(value, np.ndarray) else value
        # A float32 prints as it was typed, and as a Python float it would not.
        value = value if isinstance(value, np.floating) else value.item()
    if value is None or isinstance(value, str | numbers.Real | os.PathLike):
        return str(value)
    if callable(value):
        return label_of(value)
    raise InputError(f"Expected a value or a flat list of values, not {type(value).__name__}.")


def _called(function: str, arguments: str) -> np.ndarray:
    """What MATLAB or NumPy would give. Nothing is evaluated but the numbers."""
    try:
        given = [float(argument) for argument in arguments.replace("−", "-").split(",")]
        if function.endswith("range") and len(given) <= 3:
            start, stop, step = [0, *given, 1] if len(given) == 1 else [*given, 1][:3]
            if (stop - start) / step <= MAX_VALUES:
                return np.arange(start, stop, step, dtype=float)
        elif len(given) == 3 and given[2] <= MAX_VALUES and given[2].is_integer():
            with np.errstate(all="ignore"):
                return np.asarray(getattr(np, function)(given[0], given[1], int(given[2])))
    except (ValueError, ArithmeticError):
        pass
    raise InputError(
        f"{function}({arguments[:60]}) is not supported. Give it three plain numbers, for at most "
        f"{MAX_VALUES:,} values, or write START:STEP:END."
    )
