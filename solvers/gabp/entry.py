"""AL-ISAC and Bi-ISAC, as the registry sees them, and what their modules cost."""

from typing import Any

import numpy as np

from solvers.solver import Sizes, Solver

MOST_EDGE_BYTES = 2**30  # of a module, unless edge_pruning=off
# A belief's precision is about the factors over what interferes with a voxel. Below this, so many
# stay unsettled that pruning saves no time. From timings of both forms over the scenario's axes.
LEAST_PRECISION = 14
CROWD = 512  # when more voxels than this swing at once, only a few of them get edges
LANES = 32  # the most that `solvers.kernels.lanes` pads an axis to


def pruning_pays(s: Sizes, slots: Any, noise: Any = 0) -> Any:
    """For a module over `slots` slots. `noise` is N0 in units of one voxel's received power."""
    interference = 2 * s.occupied * (1 + 2 * (s.values > 1)) + noise
    factors = s.K * s.M * slots
    settles = factors * np.minimum(1, s.K * slots / LANES) >= LEAST_PRECISION * interference
    # However many swing, at most CROWD get edges. The rule for the others needs many factors.
    return settles | (s.V >= 4 * CROWD) & (factors >= 1000)


def all_edge_bytes(s: Sizes, slots: Any) -> Any:
    """Of a module that keeps every edge, with the paths."""
    return s.K * s.M * (s.V + LANES) * 12 * (slots * (1 + (s.values > 1)) + s.U)


def _memory(s: Sizes) -> int:
    whole, antennas = all_edge_bytes(s, s.T + LANES) * 1.35, s.K * s.M
    kept = np.minimum(whole, np.where(s.pruned, 1.1 * MOST_EDGE_BYTES, np.inf))
    hops = 8 * s.K * (s.M + s.U) * (s.V + LANES) + 48 * s.M * s.U * s.V
    memory: int = np.ceil(kept + hops + antennas * (s.T + LANES) * (64 + 48 * s.U))
    return memory


def _module_seconds(s: Sizes, slots: Any, edge: Any) -> Any:
    """`edge`: the seconds that one edge's update takes in a module that keeps them all."""
    prunes = s.pruned * np.maximum(
        pruning_pays(s, slots), all_edge_bytes(s, slots) > MOST_EDGE_BYTES
    )
    awake = np.minimum(np.minimum(s.V, 0.01 * s.V + 2 * s.occupied), CROWD / 8)
    pruned = 2 * edge * slots * awake + 1e-10 * s.U * (8 + s.U) * (s.V + slots)
    each = np.where(prunes, pruned, edge * slots * (s.V + 64)) + 2e-9 * s.U * slots
    return (s.iterations + 1) * (1e-5 + 1e-4 * s.trace + s.K * s.M * each)


def _set_up_seconds(s: Sizes) -> float:
    """A room computes each subcarrier's hops when they are asked for."""
    return 1e-3 + s.K * s.M * s.V * (1e-8 + 6e-8 * s.geometry)


def _al_seconds(s: Sizes) -> float:
    edge = 5e-11 * (8 + s.U + 4 * s.values)
    seconds: float = _module_seconds(s, s.T / 10, edge) + s.rounds * _module_seconds(s, s.T, edge)
    return _set_up_seconds(s) + seconds


def _bi_seconds(s: Sizes) -> float:
    seconds: float = _module_seconds(s, s.T, 6e-11 * (4 + 2 * s.U + 4 * s.values))
    return _set_up_seconds(s) + seconds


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
    settings=(*_COMMON_SETTINGS, "rounds"),
    memory=_memory,
    seconds=_al_seconds,
)
BI_ISAC = Solver(
    function="solvers.gabp.schemes:bi_isac",
    revision=2,
    settings=_COMMON_SETTINGS,
    memory=_memory,
    seconds=_bi_seconds,
)
