"""From files, presets and arguments to a `Spec`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.files.library import KeptInputs
from sweep.messages import notify
from sweep.parameters.declared import (
    CONTROLS,
    NAMES,
    STOPPING_CONTROLS,
    Controls,
    match,
    without_taken,
)
from sweep.parameters.names import resolve
from sweep.parameters.values import is_span, parse_values
from sweep.spec import references, variants
from sweep.spec.axes import read_axis, read_zip, zip_groups
from sweep.spec.document import Entry, located
from sweep.spec.options import review_options
from sweep.spec.scores import ask_for_metric
from sweep.spec.sources import Layer, Source, is_from_preset, read_layers
from sweep.spec.spec import Spec
from sweep.stats.metrics import metrics_with
from sweep.stats.stopping import most_trials

DEFAULT_TRIALS = 100  # at each point, without a stopping rule
SEARCH_TRIALS = 4000  # at most, at one point of a search, unless max_trials says otherwise
Earlier = Callable[[Spec], KeptInputs | None]  # finds the run folder that a sweep would extend


def load_sweep(*sources: Source, earlier: Earlier | None = None) -> Spec:
    """As `load_spec`, except that with no file and no axis it is the quick-start sweep."""
    spec = load_spec(sources, earlier=earlier)
    if spec.name or spec.overridden:
        return spec
    return load_spec(["quickstart", *sources])


def load_spec(
    sources: Iterable[Source], *, searching: bool = False, earlier: Earlier | None = None
) -> Spec:
    """Read and check a sweep's sources, and load the files and functions that they name.

    When `searching` for a threshold, an axis written a:b holds a and b alone.
    """
    layers, name = read_layers(sources)
    spec = Spec(name=name)
    definitions = variants.definitions_in(layers)
    _admit_functions(spec, layers, definitions)  # first, since their options are names too

    known = spec.options | without_taken(NAMES, spec.options)
    layers = [[entry for entry in layer if _is_given(entry, known)] for layer in layers]
    entries = _merge(layers, known)
    control_names = CONTROLS.keys() - spec.options.keys()
    arguments = layers[-1]
    spec.overridden = any(resolve(e.name, known).name not in control_names for e in arguments)

    controls: dict[str, Any] = {}
    for name, entry in entries.items():
        with located(entry):
            if name in control_names:
                controls[name] = _read_control(spec, known[name], entry)
            elif name in spec.options or name in spec.parameters:
                _add_axis(spec, known[name], entry, ends_only=searching)
            elif name == "variants" and not variants.is_definition(entry.raw):
                raise variants.malformed()
    if "zip" in entries:
        with located(entries["zip"]):
            spec.zipped = read_zip(spec, entries["zip"].raw, known)
    variants.read_settings(spec, definitions)
    if searching and "trials" not in controls:
        controls.setdefault("max_trials", max(SEARCH_TRIALS, controls.get("min_trials", 0)))
    _set_controls(spec, controls)

    references.default_files(spec)
    for file_id, refusal in spec.library.refused.items():
        folder = earlier(spec) if earlier else None
        with located(entries[refusal.parameter]):
            spec.library.settle(file_id, folder)
    review_options(spec)
    return spec


def _admit_functions(spec: Spec, layers: list[Layer], definitions: Mapping[str, Entry]) -> None:
    """Load the users' functions. An option of one takes its name from the parameters after it."""
    variants.read_solvers(spec, _last_entry(layers, "solver"), definitions)
    for name in ("channels", "score", "layout", "impairment"):
        entry = _last_entry(layers, name)
        if entry is None or name in spec.options:
            continue
        with located(entry):
            if name == "score":
                references.admit_scores(spec, entry)
            else:
                references.admit_functions(spec, name, entry)
    spec.library.options = frozenset(spec.options)


def _last_entry(layers: list[Layer], name: str) -> Entry | None:
    """Return the entry of a built-in name that overrides all others."""
    for layer in reversed(layers):
        for entry in reversed(layer):
            parameter = match(entry.name, NAMES)
            if parameter and parameter.name == name and entry.raw is not None:
                return entry
    return None


