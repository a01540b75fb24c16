"""What the dictionary costs in memory and time. The coefficients are fitted to measurements."""

from solvers.solver import Sizes


def dictionary_bytes(sizes: Sizes) -> int:
    """Return the memory of every link's dictionary, with the beliefs about its voxels."""
    links = sizes.aps * sizes.U
    return sizes.V * (links * (32 * sizes.K + 100 * sizes.values) + 64 * sizes.M)


def pass_seconds(sizes: Sizes) -> float:
    """Return the time of one product with every link's dictionary."""
    per_entry = 1e-9 + 1.2e-10 * sizes.M / sizes.aps
    return sizes.aps * sizes.U * (2e-5 + sizes.K * sizes.V * per_entry)
