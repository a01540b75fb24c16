"""A resolved specification: typed axes, controls, and the users' files that it names."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, unknown
from scenarios.parameter import Condition, Parameter
from scenarios.scenes import GENERATORS
from scenarios.worlds import BUILT_IN_CHANNELS, WITH_GEOMETRY
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.files.library import FILE_PARAMETERS, Library
from sweep.messages import notify
from sweep.parameters.declared import ADAPTIVE, CONTROLS, NAMES, PARAMETERS, Controls, fold, match
from sweep.parameters.items import listed, split_items, split_loosely
from sweep.parameters.names import SHARED, is_taken, resolve
from sweep.parameters.values import NOTHING, is_span, parse_values
from sweep.plugins.functions import label_of
from sweep.plugins.plugin import CustomSolver, from_function, load_custom
from sweep.spec.document import Entry
from sweep.spec.sources import Source, read_layers
from sweep.stats.metrics import METRICS

DEFAULT_TRIALS = 100
SEARCH_TRIALS = 4000  # at most, at one point of a search, unless max_trials says otherwise
_BUILT_IN: dict[str, Collection[str]] = {
    "scene": GENERATORS,
    "channels": BUILT_IN_CHANNELS,
    "layout": ("none",),
}


@dataclass
class Spec:
    name: str = ""  # of the file or preset
    overridden: bool = False  # whether arguments change its axes
    axes: dict[str, list[Any]] = field(default_factory=dict)  # always with `solver`
    zipped: list[list[str]] = field(default_factory=list)
    spans: list[str] = field(default_factory=list)  # axes written a:b
    controls: Controls = field(default_factory=Controls)
    custom: dict[str, CustomSolver] = field(default_factory=dict)
    library: Library = field(default_factory=Library)

    @property
    def options(self) -> dict[str, Parameter]:
        """The options of users' solvers that are not also built-in parameters.

        One that has the name of a parameter added after SHARED takes that name, in this sweep.
        """
        declared = (p for solver in self.custom.values() for p in solver.options.values())
        return {p.name: p for p in declared if p.name not in SHARED}

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The built-in ones whose names no option has taken."""
        return _beside(self.options, PARAMETERS)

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
        return {"axes": self.axes | defaults, "zip": self.zipped, **controls}


def load_spec(sources: Iterable[Source], *, searching: bool = False) -> Spec:
    """When `searching` for a threshold, an axis written a:b holds a and b alone."""
    layers, name = read_layers(sources)
    spec = Spec(name=name)
    solvers = [entry for layer in layers for entry in layer if _is(entry, "solver")]
    solvers = [entry for entry in solvers if entry.raw is not None]
    spec.axes["solver"] = _solvers(spec, solvers[-1]) if solvers else list(DEFAULT_SOLVERS)
    options = spec.options
    spec.library.options = frozenset(options)
    known = options | _beside(options, NAMES)
    layers = [[entry for entry in layer if _is_given(entry, known)] for layer in layers]
    entries = _merge(layers, known)
    own_controls = CONTROLS.keys() - options.keys()
    spec.overridden = any(resolve(e.name, known).name not in own_controls for e in layers[-1])

    controls: dict[str, Any] = {}
    for name, entry in entries.items():
        with _located(entry):
            if name in own_controls:
                controls[name] = _control(known[name], entry)
            elif name in FILE_PARAMETERS and name not in options:
                items = _paths(entry, _BUILT_IN[name])
                spec.axes[name] = [_named_or_file(spec, name, item, entry) for item in items]
            elif name not in ("solver", "zip"):
                spec.axes[name] = parse_values(
                    known[name], entry.raw, in_file=bool(entry.where), ends_only=searching
                )
                if known[name].unit == "dB":  # what a sum of steps leaves of 0
                    spec.axes[name] = [0.0 if abs(x) < 1e-12 else x for x in spec.axes[name]]
                spec.spans += [name] * is_span(entry.raw)
    if "zip" in entries:
        with _located(entries["zip"]):
            spec.zipped = _zipped(spec, entries["zip"].raw, known)
    if searching and "trials" not in controls:
        controls.setdefault("max_trials", max(SEARCH_TRIALS, controls.get("min_trials", 0)))
    spec.controls = _controls(controls)
    for solver in spec.custom.values():
        _review_options(spec, solver)
    return spec


