"""Joining the links' evidence on each voxel, when any link may not see it.

Link l sees x_l = s_l·v, where v is the voxel's value and s_l is 1 with probability π_l. Its
evidence is a Gaussian likelihood of x_l, as the (eta, precision) of `scenarios.priors`.
Axes: a AP, u user, v voxel.
"""

from typing import NamedTuple

import numpy as np

from scenarios.priors import ComplexPrior, DiscretePrior, VoxelPrior, log_odds, logistic

MAX_LOG_RATIO = 60.0  # of likelihoods; single precision still holds its exponential
# These two keep products of small numbers from turning denormal, and slow.
MAX_LOG_ODDS = 25
MIN_PROBABILITY = 1e-9
MEAN_FIELD_PASSES = 4


class VoxelBelief(NamedTuple):
    mean: np.ndarray  # [a, u, v] of x
    variance: np.ndarray  # [a, u, v] of x
    sees: np.ndarray  # [a, u, v] probability that the voxel is occupied and s is 1
    v: np.ndarray  # [v] mean
    log_odds: np.ndarray  # [v] of being occupied

    @property
    def occupied(self) -> np.ndarray:
        return logistic(self.log_odds.astype(float))


def posterior(
    prior: VoxelPrior, eta: np.ndarray, precision: np.ndarray, visible: np.ndarray | float
) -> VoxelBelief:
    """Combine the prior with all links' evidence [a, u, v]. `visible` is π."""
    if isinstance(prior, DiscretePrior):
        return _discrete_posterior(prior, eta.real, precision, visible)
    return _complex_posterior(prior, eta, precision, visible)


def _discrete_posterior(
    prior: DiscretePrior, eta: np.ndarray, precision: np.ndarray, visible: np.ndarray | float
) -> VoxelBelief:
    """Compute P(v = c) ∝ prior(c)·Π_l (1 − π_l + π_l·exp(2·c·eta_l − c²·precision_l)) exactly."""
    values = prior.values[1:, None, None, None].astype(eta.dtype)  # all but the empty voxel's 0
    log_ratio = values * (2 * eta - values * precision)
    if_seen = visible * np.exp(np.clip(log_ratio, -MAX_LOG_RATIO, MAX_LOG_RATIO))
    seen_or_not = if_seen + (1 - visible)
    clipped_off = np.maximum(log_ratio - MAX_LOG_RATIO, 0)
    evidence = (np.log(seen_or_not) + clipped_off).sum((1, 2))
    scores = evidence + prior.log_weights[1:, None].astype(eta.dtype)
    best = scores.max(0)
    odds = best + np.log(np.exp(np.maximum(scores - best, -MAX_LOG_RATIO)).sum(0))
    probability = np.exp(np.maximum(scores - np.logaddexp(odds, 0), -MAX_LOG_ODDS))
    sees = probability[:, None, None] * np.maximum(if_seen / seen_or_not, MIN_PROBABILITY)
    mean = (sees * values).sum(0)
    return VoxelBelief(
        mean=mean,
        variance=np.maximum((sees * values**2).sum(0) - mean**2, 0),
        sees=sees.sum(0),
        v=prior.values[1:] @ probability,
        log_odds=odds,
    )


def _complex_posterior(
    prior: ComplexPrior, eta: np.ndarray, precision: np.ndarray, visible: np.ndarray | float
) -> VoxelBelief:
    """Approximate by mean field: each link counts with the probability that it sees the voxel."""
    visible_odds = np.log(visible / (1 - visible))
    sees = np.ones_like(precision)
    for _ in range(MEAN_FIELD_PASSES):
        # The mean and the variance of v, if the voxel is occupied.
        variance = 1 / (1 + (sees * precision).sum((0, 1)))
        mean = (sees * eta).sum((0, 1)) * variance
        log_ratio = 2 * (mean.conj() * eta).real - (abs(mean) ** 2 + variance) * precision
        sees = 1 / (1 + np.exp(-np.clip(log_ratio + visible_odds, -MAX_LOG_ODDS, MAX_LOG_ODDS)))
    evidence = np.logaddexp(log_ratio + np.log(visible), np.log(1 - visible)).sum((0, 1))
    divergence_from_prior = abs(mean) ** 2 + variance - 1 - np.log(variance)
    odds = (log_odds(prior.occupancy) + evidence - divergence_from_prior).astype(precision.dtype)
    occupied = 1 / (1 + np.exp(-np.maximum(odds, -MAX_LOG_ODDS)))
    sees = sees * occupied
    return VoxelBelief(
        mean=sees * mean,
        variance=sees * (variance + (1 - sees) * abs(mean) ** 2),
        sees=sees,
        v=occupied * mean,
        log_odds=odds,
    )
