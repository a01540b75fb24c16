"""The direct paths of a measured channel, which must be known well to see the echoes beside them.

They are some 20 dB stronger than the echoes, so a position that is a few centimetres off would
leave more behind than the whole room gives.
"""

from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import path_gain

MATCHED = 0.3  # share of a link's power in its direct path, above which that path is there
NEAREST = 1e-3  # metres
STEPS = 6
WORTH = 0.8  # a moved path is taken if it leaves at most this share of what the stated one leaves


class Direct(NamedTuple):
    H: np.ndarray  # (K, M, U) the paths, of any gain
    echoes: np.ndarray  # (K, M, U) the channel without them
    moved: np.ndarray  # [AP, user]: metres from the user's stated position to the path's start


def stated_paths(geometry: Geometry) -> np.ndarray:
    """H (K, M, U) from the positions. Unlike `Geometry.direct`, it does not depend on the grid."""
    paths = (_path(geometry, geometry.antenna_positions, x)[0] for x in geometry.user_positions)
    return np.stack(list(paths), axis=2)


def _path(
    geometry: Geometry, antennas: np.ndarray, place: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gains [subcarrier, antenna] from `place`, and their phases' slopes along each axis."""
    wavelength = geometry.wavelengths[:, None]
    distance = np.maximum(np.linalg.norm(place - antennas, axis=1), NEAREST)
    slopes = -2 * np.pi / wavelength * ((place - antennas).T / distance)[:, None]
    return path_gain(distance, wavelength), slopes


def fit_direct(geometry: Geometry, G: np.ndarray) -> Direct:
    H, echoes = stated_paths(geometry), np.empty_like(G)
    moved = np.zeros((len(geometry.ap_positions), G.shape[2]))
    for ap, user in np.ndindex(moved.shape):
        own, stated = geometry.ap == ap, geometry.user_positions[user]
        g = G[:, own, user]
        rest = _beside(H[:, own, user], g)
        if _power(rest) < (1 - MATCHED) * _power(g):
            path, place = _nearest_path(geometry, geometry.antenna_positions[own], stated, g)
            if _power(_beside(path, g)) < WORTH * _power(rest):
                H[:, own, user], moved[ap, user] = path, np.linalg.norm(place - stated)
        echoes[:, own, user] = _beside(H[:, own, user], g)
    return Direct(H, echoes, moved)


def _power(x: np.ndarray) -> float:
    return float(np.vdot(x, x).real)


def _beside(path: np.ndarray, g: np.ndarray) -> np.ndarray:
    return np.asarray(g - path * np.vdot(path, g) / _power(path))


def _nearest_path(
    geometry: Geometry, antennas: np.ndarray, place: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Newton steps on the place from which g [subcarrier, antenna] comes."""
    for _ in range(STEPS):
        path, turning = _path(geometry, antennas, place)
        fitted = g - _beside(path, g)
        slopes = np.array([_beside(path, 1j * phase * fitted).ravel() for phase in turning])
        curvature, slope = (slopes.conj() @ slopes.T).real, (slopes.conj() @ g.ravel()).real
        place = place + np.linalg.lstsq(curvature, slope, rcond=1e-6)[0]
    return _path(geometry, antennas, place)[0], place