def _beside(options: Collection[str], names: dict[str, Parameter]) -> dict[str, Parameter]:
    taken = set(map(fold, options))
    return {name: parameter for name, parameter in names.items() if name not in taken}


def _review_options(spec: Spec, solver: CustomSolver) -> None:
    for name, option in solver.options.items():
        if name in SHARED:
            if name not in spec.axes and (value := PARAMETERS[name].default) != option.default:
                notify(f"Note: {solver.label} gets {name}={value}, not its own default.")
        elif fold(name) in spec.controls.stop_on or (
            (fold(name) in PARAMETERS or fold(name) in METRICS) and spec.meets(WITH_GEOMETRY)
        ):
            raise InputError(
                f"{solver.label}: this sweep needs the name '{name}'. Rename that option."
            )
        elif fold(name) in NAMES and name in spec.axes:
            notify(
                f"Note: {name} sets the option of {solver.label}, and not the built-in {name}. "
                "To set that, rename the option."
            )


def load_sweep(*sources: Source) -> Spec:
    """As `load_spec`, except that with no file and no axis it is the quick-start sweep."""
    spec = load_spec(sources)
    return spec if spec.name or spec.overridden else load_spec(["quickstart", *sources])


@contextmanager
def _located(entry: Entry) -> Iterator[None]:
    """Put the file and line, or else the parameter, before the message of an error."""
    try:
        yield
    except InputError as error:
        name = entry.name.strip()
        named = "" if fold(name) in fold(str(error)) else f"{name}: "
        raise InputError(f"{entry.where}{named}{error}") from None


def _is(entry: Entry, name: str) -> bool:
    return match(entry.name, NAMES) is NAMES[name]


def _is_given(entry: Entry, known: dict[str, Parameter]) -> bool:
    """Python's None leaves a name out, unless it is one of its values."""
    parameter = match(entry.name, known)
    if entry.raw is not None or parameter is None or parameter is not NAMES.get(parameter.name):
        return True
    return parameter.default is None and parameter.name not in ("trials", "zip")


def _merge(layers: list[list[Entry]], known: dict[str, Parameter]) -> dict[str, Entry]:
    merged: dict[str, Entry] = {}
    for layer in layers:
        named: dict[str, Entry] = {}
        for entry in layer:
            with _located(entry):
                name = resolve(entry.name, known).name
                if name in named and not (name == "zip" and not entry.where):
                    first = named[name].where.rpartition(", ")[2].rstrip(": ")
                    also = f" (also on {first})" if first else ""
                    raise InputError(f"{name} is given twice{also}. Keep one, or list the values.")
                if name in named:
                    entry = entry._replace(
                        raw=_zip_groups(named[name].raw) + _zip_groups(entry.raw)
                    )
            named[name] = entry
        rules = [name for name in ADAPTIVE if name in named]
        if "trials" in named and rules:
            raise InputError(
                f"{named['trials'].where}trials asks for an exact number of trials, and {rules[0]} "
                "for a stopping rule. Use max_trials in place of trials."
            )
        for name in ADAPTIVE if "trials" in named else ("trials",) if rules else ():
            merged.pop(name, None)
        merged |= named
    return merged


def _paths(entry: Entry, built_in: Collection[str]) -> list[str]:
    """A file's name may hold a comma or a space, so only `built_in` names are split loosely."""
    if isinstance(entry.raw, str):
        whole = entry.raw.strip()
        file, _, function = whole.rpartition(":")
        if os.path.isfile(entry.base / (file if function.isidentifier() and file else whole)):
            return [whole]
    words = split_loosely(entry.raw, words=True)
    return words if set(map(fold, words)) <= set(map(fold, built_in)) else split_items(entry.raw)


def _local(text: str, base: Path) -> Path:
    """A path typed on Windows works elsewhere too."""
    path = base / os.path.expanduser(text)
    return path if os.path.exists(path) else base / os.path.expanduser(text.replace("\\", "/"))


