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
_BRACKETED = re.compile(r"(?:\[(.*)\]|\((.*)\)|\{(.*)\})(?:\.?')?", re.S)  # MATLAB may add a '
# Between two numbers, and not within `15 dB`, `- 5` or `0 : 5`.
_NUMBER_GAP = re.compile(r"\s*;\s*|(?<=[\w%°.])\s+(?=[-+−–]?\.?\d)")
_WORD_GAP = re.compile(r"[\s;]+")


def split_items(raw: object) -> list[str]:
    """Return the items of text or of a list. Commas separate them only in text."""
    if isinstance(raw, str):
        text = raw.strip()
        if text.startswith("[") and text.endswith("]"):
            text = text[1:-1]
        items = text.removesuffix(",").split(",")
    else:
        items = [_as_text(value) for value in _without_rounding_errors(listed(raw))]
    items = [item.strip() for item in items]
    if not items or not all(items):
        raise InputError("A value is missing. Give one value, or several separated by commas.")
    return items


def split_loosely(raw: object, *, words: bool = False) -> list[str]:
    """As `split_items`, with MATLAB's and Python's lists too.

    A semicolon separates items, and so does a space between two numbers or, with `words`, any.
    """
    if isinstance(raw, str):
        raw = raw.strip().rstrip(";").rstrip()
        call = _CALL.fullmatch(raw)
        if call:
            function, arguments = call.groups()
            inside = arguments if function == "array" else _evaluate(function, arguments)
            return split_loosely(inside)
        raw = _without_brackets(raw)
    gap = _WORD_GAP if words else _NUMBER_GAP
    parts = [part.strip("'\"") for item in split_items(raw) for part in gap.split(item)]
    return split_items([part for part in parts if part])


def listed(raw: object) -> list[Any]:
    """Return the items of a sequence, or of a matrix's only row or column; else `[raw]`."""
    if not _is_sequence(raw):
        return [raw]
    sequence: Any = np.asarray(raw) if getattr(raw, "ndim", 1) > 1 else raw
    items = list(islice(sequence, MAX_VALUES + 1))
    if len(items) == 1 and _is_sequence(items[0]):
        return listed(items[0])
    if isinstance(sequence, np.ndarray) and sequence.size == len(items):
        return list(sequence.ravel())
    return items


def _is_sequence(raw: object) -> bool:
    is_one_value = isinstance(raw, str | bytes | Mapping) or getattr(raw, "ndim", 1) == 0
    return isinstance(raw, Iterable) and not is_one_value


def _without_brackets(text: str) -> str:
    bracketed = _BRACKETED.fullmatch(text)
    if bracketed is None:
        return text
    return _without_brackets("".join(bracketed.groups(default="")).strip())


def _without_rounding_errors(items: list[Any]) -> list[Any]:
    """Return evenly spaced floats as they were meant: arange(-1, 1, 0.2) holds −2.2e-16 for 0."""
    if len(items) < 3 or not all(isinstance(item, float | np.floating) for item in items):
        return items
    values = np.array(items, float)
    largest = abs(values).max()
    if not 1e-200 < largest < 1e200:  # the sums below would leave the range of floats
        return items
    digits = np.finfo(type(items[0])).precision
    # Each step adds a rounding error, so a long range may be further off than a short one.
    tolerance = 4 * largest * 10.0**-digits * max(10, len(items)) / 10
    if np.ptp(np.diff(values)) > tolerance:
        return items
    kept_digits = 2 * digits // 3
    decimals = kept_digits - int(np.floor(np.log10(largest))) - 1
    rounded = [round(value, decimals) for value in values.tolist()]
    return rounded if abs(values - rounded).max() <= tolerance else items


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    # A NumPy float stays one: a float32 prints as it was typed, and as a Python float would not.
    if getattr(value, "ndim", None) == 0 and not isinstance(value, np.floating):
        value = value.item()
    if value is None or isinstance(value, str | numbers.Real | os.PathLike):
        return str(value)
    if callable(value):
        return label_of(value)
    raise InputError(f"Expected a value or a flat list of values, not {type(value).__name__}.")


def _evaluate(function: str, arguments: str) -> np.ndarray:
    """Return what a call such as linspace(0, 10, 3) gives. Only its numbers are read."""
    try:
        given = [float(argument) for argument in arguments.replace("−", "-").split(",")]
        if function.endswith("range") and len(given) <= 3:
            start = given[0] if len(given) > 1 else 0
            stop = given[1] if len(given) > 1 else given[0]
            step = given[2] if len(given) > 2 else 1
            if (stop - start) / step <= MAX_VALUES:
                return np.arange(start, stop, step, dtype=float)
        elif len(given) == 3:
            start, stop, count = given
            if count <= MAX_VALUES and count.is_integer():
                with np.errstate(all="ignore"):
                    return np.asarray(getattr(np, function)(start, stop, int(count)))
    except (ValueError, ArithmeticError):
        pass
    raise InputError(
        f"{function}({arguments[:60]}) is not supported. Give it three plain numbers, for at most "
        f"{MAX_VALUES:,} values, or write START:STEP:END."
    )
