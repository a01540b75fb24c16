"""Algorithms 1, 2 and 4 in vectorised NumPy: the readable form that the kernels are held to.

Axes: c subcarrier, m antenna, u user, k voxel, t slot. An edge has a soft replica (v or x) with an
error variance (psi). A factor (c, m, t) cancels all replicas but one from Y, which leaves that
variable in Gaussian noise of variance nu; its message is that likelihood, as (eta, precision). Each
sum over "all other" edges is the total less the edge's own term, so the cost is linear in the
edges. A voxel hears the factors of all subcarriers, and a symbol those of its own.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import VoxelPrior
from solvers.settings import Settings


class Likelihood(NamedTuple):
    """A Gaussian likelihood in the natural form of `scenarios.priors`."""

    eta: np.ndarray
    precision: np.ndarray


class Consensus(NamedTuple):
    """All messages to each variable, combined; None for what a module does not estimate."""

    voxels: Likelihood | None
    symbols: Likelihood | None  # [c, u, data slot]


# A module yields before its first update and after every update, for ever. Until it is resumed,
# what it yielded gives the consensus: most iterations are never looked at.
Module = Iterator[Callable[[], Consensus]]


def prior_mse(v: np.ndarray, prior: VoxelPrior) -> np.ndarray:
    """E|v_true − v|² under the prior: for binary voxels, the paper's v² + E_v − 2·E_v·v."""
    return abs(v) ** 2 + prior.power - 2 * prior.mean * v.real


def _message(
    gain: np.ndarray, residual: np.ndarray, replica: np.ndarray, nu: np.ndarray
) -> Likelihood:
    power = gain.real**2 + gain.imag**2
    return Likelihood((gain.conj() * residual + power * replica) / nu, power / nu)


def _combine(message: Likelihood, axes: tuple[int, ...]) -> tuple[Likelihood, Likelihood]:
    """The consensus over `axes`, and each edge's extrinsic belief."""
    extrinsic = (part.sum(axes, keepdims=True) - part for part in message)
    return Likelihood(*(part.sum(axes) for part in message)), Likelihood(*extrinsic)


def _damp(old: np.ndarray, new: np.ndarray, damping: float) -> np.ndarray:
    return damping * old + (1 - damping) * new


class Plain:
    def __init__(self, obs: Observation, settings: Settings) -> None:
        band = obs.subcarriers
        self.obs, self.settings, self.Y, self.H, self.Xp = obs, settings, band.Y, band.H, band.Xp
        self.paths = np.array([carrier.paths for carrier in band])  # [c, m, u, k]

    def _update_voxels(
        self, v: np.ndarray, psi: np.ndarray, extrinsic: Likelihood
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, variance, _ = self.obs.prior.denoise(*extrinsic)
        if self.settings.voxel_variance == "paper":
            variance = prior_mse(mean, self.obs.prior)
        return _damp(v, mean, self.settings.damping_v), _damp(
            psi, variance, self.settings.damping_v
        )

    def _update_symbols(
        self, x: np.ndarray, psi: np.ndarray, extrinsic: Likelihood
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self.obs.constellation.denoise(*extrinsic)
        return _damp(x, mean, self.settings.damping_x), _damp(
            psi, variance, self.settings.damping_x
        )

    def linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module:
        """Algorithm 1: the scene, from the first slots, whose symbols are X[c, u, t].

        Arrays are [c, m, k, t].
        """
        F = self.paths.mT @ X[:, None]
        F2, scattered = abs(F) ** 2, (self.Y[..., : X.shape[2]] - self.H @ X)[:, :, None]
        v = np.broadcast_to(start[:, None], F.shape)
        psi = prior_mse(v, self.obs.prior)
        while True:
            residual, own = scattered - (F * v).sum(2, keepdims=True), F2 * psi
            nu = np.maximum(own.sum(2, keepdims=True) - own, 0) + self.obs.N0
            consensus, extrinsic = _combine(_message(F, residual, v, nu), (0, 1, 3))
            yield partial(Consensus, consensus, None)
            v, psi = self._update_voxels(v, psi, extrinsic)

    def linear_symbols(self, scene: np.ndarray) -> Module:
        """Algorithm 2: the data, given the scene. Arrays are [c, m, u, t]."""
        Y, g = self.Y[:, :, None, self.Xp.shape[2] :], (self.H + self.paths @ scene)[..., None]
        x = np.zeros((*self.H.shape, Y.shape[3]), complex)
        psi = np.ones(x.shape)
        while True:
            residual, own = Y - (g * x).sum(2, keepdims=True), abs(g) ** 2 * psi
            nu = np.maximum(own.sum(2, keepdims=True) - own, 0) + self.obs.N0
            consensus, extrinsic = _combine(_message(g, residual, x, nu), (1,))
            yield partial(Consensus, None, consensus)
            x, psi = self._update_symbols(x, psi, extrinsic)

    def bilinear(self) -> Module:
        """Algorithm 4: the scene and the data together. Arrays: [c, m, k, t] and [c, m, u, t]."""
        (K, M, U, V), T, P = self.paths.shape, self.Y.shape[2], self.Xp.shape[2]
        D, D2, H = self.paths, abs(self.paths) ** 2, self.H[..., None]
        prior, N0 = self.obs.prior, self.obs.N0
        x, psi_x = np.zeros((K, M, U, T), complex), np.ones((K, M, U, T))
        x[..., :P], psi_x[..., :P] = self.Xp[:, None], 0
        v = np.full((K, M, V, T), prior.mean)
        psi_v = prior_mse(v, prior)
        while True:
            g, g_var = H + D @ v, D2 @ psi_v  # each factor's soft channel, and its error variance
            x2, v_power = abs(x) ** 2, abs(v) ** 2 + psi_v
            residual = self.Y[:, :, None] - (g * x).sum(2, keepdims=True)
            per_user = g_var * x2 + psi_x * (abs(H) ** 2 + D2 @ v_power)
            variance = per_user.sum(2, keepdims=True)

            spread = D2.mT @ psi_x
            own = psi_v * (D2.mT @ x2) + spread * v_power
            nu = np.maximum(variance - own, 0) + prior.power * spread + N0
            to_voxels = _message(D.mT @ x, residual, v, nu)
            nu = np.maximum(variance - per_user, 0) + g_var + N0
            to_symbols = Likelihood(*(part[..., P:] for part in _message(g, residual, x, nu)))

            voxels, extrinsic_v = _combine(to_voxels, (0, 1, 3))
            symbols, extrinsic_x = _combine(to_symbols, (1,))
            yield partial(Consensus, voxels, symbols)
            v, psi_v = self._update_voxels(v, psi_v, extrinsic_v)
            x[..., P:], psi_x[..., P:] = self._update_symbols(
                x[..., P:], psi_x[..., P:], extrinsic_x
            )
