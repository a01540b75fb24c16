"""How much of a channel is noise, from what neighbouring entries have in common."""

from functools import cache

import numpy as np
from scipy.spatial import KDTree

from scenarios.room.geometry import Geometry, distances
from scenarios.room.paths import phasor
from solvers.ofdm.dictionary import antennas_by_ap

REFERENCE_DRAWS = 8  # matrices of unit noise, with which a link's singular values are compared


def noise_level(geometry: Geometry, G: np.ndarray, measured: np.ndarray) -> float:
    """Estimate the noise power in an entry, from each link's smallest singular values.

    Few paths leave those to the noise, wherever they come from. The estimate errs upwards.
    """
    rng = np.random.default_rng(0)

    @cache
    def of_unit_noise(shape: tuple[int, int]) -> float:
        noise = rng.normal(size=(REFERENCE_DRAWS, *shape, 2)).view(complex)[..., 0] / np.sqrt(2)
        return _power_of_smaller_half(noise)

    levels = []
    for antennas in antennas_by_ap(geometry):
        for link, known in zip(G[:, antennas].T, measured[:, antennas].T, strict=True):
            link = link[known.any(1)][:, known.any(0)]
            if link.size:
                levels.append(_power_of_smaller_half(link) / of_unit_noise(link.shape))
    return float(np.mean(levels))


def noise_for_autofocus(geometry: Geometry, G: np.ndarray, measured: np.ndarray) -> float:
    """Return `noise_level`, but at most half the channel's power, so that some signal is left."""
    return min(noise_level(geometry, G, measured), float(np.mean(abs(G[measured]) ** 2)) / 2)


def _power_of_smaller_half(matrices: np.ndarray) -> float:
    values = np.linalg.svd(matrices, compute_uv=False)
    return float(np.mean(values[..., values.shape[-1] // 2 :] ** 2))


def smoothness(
    geometry: Geometry, G: np.ndarray, antennas: np.ndarray, sources: np.ndarray
) -> float:
    """Correlate G on neighbouring `antennas`, without the phase of a wave from `sources` (U, 3).

    The result is 1 for such a wave under any smooth pattern, and 0 for noise.
    """
    places = geometry.antenna_positions[antennas]
    cycles = distances(places, sources) / geometry.wavelengths[:, None, None]
    aligned = G[:, antennas] * phasor(-cycles)
    nearest = KDTree(places).query(places, 2)[1][:, 1]
    beside = aligned[:, nearest]
    both = (aligned != 0) & (beside != 0)
    power = np.sum(abs(aligned[both]) ** 2 + abs(beside[both]) ** 2) / 2
    return float(np.vdot(aligned, beside).real / power) if power else 0.0
