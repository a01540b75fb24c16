"""Distributions of a voxel's coefficient, each with its denoiser.

A denoiser takes a Gaussian likelihood in natural form, exp(2·Re(conj(v)·eta) − precision·|v|²),
so eta = mean / variance and precision = 1 / variance. A precision of 0 is no information.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.randomness import complex_normal


class Posterior(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray
    occupied: np.ndarray  # probability that the coefficient is not zero


def discrete_posterior(
    values: np.ndarray, log_weights: np.ndarray, eta: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, variance and probabilities (last axis) of a variable on the real `values`."""
    scores = log_weights + values * (2 * eta[..., None] - values * precision[..., None])
    weights = np.exp(scores - scores.max(-1, keepdims=True))
    weights /= weights.sum(-1, keepdims=True)
    mean = weights @ values
    return mean, (weights * (values - mean[..., None]) ** 2).sum(-1), weights


def logistic(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.maximum(log_odds, -700)))


@lru_cache(16)
def log_odds(probability: float) -> float:
    """Finite also at 0 and 1, so that an empty or a full scene needs no special case."""
    probability = min(max(probability, 1e-12), 1 - 1e-12)
    return float(np.log(probability / (1 - probability)))


@dataclass(frozen=True)
class DiscretePrior:
    """Zero, or with probability `occupancy` one of 1/levels, 2/levels … 1. One level is binary."""

    occupancy: float
    levels: int = 1

    @property
    def values(self) -> np.ndarray:
        return np.arange(self.levels + 1) / self.levels

    @property
    def log_weights(self) -> np.ndarray:
        """Log-probabilities of `values`, relative to that of zero."""
        return (self.values > 0) * (log_odds(self.occupancy) - np.log(self.levels))

    @cached_property
    def mean(self) -> float:
        return self.occupancy * float(self.values[1:].mean())

    @cached_property
    def occupied_power(self) -> float:
        """E|v|² of an occupied voxel."""
        return float((self.values[1:] ** 2).mean())

    @cached_property
    def power(self) -> float:
        return self.occupancy * self.occupied_power

    @property
    def threshold(self) -> float:
        """The size above which a bare estimate, with no probability, counts as occupied."""
        return 0.5 / self.levels

    def draw_occupied(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.values[rng.integers(1, self.levels + 1, count)]

    def decide(self, mean: np.ndarray, occupied: np.ndarray) -> np.ndarray:
        """The hard value of each voxel, from its posterior mean and probability of occupancy."""
        level = np.maximum(np.round(self.levels * mean / np.maximum(occupied, 0.5)), 1)
        return (occupied > 0.5) * level / self.levels

    def denoise(self, eta: np.ndarray, precision: np.ndarray) -> Posterior:
        if self.levels == 1:
            mean = logistic(log_odds(self.occupancy) + 2 * eta.real - precision)
            return Posterior(mean, mean * (1 - mean), mean)
        mean, variance, weights = discrete_posterior(
            self.values, self.log_weights, eta.real, precision
        )
        return Posterior(mean, variance, weights[..., 1:].sum(-1))


@dataclass(frozen=True)
class ComplexPrior:
    """Bernoulli–Gaussian: zero, or with probability `occupancy` a CN(0, 1) value."""

    occupancy: float
    mean = 0.0
    occupied_power = 1.0
    threshold = 0.25

    @property
    def power(self) -> float:
        return self.occupancy

    def draw_occupied(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return complex_normal(rng, count)

    def decide(self, mean: np.ndarray, occupied: np.ndarray) -> np.ndarray:
        return (occupied > 0.5) * mean / np.maximum(occupied, 0.5)

    def denoise(self, eta: np.ndarray, precision: np.ndarray) -> Posterior:
        spread = 1 / (1 + precision)
        occupied = logistic(log_odds(self.occupancy) + np.log(spread) + abs(eta) ** 2 * spread)
        centre = eta * spread
        variance = occupied * (spread + (1 - occupied) * abs(centre) ** 2)
        return Posterior(occupied * centre, variance, occupied)


VoxelPrior = DiscretePrior | ComplexPrior


@lru_cache(16)
def make_prior(kind: str, occupancy: float, levels: int) -> VoxelPrior:
    if kind == "complex":
        return ComplexPrior(occupancy)
    return DiscretePrior(occupancy, levels if kind == "levels" else 1)


def real_equations(
    prior: VoxelPrior, y: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """y = F·v + CN(0, I), as twice as many real equations with unit noise if v is real.

    The third value times a squared residual is minus its log-likelihood.
    """
    if isinstance(prior, ComplexPrior):
        return y, F, 1.0
    y, F = (np.sqrt(2) * np.concatenate([x.real, x.imag]) for x in (y, F))
    return y, F, 0.5
