"""A resolved specification: typed axes, controls, variants, and the users' files and functions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from scenarios.errors import InputError, unknown
from scenarios.parameter import Condition, Parameter
from scenarios.scenario import Scenario
from scenarios.worlds import DRAWN_ROOM, world_of
from solvers.registry import SOLVERS
from sweep.files.layout import counts_of
from sweep.files.library import Library
from sweep.parameters.declared import (
    PARAMETERS,
    SETTINGS,
    STOPPING_CONTROLS,
    Controls,
    fold,
    without_taken,
)
from sweep.parameters.names import SHARED, arguments_of
from sweep.plugins.functions import label_of
from sweep.plugins.plugin import ROLE_COLUMNS, Plugin
from sweep.spec.layouts import computed_layout
from sweep.stats.metrics import OwnMetrics


@dataclass(frozen=True)
class SolverVariant:
    """A solver with settings of its own, under a name of its own."""

    algorithm: str  # the built-in solver's name, or the label of a user's
    settings: dict[str, Any]
    # Other values of `settings`, by point id. Tuning finds them.
    by_point: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def fixed(self) -> frozenset[str]:
        """The names that it sets. For this solver they are no axes."""
        return frozenset(self.settings)


@dataclass
class Spec:
    """Everything that decides which trials a sweep runs."""

    name: str = ""  # of the file or preset
    overridden: bool = False  # whether arguments change its axes
    axes: dict[str, list[Any]] = field(default_factory=dict)  # always with `solver`
    zipped: list[list[str]] = field(default_factory=list)
    spans: list[str] = field(default_factory=list)  # axes written a:b
    from_preset: set[str] = field(default_factory=set)  # axes that a preset gave
    controls: Controls = field(default_factory=Controls)
    scores: tuple[str, ...] = ()  # the optional built-in metrics that it asks for
    named_metrics: list[str] = field(default_factory=list)  # all built-in ones in `score`
    variants: dict[str, SolverVariant] = field(default_factory=dict)  # those in axes["solver"]
    plugins: dict[str, Plugin] = field(default_factory=dict)  # by label
    library: Library = field(default_factory=Library)
    # Whether a solver runs again for each value of a setting that it ignores. A run folder that
    # was begun before format 4 holds such jobs, and goes on with them.
    repeats_ignored: bool = False
    tuned_for: str | None = None  # the metric, if this is the final test of `tune`

    @property
    def options(self) -> dict[str, Parameter]:
        """The options of users' functions that are not also built-in parameters.

        One that has the name of a parameter added after SHARED takes that name, in this sweep.
        """
        return {
            name: option
            for plugin in self.plugins.values()
            for name, option in plugin.options.items()
            if name not in SHARED
        }

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The built-in parameters whose names no option has taken."""
        return without_taken(PARAMETERS, self.options)

    @property
    def own_metrics(self) -> OwnMetrics:
        return tuple((plugin.name, plugin.higher_is_better) for plugin in self.with_role("metric"))

    @property
    def geometries(self) -> set[bool]:
        """The values of `World.geometry` among its points."""
        return {world_of(name).geometry for name in self.axes.get("channels", [Scenario.channels])}

    def with_role(self, role: str) -> list[Plugin]:
        return [plugin for plugin in self.plugins.values() if plugin.role == role]

    def algorithm(self, solver: str) -> str:
        """Return the solver that runs under this name: itself, unless it is a variant."""
        return self.variants[solver].algorithm if solver in self.variants else solver

    def options_beside(self, solver: str) -> set[str]:
        """Return the options of all users' functions but the other solvers, with SHARED ones."""
        algorithm = self.algorithm(solver)
        return {
            name
            for plugin in self.plugins.values()
            if plugin.role != "solver" or plugin.label == algorithm
            for name in plugin.options
        }

    def ignored_settings(self, solver: str, geometries: Collection[bool]) -> set[str]:
        """Return the settings that change none of this solver's rows, in any of these worlds."""
        algorithm = self.algorithm(solver)
        read = {"trace"}  # the trial itself reads it, whatever the solver
        read |= self.options_beside(solver)
        if algorithm in SOLVERS:
            for geometry in geometries:
                read.update(SOLVERS[algorithm].form(geometry).settings)
        return (SETTINGS.keys() & self.parameters.keys()) - read

    def meets(self, condition: Condition) -> bool:
        """Whether some point does."""
        return any(
            alternative.holds(value)
            for alternative in condition.alternatives
            for value in self._values_of(alternative.parameter)
        )

    def _values_of(self, name: str) -> list[Any]:
        """Return all values that a built-in parameter has in this sweep."""
        default = [PARAMETERS[name].default]
        if name not in self.parameters:
            return default
        of_variants = [one.settings[name] for one in self.variants.values() if name in one.fixed]
        return self.axes.get(name, default) + of_variants

    def completed(self, solver: str, values: dict[str, Any]) -> dict[str, Any]:
        """Return a point's values with what its files and its layout function decide.

        Of the users' options, it then has all that its own functions take, and no others.
        """
        if not self.plugins:
            return self.library.completed(values)
        plugins = self._plugins_at(solver, values)
        defaults = {
            name: option.default
            for plugin in plugins
            for name, option in plugin.options.items()
            if name not in SHARED
        }
        given = {
            name: value
            for name, value in values.items()
            if name in defaults or name not in self.library.options
        }
        values = self.library.completed(defaults | given)
        for plugin in plugins:
            if plugin.role == "layout":
                values |= self._counts_of_layout(plugin, values)
        return values

    def _plugins_at(self, solver: str, values: Mapping[str, Any]) -> list[Plugin]:
        """Return the users' functions that take part in this solver's trials at this point."""
        labels = {role: values.get(column) for role, column in ROLE_COLUMNS.items()}
        labels["solver"] = self.algorithm(solver)
        if not DRAWN_ROOM.holds(values.get("channels", Scenario.channels)):
            labels["layout"] = None
        return [
            plugin
            for plugin in self.plugins.values()
            if plugin.role == "metric" or plugin.label == labels[plugin.role]
        ]

    def _counts_of_layout(self, plugin: Plugin, values: Mapping[str, Any]) -> dict[str, int]:
        """Return the numbers of APs, antennas and users that a layout function decides."""
        arguments = arguments_of(plugin, values, self.library.data)
        layout = computed_layout(plugin, arguments, values.get("room_m", Scenario.room_m))
        counts = counts_of(layout)
        for name, count in counts.items():
            # A worker would call it with the new count, and so get other positions.
            if arguments.get(name, count) != count:
                raise InputError(
                    f"{plugin.label} is given {name}={arguments[name]}, but places {count}. "
                    "Place as many as it is given, or rename that argument."
                )
        return counts

    def described(self) -> dict[str, Any]:
        """Return it as run.json holds it."""
        axes = dict(self.axes)
        for name, parameter in self.parameters.items():
            axes.setdefault(name, [parameter.default])
        controls = asdict(self.controls) | {"stop_on": list(self.controls.stop_on)}
        if self.controls.trials is not None:
            for name in STOPPING_CONTROLS:
                del controls[name]
        description = {"axes": axes, "zip": self.zipped, **controls}
        scores = [*self.scores, *(plugin.label for plugin in self.with_role("metric"))]
        if scores:
            description["score"] = scores
        if self.variants:
            description["variants"] = {name: asdict(one) for name, one in self.variants.items()}
        if self.tuned_for:
            description["tuned_for"] = self.tuned_for
        return description


def find_solver(solver: object, labels: Sequence[str]) -> str:
    """Return the label that `solver` stands for.

    It may be a function, a label with or without a folder, or the name of a function in a file.
    """
    name = label_of(solver) if callable(solver) else str(solver)
    without_folder = name.strip().replace("\\", "/").rpartition("/")[2]
    if without_folder in labels:
        return without_folder
    for label in labels:
        if fold(label) == fold(without_folder):
            return label
    functions = [label for label in labels if label.rpartition(":")[2] == without_folder]
    if len(functions) != 1:
        raise unknown("solver", name, labels)
    return functions[0]
