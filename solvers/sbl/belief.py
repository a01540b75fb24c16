"""What is believed of each voxel, and how the links' evidence changes it."""

import numpy as np
from scipy import ndimage
from scipy.optimize import brentq
from scipy.special import expit, logit

from scenarios.priors import log_odds
from scenarios.room.geometry import Geometry
from scenarios.room.occlusion import Shadows
from solvers.sbl.links import Fit, Links

# The values in this block are tuned: see docs/turbo-sbl.md.
NEIGHBOUR_LOG_ODDS = 1.5  # that an occupied neighbour adds, through a shared face
PRIOR_LOG_ODDS_BIAS = 2.0  # added to the prior's, since neighbours explain part of a voxel's echo
VISIBILITY_LIMITS = (0.03, 0.85)  # the chance that a link sees a voxel: rays blocked, rays clear
STEP_SHARE = 0.3  # of the way to the new log-odds
MAX_LOG_ODDS_STEP = 1.0
MAX_PROBABILITY = 0.98  # from which a step starts, so that no voxel gets stuck at 1
DROPPED_SHARE_OF_PRIOR = 0.03  # a voxel that is less likely than this is dropped for good
NEIGHBOUR_SHARE = 0.1  # of a voxel's variance that its neighbours give, in `sbl_step`
STEPS_PER_SHADOW_UPDATE = 3

MIN_EXPECTED_VOXELS = 0.1  # so that a prior of 0 still has finite log-odds
MAX_KEPT_SHARE = 0.9  # the tables are copied only if that makes them smaller than this
FACE_NEIGHBOURS = ndimage.generate_binary_structure(3, 1) - np.pad([[[1.0]]], 1)


class Occupancy:
    """A link's coefficient for a voxel is CN(0, power) if it is occupied and the link sees it.

    The links are fitted with the mean of that variance: power · occupied · seen.

    Attributes:
        occupied: (V,) each voxel's probability.
        voxels: The indices of those that have not been dropped.
    """

    def __init__(
        self,
        geometry: Geometry,
        links: Links,
        occupancy: float,
        power: float,
        unblocked: np.ndarray,
    ) -> None:
        """`unblocked` [AP, user, voxel] is false for the paths that are known to be blocked."""
        V = len(geometry.voxel_centres)
        self.geometry = geometry
        self.links = links
        self.power = power
        self.occupancy = max(occupancy, MIN_EXPECTED_VOXELS / V)
        self.occupied = np.full(V, self.occupancy / 2)  # at first, half are taken to be hidden
        self.voxels = np.arange(V)
        # These three are [link, voxels].
        self._unblocked = unblocked[links.ap, links.user]
        self._seen_prior = np.ones(self._unblocked.shape)
        self._seen = np.ones(self._unblocked.shape)
        self._posterior_steps = 0

    def _fit(self) -> tuple[Fit, np.ndarray]:
        """Return the links' fit and the variances for which it was made, in units of `power`."""
        self._drop_unlikely_voxels()
        scale = self.power * self._unblocked
        variance = self.occupied[self.voxels] * self._seen
        observed, expected = self.links.fit(scale * variance)
        return Fit(scale * observed, scale * expected), variance

    def _drop_unlikely_voxels(self) -> None:
        probability = self.occupied[self.voxels]
        least = min(DROPPED_SHARE_OF_PRIOR * self.occupancy, probability.max())
        kept = np.flatnonzero(probability >= least)
        if len(kept) >= MAX_KEPT_SHARE * len(probability):
            return
        self.links.keep(kept)
        self.voxels = self.voxels[kept]
        self.occupied = np.zeros_like(self.occupied)
        self.occupied[self.voxels] = probability[kept]
        self._unblocked = self._unblocked[:, kept]
        self._seen_prior = self._seen_prior[:, kept]
        self._seen = self._seen[:, kept]

    def sbl_step(self) -> None:
        """Take a step of sparse Bayesian learning, which empties most of the room at once.

        γ ← min(1, γ · Σ_links observed / Σ_links expected)
        """
        fit, _ = self._fit()
        factor = (fit.observed.sum(0) + 1e-9) / (fit.expected.sum(0) + 1e-9)
        updated = np.minimum(self.occupied[self.voxels] * factor, 1)
        self.occupied[self.voxels] = updated
        self.occupied[self.voxels] += NEIGHBOUR_SHARE * (self._occupied_neighbours() / 6 - updated)

    def _occupied_neighbours(self) -> np.ndarray:
        """Return how many of each voxel's six are expected to be occupied. A wall mirrors it."""
        grid = self.occupied.reshape(self.geometry.grid)
        counts = ndimage.convolve(grid, FACE_NEIGHBOURS, mode="nearest")
        return np.asarray(counts.ravel()[self.voxels])

    def posterior_step(self) -> None:
        """Take a damped step towards each voxel's posterior, given what is believed of the others.

        A voxel of variance γ fills about m = 1 + γ·expected dimensions of a link. With its own
        part taken out of the covariance, the log-likelihood ratio of its being there is

            m²·observed / (1 + expected) − m·log(1 + expected)
        """
        (observed, expected), variance = self._fit()
        if self._posterior_steps % STEPS_PER_SHADOW_UPDATE == 0:
            clear = Shadows(self.geometry, self.occupied).scattered(self.voxels)
            clear = clear[self.links.ap, self.links.user]
            self._seen_prior = np.interp(clear, [0, 1], VISIBILITY_LIMITS)
        self._posterior_steps += 1

        m = 1 + variance * expected
        log_ratio = m * (m * observed / (1 + expected) - np.log1p(expected))
        if_seen = np.log(self._seen_prior) + log_ratio
        evidence = np.logaddexp(if_seen, np.log1p(-self._seen_prior))
        self._seen += STEP_SHARE * (np.exp(if_seen - evidence) - self._seen)

        odds = evidence.sum(0) + log_odds(self.occupancy) + PRIOR_LOG_ODDS_BIAS
        odds += NEIGHBOUR_LOG_ODDS * self._occupied_neighbours()
        odds = _limited_to_count(odds, self.occupancy * len(self.occupied))
        old_odds = logit(self.occupied[self.voxels].clip(1e-12, MAX_PROBABILITY))
        step = np.clip(STEP_SHARE * (odds - old_odds), -MAX_LOG_ODDS_STEP, MAX_LOG_ODDS_STEP)
        self.occupied[self.voxels] = expit(old_odds + step)


def _limited_to_count(odds: np.ndarray, count: float) -> np.ndarray:
    """Lower all log-odds alike, until they expect no more than `count` voxels."""
    if expit(odds).sum() <= count:
        return odds
    surely_enough = -odds.max() - 50
    shift = brentq(lambda shift: expit(odds + shift).sum() - count, surely_enough, 0)
    return np.asarray(odds + shift)
