"""The factor between a stored channel and the path gains that solvers are told."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry

COHERENT = 0.7  # correlation over the band, from which a link counts as having its direct path


class Gain(NamedTuple):
    value: complex
    matched: bool  # whether direct paths gave it; otherwise it only equates the powers


def free_space(geometry: Geometry) -> np.ndarray:
    """The direct paths (K, M, U). On a coarse grid, a short one would count as a voxel long."""
    return replace(geometry, grid=(64, 64, 64)).direct()


def fit_gain(G: np.ndarray, H: np.ndarray) -> Gain:
    """c with G ≈ c·H on the links that are not blocked, from G and H of shape (K, M, U).

    It is exactly 1 where the links cannot tell it from 1, so a physical channel stays as it is.
    """
    peak = abs(G).max()
    G, energy = G / peak, (abs(H) ** 2).sum(0)
    gains, sizes = (G * H.conj()).sum(0) / energy, np.sqrt((abs(G) ** 2).sum(0) / energy)
    strong = sizes >= np.quantile(sizes[sizes > 0], 0.9) / 2
    clear = gains[strong & (abs(gains) >= COHERENT * sizes)]
    if len(clear) < strong.sum() / 4:
        return Gain(complex(peak * np.median(sizes[strong])), False)
    turn = np.mean(clear / abs(clear))
    # Radios without a common phase leave only the size to be fitted.
    turned = clear * abs(turn) / turn if abs(turn) > COHERENT else abs(clear) + 0j
    centre = complex(np.median(turned.real), np.median(turned.imag))
    value = complex(peak * centre * (turn / abs(turn) if abs(turn) > COHERENT else 1))
    # The antennas of an array err alike, so only the users count as independent.
    doubt = np.median(abs(turned / centre - 1)) / np.sqrt(G.shape[2])
    return Gain(1 if abs(value - 1) <= min(3 * doubt, 0.2) + 1e-6 else value, True)
