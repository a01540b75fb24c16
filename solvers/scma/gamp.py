"""The scene, from y = F·v + CN(0, I), by generalised approximate message passing (GAMP).

This is the NumPy form, to which tests hold `solvers.kernels.gamp`.
"""

import numpy as np

from scenarios.priors import Posterior, VoxelPrior, real_equations

DAMPING = 0.2
SETTLED = 0.003


def gamp(y: np.ndarray, F: np.ndarray, prior: VoxelPrior, iterations: int) -> Posterior:
    """With the voxels' mean m and variance d, and |F|² taken entry by entry, a step is

        p = |F|²·d,  s ← (y − F·m + p·s)/(p + 1),
        precision = (1/(p + 1))·|F|²,  eta = Fᴴ·s + precision·m,

    and then the prior's denoiser. s, d and the m in eta are damped.
    """
    y, F, scale = real_equations(prior, y, F)
    power, adjoint = abs(F) ** 2, F.conj().T
    mean, variance, _ = posterior = prior.denoise(*np.zeros((2, F.shape[1])))
    anchor, score = mean, np.zeros_like(y)
    for step in range(iterations):
        spread = power @ variance
        residual = y - F @ mean + spread * score
        # A residual larger than the model expects is taken at its word; without that GAMP diverges.
        weight = 1 / (spread + 1)
        weight /= max(float(np.mean(abs(residual) ** 2 * weight)), 1)
        keep = DAMPING if step else 0
        score = keep * score + (1 - keep) * residual * weight
        anchor = keep * anchor + (1 - keep) * mean
        precision = weight @ power
        posterior = prior.denoise(scale * (adjoint @ score + precision * anchor), scale * precision)
        change = abs(posterior.mean - mean).max()
        mean, variance = posterior.mean, DAMPING * variance + (1 - DAMPING) * posterior.variance
        if step and change < SETTLED:
            break
    return posterior
