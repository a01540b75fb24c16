"""What is believed of each voxel, and how the links' evidence changes it."""

import numpy as np
from scipy import ndimage
from scipy.optimize import brentq
from scipy.special import expit, logit

from scenarios.priors import log_odds
from scenarios.room.geometry import Geometry
from scenarios.room.occlusion import Shadows
from solvers.sbl.links import Fit, Links

# These are tuned: see docs/turbo-sbl.md.
COUPLING = 1.5  # log-odds that an occupied neighbour adds, through a shared face
BIAS = 2.0  # log-odds added to the prior's, since a voxel's neighbours explain part of its echo
SIGHT = (0.03, 0.85)  # the chance that a link sees a voxel, if its rays are blocked and if clear
STEP, LONGEST_STEP = 0.3, 1.0  # share of the way to the new log-odds, and its limit
FORGOTTEN = 0.03  # of the prior's probability: a voxel below this is dropped for good
POOLING = 0.1  # share of a voxel's variance that its neighbours give, while focusing
SIGHT_EVERY = 3  # iterations

_FACES = ndimage.generate_binary_structure(3, 1) - np.pad([[[1.0]]], 1)


class Occupancy:
    """A link's coefficient for a voxel is CN(0, power) if it is occupied and the link sees it.

    The links are fitted with the mean of that variance: power · occupied · seen.
    """

    def __init__(
        self, geometry: Geometry, links: Links, occupancy: float, power: float, clear: np.ndarray
    ) -> None:
        """`clear` [AP, user, voxel] is false for the paths that are known to be blocked."""
        V = len(geometry.voxel_centres)
        self.geometry, self.links, self.power = geometry, links, power
        self.occupancy = max(occupancy, 0.1 / V)
        self.occupied = np.full(V, self.occupancy / 2)  # at first, half are taken to be hidden
        self.voxels = np.arange(V)  # those not dropped; the arrays below are [link, these]
        self._clear = clear[links.ap, links.user]
        self._seen, self._sight = np.ones(self._clear.shape), np.ones(self._clear.shape)
        self._weighings = 0

    def _fit(self) -> tuple[Fit, np.ndarray]:
        """With the variances for which it was made. All are in units of `power`."""
        self._drop()
        scale, variance = self.power * self._clear, self.occupied[self.voxels] * self._seen
        fitted, expected = self.links.fit(scale * variance)
        return Fit(scale * fitted, scale * expected), variance

    def _drop(self) -> None:
        own = self.occupied[self.voxels]
        kept = np.flatnonzero(own >= min(FORGOTTEN * self.occupancy, own.max()))
        if len(kept) < 0.9 * len(own):
            self.links.keep(kept)
            self.voxels, self.occupied = self.voxels[kept], np.zeros_like(self.occupied)
            self.occupied[self.voxels] = own[kept]
            self._clear, self._seen, self._sight = (
                x[:, kept] for x in (self._clear, self._seen, self._sight)
            )

    def focus(self) -> None:
        """A step of sparse Bayesian learning, which empties most of the room at once.

        γ ← min(1, γ · Σ_links fitted / Σ_links expected)
        """
        (fitted, expected), _ = self._fit()
        change = (fitted.sum(0) + 1e-9) / (expected.sum(0) + 1e-9)
        self.occupied[self.voxels] = np.minimum(self.occupied[self.voxels] * change, 1)
        own = self.occupied[self.voxels]
        self.occupied[self.voxels] += POOLING * (self._neighbours() / 6 - own)

    def _neighbours(self) -> np.ndarray:
        """How many of each voxel's six are expected to be occupied. A wall mirrors the voxel."""
        grid = self.occupied.reshape(self.geometry.grid)
        return np.asarray(ndimage.convolve(grid, _FACES, mode="nearest").ravel()[self.voxels])

    def weigh(self) -> None:
        """A damped step towards each voxel's posterior, given what is believed of the others.

        A voxel of variance γ fills about m = 1 + γ·expected dimensions of a link. With its own
        part taken out of the covariance, the log-likelihood ratio of its being there is

            m²·fitted / (1 + expected) − m·log(1 + expected)
        """
        (fitted, expected), variance = self._fit()
        if self._weighings % SIGHT_EVERY == 0:
            rays = Shadows(self.geometry, self.occupied).scattered(self.voxels)
            self._sight = np.interp(rays[self.links.ap, self.links.user], [0, 1], SIGHT)
        self._weighings += 1
        m = 1 + variance * expected
        if_seen = np.log(self._sight) + m * (m * fitted / (1 + expected) - np.log1p(expected))
        evidence = np.logaddexp(if_seen, np.log1p(-self._sight))
        self._seen += STEP * (np.exp(if_seen - evidence) - self._seen)

        odds = evidence.sum(0) + log_odds(self.occupancy) + BIAS + COUPLING * self._neighbours()
        odds = _at_most(odds, self.occupancy * len(self.occupied))
        old = logit(self.occupied[self.voxels].clip(1e-12, 0.98))
        step = np.clip(STEP * (odds - old), -LONGEST_STEP, LONGEST_STEP)
        self.occupied[self.voxels] = expit(old + step)


def _at_most(odds: np.ndarray, count: float) -> np.ndarray:
    """Log-odds, lowered alike until they expect no more than `count` voxels."""
    if expit(odds).sum() <= count:
        return odds
    return np.asarray(odds + brentq(lambda x: expit(odds + x).sum() - count, -odds.max() - 50, 0))
