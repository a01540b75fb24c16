"""turbo-sbl, as the registry sees it."""

import numpy as np

from solvers.solver import Sizes, Solver, needs_geometry


def _bytes(s: Sizes) -> int:
    """The panels' tables and what they are made from, and the largest link's covariance."""
    lags, steering = s.U * (2 * s.K + 20), s.M // s.aps * np.minimum(s.M // s.aps, 64)
    terms = s.aps * s.U * s.K * np.minimum(s.K, 96) ** 2
    return 2**27 + 4 * s.V * ((s.aps + 3) * (lags + steering) + 12 * s.M) + 16 * terms


def _seconds(s: Sizes) -> float:
    antennas, iterations = s.M / s.aps, np.minimum(s.iterations, 22)
    unknowns = np.minimum(np.minimum(s.K, 32) * antennas, 1024)
    inverses = iterations * (2e-4 + 1.2e-10 * unknowns**3)
    return s.aps * s.U * (inverses + s.V * (2e-6 + 1.5e-9 * s.K * antennas**2))


TURBO_SBL = Solver(
    function="solvers.sbl.scheme:turbo_sbl",
    memory=_bytes,
    seconds=_seconds,
    refusal=needs_geometry,
)
