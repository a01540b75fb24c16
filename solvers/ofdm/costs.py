"""What the dictionary costs in memory and time. The coefficients are fitted to measurements."""

from typing import Any

import numpy as np

from solvers.solver import Sizes

# The most voxels on which one snapshot of a walk is imaged. In an office that makes them 0.25 m
# wide, which is finer than one frame's echoes resolve.
MAX_SNAPSHOT_VOXELS = 4500


def per_snapshot(sizes: Sizes) -> Sizes:
    """Return the sizes on which each snapshot is imaged. A single frame keeps its own grid."""
    coarse = np.minimum(sizes.V, MAX_SNAPSHOT_VOXELS)
    voxels: Any = np.where(sizes.snapshots > 1, coarse, sizes.V)[()]
    return sizes._replace(V=voxels)


def dictionary_bytes(sizes: Sizes) -> int:
    """Return the memory of every link's dictionary, with the beliefs about its voxels."""
    links = sizes.aps * sizes.U
    return sizes.V * (links * (32 * sizes.K + 100 * sizes.values) + 64 * sizes.M)


def pass_seconds(sizes: Sizes) -> float:
    """Return the time of one product with every link's dictionary."""
    per_entry = 1e-9 + 1.2e-10 * sizes.M / sizes.aps
    return sizes.aps * sizes.U * (2e-5 + sizes.K * sizes.V * per_entry)
