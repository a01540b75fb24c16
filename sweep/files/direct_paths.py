"""What the direct paths in a room's frame show of its scale and its sign convention."""

import numpy as np

from scenarios.errors import InputError
from scenarios.room.geometry import Geometry
from sweep.files.gain import fit_gain

FEWEST_ENTRIES = 16  # of a link, below which it may match a direct path by chance
ALIKE = 0.5  # share of a link's power in its direct path, from which it counts as having one


def _by_link(values: np.ndarray, geometry: Geometry) -> np.ndarray:
    """[AP, user] sums of (K, M, U)."""
    sums = np.zeros((len(geometry.ap_positions), values.shape[2]), values.dtype)
    np.add.at(sums, geometry.ap, values.sum(0))
    return sums


def _strong(G: np.ndarray, H: np.ndarray, geometry: Geometry) -> np.ndarray:
    """[AP, user]: a link that is blocked is weak, and one that is misplaced is not."""
    gains = _by_link(abs(G) ** 2, geometry) / np.maximum(_by_link(abs(H) ** 2, geometry), 1e-100)
    return np.asarray(gains >= np.quantile(gains, 0.75) / 4)


def _likeness(G: np.ndarray, H: np.ndarray, geometry: Geometry) -> float:
    """The share of a typical strong link's power that lies along H, at any gain."""
    G = G / (abs(G).max() or 1)
    powers = _by_link(abs(G) ** 2, geometry) * _by_link(abs(H) ** 2, geometry)
    shares = abs(_by_link(G * H.conj(), geometry)) ** 2 / np.maximum(powers, 1e-100)
    return float(np.median(shares[_strong(G, H, geometry)]))


def follows(G: np.ndarray, H: np.ndarray, geometry: Geometry) -> bool:
    """Whether nearly all strong links of G (K, M, U) are mostly H, in size and phase too."""
    near = _by_link(abs(G - H) ** 2, geometry) < (1 - ALIKE) * _by_link(abs(G) ** 2, geometry)
    return bool(near[_strong(G, H, geometry)].mean() > 0.8)


def scale_of(G: np.ndarray, free: np.ndarray, geometry: Geometry, told: bool) -> complex:
    """c with G ≈ c·`free`, or 1 if the direct paths do not show it.

    A file that has `told` its own direct paths may mean them to differ a little from free space.
    """
    if len(G) * np.bincount(geometry.ap).min() < FEWEST_ENTRIES:
        return 1
    if _likeness(G, free, geometry) < ALIKE:
        return 1
    value = fit_gain(G, free).value
    return 1 if (0.5 < abs(value) < 2 if told else abs(value - 1) < 0.2) else value


def received_scale(
    Y: np.ndarray, Xp: np.ndarray, free: np.ndarray, geometry: Geometry, told: bool
) -> complex:
    """That of the channel which the pilots Xp (K, U, P) show in Y. Refuses a conjugated one."""
    pilots, inverse = Y[..., : Xp.shape[2]], np.linalg.pinv(Xp)
    # With fewer pilots than users, only this part of a channel shows.
    G, visible = pilots @ inverse, free @ Xp @ inverse
    if not visible.any(0).all():
        return 1
    if len(Y) * np.bincount(geometry.ap).min() >= FEWEST_ENTRIES:
        least = max(ALIKE, 2 * _likeness(G, visible, geometry))
        for names, sent in (("Y and Xp", Xp.conj()), ("Y", Xp)):
            inverse = np.linalg.pinv(sent)
            if _likeness(pilots.conj() @ inverse, free @ sent @ inverse, geometry) > least:
                raise InputError(
                    "The direct paths in Y have the opposite sign convention: here a path's phase "
                    f"is exp(−j2π·f·delay). Save the complex conjugate of {names}. (In MATLAB, ' "
                    "conjugates, and .' does not.)"
                )
    return scale_of(G, visible, geometry, told)
