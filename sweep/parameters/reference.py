"""The tables of parameters that the command line prints and docs/sweeps.md holds."""

from collections.abc import Iterable

from scenarios.parameter import Parameter
from sweep.messages import value_text
from sweep.parameters.declared import CONTROLS, PARAMETERS, SCORE, SOLVER, ZIP


def parameter_cells() -> list[list[str]]:
    return _cells("parameter", [SOLVER, *PARAMETERS.values()])


def control_cells() -> list[list[str]]:
    return _cells("control", [ZIP, SCORE, *CONTROLS.values()])


def _cells(heading: str, parameters: Iterable[Parameter]) -> list[list[str]]:
    rows = [[heading, "default", "values", "meaning"]]
    for p in parameters:
        default = ",".join(p.default) if isinstance(p.default, tuple) else value_text(p.default)
        limits = "" if p.low is None else f"{p.low:g} to {p.high:g} {p.unit.strip('%')}".strip()
        aliases = f" (also {', '.join(p.aliases)})" * bool(p.aliases)
        rows.append([p.name, default, ", ".join(map(str, p.choices)) or limits, p.help + aliases])
    return rows
