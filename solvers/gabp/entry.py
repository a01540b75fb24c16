"""The declarations of AL-ISAC and Bi-ISAC, and what their modules cost.

The cost models take arrays as well as numbers: see `Sizes`.
"""

from typing import Any

import numpy as np

from solvers.solver import Sizes, Solver

MAX_EDGE_BYTES = 2**30  # of a module, unless edge_pruning=off
MAX_AWAKE_VOXELS = 512  # when more than these are undecided at once, only a few of them get edges
# A belief's precision is about the number of factors over what interferes with a voxel. Below
# this, so many stay undecided that pruning saves no time. From timings of both forms.
MIN_PRECISION_TO_PRUNE = 14
MIN_FACTORS_FOR_ONSAGER_TERM = 1000  # the approximation for voxels without edges needs many
MAX_PADDING = 32  # the most that `solvers.kernels.lanes` adds to an axis


def pruning_pays(s: Sizes, slots: Any, noise: Any = 0) -> Any:
    """Whether pruning saves time in a module over `slots` slots.

    `noise` is N0 in units of one voxel's received power.
    """
    interference = np.where(s.values > 1, 6, 2) * s.occupied + noise
    factors = s.K * s.M * slots
    lanes_in_use = np.minimum(1, s.K * slots / MAX_PADDING)
    settles = factors * lanes_in_use >= MIN_PRECISION_TO_PRUNE * interference
    # In a large grid, most voxels go without edges however many are undecided.
    large = (s.V >= 4 * MAX_AWAKE_VOXELS) & (factors >= MIN_FACTORS_FOR_ONSAGER_TERM)
    return settles | large


def all_edge_bytes(s: Sizes, slots: Any) -> Any:
    """The memory of a module that keeps every edge, with the paths."""
    edge_bytes = np.where(s.values > 1, 24, 12)
    path_bytes = 12
    return s.K * s.M * (s.V + MAX_PADDING) * (edge_bytes * slots + path_bytes * s.U)


def _memory(s: Sizes) -> int:
    slots = s.T + MAX_PADDING
    limit = np.where(s.pruned, 1.1 * MAX_EDGE_BYTES, np.inf)
    voxel_edges = np.minimum(1.35 * all_edge_bytes(s, slots), limit)
    channels = 8 * s.K * (s.M + s.U) * (s.V + MAX_PADDING) + 48 * s.M * s.U * s.V
    symbol_edges = s.K * s.M * slots * (64 + 48 * s.U)
    memory: int = np.ceil(voxel_edges + channels + symbol_edges)
    return memory


def _module_seconds(s: Sizes, slots: Any, edge_seconds: Any) -> Any:
    """`edge_seconds` is what one edge's update takes in a module that keeps them all."""
    too_large = all_edge_bytes(s, slots) > MAX_EDGE_BYTES
    prunes = np.logical_and(s.pruned, pruning_pays(s, slots) | too_large)
    awake = np.minimum(np.minimum(s.V, 0.01 * s.V + 2 * s.occupied), MAX_AWAKE_VOXELS / 8)
    pruned = 2 * edge_seconds * slots * awake + 1e-10 * s.U * (8 + s.U) * (s.V + slots)
    dense = edge_seconds * slots * (s.V + 64)
    per_antenna = np.where(prunes, pruned, dense) + 2e-9 * s.U * slots
    overhead = 1e-5 + np.where(s.trace, 1e-4, 0)
    return (s.iterations + 1) * (overhead + s.K * s.M * per_antenna)


def _set_up_seconds(s: Sizes) -> Any:
    """A room takes longer, since it computes each subcarrier's A and B when they are asked for."""
    return 1e-3 + s.K * s.M * s.V * np.where(s.geometry, 7e-8, 1e-8)


def _al_isac_seconds(s: Sizes) -> float:
    edge_seconds = 5e-11 * (8 + s.U + 4 * s.values)
    on_pilots = _module_seconds(s, s.T / 10, edge_seconds)
    on_all_slots = _module_seconds(s, s.T, edge_seconds)
    seconds: float = _set_up_seconds(s) + on_pilots + s.rounds * on_all_slots
    return seconds


def _bi_isac_seconds(s: Sizes) -> float:
    edge_seconds = 6e-11 * (4 + 2 * s.U + 4 * s.values)
    seconds: float = _set_up_seconds(s) + _module_seconds(s, s.T, edge_seconds)
    return seconds


_COMMON_SETTINGS = (
    "iterations",
    "damping_v",
    "damping_x",
    "voxel_variance",
    "tolerance",
    "edge_pruning",
    "trace",
)
AL_ISAC = Solver(
    function="solvers.gabp.schemes:al_isac",
    revision=2,
    settings=(*_COMMON_SETTINGS, "rounds", "handover"),
    memory=_memory,
    seconds=_al_isac_seconds,
)
BI_ISAC = Solver(
    function="solvers.gabp.schemes:bi_isac",
    revision=2,
    settings=(*_COMMON_SETTINGS, "pilot_iterations"),
    memory=_memory,
    seconds=_bi_isac_seconds,
)
