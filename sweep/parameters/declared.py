"""Every name that a specification can hold."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from scenarios.errors import unknown
from scenarios.parameter import Parameter, declare, parameters_of
from scenarios.scenario import Scenario
from solvers.settings import Settings

MAX_TRIALS = 10_000_000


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


SCENARIO, SETTINGS, CONTROLS = (parameters_of(cls) for cls in (Scenario, Settings, Controls))
SOLVER = Parameter(
    name="solver",
    kind=str,
    default="the first five",
    aliases=("solvers",),
    help="al-isac, bi-isac, scma-irs-mpa, turbo-ep, genie, blind; in a room also turbo-focus, "
    "turbo-sbl, omp, backprojection; or your own, as FILE.py:NAME or MODULE:NAME",
)
SCORE = Parameter(
    name="score", kind=str, default=None, since=3, help="Your own metrics, each as FILE.py:NAME"
)
ZIP = Parameter(name="zip", kind=str, default=None, help="Axes that advance together")
# Those that make up a point. With the solver and its options, they make up a job.
PARAMETERS = SCENARIO | SETTINGS
_CONDITIONS = {name: p.only for name, p in PARAMETERS.items() if p.only}
NAMES = {"solver": SOLVER} | PARAMETERS | CONTROLS | {"zip": ZIP, "score": SCORE}
POWERS = ("snr_db", "tx_power_dbm")  # a point has one of them
ADAPTIVE = ("min_trials", "max_trials", "target_errors", "target_width", "error_floor", "stop_on")


def fold(name: str) -> str:
    """The form in which names are compared: letter case, `-`, `_` and spaces do not count."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\-‐‑–−]+", "_", plain).strip("_")


def match(name: str, parameters: Mapping[str, Parameter]) -> Parameter | None:
    if name in parameters:
        return parameters[name]
    folded = fold(name)
    return next((p for p in parameters.values() if folded in map(fold, (p.name, *p.aliases))), None)


def find(name: str, parameters: Mapping[str, Parameter], what: str = "parameter") -> Parameter:
    if parameter := match(name, parameters):
        return parameter
    raise unknown(what, name.strip(), parameters)


def applying(values: dict[str, Any], options: Collection[str] = ()) -> dict[str, Any]:
    """Without the parameters that have no effect beside the others. `options` are none of them."""
    for name, only in _CONDITIONS.items():
        if name in values and name not in options:
            given = only.parameter in values and only.parameter not in options
            if not only.holds(
                values[only.parameter] if given else PARAMETERS[only.parameter].default
            ):
                values = {other: value for other, value in values.items() if other != name}
    return values
