"""Every name that a specification can hold."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from scenarios.errors import unknown
from scenarios.parameter import Condition, Parameter, declare, parameters_of
from scenarios.scenario import Scenario
from solvers.settings import Settings

MAX_TRIALS = 10_000_000  # at one point


@dataclass(frozen=True, kw_only=True)
class Controls:
    """What holds for a whole launch, and so cannot be an axis."""

    seed: int = declare(0, "Seed of all random numbers", low=0, high=2**63 - 1)
    trials: int | None = declare(
        None,
        "Exact number of trials at each point; 100 if there is no stopping rule",
        kind=int,
        low=1,
        high=MAX_TRIALS,
    )
    min_trials: int = declare(
        30, "Minimum trials at a point, with a stopping rule", low=1, high=MAX_TRIALS
    )
    max_trials: int = declare(
        10_000, "Maximum trials at a point, with a stopping rule", low=1, high=MAX_TRIALS
    )
    target_errors: int | None = declare(
        None, "Stop a point after this many trials with errors", kind=int, low=1, high=MAX_TRIALS
    )
    target_width: float | None = declare(
        None,
        "Stop a point once its confidence interval is this narrow, relative to the estimate",
        kind=float,
        low=1e-4,
        high=4,
        unit="%",
    )
    error_floor: float | None = declare(
        None,
        "Stop a point once its upper confidence bound is below this",
        kind=float,
        low=1e-12,
        high=1,
        unit="%",
    )
    stop_on: tuple[str, ...] = declare(
        ("ber",), "Metrics that must each meet a stopping rule", kind=str
    )
    time_budget: float | None = declare(
        None, "Stop the launch after this long", kind=float, low=0.001, high=1e8, unit="s"
    )
    budget_share: str = declare(
        "time",
        "Whether time_budget gives each point and solver equal time or equal trials",
        choices=("time", "trials"),
    )
    skip_beyond_floor: bool = declare(
        False, "Skip the higher SNRs of a curve that has reached error_floor"
    )
    trial_timeout: float | None = declare(
        None,
        "Time limit of a trial, after which it counts as failed",
        kind=float,
        low=0.001,
        high=1e6,
        unit="s",
    )
    title: str = declare("", "Heading of the report")
    false_alarm: float = declare(
        0.01,
        "False-alarm rate per empty voxel at which pd is reported",
        low=1e-9,
        high=0.999,
        unit="%",
        since=4,
    )


SCENARIO = parameters_of(Scenario)
SETTINGS = parameters_of(Settings)
CONTROLS = parameters_of(Controls)
PARAMETERS = SCENARIO | SETTINGS  # these make up a point

SOLVER = Parameter(
    name="solver",
    kind=str,
    default="al-isac to genie",
    aliases=("solvers",),
    help="al-isac, bi-isac, scma-irs-mpa, turbo-ep, genie, bound, blind; in a room also "
    "turbo-focus, turbo-map, turbo-sbl, omp, backprojection; a variant; or your own, as "
    "FILE.py:NAME or MODULE:NAME",
)
VARIANTS = Parameter(
    name="variants", kind=str, default=None, since=4, help="Solvers with settings of their own"
)
SCORE = Parameter(
    name="score",
    kind=str,
    default=None,
    since=3,
    help="Further metrics: nmse, gmi, auc, pd, f_10cm, f_25cm, or your own, as FILE.py:NAME",
)
ZIP = Parameter(name="zip", kind=str, default=None, help="Axes that advance together")
NAMES = {"solver": SOLVER} | PARAMETERS | CONTROLS | {p.name: p for p in (ZIP, SCORE, VARIANTS)}

POWERS = ("snr_db", "tx_power_dbm")  # a point has one of them
STOPPING_CONTROLS = (  # any of these replaces an exact number of trials
    "min_trials",
    "max_trials",
    "target_errors",
    "target_width",
    "error_floor",
    "stop_on",
)
NONE_WORDS = ("none", "null", "~")  # the ways to write that a parameter has no value
_CONDITIONS = {name: parameter.only for name, parameter in PARAMETERS.items() if parameter.only}


@lru_cache(4096)
def fold(name: str) -> str:
    """Return the form in which names are compared: case, `-`, `_` and spaces do not count."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\-‐‑–−]+", "_", plain).strip("_")


def match(name: str, parameters: Mapping[str, Parameter]) -> Parameter | None:
    """Return the parameter that has this name or alias, however it is spelt, or None."""
    if name in parameters:
        return parameters[name]
    for parameter in parameters.values():
        if fold(name) in map(fold, (parameter.name, *parameter.aliases)):
            return parameter
    return None


def find(name: str, parameters: Mapping[str, Parameter], what: str = "parameter") -> Parameter:
    """As `match`, but an unknown name is an error that lists the valid ones."""
    parameter = match(name, parameters)
    if parameter is None:
        raise unknown(what, name.strip(), parameters)
    return parameter


def without_taken(
    parameters: Mapping[str, Parameter], options: Collection[str]
) -> dict[str, Parameter]:
    """Return the parameters whose names none of the users' `options` has taken."""
    taken = set(map(fold, options))
    return {name: parameter for name, parameter in parameters.items() if name not in taken}


def without_inapplicable(values: dict[str, Any], options: Collection[str] = ()) -> dict[str, Any]:
    """Return `values` without the parameters that have no effect beside the others.

    A name in `options` is a user's option, and so no parameter.
    """
    for name, condition in _CONDITIONS.items():
        if name in values and name not in options and not _holds(condition, values, options):
            values = {other: value for other, value in values.items() if other != name}
    return values


def _holds(condition: Condition, values: Mapping[str, Any], options: Collection[str]) -> bool:
    for alternative in condition.alternatives:
        name = alternative.parameter
        is_given = name in values and name not in options
        if alternative.holds(values[name] if is_given else PARAMETERS[name].default):
            return True
    return False
