"""Private copies of what users' functions are given.

Frames share arrays with caches, and through those with later trials and other solvers. A user's
function may change its arguments freely, since it gets copies. They are writable in every process,
though Ray hands its workers read-only arrays.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from inspect import getattr_static
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any, TypeVar

import numpy as np

_OUR_PACKAGES = ("scenarios.", "solvers.")
_IMMUTABLE = frozenset({type(None), bool, int, float, complex, str})
_FUNCTIONS = (FunctionType, MethodType, BuiltinMethodType, partial, type(cache(print)))

Value = TypeVar("Value")


def private_copy(value: Value) -> Value:
    """Copy a frame, an observation or an estimate, with all that can be reached from it.

    Unlike `copy.deepcopy`, this also covers the parts that are computed on demand: a function in
    it is replaced by one that returns copies. Objects of other libraries, such as a random
    generator, are passed on as they are.
    """
    copied: Value = _copy(value, {})
    return copied


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    """`copies` has what was copied so far, by the original's id, so that shared parts stay so."""
    kind: Any = type(value)
    if kind in _IMMUTABLE:
        return value
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, np.ndarray):
        copies[id(value)] = _copy_array(value)
        return copies[id(value)]
    if isinstance(value, tuple | list):
        items = [_copy(item, copies) for item in value]
        is_named_tuple = hasattr(value, "_fields")
        return kind(*items) if is_named_tuple else kind(items)
    if isinstance(value, dict):
        return {key: _copy(item, copies) for key, item in value.items()}
    if isinstance(value, _FUNCTIONS):
        return partial(_call_and_copy, value)
    if kind.__module__.startswith(_OUR_PACKAGES):
        copy = copies[id(value)] = object.__new__(kind)
        recomputed = _cached_properties(kind)
        for name, part in vars(value).items():
            if name not in recomputed:
                vars(copy)[name] = _copy(part, copies)
        return copy
    return value


def _copy_array(array: np.ndarray) -> np.ndarray:
    """Copy an array. A broadcast one stays broadcast, and so read-only: in full it can be huge."""
    is_repeated = [
        step == 0 and size > 1 for step, size in zip(array.strides, array.shape, strict=True)
    ]
    if not any(is_repeated):
        return array.copy(order="K")
    distinct = array[tuple(slice(1) if repeated else slice(None) for repeated in is_repeated)]
    return np.broadcast_to(distinct.copy(), array.shape)


def _call_and_copy(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    return private_copy(function(*arguments, **keywords))


@cache
def _cached_properties(kind: type) -> frozenset[str]:
    return frozenset(
        name for name in dir(kind) if isinstance(getattr_static(kind, name), cached_property)
    )
