"""Declaring a sweepable parameter: one declaration drives validation, help, schema and docs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

# The types that a parameter can have, by name.
KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}


class Condition(NamedTuple):
    """When a parameter has an effect, or a metric has a value. Elsewhere its column is null."""

    parameter: str  # the one that decides
    holds: Callable[[Any], bool]  # for a value of that parameter
    text: str  # such as "with channels=room"
    otherwise: "Condition | None" = None  # another, which is enough too

    @property
    def alternatives(self) -> list["Condition"]:
        """This condition and those that may stand in for it. Any one of them is enough."""
        if self.otherwise is None:
            return [self]
        return [self, *self.otherwise.alternatives]


def applies(only: Condition | None, row: Mapping[str, Any]) -> bool:
    """Whether the parameter values in `row` meet a condition. None is always met."""
    if only is None:
        return True
    for condition in only.alternatives:
        value = row.get(condition.parameter)
        if value is not None and condition.holds(value):
            return True
    return False


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """A parameter's type, default and valid values. Both limits are inclusive."""

    name: str
    kind: type
    default: Any
    help: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[Any, ...] = ()
    aliases: tuple[str, ...] = ()
    unit: str = ""  # such as "dB" or "Hz"; or "%" for a fraction that may be typed as one
    only: Condition | None = None  # None: it always applies
    since: int = 2  # the run format that added its column


def declare(default: Any, help: str, *, kind: type | None = None, **rules: Any) -> Any:
    """A dataclass field that is also a parameter. `rules` are fields of `Parameter`."""
    return field(default=default, metadata={"help": help, "kind": kind or type(default), **rules})


def parameters_of(cls: type) -> dict[str, Parameter]:
    """The parameters that a dataclass declares, in order. Its plain fields are left out."""
    return {
        one.name: Parameter(name=one.name, default=one.default, **one.metadata)
        for one in fields(cls)
        if one.metadata
    }
