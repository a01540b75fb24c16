"""A resolved specification: typed axes, controls, and the users' files and functions."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from scenarios.errors import unknown
from scenarios.parameter import Condition, Parameter
from sweep.files.library import Library
from sweep.parameters.declared import ADAPTIVE, PARAMETERS, Controls, fold
from sweep.parameters.names import SHARED
from sweep.plugins.functions import label_of
from sweep.plugins.plugin import Plugin
from sweep.stats.metrics import OwnMetrics


@dataclass
class Spec:
    name: str = ""  # of the file or preset
    overridden: bool = False  # whether arguments change its axes
    axes: dict[str, list[Any]] = field(default_factory=dict)  # always with `solver`
    zipped: list[list[str]] = field(default_factory=list)
    spans: list[str] = field(default_factory=list)  # axes written a:b
    controls: Controls = field(default_factory=Controls)
    plugins: dict[str, Plugin] = field(default_factory=dict)  # by label
    library: Library = field(default_factory=Library)

    @property
    def options(self) -> dict[str, Parameter]:
        """The options of users' functions that are not also built-in parameters.

        One that has the name of a parameter added after SHARED takes that name, in this sweep.
        """
        declared = (p for plugin in self.plugins.values() for p in plugin.options.values())
        return {p.name: p for p in declared if p.name not in SHARED}

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The built-in ones whose names no option has taken."""
        return beside(self.options, PARAMETERS)

    def with_role(self, role: str) -> list[Plugin]:
        return [plugin for plugin in self.plugins.values() if plugin.role == role]

    @property
    def own_metrics(self) -> OwnMetrics:
        return tuple((plugin.name, plugin.higher_is_better) for plugin in self.with_role("metric"))

    def completed(self, solver: str, values: dict[str, Any]) -> dict[str, Any]:
        """With what its files decide, and with the options of its functions and of no others."""
        if self.plugins:
            used = (solver, values.get("channels"))
            plugins = (p for p in self.plugins.values() if p.label in used or p.role == "metric")
            own = {
                n: p.default for one in plugins for n, p in one.options.items() if n not in SHARED
            }
            others = self.library.options
            values = own | {n: x for n, x in values.items() if n in own or n not in others}
        return self.library.completed(values)

    def meets(self, condition: Condition) -> bool:
        """Whether some point does."""
        name = condition.parameter
        given = self.axes.get(name) if name in self.parameters else None
        return any(map(condition.holds, given or [PARAMETERS[name].default]))

    def described(self) -> dict[str, Any]:
        """As run.json holds it."""
        controls = asdict(self.controls) | {"stop_on": list(self.controls.stop_on)}
        if self.controls.trials is not None:
            controls = {name: value for name, value in controls.items() if name not in ADAPTIVE}
        defaults = {
            name: [p.default] for name, p in self.parameters.items() if name not in self.axes
        }
        return {"axes": self.axes | defaults, "zip": self.zipped, **controls} | (
            {"score": [plugin.label for plugin in self.with_role("metric")]}
            if self.own_metrics
            else {}
        )


def beside(options: Collection[str], names: dict[str, Parameter]) -> dict[str, Parameter]:
    taken = set(map(fold, options))
    return {name: parameter for name, parameter in names.items() if name not in taken}


def find_solver(solver: object, labels: Sequence[str]) -> str:
    """The label that `solver` stands for: a function, or a name, with its folder or file or not."""
    name = label_of(solver) if callable(solver) else str(solver)
    short = name.strip().replace("\\", "/").rpartition("/")[2]
    matches = [label for label in labels if fold(label) == fold(short)]
    functions = [label for label in labels if label.rpartition(":")[2] == short]
    if not matches and len(functions) != 1:
        raise unknown("solver", name, labels)
    return short if short in matches else (matches or functions)[0]
