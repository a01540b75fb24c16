"""Imaging real surfaces, whose strength is unknown and differs from link to link."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import gammaincc

from scenarios.room.geometry import Geometry
from solvers.ofdm.receiver import Channel
from solvers.sbl.direct import Direct
from solvers.sbl.links import Links
from solvers.sbl.panels import panels

# These are tuned: see docs/image.md.
ITERATIONS, EVEN = 14, 2  # all, and the first ones, in which the links share one variance
AGREEMENT = 1.5  # the shape of the prior on a link's share of a voxel: small allows glints
BLUR = 0.7  # voxels
POOLING = 0.6  # share of a voxel's variance that comes from its neighbourhood
FORGOTTEN = 0.05  # of the mean variance: a voxel below this is dropped for good
QUIETEST, FIRST_NOISE = 1e-4, 0.1  # of the power beside the direct paths


class Surfaces(NamedTuple):
    strength: np.ndarray  # in the grid's shape: the root of each voxel's variance, in any unit
    noise: float  # variance of what the image leaves unexplained in an entry of G
    chance: float  # a bound on that of noise alone giving so strong an echo in some voxel

    @property
    def v(self) -> np.ndarray:
        """From 0 to 1, and a half at the mean strength, in which each voxel counts by its own."""
        typical = (self.strength**2).sum() / self.strength.sum()
        return np.asarray(self.strength**2 / (self.strength**2 + typical**2))


def find_surfaces(geometry: Geometry, direct: Direct, iterations: int = ITERATIONS) -> Surfaces:
    """Sparse Bayesian learning, in which link l gives voxel v the variance γ_v·share_lv.

    γ_v ← γ_v · Σ_l share·fitted / Σ_l share·expected
    share ← (AGREEMENT + share·variance·fitted) / (AGREEMENT + variance·expected)
    """
    V, power = len(geometry.voxel_centres), float(np.mean(abs(direct.echoes) ** 2))
    links = Links(panels(geometry), direct.H)
    scale = V * geometry.mean_powers()[1] / power  # so that γ = 1 throughout gives that power
    links.measure(Channel(direct.echoes * np.sqrt(scale), np.array(QUIETEST * power * scale)))
    chance = _chance(links, V)
    for link in links.each:
        link.noise = FIRST_NOISE / QUIETEST
    voxels, shared, share = np.arange(V), np.ones(V), np.ones((len(links.each), V))
    for iteration in range(iterations):
        variance = shared[voxels] * share
        fitted, expected = links.fit(variance)
        shared[voxels] *= (share * fitted).sum(0) / (share * expected).sum(0)
        strength = _blurred(np.sqrt(shared), geometry)
        own = ((1 - POOLING) * shared + POOLING * strength.ravel() ** 2)[voxels]
        if iteration >= EVEN:
            share = (AGREEMENT + share * variance * fitted) / (AGREEMENT + variance * expected)
            kept = np.flatnonzero(own >= FORGOTTEN * own.sum() / V)
            if len(kept) < 0.9 * len(own):
                links.keep(kept)
                voxels, own, share = voxels[kept], own[kept], share[:, kept]
        shared = np.zeros(V)
        shared[voxels] = own
    noise = QUIETEST * power * float(np.mean([link.noise for link in links.each]))
    return Surfaces(strength, noise, chance)


def _chance(links: Links, V: int) -> float:
    """In white noise, fitted / expected of an empty room is at worst exponential on each link."""
    for link in links.each:
        link.noise = float(np.mean(abs(link.y) ** 2))
    fitted, expected = links.fit(np.zeros((len(links.each), V)))
    return float(V * gammaincc(len(fitted), (fitted / expected).sum(0).max()))


def _blurred(values: np.ndarray, geometry: Geometry) -> np.ndarray:
    widths = BLUR * geometry.side / geometry.cell
    return np.asarray(ndimage.gaussian_filter(values.reshape(geometry.grid), widths))
