"""Channels that are three matrices and have no places, with the paper's blockage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenarios.blockage import draw_visible
from scenarios.channels.channel import TrueChannel
from scenarios.observation import Knowledge
from scenarios.randomness import complex_normal, stream, subcarrier_name
from scenarios.scenario import Scenario


class Matrices(NamedTuple):
    """The gains of one subcarrier."""

    H: np.ndarray  # (M, U), user to antenna
    A: np.ndarray  # (M, V), voxel to antenna
    B: np.ndarray  # (V, U), user to voxel


class Variances(NamedTuple):
    """The mean power of an entry of each of the `Matrices`."""

    H: float
    A: float
    B: float


def gaussian_matrices(
    scenario: Scenario, variances: Variances, seed: int, trial: int, name: str
) -> list[Matrices]:
    """Draw matrices of independent entries for each subcarrier, from streams that start `name`."""
    M, U, V = scenario.receivers, scenario.users, scenario.voxels

    def draw(subcarrier: int, symbol: str, variance: float, *shape: int) -> np.ndarray:
        rng = stream(seed, trial, subcarrier_name(f"{name} {symbol}", subcarrier))
        unit = complex_normal(rng, *shape)
        return unit if variance == 1 else np.sqrt(variance) * unit

    return [
        Matrices(
            H=draw(k, "H", variances.H, M, U),
            A=draw(k, "A", variances.A, M, V),
            B=draw(k, "B", variances.B, V, U),
        )
        for k in range(scenario.subcarriers)
    ]


def channel_through_scene(
    subcarriers: Sequence[Matrices],
    variances: Variances,
    scenario: Scenario,
    seed: int,
    trial: int,
    v: np.ndarray,
) -> TrueChannel:
    """Form G = H + A·diag(v)·B on each subcarrier, without the paths that are blocked on all."""
    visible = np.repeat(draw_visible(scenario, seed, trial), scenario.antennas, axis=0)
    occupied = np.flatnonzero(v)
    unblocked = visible[:, :, occupied]
    seen = np.zeros(len(v), bool)
    seen[occupied] = unblocked.any((0, 1))

    G = []
    for H, A, B in subcarriers:
        paths = A[:, None, occupied] * B.T[:, occupied] * unblocked
        G.append(H + paths @ v[occupied])

    exact = Knowledge.of_matrices(subcarriers, visible)
    known = exact
    if scenario.channel_error:
        told = _with_errors(subcarriers, variances, scenario, seed, trial)
        known = Knowledge.of_matrices(told, visible)
    return TrueChannel(
        G=np.array(G),
        seen=seen,
        direct_power=variances.H,
        voxel_power=variances.A * variances.B,
        known=known,
        exact=lambda: exact,
    )


def _with_errors(
    subcarriers: Sequence[Matrices], variances: Variances, scenario: Scenario, seed: int, trial: int
) -> list[Matrices]:
    """Add the Gaussian errors of `channel_error` to every matrix."""
    error_variances = Variances(*(scenario.channel_error * variance for variance in variances))
    errors = gaussian_matrices(scenario, error_variances, seed, trial, "error")
    return [
        Matrices(H=true.H + error.H, A=true.A + error.A, B=true.B + error.B)
        for true, error in zip(subcarriers, errors, strict=True)
    ]
