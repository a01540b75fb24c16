"""How much of a channel is noise, from what neighbouring entries have in common."""

import numpy as np
from scipy.spatial import KDTree

from scenarios.room.geometry import Geometry, distances
from scenarios.room.paths import phasor
from solvers.focus.links import members


def noise_level(geometry: Geometry, G: np.ndarray, measured: np.ndarray) -> float:
    """The power in an entry, from each link's smallest singular values. It errs upwards.

    Few paths leave those to the noise, wherever they come from.
    """
    rng, levels, units = np.random.default_rng(0), [], {}
    for own in members(geometry):
        for g, known in zip(G[:, own].T, measured[:, own].T, strict=True):
            if not (g := g[known.any(1)][:, known.any(0)]).size:
                continue
            if g.shape not in units:
                noise = rng.normal(size=(8, *g.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
                units[g.shape] = _lowest(noise)
            levels.append(_lowest(g) / units[g.shape])
    return float(np.mean(levels))


def _lowest(matrices: np.ndarray) -> float:
    values = np.linalg.svd(matrices, compute_uv=False)
    return float(np.mean(values[..., values.shape[-1] // 2 :] ** 2))


def smoothness(
    geometry: Geometry, G: np.ndarray, antennas: np.ndarray, sources: np.ndarray
) -> float:
    """How alike G is on neighbouring `antennas`, without the phase of a wave from `sources` (U, 3).

    It is 1 for such a wave under any smooth pattern, and 0 for noise.
    """
    places = geometry.antenna_positions[antennas]
    lengths = distances(places, sources) / geometry.wavelengths[:, None, None]
    own = G[:, antennas] * phasor(-lengths)
    next_to = own[:, KDTree(places).query(places, 2)[1][:, 1]]
    both = (own != 0) & (next_to != 0)
    power = np.sum(abs(own[both]) ** 2 + abs(next_to[both]) ** 2) / 2
    return float(np.vdot(own, next_to).real / power) if power else 0.0
