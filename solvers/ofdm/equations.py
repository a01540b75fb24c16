"""Each link's measurements, whitened and rotated so that they are nearly unrelated.

A link's K·R entries hold far fewer independent ones, since the room limits delays and angles, and
message passing diverges on such a matrix. Rotating the subcarriers and the antennas each onto their
principal axes mends that, and keeps a column the product that `Dictionary` describes.

Axes are those of `Dictionary`, with k and r now counting principal axes.
"""

import numpy as np

from scenarios.observation import Observation
from scenarios.room.paths import LIGHT_SPEED
from solvers.algebra import adjoint
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.receiver import Channel

MIN_NOISE_VARIANCE = 1e-3  # in units; below it, the rounding of single precision counts as signal
SPARE_DELAY_AXES = 12  # beyond the room's diagonal times twice the bandwidth
FISHER_SCORING_STEPS = 6  # of the fit in `unexplained`


def _principal_axes(vectors: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` orthonormal rows that span the columns of each matrix in a stack."""
    if vectors.shape[-2] <= most:
        return adjoint(np.linalg.eigh(vectors @ adjoint(vectors))[1])
    mix = np.random.default_rng(0).standard_normal((vectors.shape[-1], most), np.float32)
    span = adjoint(np.linalg.qr(vectors @ mix)[0])
    return _principal_axes(span @ vectors, most) @ span


class Equations:
    """y[a, u] = Σ_v x[a, u, v]·delay[a, u, :, v] ⊗ steering[a, :, v] + CN(0, I), or y = F·x + n.

    x is a voxel's coefficient on a link: its value, or 0 where the path is blocked. The direct
    paths are taken out of y. `power` [a, u, k, r] is that of each equation, over all voxels.
    """

    def __init__(self, obs: Observation, links: Dictionary, measured: Channel) -> None:
        self.links = links
        geometry = links.geometry
        noise = np.maximum(measured.variance[:, 0].T / links.unit**2, MIN_NOISE_VARIANCE)  # [u, k]
        self._whitening = (noise**-0.5).astype(np.float32)[..., None]
        whitened = links.delay * self._whitening
        resolved = 2 * np.linalg.norm(geometry.room) * np.ptp(geometry.frequencies) / LIGHT_SPEED
        self._delay_axes = _principal_axes(whitened, int(resolved) + SPARE_DELAY_AXES)
        self._angle_axes = _principal_axes(links.steering, links.steering.shape[1])
        self.delay = self._delay_axes @ whitened
        self.steering = self._angle_axes @ links.steering
        self._delay_power = abs(self.delay) ** 2
        self._steering_power = abs(self.steering) ** 2
        self.power = self.spread(np.ones_like(links.size))

        self._H = links.split(obs.subcarriers.H)
        self._direct = self._rotated(self._H[:, :, None])[:, :, 0]
        self._measured = self._rotated(links.split(measured.G)[:, :, None])[:, :, 0]
        self.subtract_direct_paths(np.zeros_like(self._measured))

    def _rotated(self, vectors: np.ndarray) -> np.ndarray:
        """Take [a, u, i, k, r] from subcarriers and antennas to principal axes."""
        A, U, _, K, R = vectors.shape
        across = vectors.reshape(A, U, -1, R) @ self._angle_axes.swapaxes(1, 2)[:, None]
        rows = self._delay_axes * self._whitening.swapaxes(1, 2)
        return rows[:, :, None] @ across.reshape(A, U, -1, K, R)

    def subtract_direct_paths(self, echo: np.ndarray) -> None:
        """Set `y` by taking out the direct paths that arrive, judged beside the scene's `echo`."""
        match = (self._direct.conj() * (self._measured - echo)).real.sum((2, 3), keepdims=True)
        self._arrives = 2 * match > (abs(self._direct) ** 2).sum((2, 3), keepdims=True)
        self.y = self._measured - self._arrives * self._direct

    @property
    def all_direct_paths_arrive(self) -> bool:
        """Whether all do that are not known to be blocked."""
        known_blocked = ~self._H.any((2, 3), keepdims=True)
        return bool((self._arrives | known_blocked).all())

    def columns(self, voxels: np.ndarray) -> np.ndarray:
        """Return F [a, u, i, k, r] for the few voxels[i], without the product's approximation."""
        return self._rotated(self.links.columns(voxels))

    def echo(self, x: np.ndarray) -> np.ndarray:
        """Return F·x."""
        return _forward(self.delay, self.steering, x)

    def spread(self, variance: np.ndarray) -> np.ndarray:
        """Return |F|²·variance."""
        return _forward(self._delay_power, self._steering_power, variance)

    def match(self, residual: np.ndarray) -> np.ndarray:
        """Return Fᴴ·residual."""
        return _backward(self.delay, self.steering, residual.conj()).conj()

    def precision(self, weight: np.ndarray) -> np.ndarray:
        """Return (|F|²)ᵀ·weight."""
        return _backward(self._delay_power, self._steering_power, weight)

    def unexplained(self, echo: np.ndarray) -> np.ndarray:
        """Return the variance of what `echo` misses, fitted as that of voxels all over the room."""
        excess = abs(self.y - echo) ** 2 - 1
        level = np.zeros((*self.power.shape[:2], 1, 1))
        for _ in range(FISHER_SCORING_STEPS):
            weight = self.power / (1 + level * self.power) ** 2
            observed = (weight * excess).sum((2, 3), keepdims=True)
            per_level = (weight * self.power).sum((2, 3), keepdims=True)
            level = np.maximum(observed, 0) / np.maximum(per_level, 1e-300)
        return (level * self.power).astype(np.float32)

    def channel(self, echo: np.ndarray, echo_variance: np.ndarray) -> Channel:
        """Return the LMMSE estimate, if the true echo is `echo` plus an error of this variance."""
        gain = echo_variance / (1 + echo_variance)
        rotated = echo + gain * (self.y - echo)
        whitened = adjoint(self._delay_axes) @ rotated @ self._angle_axes.conj()[:, None]
        G = self.links.join(self._arrives * self._H + whitened / self._whitening)
        error = abs(self._delay_axes.swapaxes(2, 3)) ** 2 @ gain.mean(3, keepdims=True)
        error = np.broadcast_to(error / self._whitening**2, whitened.shape)
        return Channel(G, self.links.join(error).real * self.links.unit)


def _forward(delay: np.ndarray, steering: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Multiply by the dictionary a link at a time, so that partial results stay in the cache."""
    links = [(delay[a, u] * x[a, u]) @ steering[a].T for a, u in np.ndindex(x.shape[:2])]
    return np.reshape(links, (*delay.shape[:3], -1))


def _backward(delay: np.ndarray, steering: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Multiply by the dictionary's transpose, likewise."""
    links = [((y[a, u] @ steering[a]) * delay[a, u]).sum(0) for a, u in np.ndindex(y.shape[:2])]
    return np.reshape(links, (*delay.shape[:2], -1))
