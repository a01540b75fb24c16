"""The declaration of the baseline."""

from scenarios.scenario import Scenario
from scenarios.scma import transmit
from scenarios.worlds import GAUSSIAN
from solvers.solver import Solver


def _refusal(scenario: Scenario) -> str | None:
    if scenario.modulation != 4:
        return f"modulation={scenario.modulation}: its codebook has 4 codewords"
    if scenario.world is not GAUSSIAN:
        given = "channels=room" if scenario.world.geometry else "channels from a file"
        return f"{given}: it draws the channels of its own air interface"
    if scenario.subcarriers > 1:
        return f"subcarriers={scenario.subcarriers}: it spreads over resources of its own"
    return None


BASELINE = Solver(
    function="solvers.scma.scheme:scma_irs_mpa",
    revision=2,
    settings=(
        "iterations",
        "trace",
        "baseline_packets",
        "baseline_window",
        "baseline_repeats",
        "baseline_momentum",
        "baseline_mpa_iterations",
        "baseline_damping",
    ),
    memory=lambda s: 200 * s.M * s.U * s.V + 4096 * s.U * (s.V + 2 * s.T),
    seconds=lambda s: 2.2e-3 + s.U * (s.V * (2.5e-8 * s.M + 2.8e-7 * s.aps) + 7e-8 * s.M * s.T),
    view=transmit,
    refusal=_refusal,
    given_refusal=lambda _: "the frame of the other solvers: it has an air interface of its own",
)
