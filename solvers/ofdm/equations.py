"""Each link's measurements, whitened and turned so that they are nearly unrelated.

A link's K·R entries hold far fewer independent ones, since the room limits delays and angles, and
message passing diverges on such a matrix. Turning the subcarriers and the antennas each onto their
principal axes mends that, and keeps a column the product that `Dictionary` describes.

Axes are those of `Dictionary`, with k and r now counting principal axes.
"""

import numpy as np

from scenarios.observation import Observation
from scenarios.room.paths import LIGHT_SPEED
from solvers.algebra import adjoint
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.receiver import Channel

CLEANEST = 1e-3  # noise variance, in units, below which single precision would count as signal
SPARE_AXES = 12  # of delay, beyond the room's diagonal times twice the bandwidth


def _principal_axes(vectors: np.ndarray, most: int) -> np.ndarray:
    """Orthonormal rows, at most `most`, that span the columns of each matrix in a stack."""
    if vectors.shape[-2] <= most:
        return adjoint(np.linalg.eigh(vectors @ adjoint(vectors))[1])
    mix = np.random.default_rng(0).standard_normal((vectors.shape[-1], most), np.float32)
    span = adjoint(np.linalg.qr(vectors @ mix)[0])
    return _principal_axes(span @ vectors, most) @ span


class Equations:
    """y[a, u] = Σ_v x[a, u, v]·delay[a, u, :, v] ⊗ steering[a, :, v] + CN(0, I).

    x is a voxel's coefficient on a link: its value, or 0 where the path is blocked.
    """

    def __init__(self, obs: Observation, links: Dictionary, measured: Channel) -> None:
        self.links, geometry = links, links.geometry
        noise = np.maximum(measured.variance[:, 0].T / links.unit**2, CLEANEST)  # [u, k]
        self._weight = (noise**-0.5).astype(np.float32)[..., None]
        resolved = 2 * np.linalg.norm(geometry.room) * np.ptp(geometry.frequencies) / LIGHT_SPEED
        weighted = links.delay * self._weight
        self._delay_axes = _principal_axes(weighted, int(resolved) + SPARE_AXES)
        self._angle_axes = _principal_axes(links.steering, links.steering.shape[1])
        self.delay, self.steering = self._delay_axes @ weighted, self._angle_axes @ links.steering
        self._delay_power, self._steering_power = abs(self.delay) ** 2, abs(self.steering) ** 2
        self.power = self.spread(np.ones_like(links.size))  # of each equation, over all voxels

        self._H, self._measured = links.split(obs.subcarriers.H), links.split(measured.G)
        self._direct, self._whole = (
            self._turn(x[:, :, None])[:, :, 0] for x in (self._H, self._measured)
        )
        self.allow_for(np.zeros_like(self._whole))

    def _turn(self, vectors: np.ndarray) -> np.ndarray:
        """[a, u, i, k, r], from subcarriers and antennas to principal axes."""
        A, U, _, K, R = vectors.shape
        across = vectors.reshape(A, U, -1, R) @ self._angle_axes.swapaxes(1, 2)[:, None]
        rows = self._delay_axes * self._weight.swapaxes(1, 2)
        return rows[:, :, None] @ across.reshape(A, U, -1, K, R)

    def allow_for(self, echo: np.ndarray) -> None:
        """Set `y`: take out the direct paths that arrive, as judged beside the scene's `echo`."""
        match = (self._direct.conj() * (self._whole - echo)).real.sum((2, 3), keepdims=True)
        self._arrives = 2 * match > (abs(self._direct) ** 2).sum((2, 3), keepdims=True)
        self.y = self._whole - self._arrives * self._direct

    @property
    def all_direct_paths_arrive(self) -> bool:
        """Of those that are not known to be blocked."""
        return bool((self._arrives | ~self._H.any((2, 3), keepdims=True)).all())

    def columns(self, voxels: np.ndarray) -> np.ndarray:
        """[a, u, i, k, r] for the few voxels[i], without the product's approximation."""
        return self._turn(self.links.columns(voxels))

    def echo(self, x: np.ndarray) -> np.ndarray:
        """F·x."""
        return _forward(self.delay, self.steering, x)

    def spread(self, variance: np.ndarray) -> np.ndarray:
        """|F|²·variance."""
        return _forward(self._delay_power, self._steering_power, variance)

    def match(self, residual: np.ndarray) -> np.ndarray:
        """Fᴴ·residual."""
        return _backward(self.delay, self.steering, residual.conj()).conj()

    def precision(self, weight: np.ndarray) -> np.ndarray:
        """(|F|²)ᵀ·weight."""
        return _backward(self._delay_power, self._steering_power, weight)

    def unexplained(self, echo: np.ndarray) -> np.ndarray:
        """The variance of what `echo` misses, fitted as that of voxels anywhere in the room."""
        power, excess = self.power, abs(self.y - echo) ** 2 - 1
        level = np.zeros((*power.shape[:2], 1, 1))
        for _ in range(6):  # Fisher scoring
            weight = power / (1 + level * power) ** 2
            fitted, scale = ((weight * x).sum((2, 3), keepdims=True) for x in (excess, power))
            level = np.maximum(fitted, 0) / np.maximum(scale, 1e-300)
        return (level * power).astype(np.float32)

    def channel(self, echo: np.ndarray, doubt: np.ndarray) -> Channel:
        """The LMMSE estimate, if the true echo is `echo` plus an error of variance `doubt`."""
        gain = doubt / (1 + doubt)
        turned = echo + gain * (self.y - echo)
        back = adjoint(self._delay_axes) @ turned @ self._angle_axes.conj()[:, None]
        G = self.links.join(self._arrives * self._H + back / self._weight)
        left = abs(self._delay_axes.swapaxes(2, 3)) ** 2 @ gain.mean(3, keepdims=True)
        variance = self.links.join(np.broadcast_to(left / self._weight**2, back.shape)).real
        return Channel(G, variance * self.links.unit)


def _forward(delay: np.ndarray, steering: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A link at a time, so that what is in between stays in the cache."""
    links = [(delay[a, u] * x[a, u]) @ steering[a].T for a, u in np.ndindex(x.shape[:2])]
    return np.reshape(links, (*delay.shape[:3], -1))


def _backward(delay: np.ndarray, steering: np.ndarray, y: np.ndarray) -> np.ndarray:
    links = [((y[a, u] @ steering[a]) * delay[a, u]).sum(0) for a, u in np.ndindex(y.shape[:2])]
    return np.reshape(links, (*delay.shape[:2], -1))
