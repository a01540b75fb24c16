"""The tables of parameters that the command line prints and docs/sweeps.md holds."""

from scenarios.parameter import Parameter
from sweep.messages import value_text
from sweep.parameters.declared import (
    CONTROLS,
    SCENARIO,
    SCORE,
    SETTINGS,
    SOLVER,
    VARIANTS,
    ZIP,
    without_inapplicable,
)

_HEADINGS = ("default", "values", "meaning")


def parameter_cells() -> list[list[str]]:
    """Return the parameters in three groups, each under a row with its heading."""
    # What is inapplicable even with a code, outside a room, is for rooms alone.
    defaults = {name: parameter.default for name, parameter in SCENARIO.items()}
    anywhere = without_inapplicable(defaults | {"code": "ldpc"})
    groups = {
        "THE MODEL": [SCENARIO[name] for name in SCENARIO if name in anywhere],
        "IN A ROOM": [SCENARIO[name] for name in SCENARIO if name not in anywhere],
        "THE SOLVERS": [SOLVER, *SETTINGS.values()],
    }
    cells = [["parameter", *_HEADINGS]]
    for heading, parameters in groups.items():
        cells.append([heading, "", "", ""])
        cells += map(_row, parameters)
    return cells


def control_cells() -> list[list[str]]:
    controls = [ZIP, VARIANTS, SCORE, *CONTROLS.values()]
    return [["control", *_HEADINGS], *map(_row, controls)]


def _row(parameter: Parameter) -> list[str]:
    return [parameter.name, _default(parameter), _values(parameter), _meaning(parameter)]


def _default(parameter: Parameter) -> str:
    if isinstance(parameter.default, tuple):
        return ",".join(parameter.default)
    return value_text(parameter.default)


def _values(parameter: Parameter) -> str:
    if parameter.choices:
        return ", ".join(map(str, parameter.choices))
    if parameter.low is None:
        return ""
    if parameter.high == 2**63 - 1:
        return f"{parameter.low:g} to 2^63 - 1"
    unit = "" if parameter.unit == "%" else parameter.unit  # the limits are fractions
    return f"{parameter.low:g} to {parameter.high:g} {unit}".strip()


def _meaning(parameter: Parameter) -> str:
    if parameter.aliases:
        return f"{parameter.help} (also {', '.join(parameter.aliases)})"
    return parameter.help
