"""The values among which `tune` searches, and the candidates that it takes from them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

from scipy.stats import qmc

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.parameters.declared import NAMES
from sweep.parameters.names import resolve
from sweep.parameters.values import is_span
from sweep.spec.axes import read_axis
from sweep.spec.document import Entry, located
from sweep.spec.spec import Spec
from sweep.spec.variants import refuse_unless_settable

Settings = dict[str, Any]  # a value for each tuned name
Over = str | Mapping[str, Any] | Iterable[str]

DIGITS = 3  # a candidate's value is rounded to this many digits of its range, so it can be typed
EDGE_SHARE = 0.05  # of a range: a winner this near to an end may do better beyond it


@dataclass(frozen=True)
class Dimension:
    """One tuned name and its values: a list, or a range on a linear or a logarithmic scale."""

    parameter: Parameter
    scale: str  # "list", "linear" or "log"
    values: Sequence[Any]  # of a range, its two ends, the lower first

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def all_values(self) -> Sequence[Any] | None:
        """Every value that it can have, or None for a range of real numbers."""
        if self.scale == "list":
            return self.values
        if self.parameter.kind is int:
            return range(self.values[0], self.values[1] + 1)
        return None

    def pick(self, index: int, count: int) -> Any:
        """Return value number `index` of `count` evenly spread ones. A range's include its ends."""
        if self.scale == "list":
            return self.values[int((index + 0.5) / count * len(self.values))]
        low, high = self.values
        share = index / (count - 1)
        if self.scale == "log":
            value = low * (high / low) ** share
            width = value * min(math.log(high / low), 1)
        else:
            value = low + (high - low) * share
            width = high - low
        if self.parameter.kind is int:
            return round(value)
        if index in (0, count - 1):
            return low if index == 0 else high
        return round(value, DIGITS - math.ceil(math.log10(width))) + 0.0  # no -0.0

    def contains(self, value: Any) -> bool:
        if self.scale == "list":
            return value in self.values
        return value is not None and self.values[0] <= value <= self.values[1]

    def nearby_end(self, value: Any) -> Any:
        """Return the end of the range at which `value` lies, if valid values go on beyond it."""
        ends = self._open_ends()
        if self.scale == "list":
            return value if value in ends else None
        position = math.log if self.scale == "log" else float
        width = position(self.values[1]) - position(self.values[0])
        for end in ends:
            if abs(position(value) - position(end)) <= EDGE_SHARE * width:
                return end
        return None

    def _open_ends(self) -> list[Any]:
        parameter = self.parameter
        if parameter.kind not in (int, float) or parameter.choices or None in self.values:
            return []
        if self.scale == "list" and len(self.values) < 3:  # either of two is at an end
            return []
        ends = (min(self.values), max(self.values))
        return [end for end in ends if end not in (parameter.low, parameter.high)]


def read_space(spec: Spec, over: Over) -> list[Dimension]:
    """Read `over`: a mapping from names to their values, or texts such as "damping_v=0.5:0.98"."""
    space: dict[str, Dimension] = {}
    for entry in _entries(over):
        with located(entry):
            parameter = resolve(entry.name, NAMES | spec.options)
            refuse_unless_settable(spec, parameter.name)
            if parameter.name in space:
                raise InputError(f"--over names {parameter.name} twice. Keep one.")
            if len(set(spec.axes.get(parameter.name, ()))) > 1:
                raise InputError(
                    f"{parameter.name} is both an axis and tuned. Give its values to --over alone. "
                    "One value of it in the sweep sets the untuned solver."
                )
            space[parameter.name] = _read_dimension(spec, parameter, entry)
    if not space:
        raise InputError("There is nothing to tune. Add, say, --over damping_v=0.5:0.98.")
    return list(space.values())


def _entries(over: Over) -> list[Entry]:
    if isinstance(over, Mapping):
        return [Entry(str(name), raw) for name, raw in over.items()]
    entries = []
    for text in [over] if isinstance(over, str) else over or ():
        name, equals, raw = str(text).partition("=")
        if not equals or "=" in raw:
            raise InputError(
                f"--over {text} is not one name and its values. Write --over damping_v=0.5:0.98 "
                "for a range or --over rounds=1,2,4 for a list, with an --over for each name."
            )
        entries.append(Entry(name, raw))
    return entries


def _read_dimension(spec: Spec, parameter: Parameter, entry: Entry) -> Dimension:
    is_numeric = parameter.kind in (int, float) and not parameter.choices
    raw, scale = entry.raw, "list"
    if is_numeric and _is_pair_of_numbers(raw):
        raw = f"{raw[0]}:{raw[1]}"
    if is_numeric and isinstance(raw, str):
        prefix, _, ends = raw.strip().partition(":")
        if prefix.lower() == "log" and is_span(ends):
            raw, scale = ends, "log"
        elif is_span(raw):
            scale = "linear"
    values = read_axis(spec, parameter, entry._replace(raw=raw), ends_only=scale != "list")
    values = list(dict.fromkeys(values))
    if len(values) < 2:
        raise InputError(
            f"{parameter.name} has only one value to choose from. Give a range LOW:HIGH, or a list."
        )
    if scale == "log" and min(values) <= 0:
        raise InputError(f"Both ends of a log range of {parameter.name} must be above 0.")
    return Dimension(parameter, scale, values if scale == "list" else sorted(values))


def _is_pair_of_numbers(raw: object) -> bool:
    """From Python, a tuple of two numbers is a range, and a list is a list."""
    return isinstance(raw, tuple) and len(raw) == 2 and all(isinstance(x, Real) for x in raw)


def count_combinations(space: Sequence[Dimension]) -> float:
    """Return the number of different settings, which is infinite with a range of real numbers."""
    lists = [dimension.all_values for dimension in space]
    return math.prod(math.inf if values is None else len(values) for values in lists)


def all_combinations(space: Sequence[Dimension]) -> list[Settings]:
    names = [dimension.name for dimension in space]
    lists = [dimension.all_values or () for dimension in space]
    return [dict(zip(names, values, strict=True)) for values in product(*lists)]


def sobol_points(space: Sequence[Dimension], count: int) -> list[Settings]:
    """Return `count` settings, a power of two, that cover the space and each of its axes evenly.

    The points are not scrambled, so they are the same with every seed and every version of SciPy.
    On each axis they are then the multiples of 1 / count, each once.
    """
    unit_points = qmc.Sobol(len(space), scramble=False).random(count)
    return [
        {
            dimension.name: dimension.pick(round(coordinate * count), count)
            for dimension, coordinate in zip(space, point, strict=True)
        }
        for point in unit_points.tolist()
    ]
