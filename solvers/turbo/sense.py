"""The scene, from linear equations y = F·v + CN(0, I), by expectation propagation (EP)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from scenarios.priors import Posterior, VoxelPrior, in_field_of

SETTLED = 0.01  # largest change of a voxel's mean
WIDEST_SITE = 20.0  # variance; it also stands in for the negative ones that EP can ask for


class Sites(NamedTuple):
    """The Gaussians that stand in for each voxel's prior."""

    mean: np.ndarray
    variance: np.ndarray


class Equations:
    """The equations in the field of the prior: real ones for real voxels, with unit noise."""

    def __init__(self, y: np.ndarray, F: np.ndarray, prior: VoxelPrior) -> None:
        self.prior, self.count = prior, len(y)
        y, F, self.scale = in_field_of(prior, y, F)
        self._beyond = 0.0
        if len(F) > F.shape[1]:
            basis, F = np.linalg.qr(F)
            inside = basis.conj().T @ y
            y, self._beyond = inside, float(np.linalg.norm(y - basis @ inside) ** 2)
        self.y, self.F = y, np.asfortranarray(F)

    def misfit(self, v: np.ndarray) -> float:
        """How far |y − F·v|² lies above the range of noise alone: its mean and 4 deviations."""
        residual = self.scale * (float(np.linalg.norm(self.y - self.F @ v) ** 2) + self._beyond)
        return residual - self.count - 4 * self.count**0.5

    def prior_sites(self, jitter: float = 0.0, seed: int = 0) -> Sites:
        """The prior's moments, each voxel's times a log-normal factor of spread `jitter`."""
        V, prior = self.F.shape[1], self.prior
        variance = max(prior.power - prior.mean**2, 1e-12)
        factor: np.ndarray = np.ones(V)
        if jitter:
            factor = np.random.default_rng(seed).lognormal(-(jitter**2) / 2, jitter, (V,))
        return Sites((prior.mean * factor).astype(self.F.dtype), variance * factor)

    def _cavities(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """Each voxel's likelihood (eta, precision), with the sites as the others' priors."""
        F = self.F
        gram, product = get_blas_funcs(("herk" if self.scale == 1 else "syrk", "trmm"), (F,))
        cholesky, invert = get_lapack_funcs(("potrf", "trtri"), (F,))
        covariance = gram(1.0, F * np.sqrt(sites.variance), lower=1)
        diagonal = np.diag_indices_from(covariance)
        covariance[diagonal] += 1 + 1e-13 * covariance[diagonal].real.max()
        whitener = invert(cholesky(covariance, lower=1, overwrite_a=1)[0], lower=1)[0]
        W = product(1.0, whitener, F, lower=1)
        gain = np.einsum("ik,ik->k", W.conj(), W).real
        surprise = whitener @ (self.y - F @ sites.mean)
        match = surprise @ W.conj()
        others = np.maximum(1 - sites.variance * gain, 1e-13)
        return (match + gain * sites.mean) / others, gain / others

    def solve(self, sites: Sites, steps: int, damping: float) -> tuple[Posterior, Sites]:
        """At most `steps` iterations from `sites`, with `damping` on the old ones."""
        last = None
        for _ in range(steps):
            eta, precision, posterior = self._denoise(*self._cavities(sites))
            mean, variance, _ = posterior
            wanted = np.minimum(variance / np.maximum(1 - variance * precision, 1e-12), WIDEST_SITE)
            centre = mean + wanted * (precision * mean - eta)
            sites = Sites(
                damping * sites.mean + (1 - damping) * centre,
                damping * sites.variance + (1 - damping) * wanted,
            )
            if last is not None and abs(mean - last).max() < SETTLED:
                break
            last = mean
        return posterior, sites

    def _denoise(
        self, eta: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Posterior]:
        """The posterior, with cavities weakened where they miss it by more than they claim to.

        Unchecked, such overconfidence feeds itself, and a rare frame ends with hundreds of
        wrong voxels.
        """
        posterior = self.prior.denoise(self.scale * eta, self.scale * precision)
        error = np.sum(
            abs(eta - precision * posterior.mean) ** 2 + precision**2 * posterior.variance
        )
        if error <= precision.sum():
            return eta, precision, posterior
        trust = (precision.sum() / error) ** 2
        eta, precision = trust * eta, trust * precision
        return eta, precision, self.prior.denoise(self.scale * eta, self.scale * precision)