def _is_given(entry: Entry, known: Mapping[str, Parameter]) -> bool:
    """Python's None leaves a built-in name out, unless None is one of its values."""
    if entry.raw is not None:
        return True
    parameter = match(entry.name, known)
    if parameter is None or parameter is not NAMES.get(parameter.name):
        return True
    return parameter.default is None and parameter.name not in ("trials", "zip", "variants")


def _merge(layers: list[Layer], known: Mapping[str, Parameter]) -> dict[str, Entry]:
    """Return the entry that counts for each name."""
    merged: dict[str, Entry] = {}
    for layer in layers:
        entries = _by_name(layer, known)
        rules = [name for name in STOPPING_CONTROLS if name in entries]
        if "trials" in entries and rules:
            raise InputError(
                f"{entries['trials'].where}trials asks for an exact number of trials, and "
                f"{rules[0]} for a stopping rule. Use max_trials in place of trials."
            )
        # Either way of stopping replaces an earlier layer's other way.
        if "trials" in entries:
            for name in STOPPING_CONTROLS:
                merged.pop(name, None)
        if rules:
            merged.pop("trials", None)
        merged |= entries
    return merged


def _by_name(layer: Layer, known: Mapping[str, Parameter]) -> dict[str, Entry]:
    """Only `zip` may be given twice, and only as an argument: each time adds a group."""
    entries: dict[str, Entry] = {}
    for entry in layer:
        with located(entry):
            name = resolve(entry.name, known).name
            if name not in entries:
                entries[name] = entry
            elif name == "zip" and not entry.in_file:
                groups = zip_groups(entries[name].raw) + zip_groups(entry.raw)
                entries[name] = entry._replace(raw=groups)
            else:
                first_line = entries[name].where.rpartition(", ")[2].rstrip(": ")
                also = f" (also on {first_line})" if first_line else ""
                raise InputError(f"{name} is given twice{also}. Keep one, or list the values.")
    return entries


def _add_axis(spec: Spec, parameter: Parameter, entry: Entry, ends_only: bool) -> None:
    spec.axes[parameter.name] = read_axis(spec, parameter, entry, ends_only)
    if parameter.kind is not str and is_span(entry.raw):
        spec.spans.append(parameter.name)
    if is_from_preset(entry):
        spec.from_preset.add(parameter.name)


def _read_control(spec: Spec, parameter: Parameter, entry: Entry) -> Any:
    if parameter.name == "title":
        return str(entry.raw).strip()
    if parameter.name == "stop_on":
        of_metrics = replace(parameter, choices=tuple(metrics_with(spec.own_metrics)))
        return tuple(dict.fromkeys(parse_values(of_metrics, entry.raw)))
    values = parse_values(parameter, entry.raw, in_file=entry.in_file)
    if len(values) > 1:
        raise InputError(f"{parameter.name} cannot be an axis. Give one value.")
    return values[0]


def _set_controls(spec: Spec, given: dict[str, Any]) -> None:
    """Complete the given controls, and check them against each other."""
    controls, frame_sets = Controls(**given), spec.library.inputs.sets
    has_stopping_rule = any(name in given for name in STOPPING_CONTROLS)
    if controls.trials is None and not has_stopping_rule:
        trials = max(map(len, frame_sets.values()), default=DEFAULT_TRIALS)
        controls = replace(controls, trials=trials)
    if controls.min_trials > controls.max_trials and "min_trials" in given:
        raise InputError(
            f"min_trials={controls.min_trials} is above max_trials={controls.max_trials}. "
            "Raise max_trials."
        )
    for set_id, frames in frame_sets.items():
        if len(frames) < most_trials(controls):
            notify(
                f"Note: {spec.library.paths[set_id].name} holds {len(frames):,} channels, which "
                "further trials use again. The confidence intervals describe only those rooms."
            )
    counts_errors = controls.target_errors or controls.error_floor
    for name in controls.stop_on:
        if counts_errors and metrics_with(spec.own_metrics)[name].best is None:
            raise InputError(
                f"{name} is not an error rate, so its only stopping rule is target_width."
            )
        if name not in dict(spec.own_metrics):
            ask_for_metric(spec, name)
    spec.controls = controls
