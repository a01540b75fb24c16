"""turbo-focus, as the registry sees it."""

import numpy as np

from solvers.solver import Sizes, Solver, needs_geometry

PATCHES = 2000  # of the walls, at most


def imager_bytes(s: Sizes) -> int:
    """The cells' weights and tables, and what the autofocus holds for each path."""
    links, antennas = s.aps * s.U, s.M / s.aps
    cells = (s.V + PATCHES) * (150 * links + (16 * s.aps + 60) * np.minimum(antennas, 1024) + 200)
    return 2**27 + cells + links * (2500 * s.K * antennas + 5000 * (s.K + 4 * antennas))


def _seconds(s: Sizes) -> float:
    antennas, fits = s.M / s.aps, np.minimum(s.iterations, 12) + 1
    blocks = np.maximum(np.minimum(s.K, 20 + s.K / 48) * antennas / 320, 0.2)
    each = 8e-4 * blocks + (s.V + PATCHES) * (3e-8 + 3e-9 * antennas)
    return 0.02 + s.aps * s.U * (fits * each + 2e-3 + 2e-6 * s.K * antennas)


TURBO_FOCUS = Solver(
    function="solvers.focus.scheme:turbo_focus",
    memory=imager_bytes,
    seconds=_seconds,
    refusal=needs_geometry,
)
