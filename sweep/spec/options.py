"""The names that users' functions bring to a sweep: their options, and their metrics' columns."""

import os

from scenarios.errors import InputError
from scenarios.worlds import WITH_GEOMETRY
from sweep.messages import notify
from sweep.parameters.declared import NAMES, PARAMETERS, fold
from sweep.parameters.names import SHARED, is_taken
from sweep.plugins.plugin import Plugin
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS

LAST_FORMAT_NEEDED_IN_ROOMS = 2  # in a room, no option may take a name that is as old as this
LAST_FORMAT_BARRED_TO_METRICS = 3  # a user's metric may take any built-in name that came later
_COMPARISON_COLUMNS = ("wins", "losses", "sign_p")


def admit(spec: Spec, plugin: Plugin) -> None:
    """Add a user's function to the sweep, unless its label or its options clash with others."""
    namesake = spec.plugins.get(plugin.label, plugin)
    if _identity(namesake) != _identity(plugin):
        raise InputError(f"Two different {plugin.role}s are called {plugin.label}. Rename one.")
    for name in plugin.options:
        if is_taken(name) or (name in SHARED and name in plugin.files):
            raise InputError(f"{plugin.label}: the option name '{name}' is taken. Rename it.")
        for other in spec.plugins.values():
            if name in other.options and name not in SHARED:
                _check_common_option(name, plugin, other)
    spec.plugins.setdefault(plugin.label, plugin)


def _identity(plugin: Plugin) -> tuple[str, str, str]:
    return plugin.role, plugin.sources.digest, plugin.sources.outside_digest


def _check_common_option(name: str, plugin: Plugin, other: Plugin) -> None:
    """Two functions may share an option, which has one column and one value in a trial."""
    here, there = _type_name(plugin, name), _type_name(other, name)
    if here != there:
        raise InputError(
            f"{plugin.label}: '{name}' is {here} here and {there} in another "
            f"{other.role}. Give both one type, or rename one."
        )
    # A solver's own default must not change the frames, or how they are scored.
    in_one_trial = other.role != plugin.role or plugin.role == "metric"
    if in_one_trial and _default(other, name) != _default(plugin, name):
        raise InputError(
            f"{plugin.label} and {other.label} share the option '{name}', with different "
            f"defaults ({plugin.options[name].default} here). Give both one default, or rename one."
        )


def _type_name(plugin: Plugin, name: str) -> str:
    return "Path" if name in plugin.files else plugin.options[name].kind.__name__


def _default(plugin: Plugin, name: str) -> object:
    return plugin.files.get(name, plugin.options[name].default)


def review_options(spec: Spec) -> None:
    """Once the whole sweep is read: refuse the names that it needs, and note surprises."""
    for plugin in spec.plugins.values():
        for name in plugin.options:
            if name in SHARED:
                _review_shared_option(spec, plugin, name)
            else:
                _review_own_option(spec, plugin, name)
    _review_metric_names(spec)


def _review_shared_option(spec: Spec, plugin: Plugin, name: str) -> None:
    value = PARAMETERS[name].default
    is_given = name in spec.axes or any(name in one.fixed for one in spec.variants.values())
    if not is_given and value != plugin.options[name].default:
        notify(f"Note: {plugin.label} gets {name}={value}, not its own default.")


def _review_own_option(spec: Spec, plugin: Plugin, name: str) -> None:
    if _is_needed(spec, name):
        raise InputError(f"{plugin.label}: this sweep needs the name '{name}'. Rename that option.")
    if fold(name) in NAMES and name in spec.axes:
        notify(
            f"Note: {name} sets the option of {plugin.label}, and not the built-in {name}. "
            "To set that, rename the option."
        )
    option = plugin.options[name]
    if option.kind is str and name not in plugin.files:
        values = spec.axes.get(name, [option.default])
        if any(value and os.path.isfile(value) for value in values):
            notify(
                f"Note: {name} of {plugin.label} names a file, which is neither sent to workers "
                f"nor watched for changes. Annotate the argument as `{name}: Path`."
            )


def _is_needed(spec: Spec, name: str) -> bool:
    """Whether the sweep needs the built-in parameter or metric that has this option's name."""
    folded = fold(name)
    if folded in spec.controls.stop_on or folded in spec.scores:
        return True
    built_in = PARAMETERS.get(folded) or METRICS.get(folded)
    if built_in is None or not spec.meets(WITH_GEOMETRY):
        return False
    return built_in.since <= LAST_FORMAT_NEEDED_IN_ROOMS or name in spec.from_preset


def _review_metric_names(spec: Spec) -> None:
    """A metric's name is that of its columns, so nothing else may have it."""
    metrics = spec.with_role("metric")
    names = [fold(plugin.name) for plugin in metrics]
    taken = {"unseen_voxels", *_COMPARISON_COLUMNS, *map(fold, spec.options), *spec.scores}
    taken |= {name + end for name in names for end in ("_low", "_high")}
    for name, parameter in NAMES.items():
        if parameter.since <= LAST_FORMAT_BARRED_TO_METRICS or name in spec.axes:
            taken.add(name)
    for metric in METRICS.values():
        if metric.since <= LAST_FORMAT_BARRED_TO_METRICS:
            taken.update(metric.columns)
    for plugin, name in zip(metrics, names, strict=True):
        if names.count(name) > 1 or name in taken or is_taken(name) or not name.isidentifier():
            raise InputError(
                f"{plugin.label}: a metric's name is that of its column, and '{plugin.name}' is "
                "taken. Rename the function."
            )
