"""turbo-focus, as the registry sees it. Its costs are fitted to measurements."""

import numpy as np

from solvers.focus.tuning import ITERATIONS
from solvers.ofdm.costs import per_snapshot
from solvers.solver import Sizes, Solver, needs_geometry, needs_given_geometry

MAX_WALL_PATCHES = 2000  # a large room gets larger patches, which limits time and memory


def imager_bytes(sizes: Sizes) -> int:
    """Return the memory of the cells' weights and tables, and of the autofocus's paths."""
    links = sizes.aps * sizes.U
    antennas = sizes.M / sizes.aps
    per_cell = 150 * links + (16 * sizes.aps + 60) * np.minimum(antennas, 1024) + 200
    per_link = 2500 * sizes.K * antennas + 5000 * (sizes.K + 4 * antennas)
    return 2**27 + (sizes.V + MAX_WALL_PATCHES) * per_cell + links * per_link


def _seconds(sizes: Sizes) -> float:
    antennas = sizes.M / sizes.aps
    fits = np.minimum(sizes.iterations, ITERATIONS) + 1
    blocks = np.maximum(np.minimum(sizes.K, 20 + sizes.K / 48) * antennas / 320, 0.2)
    per_fit = 8e-4 * blocks + (sizes.V + MAX_WALL_PATCHES) * (3e-8 + 3e-9 * antennas)
    return 0.02 + sizes.aps * sizes.U * (fits * per_fit + 2e-3 + 2e-6 * sizes.K * antennas)


TURBO_FOCUS = Solver(
    function="solvers.focus.scheme:turbo_focus",
    settings=("iterations", "feedback", "trace"),
    memory=lambda sizes: imager_bytes(per_snapshot(sizes)),
    seconds=lambda sizes: sizes.snapshots * _seconds(per_snapshot(sizes)),
    takes_walks=True,
    refusal=needs_geometry,
    given_refusal=needs_given_geometry,
)
