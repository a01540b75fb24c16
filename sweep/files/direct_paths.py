"""What the direct paths in a room's file show of its scale and its sign convention.

G is the file's channel and H the direct paths of free space, both (K, M, U) for K subcarriers, M
antennas and U users. A *link* is a pair of an AP and a user.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.room.geometry import Geometry

MIN_CORRELATION = 0.7  # of G and H over the band, from which a link counts as having a direct path
MIN_DIRECT_SHARE = 0.5  # of a link's power in its direct path, likewise
MIN_LINK_ENTRIES = 16  # with fewer, a link may match a direct path by chance
MIN_MATCHING_LINKS = 0.8  # share of the strong links, from which G counts as following H
MAX_IGNORED_GAIN_ERROR = 0.2  # a factor that is this near 1 may come from reflections
MAX_STATED_GAIN_RATIO = 2.0  # by which a file's own H may be meant to differ from free space
FINE_GRID = (64, 64, 64)
_TINY = 1e-100


class Gain(NamedTuple):
    """The factor between a file's channel and the path gains that solvers are told."""

    value: complex
    matched: bool  # whether direct paths gave it; otherwise it only equates the powers


def free_space(geometry: Geometry) -> np.ndarray:
    """Return H. It takes a fine grid, since no path counts as shorter than a voxel's side."""
    return replace(geometry, grid=FINE_GRID).direct()


def fit_gain(G: np.ndarray, H: np.ndarray) -> Gain:
    """Fit c in G ≈ c·H, robustly, on the pairs of an antenna and a user that are not blocked.

    It is exactly 1 where they cannot tell it from 1, so a physical channel stays as it is.
    """
    peak = abs(G).max()
    G = G / peak
    energy = (abs(H) ** 2).sum(0)
    gains = (G * H.conj()).sum(0) / energy  # (M, U) by least squares
    magnitudes = np.sqrt((abs(G) ** 2).sum(0) / energy)
    is_strong = magnitudes >= np.quantile(magnitudes[magnitudes > 0], 0.9) / 2
    direct_gains = gains[is_strong & (abs(gains) >= MIN_CORRELATION * magnitudes)]
    if len(direct_gains) < is_strong.sum() / 4:
        return Gain(complex(peak * np.median(magnitudes[is_strong])), matched=False)

    mean_phasor = np.mean(direct_gains / abs(direct_gains))
    if abs(mean_phasor) > MIN_CORRELATION:
        phase = mean_phasor / abs(mean_phasor)
        aligned = direct_gains * abs(mean_phasor) / mean_phasor
    else:  # radios without a common phase leave only the magnitude to be fitted
        phase = 1
        aligned = abs(direct_gains) + 0j
    median = complex(np.median(aligned.real), np.median(aligned.imag))
    value = complex(peak * median * phase)
    # The antennas of an array err alike, so only the users count as independent.
    relative_error = np.median(abs(aligned / median - 1)) / np.sqrt(G.shape[2])
    if abs(value - 1) <= min(3 * relative_error, MAX_IGNORED_GAIN_ERROR) + 1e-6:
        return Gain(1, matched=True)
    return Gain(value, matched=True)


def _sum_by_link(values: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Sum (K, M, U) to [AP, user]."""
    sums = np.zeros((len(geometry.ap_positions), values.shape[2]), values.dtype)
    np.add.at(sums, geometry.ap, values.sum(0))
    return sums


def _link_powers(G: np.ndarray, geometry: Geometry) -> np.ndarray:
    return _sum_by_link(abs(G) ** 2, geometry)


def _strong_links(G: np.ndarray, H: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return [AP, user]. A link that is blocked is weak, and one that is misplaced is not."""
    gains = _link_powers(G, geometry) / np.maximum(_link_powers(H, geometry), _TINY)
    return np.asarray(gains >= np.quantile(gains, 0.75) / 4)


def _direct_share(G: np.ndarray, H: np.ndarray, geometry: Geometry) -> float:
    """Return the share of a typical strong link's power that lies along H, at any gain."""
    G = G / (abs(G).max() or 1)
    powers = _link_powers(G, geometry) * _link_powers(H, geometry)
    shares = abs(_sum_by_link(G * H.conj(), geometry)) ** 2 / np.maximum(powers, _TINY)
    return float(np.median(shares[_strong_links(G, H, geometry)]))


def _has_enough_entries(G: np.ndarray, geometry: Geometry) -> bool:
    return bool(len(G) * np.bincount(geometry.ap).min() >= MIN_LINK_ENTRIES)


def follows_direct_paths(G: np.ndarray, H: np.ndarray, geometry: Geometry) -> bool:
    """Tell whether nearly all strong links of G are mostly H, in magnitude and phase too."""
    is_near = _link_powers(G - H, geometry) < (1 - MIN_DIRECT_SHARE) * _link_powers(G, geometry)
    return bool(is_near[_strong_links(G, H, geometry)].mean() > MIN_MATCHING_LINKS)


def channel_scale(G: np.ndarray, H: np.ndarray, geometry: Geometry, states_h: bool) -> complex:
    """Return c in G ≈ c·H, or 1 if the direct paths do not show it.

    A file that `states_h`, its own direct paths, may mean them to differ a little from free space.
    """
    if not _has_enough_entries(G, geometry) or _direct_share(G, H, geometry) < MIN_DIRECT_SHARE:
        return 1
    value = fit_gain(G, H).value
    if states_h:
        is_near_one = 1 / MAX_STATED_GAIN_RATIO < abs(value) < MAX_STATED_GAIN_RATIO
    else:
        is_near_one = abs(value - 1) < MAX_IGNORED_GAIN_ERROR
    return 1 if is_near_one else value


def received_scale(
    Y: np.ndarray, Xp: np.ndarray, H: np.ndarray, geometry: Geometry, states_h: bool
) -> complex:
    """Return the scale of the channel that the pilots Xp (K, U, P) show in Y (K, M, T).

    A frame with the opposite sign convention is refused.
    """
    Yp = Y[..., : Xp.shape[2]]
    G, observable = _pilot_estimate(Yp, Xp, H)
    if not observable.any(0).all():
        return 1
    if _has_enough_entries(G, geometry):
        threshold = max(MIN_DIRECT_SHARE, 2 * _direct_share(G, observable, geometry))
        for conjugated, pilots in (("Y and Xp", Xp.conj()), ("Y", Xp)):
            if _direct_share(*_pilot_estimate(Yp.conj(), pilots, H), geometry) > threshold:
                raise InputError(
                    "The direct paths in Y have the opposite sign convention: here a path's phase "
                    f"is exp(−j2π·f·delay). Save the complex conjugate of {conjugated}. (In "
                    "MATLAB, ' conjugates, and .' does not.)"
                )
    return channel_scale(G, observable, geometry, states_h)


def _pilot_estimate(Yp: np.ndarray, Xp: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares channel, and the part of H that such an estimate can show.

    That is all of H, unless there are fewer pilots than users.
    """
    inverse = np.linalg.pinv(Xp)
    return Yp @ inverse, H @ Xp @ inverse
