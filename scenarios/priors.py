"""Distributions of a voxel's coefficient, each with its denoiser.

A denoiser takes a Gaussian likelihood in natural form, exp(2·Re(conj(v)·eta) − precision·|v|²),
so eta = mean / variance and precision = 1 / variance. A precision of 0 is no information.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.randomness import complex_normal

# Below this, exp(−log_odds) would overflow.
MIN_LOG_ODDS = -700
# A prior probability stays this far from 0 and 1, so that its log-odds are finite.
MIN_PROBABILITY = 1e-12


class Posterior(NamedTuple):
    """What is believed of each voxel's coefficient."""

    mean: np.ndarray
    variance: np.ndarray
    occupied: np.ndarray  # probability that the coefficient is not zero


def discrete_posterior(
    values: np.ndarray, log_weights: np.ndarray, eta: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Denoise a variable that takes the real `values`, with the log-prior `log_weights`.

    Returns its mean, its variance, and the probability of each value on a new last axis.
    """
    log_posterior = log_weights + values * (2 * eta[..., None] - values * precision[..., None])
    probabilities = np.exp(log_posterior - log_posterior.max(-1, keepdims=True))
    probabilities /= probabilities.sum(-1, keepdims=True)
    mean = probabilities @ values
    variance = (probabilities * (values - mean[..., None]) ** 2).sum(-1)
    return mean, variance, probabilities


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """Turn log-odds into probabilities."""
    return 1 / (1 + np.exp(-np.maximum(log_odds, MIN_LOG_ODDS)))


@lru_cache(16)
def log_odds(probability: float) -> float:
    """Return log(p / (1 − p)), finite also for an empty or a full scene."""
    probability = min(max(probability, MIN_PROBABILITY), 1 - MIN_PROBABILITY)
    return float(np.log(probability / (1 - probability)))


@dataclass(frozen=True)
class DiscretePrior:
    """Zero, or with probability `occupancy` one of 1/levels, 2/levels … 1. One level is binary."""

    occupancy: float
    levels: int = 1

    @property
    def values(self) -> np.ndarray:
        """The values that a coefficient can take, from zero upwards."""
        return np.arange(self.levels + 1) / self.levels

    @property
    def log_weights(self) -> np.ndarray:
        """The log-probabilities of `values`, relative to that of zero."""
        return np.where(self.values > 0, log_odds(self.occupancy) - np.log(self.levels), 0.0)

    @cached_property
    def mean(self) -> float:
        """E[v] of any voxel."""
        return self.occupancy * float(self.values[1:].mean())

    @cached_property
    def occupied_power(self) -> float:
        """E|v|² of an occupied voxel."""
        return float((self.values[1:] ** 2).mean())

    @cached_property
    def power(self) -> float:
        """E|v|² of any voxel."""
        return self.occupancy * self.occupied_power

    @property
    def threshold(self) -> float:
        """The size above which an estimate that has no probability counts as occupied."""
        return 0.5 / self.levels

    def draw_occupied(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw the coefficients of `count` occupied voxels."""
        return self.values[rng.integers(1, self.levels + 1, count)]

    def decide(self, mean: np.ndarray, occupied: np.ndarray) -> np.ndarray:
        """Return each voxel's hard value, from its posterior mean and probability of occupancy."""
        level = np.maximum(np.round(self.levels * mean / np.maximum(occupied, 0.5)), 1)
        return np.where(occupied > 0.5, level / self.levels, 0.0)

    def denoise(self, eta: np.ndarray, precision: np.ndarray) -> Posterior:
        """Return each voxel's posterior, given its likelihood."""
        if self.levels == 1:
            occupied = logistic(log_odds(self.occupancy) + 2 * eta.real - precision)
            return Posterior(mean=occupied, variance=occupied * (1 - occupied), occupied=occupied)
        mean, variance, probabilities = discrete_posterior(
            self.values, self.log_weights, eta.real, precision
        )
        return Posterior(mean=mean, variance=variance, occupied=probabilities[..., 1:].sum(-1))


@dataclass(frozen=True)
class ComplexPrior:
    """Bernoulli–Gaussian: zero, or with probability `occupancy` a CN(0, 1) value.

    Its members mean the same as those of `DiscretePrior`.
    """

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
        return np.where(occupied > 0.5, mean / np.maximum(occupied, 0.5), 0.0)

    def denoise(self, eta: np.ndarray, precision: np.ndarray) -> Posterior:
        variance_if_occupied = 1 / (1 + precision)
        mean_if_occupied = eta * variance_if_occupied
        occupied = logistic(
            log_odds(self.occupancy)
            + np.log(variance_if_occupied)
            + abs(eta) ** 2 * variance_if_occupied
        )
        variance = occupied * (variance_if_occupied + (1 - occupied) * abs(mean_if_occupied) ** 2)
        return Posterior(mean=occupied * mean_if_occupied, variance=variance, occupied=occupied)


VoxelPrior = DiscretePrior | ComplexPrior


@lru_cache(16)
def make_prior(kind: str, occupancy: float, levels: int) -> VoxelPrior:
    """Return the prior for a value of the parameter `voxel_prior`."""
    if kind == "complex":
        return ComplexPrior(occupancy)
    if kind == "levels":
        return DiscretePrior(occupancy, levels)
    return DiscretePrior(occupancy)


def real_equations(
    prior: VoxelPrior, y: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rewrite y = F·v + CN(0, I) as twice as many real equations with unit noise, if v is real.

    Returns y, F, and the factor that turns a squared residual into minus its log-likelihood.
    With a complex prior the equations stay as they are.
    """
    if isinstance(prior, ComplexPrior):
        return y, F, 1.0
    real_y = np.sqrt(2) * np.concatenate([y.real, y.imag])
    real_F = np.sqrt(2) * np.concatenate([F.real, F.imag])
    return real_y, real_F, 0.5
