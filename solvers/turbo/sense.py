"""The scene, from linear equations y = F·v + CN(0, I), by expectation propagation (EP).

This is step 3 of docs/turbo-ep.md, in NumPy and float64; `compiled` is held to it. The equations
come in blocks, one for each subcarrier. Correlations within a block are treated exactly, and blocks
meet only in the voxels' posterior, so a step costs the same for each.

As usual in EP, a *site* is the Gaussian that stands in for a voxel's prior, and a voxel's *cavity*
is its likelihood when the other voxels have their sites as priors.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from scenarios.observation import Observation
from scenarios.priors import Posterior, VoxelPrior, real_equations
from solvers.turbo.detect import Detection
from solvers.turbo.evidence import Evidence, from_detection, from_subspace

EP_TOLERANCE = 0.01  # EP ends once no voxel's mean changes by this much
MAX_SITE_VARIANCE = 20.0  # it also stands in for the negative ones that EP can ask for
MISFIT_DEVIATIONS = 4  # by which a residual may exceed the noise's, for a scene that fits
MIN_DIVISOR = 1e-12  # keeps a variance, or 1 − variance·precision, above zero
ROUNDING = 1e-13  # relative error of Σ in float64


class Sites(NamedTuple):
    """The Gaussians that stand in, within a block, for each voxel's prior and the other blocks."""

    mean: np.ndarray
    variance: np.ndarray


@lru_cache(1)
def prior_sites(prior: VoxelPrior, voxels: int, jitter: float, seed: int) -> Sites:
    """The prior's moments, each voxel's times a log-normal factor of spread `jitter`."""
    factor: np.ndarray = np.ones(voxels)
    if jitter:
        factor = np.random.default_rng(seed).lognormal(-(jitter**2) / 2, jitter, (voxels,))
    variance = max(prior.power - prior.mean**2, MIN_DIVISOR)
    return Sites(mean=prior.mean * factor, variance=variance * factor)


def beyond_noise(residual: float, count: int) -> float:
    """How far |y − F·v|², over `count` complex equations, exceeds what noise would leave."""
    return float(residual - count - MISFIT_DEVIATIONS * count**0.5)


