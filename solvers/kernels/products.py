"""Products with a float32 matrix whose rows run over the voxels, and the voxels' posterior.

A scene is a real vector here: the voxels' real parts, padded to whole `Lanes`, and then, for a
complex prior, their imaginary parts. Its entries' likelihoods are exp(eta·x − precision·x²/2).
"""

import numpy as np

from solvers.kernels.denoisers import bernoulli_gaussian, discrete
from solvers.kernels.jit import in_place_kernel
from solvers.kernels.lanes import WIDTH, fill, load, store, total, where_above


@in_place_kernel
def multiply(A: np.ndarray, B: np.ndarray, out: np.ndarray) -> None:
    """out[:, m, u] = A[:, m]·B[:, u], entry by entry. The first axis is the part, as below."""
    for m in range(A.shape[1]):
        for u in range(B.shape[1]):
            for k in range(0, A.shape[2], WIDTH):
                re, im = load(A, (0, m, k)), load(A, (1, m, k))
                store(out, (0, m, u, k), re * load(B, (0, u, k)) - im * load(B, (1, u, k)))
                store(out, (1, m, u, k), re * load(B, (1, u, k)) + im * load(B, (0, u, k)))


@in_place_kernel
def mix(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out[:, b] = weights[b] @ rows[:, b], for complex matrices whose first axis is the part."""
    for b in range(len(weights)):
        for k in range(0, rows.shape[3], WIDTH):
            for i in range(weights.shape[1]):
                rr = ri = ir = ii = fill(0)  # real or imaginary part, of a weight and of a row
                for j in range(weights.shape[2]):
                    weight = weights[b, i, j]
                    re, im = load(rows, (0, b, j, k)), load(rows, (1, b, j, k))
                    rr, ri = rr + weight.real * re, ri + weight.real * im
                    ir, ii = ir + weight.imag * re, ii + weight.imag * im
                store(out, (0, b, i, k), rr - ii)
                store(out, (1, b, i, k), ri + ir)


@in_place_kernel
def project(F: np.ndarray, scene: np.ndarray, out: np.ndarray) -> None:
    """out[0] = F @ scene[0], and out[1] = F² @ scene[1]: a mean and a variance, in each row."""
    for i in range(len(F)):
        mean = variance = fill(0)
        for k in range(0, F.shape[1], WIDTH):
            row = load(F, (i, k))
            mean += row * load(scene, (0, k))
            variance += row * row * load(scene, (1, k))
        out[0, i], out[1, i] = total(mean), total(variance)


@in_place_kernel
def gather(F: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out[0] = weights[0] @ F, and out[1] = weights[1] @ F²."""
    for k in range(0, F.shape[1], WIDTH):
        first = second = fill(0)
        for i in range(len(F)):
            row = load(F, (i, k))
            first += weights[0, i] * row
            second += weights[1, i] * row * row
        store(out, (0, k), first)
        store(out, (1, k), second)


@in_place_kernel
def denoise(prior: np.ndarray, likelihood: np.ndarray, scene: np.ndarray) -> None:
    """The posterior's (mean, variance), from the likelihood's (eta, precision).

    `prior` holds the values of a discrete prior over their log-weights, or a single column that
    ends in the log-odds of a complex one.
    """
    values, log_weights = prior[0], prior[1]
    if len(values) > 1:
        for k in range(0, scene.shape[1], WIDTH):
            eta, precision = 0.5 * load(likelihood, (0, k)), 0.5 * load(likelihood, (1, k))
            mean, variance = discrete(values, log_weights, eta, precision)
            store(scene, (0, k), mean)
            store(scene, (1, k), variance)
        return
    half = scene.shape[1] // 2
    for k in range(0, half, WIDTH):
        re, im = 0.5 * load(likelihood, (0, k)), 0.5 * load(likelihood, (0, half + k))
        precision = 0.5 * load(likelihood, (1, k))
        re, im, variance = bernoulli_gaussian(log_weights[0], re, im, precision)
        store(scene, (0, k), re)
        store(scene, (0, half + k), im)
        store(scene, (1, k), 0.5 * variance)
        store(scene, (1, half + k), 0.5 * variance)


@in_place_kernel
def any_moved(scene: np.ndarray, before: np.ndarray, parts: int, limit: float) -> bool:
    """Whether any voxel's mean differs by `limit` or more. A complex voxel has two `parts`."""
    count = fill(0)
    size = scene.shape[1] // parts
    for first in range(0, size, WIDTH):
        square = fill(0)
        for k in range(first, scene.shape[1], size):
            change = load(scene, (0, k)) - load(before, (0, k))
            square += change * change
        count += where_above(limit * limit, square, 0, 1)
    return total(count) > 0
