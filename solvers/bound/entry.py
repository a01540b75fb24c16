"""The declaration of `bound`, which is refused wherever it would be no bound."""

from scenarios.scenario import Scenario
from solvers.solver import Solver


def _refusal(scenario: Scenario) -> str | None:
    if scenario.world.geometry:
        return "a room: it is a bound only where the paths do not depend on the scene"
    if scenario.scene != "random":
        return "any scene but random: it is a bound only if all places are equally likely"
    if scenario.voxel_prior != "binary":
        return f"voxel_prior={scenario.voxel_prior}: it is a bound only for binary voxels"
    if scenario.impairment is not None:
        return "an impairment: it is a bound only for the signal model that it assumes"
    return None


BOUND = Solver(
    function="solvers.bound.scheme:bound",
    settings=(),
    memory=lambda s: 112 * s.M * s.U * s.V + 48 * s.M * s.T,
    seconds=lambda s: 2e-4 + s.K * s.M * s.U * (2e-8 * s.V + 2e-9 * s.T),
    view=lambda frame: frame,  # with the truth
    refusal=_refusal,
    given_refusal=lambda _: "a frame that it did not draw: it is a bound only for scene=random",
)
