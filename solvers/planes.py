"""Paths and scenes in the float32 layout of `solvers.kernels.products`."""

from functools import lru_cache

import numpy as np

from scenarios.priors import ComplexPrior, Posterior, VoxelPrior, log_odds
from solvers.kernels.lanes import WIDTH, padded_empty, padded_zeros
from solvers.kernels.products import mix, multiply, project


def stride(count: int) -> int:
    """An odd number of `Lanes`: rows a power of two apart would evict each other from the cache."""
    return (-(-count // WIDTH) | 1) * WIDTH


class Packing:
    """How V voxels lie in a real vector of `size` entries."""

    def __init__(self, prior: VoxelPrior, voxels: int) -> None:
        self.prior = prior
        if isinstance(prior, ComplexPrior):
            self.parts, self.table = 2, np.array([[0], [log_odds(prior.occupancy)]], np.float32)
        else:
            self.parts, self.table = 1, np.array([prior.values, prior.log_weights], np.float32)
        self.size = self.parts * stride(voxels)
        self.real = slice(voxels)
        self.imag = slice(stride(voxels), stride(voxels) + voxels)
        self.entries = np.r_[self.real, self.imag][: self.parts * voxels]

    def pack(self, mean: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """(2, size): the entries' means and variances."""
        scene = np.zeros((2, self.size), np.float32)
        scene[0, self.real], scene[1, self.real] = mean.real, variance
        if self.parts == 2:
            scene[0, self.imag], scene[1, self.imag] = mean.imag, variance
            scene[1] /= 2
        return scene

    def split(self, gains: np.ndarray) -> np.ndarray:
        """(2, ..., size): the real and imaginary planes of gains (..., V) that multiply a scene."""
        planes = padded_zeros(2, *gains.shape[:-1], self.size)
        planes[0, ..., self.real], planes[1, ..., self.real] = gains.real, gains.imag
        if self.parts == 2:
            planes[0, ..., self.imag], planes[1, ..., self.imag] = -gains.imag, gains.real
        return planes

    def product(self, A: np.ndarray, B: np.ndarray, visible: np.ndarray | None) -> np.ndarray:
        """`split` of the paths A[m, k]·B[k, u]·visible[m, u, k], which are never formed."""
        (M, V), U = A.shape, B.shape[1]
        second = np.zeros((2, U, self.parts, stride(V)), np.float32)
        second[0, ..., :V], second[1, ..., :V] = B.real.T[:, None], B.imag.T[:, None]
        planes = padded_empty(2, M, U, self.size)
        multiply(self.split(A), second.reshape(2, U, -1), planes)
        if visible is not None and not visible.all():
            planes.reshape(2, M, U, self.parts, -1)[..., :V] *= visible[:, :, None]
        return planes

    def posterior(self, likelihood: np.ndarray) -> Posterior:
        """In float64, from the entries' (eta, precision)."""
        eta, precision = np.multiply(likelihood, 0.5, dtype=float)
        own = eta[self.real] if self.parts == 1 else eta[self.real] + 1j * eta[self.imag]
        return self.prior.denoise(own, precision[self.real])


packing_of = lru_cache(4)(Packing)


class Planes:
    """The paths (M, U, V) in units of `unit`, as `Packing.split` gives them."""

    def __init__(self, planes: np.ndarray, unit: float, packing: Packing) -> None:
        self.planes, self.unit, self.packing = planes, unit, packing
        M, U = self.shape = planes.shape[1:3]
        self.F = padded_empty(2 * M * U + 2 * M * U % 4, packing.size)
        self.F[2 * M * U :] = 0

    def project(self, scene: np.ndarray) -> np.ndarray:
        """(2, 2·M·U): the mean and the variance of a packed scene's sum along each row."""
        rows = self.planes.reshape(-1, self.packing.size)
        sums = np.empty((2, len(rows)), np.float32)
        project(rows, scene, sums)
        return sums

    def scatter(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """paths @ mean and |paths|² @ variance, both (M, U)."""
        sums = self.project(self.packing.pack(mean, variance))
        (re, im), spread = sums.reshape(2, 2, *self.shape).astype(float)
        return self.unit * (re + 1j * im), self.unit**2 * (spread[0] + spread[1])

    def rows(self, within: np.ndarray, across: np.ndarray | None = None) -> np.ndarray:
        """[Re F; Im F], for F[i] = within[i] @ Σ_m across[i, m]·paths[m]/unit.

        Rows of zeros make their number a multiple of four. The weights are complex64. The next
        call overwrites the result.
        """
        (M, U, _), size, planes = within.shape, self.packing.size, self.planes
        if across is not None:
            planes = padded_empty(2, 1, M, U * size)
            mix(across[None], self.planes.reshape(planes.shape), planes)
        shape = self.planes.shape
        mix(within, planes.reshape(shape), self.F[: 2 * M * U].reshape(shape))
        return self.F
