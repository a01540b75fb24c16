"""The scene, from linear equations y = F·v + CN(0, I), by expectation propagation (EP).

This is the NumPy form, in float64; `compiled` is held to it. The equations come in blocks, one
for each subcarrier. Correlations within a block are treated exactly, and blocks meet only in the
voxels' posterior, so a step costs the same for each.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from scenarios.observation import Observation
from scenarios.priors import Posterior, VoxelPrior, real_equations
from solvers.turbo.evidence import Evidence, from_detection, from_subspace

SETTLED = 0.01  # largest change of a voxel's mean
WIDEST_SITE = 20.0  # variance; it also stands in for the negative ones that EP can ask for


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
    return Sites(prior.mean * factor, max(prior.power - prior.mean**2, 1e-12) * factor)


def beyond_noise(residual: float, count: int) -> float:
    """How far |y − F·v|², over `count` equations, lies above its mean and 4 deviations."""
    return float(residual - count - 4 * count**0.5)


class Block:
    """Equations in the field of the prior: real ones for real voxels, with unit noise."""

    def __init__(
        self, y: np.ndarray, F: np.ndarray, scale: float, count: int, beyond: float = 0.0
    ) -> None:
        """`scale` is that of `real_equations`, and `count` the number of complex equations.

        `beyond` is the part of |y|² that was dropped, since no scene explains it.
        """
        if len(F) > F.shape[1]:  # with F = Q·R, Qᴴ·y = R·v + noise says as much
            basis, F = np.linalg.qr(F)
            inside = basis.conj().T @ y
            y, beyond = inside, beyond + float(np.linalg.norm(y - basis @ inside) ** 2)
        self.y, self.F = y, np.asfortranarray(F)
        self.scale, self.count, self.beyond = scale, count, beyond

    def like(self, y: np.ndarray, F: np.ndarray, count: int, beyond: float) -> "Block":
        """Other equations in the same unknowns."""
        return Block(y, F, self.scale, count, beyond)

    def residual(self, v: np.ndarray) -> float:
        """|y − F·v|² of the complex equations."""
        return self.scale * (float(np.linalg.norm(self.y - self.F @ v) ** 2) + self.beyond)

    def cavities(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """Each voxel's likelihood (eta, precision), with the sites (m, d) as the others' priors.

        With Σ = I + F·diag(d)·Fᴴ, a voxel's column f gives a = fᴴ·Σ⁻¹·f and b = fᴴ·Σ⁻¹·(y − F·m).
        Taking out its own site leaves eta = (b + a·m)/(1 − d·a) and precision = a/(1 − d·a).
        """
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


class Carrier:
    """A subcarrier's paths (M, U, V), with the evidence that it last heard."""

    def __init__(self, obs: Observation) -> None:
        self.obs, self.power = obs, obs.paths.real**2 + obs.paths.imag**2
        self.from_subspace = partial(from_subspace, obs)
        self.from_detection = partial(from_detection, obs)

    def scatter(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each entry of G − H."""
        return self.obs.paths @ mean, self.power @ variance

    def hear(self, evidence: Evidence) -> Block:
        """Its equations: F[i] = W[i]·(basisᴴ·paths)[i], for the W of `Evidence.whitened`."""
        (y, W, seen), paths = evidence.whitened(), self.obs.paths
        rotated = (evidence.basis.conj().T @ paths.reshape(len(y), -1)).reshape(paths.shape)
        equations = real_equations(self.obs.prior, y[seen], (W @ rotated)[seen])
        self.evidence, self.block = evidence, Block(*equations, int(seen.sum()))
        return self.block

    def channel(self, v: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Evidence.channel` for this soft scene."""
        (scattered, spread), H = self.scatter(v, variance), self.obs.H
        misfit = beyond_noise(self.block.residual(v), self.block.count)
        return self.evidence.channel(H, H + scattered, spread, misfit)


class EP:
    """EP's sites, which carry over from one set of equations to the next."""

    def __init__(self, prior: VoxelPrior, start: Sites, blocks: int) -> None:
        self.prior, self.sites = prior, [start] * blocks

    def solve(self, blocks: Sequence[Block], steps: int, damping: float) -> Posterior:
        """At most `steps` iterations, with `damping` on the old sites.

        A block wants the site that, times its own likelihood, has the posterior's mean μ and
        variance σ: d = σ/(1 − σ·precision) and m = μ + d·(precision·μ − eta).
        """
        last = None
        for _ in range(steps):
            cavities = [block.cavities(s) for block, s in zip(blocks, self.sites, strict=True)]
            eta, precision = (np.sum(part, 0) for part in zip(*cavities, strict=True))
            trust, posterior = self._denoise(eta, precision, blocks[0].scale)
            mean, variance, _ = posterior
            for k, (cavity, old) in enumerate(zip(cavities, self.sites, strict=True)):
                eta, precision = trust * cavity[0], trust * cavity[1]
                wanted = variance / np.maximum(1 - variance * precision, 1e-12)
                wanted = np.minimum(wanted, WIDEST_SITE)
                centre = mean + wanted * (precision * mean - eta)
                self.sites[k] = Sites(
                    damping * old.mean + (1 - damping) * centre,
                    damping * old.variance + (1 - damping) * wanted,
                )
            if last is not None and abs(mean - last).max() < SETTLED:
                break
            last = mean
        return posterior

    def _denoise(
        self, eta: np.ndarray, precision: np.ndarray, scale: float
    ) -> tuple[float, Posterior]:
        """The factor that weakens the likelihoods, and the posterior that they then give.

        Honest likelihoods have Σ E|eta − precision·v|² = Σ precision. Where they miss the
        posterior by more, the factor is the squared ratio of the two. Unchecked, overconfidence
        feeds itself, and a rare frame ends with hundreds of wrong voxels.
        """
        posterior = self.prior.denoise(scale * eta, scale * precision)
        error = np.sum(
            abs(eta - precision * posterior.mean) ** 2 + precision**2 * posterior.variance
        )
        if error <= precision.sum():
            return 1.0, posterior
        trust = (precision.sum() / error) ** 2
        return trust, self.prior.denoise(scale * (trust * eta), scale * (trust * precision))
