"""The paper's Algorithms 1, 2 and 4 in NumPy: the readable form that the kernels are held to.

Numbers in brackets are the paper's equations. docs/solvers.md lists where we depart from them.

Axes:
    c  subcarrier      m  antenna      u  user      k  voxel      t  slot

Symbols, with the paper's in brackets:
    Y, H, N0           the received signal, the direct paths and the noise variance
    paths              (a·b) the gain from a user by way of a voxel to an antenna
    v, x               (v̂, x̂) an edge's soft replica of a voxel or a symbol
    psi                (ψ) the error variance of that replica
    residual           Y less the replicas of all variables. Adding one back gives the paper's ȳ
    nu                 (ν) the conditional variance of ȳ

Each received sample (c, m, t) is a factor. A voxel has an edge to the factors of all subcarriers,
and a symbol to those of its own subcarrier and slot. We compute every sum over "all other" edges as
the total less the edge's own term, so the cost is linear in the number of edges.
"""

from functools import partial
from itertools import count

import numpy as np

from scenarios.observation import Observation
from solvers.gabp.module import Consensus, Damping, Likelihood, Module, prior_mse
from solvers.settings import Settings

_VOXEL_FACTORS = (0, 1, 3)  # the axes c, m and t of an array [c, m, k, t]
_SYMBOL_FACTORS = (1,)  # the axis m of an array [c, m, u, t]


def _message(
    gain: np.ndarray, residual: np.ndarray, replica: np.ndarray, nu: np.ndarray
) -> Likelihood:
    """A factor's conditional PDF of a variable, (10) or (23): ȳ = gain·variable + CN(0, nu)."""
    power = gain.real**2 + gain.imag**2
    return Likelihood(eta=(gain.conj() * residual + power * replica) / nu, precision=power / nu)


def _consensus(messages: Likelihood, factors: tuple[int, ...]) -> Likelihood:
    """The product of all messages to each variable: (19) or (32)."""
    return Likelihood(messages.eta.sum(factors), messages.precision.sum(factors))


def _extrinsic(messages: Likelihood, factors: tuple[int, ...]) -> Likelihood:
    """For each edge, the product of the other edges' messages: (13), (26), (41) or (42)."""
    return Likelihood(_others(messages.eta, factors), _others(messages.precision, factors))


