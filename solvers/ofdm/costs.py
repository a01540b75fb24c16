"""What the dictionary costs in memory and time."""

from solvers.solver import Sizes


def dictionary_bytes(s: Sizes) -> int:
    return s.V * (s.aps * s.U * (32 * s.K + 100 * s.values) + 64 * s.M)


def pass_seconds(s: Sizes) -> float:
    """Of one product with every link's dictionary."""
    return s.aps * s.U * (2e-5 + s.K * s.V * (1e-9 + 1.2e-10 * s.M / s.aps))
