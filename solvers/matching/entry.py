"""Back-projection and OMP, as the registry sees them."""

from solvers.ofdm.costs import dictionary_bytes, pass_seconds, per_snapshot
from solvers.solver import Sizes, Solver, needs_geometry, needs_given_geometry

SETUP_PASSES = 20  # building the equations takes as long as so many products with them
SETTINGS = ("feedback", "autofocus", "trace")


def _omp_bytes(sizes: Sizes) -> int:
    """Add a column of the whole channel for each voxel that is found."""
    return dictionary_bytes(sizes) + 8 * sizes.occupied * sizes.K * sizes.M * sizes.U


BACKPROJECTION = Solver(
    function="solvers.matching.scheme:backprojection",
    settings=SETTINGS,
    memory=lambda sizes: dictionary_bytes(per_snapshot(sizes)),
    seconds=lambda sizes: sizes.snapshots * SETUP_PASSES * pass_seconds(per_snapshot(sizes)),
    takes_walks=True,
    refusal=needs_geometry,
    given_refusal=needs_given_geometry,
)
OMP = Solver(
    function="solvers.matching.scheme:omp",
    settings=SETTINGS,
    memory=_omp_bytes,
    seconds=lambda sizes: (SETUP_PASSES + sizes.occupied) * pass_seconds(sizes),
    refusal=needs_geometry,
    given_refusal=needs_given_geometry,
)
