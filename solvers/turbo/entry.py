"""The declarations of turbo-ep and the genie, in the paper's model."""

import numpy as np

from solvers.solver import GivenFrame, Sizes, Solver


def _equation_bytes(s: Sizes) -> int:
    """The memory of the paths and equations in float64, which a high SNR needs."""
    paths = s.M * s.U * s.V
    return 48 * paths + s.K * (72 * paths + 64 * s.M**2 + 400 * s.U * s.T) + 2**26


def _equation_seconds(s: Sizes) -> float:
    """The time for a frame that needs no restart. A complex voxel is two unknowns."""
    rows = 2 * s.M * s.U
    unknowns = np.where(s.values == 2, 2 * s.V, s.V)
    sensing = rows * unknowns * (1.2e-8 + 5.4e-11 * np.minimum(rows, unknowns))
    seconds: float = 3e-4 + s.K * (sensing + 1.2e-9 * s.M**3 + 3e-8 * s.T * s.U**2)
    return seconds


def _needs_truth(frame: GivenFrame) -> str | None:
    if frame.v is None or frame.X is None:
        return "no v or no X: genie needs the truth"
    return None


TURBO_EP = Solver(
    function="solvers.turbo.scheme:turbo_ep",
    revision=2,
    settings=("iterations", "trace", "feedback"),
    memory=_equation_bytes,
    seconds=_equation_seconds,
)
GENIE = Solver(
    function="solvers.turbo.genie:genie",
    revision=2,
    settings=("trace",),
    memory=_equation_bytes,
    seconds=lambda s: 0.55 * _equation_seconds(s),
    view=lambda frame: (frame.exact, frame.v, frame.X),
    given_view=lambda frame: (frame.observation, frame.v, frame.X),
    given_refusal=_needs_truth,
)
