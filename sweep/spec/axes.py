"""Reading the values of one axis, and the groups of axes that advance together."""

from collections.abc import Mapping
from typing import Any

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.parameters.items import split_items
from sweep.parameters.names import resolve
from sweep.parameters.values import parse_values
from sweep.spec.document import Entry
from sweep.spec.references import BUILT_IN_VALUES, data_files, names_or_files
from sweep.spec.spec import Spec

ROUNDING_ERROR_DB = 1e-12  # what a sum of steps in floating point leaves of 0 dB


def read_axis(spec: Spec, parameter: Parameter, entry: Entry, ends_only: bool = False) -> list[Any]:
    """Return the typed values of a parameter or an option. Files are added to the library.

    With `ends_only`, `a:b` gives a and b alone.
    """
    name = parameter.name
    if any(name in plugin.files for plugin in spec.plugins.values()):
        return data_files(spec, name, entry)
    if name in BUILT_IN_VALUES and name not in spec.options:
        return names_or_files(spec, name, entry)
    values = parse_values(parameter, entry.raw, in_file=entry.in_file, ends_only=ends_only)
    if parameter.unit == "dB":
        return [0.0 if abs(value) < ROUNDING_ERROR_DB else value for value in values]
    return values


def zip_groups(raw: Any) -> list[list[str]]:
    """Return the groups of names in `a,b`, `[a, b]` or `[[a, b], [c, d]]`."""
    if isinstance(raw, list | tuple):
        is_flat = all(isinstance(item, str) and "," not in item for item in raw)
        if not is_flat:
            return [split_items(group) for group in raw]
    return [split_items(raw)]


def read_zip(spec: Spec, raw: Any, known: Mapping[str, Parameter]) -> list[list[str]]:
    """Return the groups of `zip`, checked against the sweep's axes."""
    groups = [[resolve(name, known).name for name in group] for group in zip_groups(raw)]
    names = [name for group in groups for name in group]
    for name in names:
        if name not in spec.axes:
            raise InputError(f"zip names {name}, which has no values. Give it some.")
        if names.count(name) > 1:
            raise InputError(f"zip names {name} twice. An axis can be in one group only.")
    for group in groups:
        if len({len(spec.axes[name]) for name in group}) > 1:
            counts = ", ".join(f"{name} has {len(spec.axes[name])}" for name in group)
            raise InputError(f"Zipped axes need equally many values, but {counts}.")
    return groups
