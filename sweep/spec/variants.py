"""Reading `solver` and `variants`: the solvers of a sweep, some with settings of their own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.messages import notify
from sweep.parameters.declared import NAMES, fold, match
from sweep.parameters.names import is_label, resolve
from sweep.spec.axes import read_axis
from sweep.spec.document import Entry, located, parse_document
from sweep.spec.references import BUILT_IN_VALUES, items_of, solver_label
from sweep.spec.sources import Layer
from sweep.spec.spec import SolverVariant, Spec

_EXAMPLE = "{early: {solver: bi-isac, pilot_iterations: 20}}"


def definitions_in(layers: list[Layer]) -> dict[str, Entry]:
    """Return each variant's definition by its name. A later layer's replaces an earlier one's."""
    definitions: dict[str, Entry] = {}
    for layer in layers:
        for entry in layer:
            if match(entry.name, NAMES) is NAMES["variants"]:
                with located(entry):
                    definitions |= _definitions(entry)
    return definitions


def is_definition(raw: object) -> bool:
    """Whether this value of `variants` has the form of a mapping, in Python or as text."""
    return isinstance(raw, Mapping) or (isinstance(raw, str) and raw.lstrip().startswith("{"))


def malformed() -> InputError:
    return InputError(f"variants maps names to solvers with settings. Write {_EXAMPLE}.")


def _definitions(entry: Entry) -> dict[str, Entry]:
    """Anything but a mapping gives none here: it may be meant for a user's option of this name."""
    if not is_definition(entry.raw):
        return {}
    mapping = entry.raw
    if isinstance(mapping, str):
        mapping = parse_document(f"variants: {mapping}", Path("variants"))[0].raw
    definitions: dict[str, Entry] = {}
    for key, definition in mapping.items():
        name = str(key).strip()
        if not isinstance(definition, Mapping):
            raise malformed()
        if not is_label(name):
            raise InputError(
                f"'{name[:60]}' cannot name a variant. Use up to 60 letters, digits and hyphens. "
                "For other text in a legend, use plot --label."
            )
        if fold(name) in map(fold, [*SOLVERS, *definitions]):
            raise InputError(f"There is a solver called {name} already. Rename the variant.")
        definitions[name] = entry._replace(name=name, raw=definition)
    return definitions


def read_solvers(spec: Spec, entry: Entry | None, definitions: Mapping[str, Entry]) -> None:
    """Set the axis `solver`, and admit the users' solvers on it and those of its variants.

    Without an `entry`, the solvers are the variants, or else the default ones. The variants get
    their settings later, from `read_settings`, when all options are known.
    """
    if entry is None:
        solvers = list(definitions or DEFAULT_SOLVERS)
    else:
        with located(entry):
            items = items_of(entry, [*SOLVERS, *definitions])
            solvers = [solver_label(spec, item, entry, definitions) for item in items]
        _note_unused(definitions, solvers, entry)
    spec.axes["solver"] = solvers
    for name in solvers:
        if name in definitions:
            with located(definitions[name]):
                spec.variants[name] = SolverVariant(_algorithm(spec, definitions[name]), {})


def _note_unused(definitions: Mapping[str, Entry], solvers: list[str], entry: Entry) -> None:
    """An argument may pick among a file's variants. Otherwise one left out is likely a slip."""
    unused = [
        name
        for name, definition in definitions.items()
        if name not in solvers and (entry.in_file or not definition.in_file)
    ]
    if unused:
        notify(f"Note: the variants that `solver` does not name are not run: {', '.join(unused)}.")


def _algorithm(spec: Spec, definition: Entry) -> str:
    given = [raw for key, raw in definition.raw.items() if _is_solver_key(key)]
    if len(given) != 1 or given[0] is None:
        raise InputError(f"The variant {definition.name} needs one solver. Write {_EXAMPLE}.")
    entry = definition._replace(raw=given[0])
    items = items_of(entry, SOLVERS)
    if len(items) > 1:
        raise InputError(f"The variant {definition.name} has several solvers. Make one for each.")
    return solver_label(spec, items[0], entry)


def _is_solver_key(key: object) -> bool:
    return match(str(key), NAMES) is NAMES["solver"]


def read_settings(spec: Spec, definitions: Mapping[str, Entry]) -> None:
    """Give each variant of the sweep the settings of its definition."""
    for name, variant in spec.variants.items():
        definition = definitions[name]
        with located(definition):
            for key, raw in definition.raw.items():
                if not _is_solver_key(key):
                    setting, value = _read_setting(
                        spec, name, definition._replace(name=str(key), raw=raw)
                    )
                    if setting in variant.settings:
                        raise InputError(f"{setting} is given twice. Keep one.")
                    variant.settings[setting] = value


def _read_setting(spec: Spec, solver: str, entry: Entry) -> tuple[str, Any]:
    parameter = resolve(entry.name, NAMES | spec.options)
    refuse_unless_settable(spec, parameter.name)
    if not has_effect(spec, solver, parameter.name):
        raise InputError(
            f"{parameter.name} has no effect on {spec.algorithm(solver)} here. Leave it out."
        )
    values = read_axis(spec, parameter, entry)
    if len(values) > 1:
        raise InputError(
            f"A variant has one value of {parameter.name}. Make a variant for each value, or "
            f"leave {parameter.name} out here and make it an axis."
        )
    return parameter.name, values[0]


def refuse_unless_settable(spec: Spec, name: str) -> None:
    """Refuse a name that cannot differ between the solvers at one point."""
    is_parameter = name in spec.parameters and name not in BUILT_IN_VALUES
    if not is_parameter and name not in spec.options:
        raise InputError(
            f"{name} is the same for all solvers of a sweep. Give it to the sweep itself."
        )


def has_effect(spec: Spec, solver: str, name: str) -> bool:
    """Whether a parameter or an option can change this solver's results in this sweep."""
    if name in spec.options:
        return name in spec.options_beside(solver)
    return name not in spec.ignored_settings(solver, spec.geometries)
