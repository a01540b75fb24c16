"""Paths and scenes in the float32 layout of `solvers.kernels.products`.

The kernels know only real numbers. So a complex array of gains is held as two *planes*, its real
and its imaginary part, and a scene as a real vector.
"""

from functools import lru_cache

import numpy as np

from scenarios.priors import ComplexPrior, Posterior, VoxelPrior, log_odds
from solvers.kernels.lanes import WIDTH, padded, padded_empty, padded_zeros
from solvers.kernels.products import mix, multiply, project

ROW_GROUP = 4  # the kernels of EP take this many equations at a time


def stride(count: int) -> int:
    """`count`, padded to an odd number of `Lanes`.

    Rows that lie a power of two apart would evict each other from the CPU's cache.
    """
    return ((padded(count) // WIDTH) | 1) * WIDTH


def padded_rows(count: int) -> int:
    """`count`, rounded up to a multiple of ROW_GROUP."""
    return count + (-count) % ROW_GROUP


class Packing:
    """How V voxels lie in a real vector of `size` entries.

    Their real parts come first. With a complex prior, their imaginary parts follow.
    """

    def __init__(self, prior: VoxelPrior, voxels: int) -> None:
        self.prior = prior
        # `table` is the prior, as the kernel `denoise` takes it.
        if isinstance(prior, ComplexPrior):
            self.parts = 2
            self.table = np.array([[0], [log_odds(prior.occupancy)]], np.float32)
        else:
            self.parts = 1
            self.table = np.array([prior.values, prior.log_weights], np.float32)
        self.size = self.parts * stride(voxels)
        self.real = slice(voxels)
        self.imag = slice(stride(voxels), stride(voxels) + voxels)
        self.entries = np.r_[self.real, self.imag][: self.parts * voxels]  # all but the padding

    def pack(self, mean: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """(2, size): the entries' means and variances, from those of the voxels."""
        scene = np.zeros((2, self.size), np.float32)
        scene[0, self.real] = mean.real
        scene[1, self.real] = variance
        if self.parts == 2:
            scene[0, self.imag] = mean.imag
            scene[1, self.imag] = variance
            scene[1] /= 2
        return scene

    def split(self, gains: np.ndarray) -> np.ndarray:
        """(2, ..., size): the planes of gains (..., V) that multiply a scene."""
        planes = padded_zeros(2, *gains.shape[:-1], self.size)
        planes[0, ..., self.real] = gains.real
        planes[1, ..., self.real] = gains.imag
        if self.parts == 2:  # the gain of an imaginary part is j times the voxel's
            planes[0, ..., self.imag] = -gains.imag
            planes[1, ..., self.imag] = gains.real
        return planes

    def product(self, A: np.ndarray, B: np.ndarray, visible: np.ndarray | None) -> np.ndarray:
        """`split` of the paths A[m, k]·B[k, u]·visible[m, u, k], which are never formed."""
        M, V = A.shape
        U = B.shape[1]
        b_planes = np.zeros((2, U, self.parts, stride(V)), np.float32)
        b_planes[0, ..., :V] = B.real.T[:, None]
        b_planes[1, ..., :V] = B.imag.T[:, None]
        planes = padded_empty(2, M, U, self.size)
        multiply(self.split(A), b_planes.reshape(2, U, -1), planes)
        if visible is not None and not visible.all():
            planes.reshape(2, M, U, self.parts, -1)[..., :V] *= visible[:, :, None]
        return planes

    def posterior(self, likelihood: np.ndarray) -> Posterior:
        """The voxels' posterior in float64, from the entries' (eta, precision)."""
        # A real likelihood has a factor 1/2 in its exponent, which those of `priors` lack.
        halved = 0.5 * likelihood.astype(float)
        eta, precision = halved[0], halved[1]
        if self.parts == 1:
            return self.prior.denoise(eta[self.real], precision[self.real])
        return self.prior.denoise(eta[self.real] + 1j * eta[self.imag], precision[self.real])


packing_of = lru_cache(4)(Packing)


class Planes:
    """The paths (M, U, V) in units of `unit`, as `Packing.split` gives them."""

    def __init__(self, planes: np.ndarray, unit: float, packing: Packing) -> None:
        self.planes = planes
        self.unit = unit
        self.packing = packing
        self.shape = planes.shape[1:3]
        M, U = self.shape
        self.F = padded_empty(padded_rows(2 * M * U), packing.size)  # where `rows` writes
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
        means, variances = sums.reshape(2, 2, *self.shape).astype(float)  # each [plane, m, u]
        scattered = self.unit * (means[0] + 1j * means[1])
        return scattered, self.unit**2 * (variances[0] + variances[1])

    def rows(self, over_users: np.ndarray, over_antennas: np.ndarray | None = None) -> np.ndarray:
        """[Re F; Im F], for F[i] = over_users[i] @ Σ_m over_antennas[i, m]·paths[m]/unit.

        The weights are complex64. Rows of zeros make the number of rows a multiple of ROW_GROUP.
        The next call overwrites the result.
        """
        M, U = self.shape
        planes = self.planes
        if over_antennas is not None:
            planes = padded_empty(2, 1, M, U * self.packing.size)
            mix(over_antennas[None], self.planes.reshape(planes.shape), planes)
        shape = self.planes.shape
        mix(over_users, planes.reshape(shape), self.F[: 2 * M * U].reshape(shape))
        return self.F
