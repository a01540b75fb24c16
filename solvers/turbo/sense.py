"""The scene, from linear equations y = F·v + CN(0, I), by expectation propagation (EP)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from scenarios.priors import ComplexPrior, Posterior, VoxelPrior

DAMPING = 0.2
SETTLED = 0.01
CAP = 20.0
SLACK=1.0
LOW=2


class Sites(NamedTuple):
    """The Gaussians that stand in for each voxel's prior."""

    mean: np.ndarray
    variance: np.ndarray


class Scene(NamedTuple):
    posterior: Posterior
    sites: Sites
    iterations: int


class Equations:
    """The equations in the field of the prior: real ones for real voxels, with unit noise."""

    def __init__(self, y: np.ndarray, F: np.ndarray, prior: VoxelPrior) -> None:
        self.prior, self.count = prior, len(y)
        self.scale = 1.0 if isinstance(prior, ComplexPrior) else 0.5  # of a squared residual
        if self.scale != 1:
            y, F = (np.sqrt(2) * np.concatenate([x.real, x.imag]) for x in (y, F))
        self._beyond = 0.0
        if len(F) > F.shape[1]:
            basis, F = np.linalg.qr(F)
            inside = basis.conj().T @ y
            y, self._beyond = inside, float(np.linalg.norm(y - basis @ inside) ** 2)
        self.y, self.F = y, np.asfortranarray(F)

    def residual(self, v: np.ndarray) -> float:
        """|y − F·v|², which is about `count` for the true scene."""
        return self.scale * (float(np.linalg.norm(self.y - self.F @ v) ** 2) + self._beyond)

    def prior_sites(self) -> Sites:
        V, prior = self.F.shape[1], self.prior
        variance = max(prior.power - prior.mean**2, 1e-12)
        return Sites(np.full(V, prior.mean, self.F.dtype), np.full(V, variance))

    def cavities(self, sites: Sites, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """Each voxel's likelihood (eta, precision), with the sites as the others' priors."""
        F = self.F
        gram, product = get_blas_funcs(("herk" if self.scale == 1 else "syrk", "trmm"), (F,))
        cholesky, invert = get_lapack_funcs(("potrf", "trtri"), (F,))
        covariance = gram(1.0, F * np.sqrt(sites.variance), lower=1)
        diagonal = np.diag_indices_from(covariance)
        covariance[diagonal] += noise + 1e-13 * covariance[diagonal].real.max()
        whitener = invert(cholesky(covariance, lower=1, overwrite_a=1)[0], lower=1)[0]
        W = product(1.0, whitener, F, lower=1)
        gain = np.einsum("ik,ik->k", W.conj(), W).real
        surprise = whitener @ (self.y - F @ sites.mean)
        match = surprise @ W.conj()
        others = np.maximum(1 - sites.variance * gain, 1e-13)
        return (match + gain * sites.mean) / others, gain / others

    def solve(self, sites: Sites, iterations: int, damping: float = -1, noise: float = 1.0) -> Scene:
        damping = DAMPING if damping < 0 else damping
        last = None
        for step in range(1, iterations + 1):
            eta, precision = self.cavities(sites, noise)
            posterior = self.prior.denoise(self.scale * eta, self.scale * precision)
            mean, variance, _ = posterior
            error = np.sum(abs(eta - precision * mean) ** 2 + precision**2 * variance)
            if error > SLACK * precision.sum():
                trust = (SLACK*precision.sum() / error)**LOW
                eta, precision = trust * eta, trust * precision
                posterior = self.prior.denoise(self.scale * eta, self.scale * precision)
                mean, variance, _ = posterior
            wanted = np.minimum(variance / np.maximum(1 - variance * precision, 1e-12), CAP)
            centre = mean + wanted * (precision * mean - eta)
            sites = Sites(
                damping * sites.mean + (1 - damping) * centre,
                damping * sites.variance + (1 - damping) * wanted,
            )
            if last is not None and abs(mean - last).max() < SETTLED:
                break
            last = mean
        return Scene(posterior, sites, step)