def _named_or_file(spec: Spec, name: str, item: str, entry: Entry) -> str | None:
    built_in = _BUILT_IN[name]
    if name == "layout" and item.lower() in NOTHING:
        return None
    if fold(item) in built_in:
        return fold(item)
    path = _local(item, entry.base)
    if not path.suffix and not os.path.exists(path):
        raise InputError(f"{unknown(name, item, built_in)} Or give the path of a file.")
    return spec.library.add(name, path)


def _solvers(spec: Spec, entry: Entry) -> list[str]:
    built_in, labels = {fold(name): name for name in SOLVERS}, []
    with _located(entry):
        functions = [from_function(item) for item in listed(entry.raw) if callable(item)]
        for solver in functions:
            _admit(spec, solver)
        for item in _paths(entry, SOLVERS):
            if fold(item) in built_in:
                labels.append(built_in[fold(item)])
            elif any(item == solver.label for solver in functions):
                labels.append(item)
            elif ":" not in item:
                error = unknown("solver", item, SOLVERS)
                raise InputError(f"{error} For your own, write FILE.py:NAME.")
            else:
                solver = load_custom(item.replace("\\", "/"), entry.base)
                _admit(spec, solver)
                labels.append(solver.label)
    return labels


def _admit(spec: Spec, solver: CustomSolver) -> None:
    twin = spec.custom.get(solver.label)
    if twin and twin.sources.digest != solver.sources.digest:
        raise InputError(f"Two different solvers are called {solver.label}. Rename one.")
    for name, option in solver.options.items():
        if is_taken(name):
            raise InputError(f"{solver.label}: the option name '{name}' is taken. Rename it.")
        other = spec.options.get(name, option)
        if other.kind is not option.kind:
            raise InputError(
                f"{solver.label}: '{name}' is {option.kind.__name__} here and "
                f"{other.kind.__name__} in another solver. Give both one type, or rename one."
            )
    spec.custom[solver.label] = solver


def _control(parameter: Parameter, entry: Entry) -> Any:
    if parameter.name == "title":
        return str(entry.raw).strip()
    if parameter.name == "stop_on":
        return tuple(
            dict.fromkeys(parse_values(replace(parameter, choices=(*METRICS,)), entry.raw))
        )
    values = parse_values(parameter, entry.raw, in_file=bool(entry.where))
    if len(values) > 1:
        raise InputError(f"{parameter.name} cannot be an axis. Give one value.")
    return values[0]


def _controls(given: dict[str, Any]) -> Controls:
    controls = Controls(**given)
    if controls.trials is None and not any(name in given for name in ADAPTIVE):
        return replace(controls, trials=DEFAULT_TRIALS)
    if controls.min_trials > controls.max_trials and "min_trials" in given:
        raise InputError(
            f"min_trials={controls.min_trials} is above max_trials={controls.max_trials}. "
            "Raise max_trials."
        )
    return controls


def _zip_groups(raw: Any) -> list[list[str]]:
    """From `a,b`, `[a, b]` or `[[a, b], [c, d]]`."""
    listed = isinstance(raw, list | tuple)
    nested = listed and any(not isinstance(item, str) or "," in item for item in raw)
    return [split_items(group) for group in raw] if nested else [split_items(raw)]


def _zipped(spec: Spec, raw: Any, known: dict[str, Parameter]) -> list[list[str]]:
    groups = [[resolve(name, known).name for name in group] for group in _zip_groups(raw)]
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


def find_solver(solver: object, labels: Sequence[str]) -> str:
    """The label that `solver` stands for: a function, or a name, with its folder or file or not."""
    name = label_of(solver) if callable(solver) else str(solver)
    short = name.strip().replace("\\", "/").rpartition("/")[2]
    matches = [label for label in labels if fold(label) == fold(short)]
    functions = [label for label in labels if label.rpartition(":")[2] == short]
    if not matches and len(functions) != 1:
        raise unknown("solver", name, labels)
    return short if short in matches else (matches or functions)[0]
