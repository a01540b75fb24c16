"""The scene, from y = F·v + CN(0, I), by generalised approximate message passing (GAMP).

This is the NumPy form, to which tests hold `solvers.kernels.gamp`.
"""

import numpy as np

from scenarios.priors import Posterior, VoxelPrior, real_equations

GAMP_TOLERANCE = 0.003  # GAMP ends once no voxel's mean changes by this much


def gamp(
    y: np.ndarray, F: np.ndarray, prior: VoxelPrior, iterations: int, damping: float
) -> Posterior:
    """The voxels' posterior after at most `iterations` steps.

    With the voxels' mean m and variance d, and |F|² taken entry by entry, a step is

        p = |F|²·d,  s ← (y − F·m + p·s)/(p + 1),
        precision = (1/(p + 1))·|F|²,  eta = Fᴴ·s + precision·m,

    and then the prior's denoiser. s, d and the m in eta are damped.
    """
    y, F, scale = real_equations(prior, y, F)
    power = abs(F) ** 2
    adjoint = F.conj().T
    no_evidence = np.zeros(F.shape[1])
    posterior = prior.denoise(no_evidence, no_evidence)
    mean, variance = posterior.mean, posterior.variance
    damped_mean = mean
    s = np.zeros_like(y)
    for step in range(iterations):
        p = power @ variance
        residual = y - F @ mean + p * s
        weight = 1 / (p + 1)
        # A residual larger than the model expects is taken at its word; without that GAMP diverges.
        weight /= max(float(np.mean(abs(residual) ** 2 * weight)), 1)
        keep = damping if step > 0 else 0
        s = keep * s + (1 - keep) * residual * weight
        damped_mean = keep * damped_mean + (1 - keep) * mean
        precision = weight @ power
        eta = adjoint @ s + precision * damped_mean
        posterior = prior.denoise(scale * eta, scale * precision)
        change = abs(posterior.mean - mean).max()
        mean = posterior.mean
        variance = damping * variance + (1 - damping) * posterior.variance
        if step > 0 and change < GAMP_TOLERANCE:
            break
    return posterior