def _others(terms: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    """For each term, the sum of all the other terms along `axes`."""
    return terms.sum(axes, keepdims=True) - terms


def _damp(old: np.ndarray, new: np.ndarray, damping: float) -> np.ndarray:
    return damping * old + (1 - damping) * new


class Plain:
    """The three modules, for one frame."""

    def __init__(self, obs: Observation, settings: Settings) -> None:
        self.obs = obs
        self.settings = settings
        self.Y = obs.subcarriers.Y  # [c, m, t]
        self.H = obs.subcarriers.H  # [c, m, u]
        self.Xp = obs.subcarriers.Xp  # [c, u, t]
        self.paths = np.array([carrier.paths for carrier in obs.subcarriers])  # [c, m, u, k]

    def channel(self, scene: np.ndarray) -> np.ndarray:
        """The effective channel G[c, m, u] of a scene, (1)."""
        G: np.ndarray = self.H + self.paths @ scene
        return G

    def linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module:
        """Algorithm 1: the scene, from the first slots, whose symbols X[c, u, t] are known.

        The replicas begin at the scene `start`. Arrays are [c, m, k, t].
        """
        damping = Damping(self.settings)
        gain = self.paths.mT @ X[:, None]  # the paper's a·c
        power = abs(gain) ** 2
        scattered = (self.Y[..., : X.shape[2]] - self.H @ X)[:, :, None]
        v = np.broadcast_to(start[:, None], gain.shape)
        psi = prior_mse(v, self.obs.prior)  # (8)
        for update in count(1):
            residual = scattered - (gain * v).sum(2, keepdims=True)  # (9)
            nu = np.maximum(_others(power * psi, 2), 0) + self.obs.N0  # (11)
            messages = _message(gain, residual, v, nu)
            yield partial(Consensus, voxels=_consensus(messages, _VOXEL_FACTORS), symbols=None)
            v, psi = self._update_voxels(v, psi, messages, damping.of_voxels(update))

    def linear_symbols(self, scene: np.ndarray) -> Module:
        """Algorithm 2: the data, for a known scene. Arrays are [c, m, u, t]."""
        damping = Damping(self.settings)
        Y = self.Y[:, :, None, self.Xp.shape[2] :]
        g = self.channel(scene)[..., None]
        x = np.zeros((*self.H.shape, Y.shape[3]), complex)
        psi = np.ones(x.shape)  # (21), for symbols of unit energy
        for update in count(1):
            residual = Y - (g * x).sum(2, keepdims=True)  # (22)
            nu = np.maximum(_others(abs(g) ** 2 * psi, 2), 0) + self.obs.N0  # (24)
            messages = _message(g, residual, x, nu)
            yield partial(Consensus, voxels=None, symbols=_consensus(messages, _SYMBOL_FACTORS))
            x, psi = self._update_symbols(x, psi, messages, damping.of_symbols(update))

    def bilinear(self) -> Module:
        """Algorithm 4: the scene and the data together.

        The voxels' arrays are [c, m, k, t], and the symbols' arrays [c, m, u, t].
        """
        damping = Damping(self.settings, held_updates=self.settings.pilot_iterations)
        prior, N0, paths = self.obs.prior, self.obs.N0, self.paths
        K, M, U, V = paths.shape
        T = self.Y.shape[2]
        P = self.Xp.shape[2]
        H = self.H[..., None]
        path_power = abs(paths) ** 2

        x = np.zeros((K, M, U, T), complex)
        psi_x = np.ones((K, M, U, T))
        x[..., :P] = self.Xp[:, None]
        psi_x[..., :P] = 0
        v = np.full((K, M, V, T), prior.mean)
        psi_v = prior_mse(v, prior)

        for update in count(1):
            g = H + paths @ v  # each factor's soft channel
            g_variance = path_power @ psi_v
            residual = self.Y[:, :, None] - (g * x).sum(2, keepdims=True)  # (35)

            # The residual's variance, user by user. (38) takes one variable's share out of it.
            x_power = abs(x) ** 2
            v_power = abs(v) ** 2 + psi_v
            user_share = g_variance * x_power + psi_x * (abs(H) ** 2 + path_power @ v_power)
            variance = user_share.sum(2, keepdims=True)

            gain_variance = path_power.mT @ psi_x  # of a voxel's gain, through the unsure symbols
            voxel_share = psi_v * (path_power.mT @ x_power) + gain_variance * v_power
            nu_v = np.maximum(variance - voxel_share, 0) + prior.power * gain_variance + N0  # (38a)
            to_voxels = _message(paths.mT @ x, residual, v, nu_v)  # (36)

            nu_x = np.maximum(variance - user_share, 0) + g_variance + N0  # (38b)
            to_symbols = _message(g, residual, x, nu_x)  # (37)
            to_data = Likelihood(to_symbols.eta[..., P:], to_symbols.precision[..., P:])

            yield partial(
                Consensus,
                voxels=_consensus(to_voxels, _VOXEL_FACTORS),
                symbols=_consensus(to_data, _SYMBOL_FACTORS),
            )
            v, psi_v = self._update_voxels(v, psi_v, to_voxels, damping.of_voxels(update))
            x[..., P:], psi_x[..., P:] = self._update_symbols(
                x[..., P:], psi_x[..., P:], to_data, damping.of_symbols(update)
            )

    def _update_voxels(
        self, v: np.ndarray, psi: np.ndarray, messages: Likelihood, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The voxels' new replicas and error variances, (14) to (17), damped."""
        prior = self.obs.prior
        posterior = prior.denoise(*_extrinsic(messages, _VOXEL_FACTORS))
        if self.settings.voxel_variance == "paper":
            variance = prior_mse(posterior.mean, prior)  # (17)
        else:
            variance = posterior.variance  # (15)
        return _damp(v, posterior.mean, damping), _damp(psi, variance, damping)

    def _update_symbols(
        self, x: np.ndarray, psi: np.ndarray, messages: Likelihood, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The symbols' new replicas and error variances, (27) and (28), damped."""
        mean, variance = self.obs.constellation.denoise(*_extrinsic(messages, _SYMBOL_FACTORS))
        return _damp(x, mean, damping), _damp(psi, variance, damping)