class Block:
    """Equations y = F·v + noise of unit variance. They are real if the voxels are.

    `scale` is that of `real_equations`, and `count` the number of complex equations.
    `dropped` is the part of |y|² that was left out, since no scene explains it.
    """

    def __init__(
        self, y: np.ndarray, F: np.ndarray, scale: float, count: int, dropped: float = 0.0
    ) -> None:
        if len(F) > F.shape[1]:  # with F = Q·R, Qᴴ·y = R·v + noise says as much
            Q, F = np.linalg.qr(F)
            inside = Q.conj().T @ y
            dropped += float(np.linalg.norm(y - Q @ inside) ** 2)
            y = inside
        self.y = y
        self.F = np.asfortranarray(F)
        self.scale = scale
        self.count = count
        self.dropped = dropped

    def like(self, y: np.ndarray, F: np.ndarray, count: int, dropped: float) -> "Block":
        """Other equations in the same unknowns."""
        return Block(y, F, self.scale, count, dropped)

    def residual(self, v: np.ndarray) -> float:
        """|y − F·v|² of the complex equations."""
        return self.scale * (float(np.linalg.norm(self.y - self.F @ v) ** 2) + self.dropped)

    def cavities(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """Each voxel's likelihood (eta, precision), with the sites (m, d) as the others' priors.

        With Σ = I + F·diag(d)·Fᴴ, a voxel's column f gives a = fᴴ·Σ⁻¹·f and b = fᴴ·Σ⁻¹·(y − F·m).
        Taking out its own site leaves eta = (b + a·m)/(1 − d·a) and precision = a/(1 − d·a).
        """
        F = self.F
        # BLAS's routines for Hermitian and triangular matrices do half the work of `@`.
        gram_name = "herk" if np.iscomplexobj(F) else "syrk"
        gram, triangular_product = get_blas_funcs((gram_name, "trmm"), (F,))
        cholesky, triangular_inverse = get_lapack_funcs(("potrf", "trtri"), (F,))

        covariance = gram(1.0, F * np.sqrt(sites.variance), lower=1)
        diagonal = np.diag_indices_from(covariance)
        covariance[diagonal] += 1 + ROUNDING * covariance[diagonal].real.max()
        root = cholesky(covariance, lower=1, overwrite_a=1)[0]
        whitener = triangular_inverse(root, lower=1)[0]

        W = triangular_product(1.0, whitener, F, lower=1)
        a = np.einsum("ik,ik->k", W.conj(), W).real
        b = (whitener @ (self.y - F @ sites.mean)) @ W.conj()
        divisor = np.maximum(1 - sites.variance * a, ROUNDING)
        return (b + a * sites.mean) / divisor, a / divisor


class Carrier:
    """A subcarrier's paths (M, U, V), with the evidence that it was last given."""

    def __init__(self, obs: Observation) -> None:
        self.obs = obs
        self.path_power = obs.paths.real**2 + obs.paths.imag**2

    def from_subspace(self) -> Evidence:
        return from_subspace(self.obs)

    def from_detection(self, G: np.ndarray, noise: float, data: Detection) -> Evidence:
        return from_detection(self.obs, G, noise, data)

    def scatter(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each entry of G − H, for a soft scene."""
        return self.obs.paths @ mean, self.path_power @ variance

    def equations(self, evidence: Evidence) -> Block:
        """Keep the evidence, and return it as equations in the scene.

        F[i] = W[i]·(basisᴴ·paths)[i], for the W of `Evidence.whitened`.
        """
        paths = self.obs.paths
        y, W, seen = evidence.whitened()
        rotated = (evidence.basis.conj().T @ paths.reshape(len(y), -1)).reshape(paths.shape)
        y, F, scale = real_equations(self.obs.prior, y[seen], (W @ rotated)[seen])
        self.evidence = evidence
        self.block = Block(y, F, scale, count=int(seen.sum()))
        return self.block

    def channel(self, v: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Evidence.channel` for this soft scene."""
        H = self.obs.H
        scattered, G_variance = self.scatter(v, variance)
        misfit = beyond_noise(self.block.residual(v), self.block.count)
        return self.evidence.channel(H, H + scattered, G_variance, misfit)


class EP:
    """EP's sites for each block, which carry over from one set of equations to the next."""

    def __init__(self, prior: VoxelPrior, start: Sites, blocks: int) -> None:
        self.prior = prior
        self.sites = [start] * blocks

    def solve(self, blocks: Sequence[Block], steps: int, damping: float) -> Posterior:
        """The voxels' posterior after at most `steps` iterations, with `damping` on old sites."""
        last_mean = None
        for _ in range(steps):
            pairs = zip(blocks, self.sites, strict=True)
            cavities = [block.cavities(sites) for block, sites in pairs]
            joint_eta = np.sum([eta for eta, _ in cavities], 0)
            joint_precision = np.sum([precision for _, precision in cavities], 0)
            trust, posterior = self._denoise(joint_eta, joint_precision, blocks[0].scale)
            for k, (eta, precision) in enumerate(cavities):
                old = self.sites[k]
                wanted = _matching_sites(posterior, trust * eta, trust * precision)
                self.sites[k] = Sites(
                    mean=damping * old.mean + (1 - damping) * wanted.mean,
                    variance=damping * old.variance + (1 - damping) * wanted.variance,
                )
            if last_mean is not None and abs(posterior.mean - last_mean).max() < EP_TOLERANCE:
                break
            last_mean = posterior.mean
        return posterior

    def _denoise(
        self, eta: np.ndarray, precision: np.ndarray, scale: float
    ) -> tuple[float, Posterior]:
        """The factor that weakens the likelihoods, and the posterior that they then give.

        Calibrated likelihoods have Σ E|eta − precision·v|² = Σ precision. Where they miss the
        posterior by more, the factor is the squared ratio of the two. Unchecked, overconfidence
        feeds itself, and a rare frame ends with hundreds of wrong voxels.
        """
        posterior = self.prior.denoise(scale * eta, scale * precision)
        errors = abs(eta - precision * posterior.mean) ** 2 + precision**2 * posterior.variance
        if errors.sum() <= precision.sum():
            return 1.0, posterior
        trust = (precision.sum() / errors.sum()) ** 2
        return trust, self.prior.denoise(scale * (trust * eta), scale * (trust * precision))


def _matching_sites(posterior: Posterior, eta: np.ndarray, precision: np.ndarray) -> Sites:
    """The sites that, times a block's own likelihood, have the posterior's mean μ and variance σ.

    They are d = σ/(1 − σ·precision) and m = μ + d·(precision·μ − eta).
    """
    mean, variance = posterior.mean, posterior.variance
    d = np.minimum(variance / np.maximum(1 - variance * precision, MIN_DIVISOR), MAX_SITE_VARIANCE)
    return Sites(mean=mean + d * (precision * mean - eta), variance=d)
