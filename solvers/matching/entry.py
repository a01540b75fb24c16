"""Back-projection and OMP, as the registry sees them."""

from solvers.ofdm.costs import dictionary_bytes, pass_seconds
from solvers.solver import Solver, needs_geometry

BACKPROJECTION = Solver(
    function="solvers.matching.scheme:backprojection",
    memory=dictionary_bytes,
    seconds=lambda s: 20 * pass_seconds(s),
    refusal=needs_geometry,
)
OMP = Solver(
    function="solvers.matching.scheme:omp",
    memory=lambda s: dictionary_bytes(s) + 8 * s.occupied * s.K * s.M * s.U,
    seconds=lambda s: (20 + s.occupied) * pass_seconds(s),
    refusal=needs_geometry,
)
