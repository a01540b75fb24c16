"""Joining the links' evidence on each voxel, when any link may not see it.

Link l sees x_l = s_l·v, where v is the voxel's value and s_l is 1 with probability π_l. Its
evidence is a Gaussian likelihood of x_l, as the (eta, precision) of `scenarios.priors`.
"""

from typing import NamedTuple

import numpy as np

from scenarios.priors import ComplexPrior, DiscretePrior, VoxelPrior, log_odds, logistic

SUREST = 60.0  # log-likelihood ratio; single precision holds its exponential
COMPLEX_PASSES = 4


class VoxelBelief(NamedTuple):
    mean: np.ndarray  # [a, u, v] of x
    variance: np.ndarray  # [a, u, v]
    sees: np.ndarray  # [a, u, v] probability that the voxel is occupied and s is 1
    v: np.ndarray  # [v] mean
    log_odds: np.ndarray  # [v] of being occupied

    @property
    def occupied(self) -> np.ndarray:
        return logistic(self.log_odds.astype(float))


def believe(
    prior: VoxelPrior, eta: np.ndarray, precision: np.ndarray, visible: np.ndarray | float
) -> VoxelBelief:
    """`visible` is π."""
    if isinstance(prior, DiscretePrior):
        return _discrete(prior, eta.real, precision, visible)
    return _complex(prior, eta, precision, visible)


def _discrete(
    prior: DiscretePrior, eta: np.ndarray, precision: np.ndarray, visible: np.ndarray | float
) -> VoxelBelief:
    """Exactly: P(v = c) ∝ prior(c)·Π_l (1 − π_l + π_l·exp(2·c·eta_l − c²·precision_l))."""
    values = prior.values[1:, None, None, None].astype(eta.dtype)
    ratio = values * (2 * eta - values * precision)
    seen = visible * np.exp(np.clip(ratio, -SUREST, SUREST))
    either = seen + (1 - visible)
    evidence = (np.log(either) + np.maximum(ratio - SUREST, 0)).sum((1, 2))
    scores = evidence + prior.log_weights[1:, None].astype(eta.dtype)
    best = scores.max(0)
    odds = best + np.log(np.exp(np.maximum(scores - best, -SUREST)).sum(0))
    # Both floors keep products of small numbers from turning denormal, and slow.
    chance = np.exp(np.maximum(scores - np.logaddexp(odds, 0), -25))
    sees = chance[:, None, None] * np.maximum(seen / either, 1e-9)
    mean = (sees * values).sum(0)
    variance = np.maximum((sees * values**2).sum(0) - mean**2, 0)
    return VoxelBelief(mean, variance, sees.sum(0), prior.values[1:] @ chance, odds)


def _complex(
    prior: ComplexPrior, eta: np.ndarray, precision: np.ndarray, visible: np.ndarray | float
) -> VoxelBelief:
    """By mean field: each link counts with the probability that it sees the voxel."""
    sees, prior_odds = np.ones_like(precision), np.log(visible / (1 - visible))
    for _ in range(COMPLEX_PASSES):
        spread = 1 / (1 + (sees * precision).sum((0, 1)))
        centre = (sees * eta).sum((0, 1)) * spread
        ratio = 2 * (centre.conj() * eta).real - (abs(centre) ** 2 + spread) * precision
        sees = 1 / (1 + np.exp(-np.clip(ratio + prior_odds, -25, 25)))
    either = np.logaddexp(ratio + np.log(visible), np.log(1 - visible)).sum((0, 1))
    divergence = abs(centre) ** 2 + spread - 1 - np.log(spread)
    odds = (log_odds(prior.occupancy) + either - divergence).astype(precision.dtype)
    occupied = 1 / (1 + np.exp(-np.maximum(odds, -25)))
    sees = sees * occupied
    variance = sees * (spread + (1 - sees) * abs(centre) ** 2)
    return VoxelBelief(sees * centre, variance, sees, occupied * centre, odds)
