"""The tables of parameters that the command line prints and docs/sweeps.md holds."""

from collections.abc import Iterable

from scenarios.parameter import Parameter
from sweep.messages import value_text
from sweep.parameters.declared import CONTROLS, PARAMETERS, SCORE, SOLVER, VARIANTS, ZIP


def parameter_cells() -> list[list[str]]:
    return _cells("parameter", [SOLVER, *PARAMETERS.values()])


def control_cells() -> list[list[str]]:
    return _cells("control", [ZIP, VARIANTS, SCORE, *CONTROLS.values()])


def _cells(heading: str, parameters: Iterable[Parameter]) -> list[list[str]]:
    rows = [
        [parameter.name, _default(parameter), _values(parameter), _meaning(parameter)]
        for parameter in parameters
    ]
    return [[heading, "default", "values", "meaning"], *rows]


def _default(parameter: Parameter) -> str:
    if isinstance(parameter.default, tuple):
        return ",".join(parameter.default)
    return value_text(parameter.default)


def _values(parameter: Parameter) -> str:
    if parameter.choices:
        return ", ".join(map(str, parameter.choices))
    if parameter.low is None:
        return ""
    unit = "" if parameter.unit == "%" else parameter.unit  # the limits are fractions
    return f"{parameter.low:g} to {parameter.high:g} {unit}".strip()


def _meaning(parameter: Parameter) -> str:
    if parameter.aliases:
        return f"{parameter.help} (also {', '.join(parameter.aliases)})"
    return parameter.help
