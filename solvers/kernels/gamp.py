"""The loop of `solvers.scma.gamp`, which has its equations, on the real vectors of `products`."""

import numpy as np

from solvers.kernels.jit import in_place_kernel, inlined
from solvers.kernels.lanes import WIDTH, load, store
from solvers.kernels.products import any_moved, denoise, gather, project


@inlined
def _damp(old: np.ndarray, new: np.ndarray, keep: float) -> None:
    """old ← keep·old + (1 − keep)·new."""
    for k in range(0, len(old), WIDTH):
        store(old, (k,), keep * load(old, (k,)) + (1 - keep) * load(new, (k,)))


@in_place_kernel
def iterate(
    y: np.ndarray,
    F: np.ndarray,
    count: int,
    prior: np.ndarray,
    iterations: int,
    damping: float,
    tolerance: float,
    rows: np.ndarray,
    voxels: np.ndarray,
) -> None:
    """Leave the voxels' likelihood in voxels[0], for y = F·x + N(0, I) with `count` true rows.

    `rows` (2, 2, N) and `voxels` (4, 2, V) are scratch space, and come as zeros.
    """
    expected = rows[0]  # each row's mean, later its residual, and its variance p
    score = rows[1]  # each row's s, and its weight 1/(p + 1)
    likelihood = voxels[0]  # eta and precision
    scene = voxels[1]  # the damped mean and variance
    posterior = voxels[2]
    anchor = voxels[3]  # the damped m in eta
    denoise(prior, likelihood, scene)  # with no likelihood yet, this gives the prior
    parts = 2 if prior.shape[1] == 1 else 1
    for step in range(iterations):
        keep = damping if step > 0 else 0.0
        project(F, scene, expected)
        misfit = 0.0
        for i in range(len(y)):
            residual = y[i] - expected[0, i] + expected[1, i] * score[0, i]
            expected[0, i] = residual
            score[1, i] = 1 / (expected[1, i] + 1)
            misfit += np.float64(residual) * residual * score[1, i]
        trust = count / misfit if misfit > count else 1.0
        for i in range(len(y)):
            score[1, i] *= trust
            score[0, i] = keep * score[0, i] + (1 - keep) * expected[0, i] * score[1, i]
        _damp(anchor[0], scene[0], keep)
        gather(F, score, likelihood)
        for k in range(0, F.shape[1], WIDTH):
            own = load(likelihood, (1, k)) * load(anchor, (0, k))
            store(likelihood, (0, k), load(likelihood, (0, k)) + own)
        denoise(prior, likelihood, posterior)
        if step > 0 and not any_moved(posterior, scene, parts, tolerance):
            break
        _damp(scene[0], posterior[0], 0.0)
        _damp(scene[1], posterior[1], damping)
