"""turbo-ep and the genie in a room, as the registry sees them."""

import numpy as np

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.scenario import Scenario
from solvers.ofdm.costs import dictionary_bytes, pass_seconds
from solvers.solver import Sizes, Solver

# Expectation propagation runs on a list of candidate voxels.
CANDIDATES_PER_EXPECTED_VOXEL = 2.2  # tuned
MIN_CANDIDATES = 64
MAX_CANDIDATE_PAIRS = 1e8  # over all links, which limits the memory


def _candidates(sizes: Sizes) -> int:
    wanted = np.clip(CANDIDATES_PER_EXPECTED_VOXEL * sizes.occupied, MIN_CANDIDATES, sizes.V)
    affordable = (MAX_CANDIDATE_PAIRS / sizes.aps / sizes.U) ** 0.5
    return np.minimum(wanted, affordable).astype(int)


def _bytes(sizes: Sizes) -> int:
    count = _candidates(sizes)
    per_candidate = sizes.U * (16 * sizes.aps * count + 48 * sizes.K * sizes.M)
    return dictionary_bytes(sizes) + count * per_candidate


def _seconds(sizes: Sizes) -> float:
    """Model the time, with coefficients that are fitted to measurements."""
    count = _candidates(sizes)
    rows = sizes.K * sizes.M / sizes.aps
    per_link = 1e-3 + count**2 * (1.5e-8 + 1e-10 * count + 2e-11 * rows) + 2e-8 * count * rows
    per_refinement = sizes.aps * sizes.U * per_link
    return 60 * pass_seconds(sizes) + 5 * per_refinement + 2e-6 * sizes.K * sizes.T * sizes.U


def _genie_view(frame: Frame) -> tuple[Observation, np.ndarray, np.ndarray]:
    return frame.exact, frame.G, frame.X


def _genie_refusal(scenario: Scenario) -> str | None:
    if scenario.world.stored:
        return "stored channels: it needs the scatterers' true places"
    return None


TURBO_EP = Solver(
    function="solvers.turbo_room.scheme:turbo_ep",
    revision=2,
    settings=("iterations", "feedback", "trace"),
    memory=_bytes,
    seconds=_seconds,
)
GENIE = Solver(
    function="solvers.turbo_room.scheme:genie",
    revision=2,
    settings=("trace",),
    memory=_bytes,
    seconds=_seconds,
    view=_genie_view,
    refusal=_genie_refusal,
    given_refusal=lambda _: "a room: it needs the scatterers' true positions, which no file holds",
)
