"""The denoisers of `scenarios.priors`, on `Lanes`."""

from typing import Any

import numpy as np

from solvers.kernels.jit import inlined
from solvers.kernels.lanes import clamped_exp, fill, larger, where_above

MIN_OCCUPIED = 1e-11  # probability; the squares of a smaller one would turn denormal and slow


@inlined
def discrete(values: np.ndarray, log_weights: np.ndarray, eta: Any, precision: Any) -> Any:
    """Mean and variance of a variable on the real `values`."""
    best, mode = fill(-np.inf), fill(0)
    for i in range(len(values)):
        score = log_weights[i] + values[i] * (2 * eta - values[i] * precision)
        mode = where_above(score, best, values[i], mode)
        best = larger(score, best)
    # Moments about the mode: about zero, float32 would lose a small variance.
    mass, first, second = fill(0), fill(0), fill(0)
    for i in range(len(values)):
        score = log_weights[i] + values[i] * (2 * eta - values[i] * precision)
        weight, offset = clamped_exp(score - best), values[i] - mode
        mass += weight
        first += weight * offset
        second += weight * offset * offset
    scale = 1 / mass
    shift = first * scale
    return mode + shift, larger(second * scale - shift * shift, 0)


@inlined
def two_valued(values: np.ndarray, eta: Any, precision: Any) -> Any:
    """`discrete` to the last bit, for two values of equal weight: the mode needs no exp."""
    low = values[0] * (2 * eta - values[0] * precision)
    high = values[1] * (2 * eta - values[1] * precision)
    mode = where_above(high, low, values[1], values[0])
    offset = where_above(high, low, values[0], values[1]) - mode
    weight = clamped_exp(where_above(high, low, low, high) - larger(high, low))
    scale = 1 / (clamped_exp(fill(0)) + weight)
    shift = weight * offset * scale
    return mode + shift, larger(weight * offset * offset * scale - shift * shift, 0)


@inlined
def bernoulli_gaussian(log_odds: float, eta_re: Any, eta_im: Any, precision: Any) -> Any:
    """The real and imaginary parts of the mean, and the variance, under `ComplexPrior`."""
    spread = 1 / (1 + precision)
    re, im = eta_re * spread, eta_im * spread
    # Squaring doubles the range of the clamped exp, which a large precision needs.
    root = clamped_exp(-0.5 * (log_odds + re * eta_re + im * eta_im))
    occupied = larger(spread / (spread + root * root), MIN_OCCUPIED)
    variance = occupied * (spread + (1 - occupied) * (re * re + im * im))
    return occupied * re, occupied * im, variance
