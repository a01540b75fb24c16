"""From files, presets and arguments to a `Spec`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.files.library import FILE_PARAMETERS, KeptInputs
from sweep.messages import notify
from sweep.parameters.declared import ADAPTIVE, CONTROLS, NAMES, Controls, match
from sweep.parameters.items import split_items
from sweep.parameters.names import resolve
from sweep.parameters.values import is_span, parse_values
from sweep.spec import references
from sweep.spec.document import Entry
from sweep.spec.options import review_options
from sweep.spec.references import located
from sweep.spec.sources import Source, read_layers
from sweep.spec.spec import Spec, beside
from sweep.stats.metrics import metrics_with
from sweep.stats.stopping import most_trials

DEFAULT_TRIALS = 100
SEARCH_TRIALS = 4000  # at most, at one point of a search, unless max_trials says otherwise
Earlier = Callable[[Spec], KeptInputs | None]  # finds the run folder that a sweep would extend


def load_spec(
    sources: Iterable[Source], *, searching: bool = False, earlier: Earlier | None = None
) -> Spec:
    """When `searching` for a threshold, an axis written a:b holds a and b alone."""
    layers, name = read_layers(sources)
    spec = Spec(name=name)
    # Users' functions come first, since their options are names too.
    spec.axes["solver"] = references.solvers(spec, _last(layers, "solver"))
    references.admit_worlds(spec, _last(layers, "channels"))
    if "score" not in spec.options:
        references.admit_metrics(spec, _last(layers, "score"))
    options = spec.options
    spec.library.options = frozenset(options)
    known = options | beside(options, NAMES)
    layers = [[entry for entry in layer if _is_given(entry, known)] for layer in layers]
    entries = _merge(layers, known)
    own_controls = CONTROLS.keys() - options.keys()
    spec.overridden = any(resolve(e.name, known).name not in own_controls for e in layers[-1])

    controls: dict[str, Any] = {}
    for name, entry in entries.items():
        with located(entry):
            if name in own_controls:
                controls[name] = _control(spec, known[name], entry)
            elif any(name in plugin.files for plugin in spec.plugins.values()):
                spec.axes[name] = references.data_files(spec, name, entry)
            elif name in FILE_PARAMETERS and name not in options:
                spec.axes[name] = references.names_or_files(spec, name, entry)
            elif name in options or name not in ("solver", "zip", "score"):
                spec.axes[name] = parse_values(
                    known[name], entry.raw, in_file=bool(entry.where), ends_only=searching
                )
                if known[name].unit == "dB":  # what a sum of steps leaves of 0
                    spec.axes[name] = [0.0 if abs(x) < 1e-12 else x for x in spec.axes[name]]
                spec.spans += [name] * is_span(entry.raw)
    if "zip" in entries:
        with located(entries["zip"]):
            spec.zipped = _zipped(spec, entries["zip"].raw, known)
    if searching and "trials" not in controls:
        controls.setdefault("max_trials", max(SEARCH_TRIALS, controls.get("min_trials", 0)))
    spec.controls = _controls(spec, controls)
    references.default_files(spec)
    for name, refusal in spec.library.refused.items():
        folder = earlier(spec) if earlier else None
        with located(entries[refusal.parameter]):
            spec.library.settle(name, folder)
    review_options(spec, entries)
    return spec


def load_sweep(*sources: Source, earlier: Earlier | None = None) -> Spec:
    """As `load_spec`, except that with no file and no axis it is the quick-start sweep."""
    spec = load_spec(sources, earlier=earlier)
    return spec if spec.name or spec.overridden else load_spec(["quickstart", *sources])


def _last(layers: list[list[Entry]], name: str) -> Entry | None:
    entries = (e for layer in layers for e in layer if match(e.name, NAMES) is NAMES[name])
    return [None, *(entry for entry in entries if entry.raw is not None)][-1]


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
            with located(entry):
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


def _control(spec: Spec, parameter: Parameter, entry: Entry) -> Any:
    if parameter.name == "title":
        return str(entry.raw).strip()
    if parameter.name == "stop_on":
        return tuple(
            dict.fromkeys(
                parse_values(
                    replace(parameter, choices=(*metrics_with(spec.own_metrics),)), entry.raw
                )
            )
        )
    values = parse_values(parameter, entry.raw, in_file=bool(entry.where))
    if len(values) > 1:
        raise InputError(f"{parameter.name} cannot be an axis. Give one value.")
    return values[0]


def _controls(spec: Spec, given: dict[str, Any]) -> Controls:
    controls, sets = Controls(**given), spec.library.inputs.sets
    if controls.trials is None and not any(name in given for name in ADAPTIVE):
        controls = replace(controls, trials=max(map(len, sets.values()), default=DEFAULT_TRIALS))
    if controls.min_trials > controls.max_trials and "min_trials" in given:
        raise InputError(
            f"min_trials={controls.min_trials} is above max_trials={controls.max_trials}. "
            "Raise max_trials."
        )
    for name, frames in sets.items():
        if len(frames) < most_trials(controls):
            notify(
                f"Note: {spec.library.paths[name].name} holds {len(frames):,} channels, which "
                "further trials use again. The confidence intervals describe only those rooms."
            )
    own = [name for name in controls.stop_on if metrics_with(spec.own_metrics)[name].best is None]
    if own and (controls.target_errors or controls.error_floor):
        raise InputError(
            f"{own[0]} is not an error rate, so its only stopping rule is target_width."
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
