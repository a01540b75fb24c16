"""turbo-sbl, as the registry sees it. The coefficients of its costs are fitted to measurements."""

import numpy as np

from solvers.solver import Sizes, Solver, needs_geometry, needs_given_geometry

ITERATIONS = 22  # tuned
# A panel is a part of one AP's antennas and of the band. Larger ones are halved.
MAX_PANEL_ANTENNAS = 64
MAX_PANEL_TONES = 96
MAX_PANEL_UNKNOWNS = 1024  # the size of a link's covariance


def _bytes(sizes: Sizes) -> int:
    """Count the panels' tables and what they are made from, and the largest link's covariance."""
    antennas = sizes.M // sizes.aps
    lags = sizes.U * (2 * sizes.K + 20)
    steering = antennas * np.minimum(antennas, MAX_PANEL_ANTENNAS)
    per_voxel = (sizes.aps + 3) * (lags + steering) + 12 * sizes.M
    terms = sizes.aps * sizes.U * sizes.K * np.minimum(sizes.K, MAX_PANEL_TONES) ** 2
    return 2**27 + 4 * sizes.V * per_voxel + 16 * terms


def _seconds(sizes: Sizes) -> float:
    antennas = sizes.M / sizes.aps
    unknowns = np.minimum(np.minimum(sizes.K, 32) * antennas, MAX_PANEL_UNKNOWNS)
    inverses = np.minimum(sizes.iterations, ITERATIONS) * (2e-4 + 1.2e-10 * unknowns**3)
    tables = sizes.V * (2e-6 + 1.5e-9 * sizes.K * antennas**2)
    return sizes.aps * sizes.U * (inverses + tables)


TURBO_SBL = Solver(
    function="solvers.sbl.scheme:turbo_sbl",
    settings=("iterations", "feedback", "trace"),
    memory=_bytes,
    seconds=_seconds,
    refusal=needs_geometry,
    given_refusal=needs_given_geometry,
)
