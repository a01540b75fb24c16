"""The names that users' functions bring to a sweep: their options, and their metrics' columns."""

import os
from collections.abc import Mapping

from scenarios.errors import InputError
from scenarios.worlds import WITH_GEOMETRY
from sweep.messages import notify
from sweep.parameters.declared import NAMES, PARAMETERS, fold
from sweep.parameters.names import SHARED, is_taken
from sweep.plugins.plugin import Plugin
from sweep.spec.document import Entry
from sweep.spec.sources import PRESET_FOLDER
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS

_COLUMNS = {name for metric in METRICS.values() for name in metric.columns} | {"unseen_voxels"}


def admit(spec: Spec, plugin: Plugin) -> None:
    twin = spec.plugins.get(plugin.label, plugin)
    if (twin.role, twin.sources.digest) != (plugin.role, plugin.sources.digest):
        raise InputError(f"Two different {plugin.role}s are called {plugin.label}. Rename one.")
    for name, option in plugin.options.items():
        if is_taken(name) or (name in SHARED and name in plugin.files):
            raise InputError(f"{plugin.label}: the option name '{name}' is taken. Rename it.")
        for other in (o for o in spec.plugins.values() if name in o.options and name not in SHARED):
            here, there = (_type(one, name) for one in (plugin, other))
            if here != there:
                raise InputError(
                    f"{plugin.label}: '{name}' is {here} here and {there} in another "
                    f"{other.role}. Give both one type, or rename one."
                )
            # A solver's own default must not change the frames, or how they are scored.
            together = other.role != plugin.role or plugin.role == "metric"
            if together and _default(other, name) != _default(plugin, name):
                raise InputError(
                    f"{plugin.label} and {other.label} share the option '{name}', with different "
                    f"defaults ({option.default} here). Give both one default, or rename one."
                )
    spec.plugins.setdefault(plugin.label, plugin)


def _type(plugin: Plugin, name: str) -> str:
    return "Path" if name in plugin.files else plugin.options[name].kind.__name__


def _default(plugin: Plugin, name: str) -> object:
    return plugin.files.get(name, plugin.options[name].default)


def review_options(spec: Spec, entries: Mapping[str, Entry]) -> None:
    for plugin in spec.plugins.values():
        for name in plugin.options:
            _review(spec, plugin, name, entries.get(name))
    names = [fold(plugin.name) for plugin in spec.with_role("metric")]
    for plugin, name in zip(spec.with_role("metric"), names, strict=True):
        others = {*NAMES, *_COLUMNS, *map(fold, spec.options), "wins", "losses", "sign_p"}
        others |= {other + end for other in names for end in ("_low", "_high")}
        if names.count(name) > 1 or name in others or is_taken(name) or not name.isidentifier():
            raise InputError(
                f"{plugin.label}: a metric's name is that of its column, and '{plugin.name}' is "
                "taken. Rename the function."
            )


def _review(spec: Spec, plugin: Plugin, name: str, entry: Entry | None) -> None:
    option, plain = plugin.options[name], fold(name)
    if name in SHARED:
        if name not in spec.axes and (value := PARAMETERS[name].default) != option.default:
            notify(f"Note: {plugin.label} gets {name}={value}, not its own default.")
        return
    # Names that came after rooms did stay free there too, unless a preset sets them.
    built_in = PARAMETERS.get(plain) or METRICS.get(plain)
    preset = entry is not None and entry.base == PRESET_FOLDER
    needed = built_in and (built_in.since < 3 or preset) and spec.meets(WITH_GEOMETRY)
    if needed or plain in spec.controls.stop_on:
        raise InputError(f"{plugin.label}: this sweep needs the name '{name}'. Rename that option.")
    if plain in NAMES and name in spec.axes:
        notify(
            f"Note: {name} sets the option of {plugin.label}, and not the built-in {name}. "
            "To set that, rename the option."
        )
    values = spec.axes.get(name, [option.default]) if option.kind is str else []
    if name not in plugin.files and any(value and os.path.isfile(value) for value in values):
        notify(
            f"Note: {name} of {plugin.label} names a file, which is neither sent to workers nor "
            f"watched for changes. Annotate the argument as `{name}: Path`."
        )
