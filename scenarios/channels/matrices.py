"""Channels that are three matrices and have no place: the paper's blockage and errors apply."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenarios.blockage import draw_visible
from scenarios.channels.channel import TrueChannel
from scenarios.observation import Knowledge
from scenarios.randomness import complex_normal, stream, subcarrier_name
from scenarios.scenario import Scenario

Variances = tuple[float, float, float]


class Matrices(NamedTuple):
    H: np.ndarray  # (M, U), user to antenna
    A: np.ndarray  # (M, V), voxel to antenna
    B: np.ndarray  # (V, U), user to voxel


def gaussian_matrices(
    scenario: Scenario, variances: Variances, seed: int, trial: int, name: str
) -> list[Matrices]:
    """Independent entries, on each subcarrier."""
    M, U, V = scenario.receivers, scenario.users, scenario.voxels

    def draw(k: int, symbol: str, variance: float, *shape: int) -> np.ndarray:
        unit = complex_normal(stream(seed, trial, subcarrier_name(f"{name} {symbol}", k)), *shape)
        return unit if variance == 1 else np.sqrt(variance) * unit

    h, a, b = variances
    return [
        Matrices(draw(k, "H", h, M, U), draw(k, "A", a, M, V), draw(k, "B", b, V, U))
        for k in range(scenario.subcarriers)
    ]


def through(
    carriers: Sequence[Matrices],
    variances: Variances,
    scenario: Scenario,
    seed: int,
    trial: int,
    v: np.ndarray,
) -> TrueChannel:
    """The scene `v`, seen through each subcarrier's matrices and one blockage for all."""
    visible = np.repeat(draw_visible(scenario, seed, trial), scenario.antennas, axis=0)
    on = np.flatnonzero(v)
    clear, seen = visible[:, :, on], np.zeros(len(v), bool)
    seen[on] = clear.any((0, 1))
    G = np.array([H + (A[:, None, on] * B.T[:, on] * clear) @ v[on] for H, A, B in carriers])
    known = exact = Knowledge.of_matrices(carriers, visible)
    if scenario.channel_error:
        h, a, b = (scenario.channel_error * variance for variance in variances)
        pairs = zip(
            carriers, gaussian_matrices(scenario, (h, a, b), seed, trial, "error"), strict=True
        )
        known = Knowledge.of_matrices(
            [(x.H + e.H, x.A + e.A, x.B + e.B) for x, e in pairs], visible
        )
    return TrueChannel(G, seen, variances[0], variances[1] * variances[2], known, lambda: exact)
