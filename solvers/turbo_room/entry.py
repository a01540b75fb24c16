"""turbo-ep and the genie in a room, as the registry sees them."""

import numpy as np

from scenarios.scenario import Scenario
from solvers.ofdm.costs import dictionary_bytes, pass_seconds
from solvers.solver import Sizes, Solver


def _candidates(s: Sizes) -> int:
    return np.minimum(np.clip(2.2 * s.occupied, 64, s.V), (1e8 / s.aps / s.U) ** 0.5).astype(int)


def _turbo_bytes(s: Sizes) -> int:
    count = _candidates(s)
    return dictionary_bytes(s) + count * s.U * (16 * s.aps * count + 48 * s.K * s.M)


def _turbo_seconds(s: Sizes) -> float:
    count, rows = _candidates(s), s.K * s.M / s.aps
    look = (
        s.aps
        * s.U
        * (1e-3 + count**2 * (1.5e-8 + 1e-10 * count + 2e-11 * rows) + 2e-8 * count * rows)
    )
    return 60 * pass_seconds(s) + 5 * look + 2e-6 * s.K * s.T * s.U


def _genie_refusal(scenario: Scenario) -> str | None:
    return (
        "stored channels: it needs the scatterers' true places" if scenario.world.stored else None
    )


TURBO_EP = Solver(
    function="solvers.turbo_room.scheme:turbo_ep",
    revision=2,
    memory=_turbo_bytes,
    seconds=_turbo_seconds,
)
GENIE = Solver(
    function="solvers.turbo_room.scheme:genie",
    revision=2,
    memory=_turbo_bytes,
    seconds=_turbo_seconds,
    view=lambda frame: (frame.exact, frame.G, frame.X),
    refusal=_genie_refusal,
)
