"""Algorithms 1, 2 and 4 in vectorised NumPy: the readable form that the kernels are held to.

Axes: m antenna, u user, k voxel, t slot. An edge has a soft replica (v or x) with an error
variance (psi). A factor (m, t) cancels all replicas but one from Y, which leaves that variable in
Gaussian noise of variance nu; its message is that likelihood, as (eta, precision). Each sum over
"all other" edges is the total less the edge's own term, so the cost is linear in the edges.

Each function yields the consensus before the first update and after every update, for ever.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import VoxelPrior
from solvers.settings import Settings


class Belief(NamedTuple):
    """A Gaussian likelihood in the natural form of `scenarios.priors`."""

    eta: np.ndarray
    precision: np.ndarray


class Consensus(NamedTuple):
    """All messages to each variable, combined; None for what a module does not estimate."""

    voxels: Belief | None
    symbols: Belief | None


def prior_mse(v: np.ndarray, prior: VoxelPrior) -> np.ndarray:
    """E|v_true − v|² under the prior: for binary voxels, the paper's v² + E_v − 2·E_v·v."""
    return abs(v) ** 2 + prior.power - 2 * prior.mean * v.real


def _message(gain: np.ndarray, residual: np.ndarray, replica: np.ndarray, nu: np.ndarray) -> Belief:
    power = gain.real**2 + gain.imag**2
    return Belief((gain.conj() * residual + power * replica) / nu, power / nu)


def _combine(message: Belief, axes: tuple[int, ...]) -> tuple[Belief, Belief]:
    """The consensus over `axes`, and each edge's extrinsic belief."""
    extrinsic = (part.sum(axes, keepdims=True) - part for part in message)
    return Belief(*(part.sum(axes) for part in message)), Belief(*extrinsic)


def _damp(old: np.ndarray, new: np.ndarray, damping: float) -> np.ndarray:
    return damping * old + (1 - damping) * new


def _update_voxels(
    v: np.ndarray, psi: np.ndarray, extrinsic: Belief, prior: VoxelPrior, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    mean, variance, _ = prior.denoise(*extrinsic)
    if settings.voxel_variance == "paper":
        variance = prior_mse(mean, prior)
    return _damp(v, mean, settings.damping_v), _damp(psi, variance, settings.damping_v)


def linear_voxels(
    obs: Observation, X: np.ndarray, start: np.ndarray, settings: Settings
) -> Iterator[Consensus]:
    """Algorithm 1: the scene, from the first slots, whose symbols are X. Arrays are [m, k, t]."""
    F = obs.paths.transpose(0, 2, 1) @ X
    F2, scattered = abs(F) ** 2, (obs.Y[:, : X.shape[1]] - obs.H @ X)[:, None]
    v = np.broadcast_to(start[:, None], F.shape)
    psi = prior_mse(v, obs.prior)
    while True:
        residual, own = scattered - (F * v).sum(1, keepdims=True), F2 * psi
        nu = np.maximum(own.sum(1, keepdims=True) - own, 0) + obs.N0
        consensus, extrinsic = _combine(_message(F, residual, v, nu), (0, 2))
        yield Consensus(consensus, None)
        v, psi = _update_voxels(v, psi, extrinsic, obs.prior, settings)


def linear_symbols(obs: Observation, scene: np.ndarray, settings: Settings) -> Iterator[Consensus]:
    """Algorithm 2: the data, given the scene. Arrays are [m, u, t]."""
    Y, g = obs.Y[:, None, obs.Xp.shape[1] :], obs.channel(scene)[:, :, None]
    x = np.zeros((*obs.H.shape, Y.shape[2]), complex)
    psi = np.ones(x.shape)
    while True:
        residual, own = Y - (g * x).sum(1, keepdims=True), abs(g) ** 2 * psi
        nu = np.maximum(own.sum(1, keepdims=True) - own, 0) + obs.N0
        consensus, extrinsic = _combine(_message(g, residual, x, nu), (0,))
        yield Consensus(None, consensus)
        mean, variance = obs.constellation.denoise(*extrinsic)
        x, psi = _damp(x, mean, settings.damping_x), _damp(psi, variance, settings.damping_x)


def bilinear(obs: Observation, settings: Settings) -> Iterator[Consensus]:
    """Algorithm 4: the scene and the data together. Arrays are [m, k, t] and [m, u, t]."""
    (M, U, V), T, P = obs.paths.shape, obs.Y.shape[1], obs.Xp.shape[1]
    D, D2, H = obs.paths, abs(obs.paths) ** 2, obs.H[:, :, None]
    x, psi_x = np.zeros((M, U, T), complex), np.ones((M, U, T))
    x[..., :P], psi_x[..., :P] = obs.Xp, 0
    v = np.full((M, V, T), obs.prior.mean)
    psi_v = prior_mse(v, obs.prior)
    while True:
        g, g_var = H + D @ v, D2 @ psi_v  # each factor's soft channel, and its error variance
        x2, v_power = abs(x) ** 2, abs(v) ** 2 + psi_v
        residual = obs.Y[:, None] - (g * x).sum(1, keepdims=True)
        per_user = g_var * x2 + psi_x * (abs(H) ** 2 + D2 @ v_power)
        variance = per_user.sum(1, keepdims=True)

        spread = D2.transpose(0, 2, 1) @ psi_x
        own = psi_v * (D2.transpose(0, 2, 1) @ x2) + spread * v_power
        nu = np.maximum(variance - own, 0) + obs.prior.power * spread + obs.N0
        to_voxels = _message(D.transpose(0, 2, 1) @ x, residual, v, nu)
        nu = np.maximum(variance - per_user, 0) + g_var + obs.N0
        to_symbols = Belief(*(part[..., P:] for part in _message(g, residual, x, nu)))

        voxels, extrinsic_v = _combine(to_voxels, (0, 2))
        symbols, extrinsic_x = _combine(to_symbols, (0,))
        yield Consensus(voxels, symbols)
        v, psi_v = _update_voxels(v, psi_v, extrinsic_v, obs.prior, settings)
        mean, variance = obs.constellation.denoise(*extrinsic_x)
        x[..., P:] = _damp(x[..., P:], mean, settings.damping_x)
        psi_x[..., P:] = _damp(psi_x[..., P:], variance, settings.damping_x)
