"""Coordinates in which a link's covariance is small, real and nearly block-diagonal.

Scatterers at many delays and angles give a link the covariance Σ_q d_q·d_qᴴ ⊗ Σ_p W[q, p]·F_p,
where d_q is the delay vector of step q, and the F_p span the matrices a·aᴴ of steering vectors.
A set of subcarriers or antennas that is symmetric about its centre has a basis in which those
vectors are real. Many of either are divided into sectors of delay or of angle, which are taken to
be independent, so that the cost stays linear.
"""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scenarios.room.geometry import distances
from scenarios.room.paths import phasor, phasor32
from solvers.sbl.panels import steering_moments

SECTOR, PART = 20, 12  # the most dimensions in one; in each of an array that needs several
WEAKEST_DELAY = 0.05  # singular value, relative to the largest, of a dimension that is kept
WEAKEST_TERM = 2e-3  # likewise, of a sector's F_p
SYMMETRIC = 0.005  # cycles by which a set may miss its mirror image
MOST_CURVATURE = 0.5  # radians at an array's edge, up to which a wave from a typical cell is plane
LANES = 8  # a table's rows are padded to a multiple of this


def _realising(places: np.ndarray) -> np.ndarray | None:
    """The unitary matrix that makes plane waves real, for `places` (n, d) in cycles; or None."""
    apart, partner = KDTree(places).query(-places)
    own = np.arange(len(places))
    if apart.max() > SYMMETRIC or not np.array_equal(partner[partner], own):
        return None
    return np.asarray((0.5 - 0.5j) * np.eye(len(own)) + (0.5 + 0.5j) * np.eye(len(own))[partner])


def _sectors(vectors: np.ndarray, places: np.ndarray, most: int) -> list[np.ndarray]:
    """Orthonormal rows that divide the columns `vectors` by their `places` (n, d)."""
    if len(vectors) <= most:
        return [np.eye(len(vectors))]
    weights = (abs(vectors) ** 2).sum(0)
    middle = np.average(places, 0, weights)
    along = places[:, np.average((places - middle) ** 2, 0, weights).argmax()]
    rows = np.linalg.eigh((vectors * (along - along.mean())) @ vectors.conj().T)[1].conj().T
    count = -(-len(rows) // most)
    halves = np.split(rows, [len(rows) * (count // 2) // count])
    return [sector @ half for half in halves for sector in _sectors(half @ vectors, places, most)]


class DelaySector(NamedTuple):
    rows: np.ndarray  # [n, k] from the subcarriers
    steps: slice  # those that it sees
    vectors: np.ndarray  # [q, n] their delay vectors, of length 1 at most
    terms: np.ndarray  # [q, n·n] each one's d·dᴴ


@lru_cache(64)
def delay_sectors(
    tones: tuple[float, ...], count: int, margin: int, most: int
) -> list[DelaySector]:
    """For `count` steps about 0, and `tones` in cycles a step. The outer `margin` only leak in."""
    steps, band = np.arange(count) - (count - 1) / 2, np.array(tones)
    vectors = phasor(np.outer(band, steps)) / np.sqrt(len(band))
    order = np.argsort(band)
    real = abs(band[order] + band[order[::-1]]).max() * count <= SYMMETRIC
    if real:
        vectors = vectors.real + vectors.imag
    axes, sizes, _ = np.linalg.svd(vectors[:, margin : count - margin], full_matrices=False)
    rows = axes[:, sizes > WEAKEST_DELAY * sizes[0]].conj().T
    sectors = []
    for sector in _sectors(rows @ vectors, steps[:, None], most):
        own = (sector @ rows @ vectors).T.astype(np.float32 if real else np.complex64)
        seen = np.flatnonzero((abs(own) ** 2).sum(1) > 1e-3)
        own, taken = np.ascontiguousarray(own[seen[0] : seen[-1] + 1]), sector @ rows
        if real:
            taken = (0.5 - 0.5j) * taken + (0.5 + 0.5j) * taken[:, order[::-1][np.argsort(order)]]
        terms = (own[:, :, None] * own[:, None].conj()).reshape(len(own), -1)
        sectors.append(
            DelaySector(taken.astype(np.complex64), slice(seen[0], seen[-1] + 1), own, terms)
        )
    return sectors


class AngleSector(NamedTuple):
    rows: np.ndarray  # [m, r] from the antennas
    # Factors of [p, m·m]. None stands for the basis in which a Hermitian matrix is its Re + Im.
    terms: tuple[np.ndarray, ...] | None

    def expand(self, weights: np.ndarray) -> np.ndarray:
        """[..., m·m]: Σ_p weights[..., p]·F_p."""
        if self.terms is None:
            return self._hermitian(weights)
        return reduce(np.matmul, self.terms, weights)

    def reduce(self, matrices: np.ndarray) -> np.ndarray:
        """[..., p]: the real part of each F_p's plain product with `matrices` [..., m·m]."""
        if self.terms is None:
            return self._hermitian(matrices).real
        flat = matrices.real.reshape(-1, matrices.shape[-1])
        flat = reduce(np.matmul, [factor.T for factor in self.terms[::-1]], flat)
        return flat.reshape(*matrices.shape[:-1], -1)

    def _hermitian(self, x: np.ndarray) -> np.ndarray:
        square = x.reshape(*x.shape[:-1], len(self.rows), -1)
        return np.asarray((0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)).reshape(
            x.shape
        )


class Angles(NamedTuple):
    sectors: list[AngleSector]
    table: np.ndarray  # [cell, p] the weights of E[a·aᴴ], over the places in each cell
    isotropic: np.ndarray  # [p] those for waves from all directions


def sees_plane_waves(offsets: np.ndarray, wavelength: float, distance: float) -> bool:
    """And is symmetric about its centre, so that `angles` can make its covariance real."""
    curvature = np.pi * (offsets**2).sum(1).max() / (wavelength * distance)
    return bool(curvature < MOST_CURVATURE) and _realising(offsets / wavelength) is not None


def angles(offsets: np.ndarray, wavelength: float, cells: np.ndarray, cell: np.ndarray) -> Angles:
    """For antennas and `cells` that are given from the array's centre. `cell` has their sides."""
    distance, wobble = np.maximum(np.linalg.norm(cells, axis=1), 1e-6), cell / np.sqrt(12)
    if not sees_plane_waves(offsets, wavelength, float(np.median(distance))):
        lengths = np.maximum(distances(cells, offsets), 1e-6)
        sway = (cells[:, None] - offsets) / lengths[..., None] * wobble
        table = steering_moments(lengths, sway - sway.mean(1, keepdims=True), 1 / wavelength)
        spherical = np.sinc(2 * distances(offsets, offsets) / wavelength).astype(np.float32)
        return Angles(
            [AngleSector(np.eye(len(offsets), dtype=np.complex64), None)], table, spherical.ravel()
        )
    lags, sectors = _lattice(tuple(map(tuple, np.round(offsets / wavelength, 4).tolist())))
    phases = (cells / distance[:, None]).astype(np.float32) @ (2 * np.pi * lags.T).astype(
        np.float32
    )
    sway = (np.mean(wobble**2) / 2 / distance**2).astype(np.float32)[:, None]
    blur = np.exp(
        np.maximum(sway * (phases**2 - (4 * np.pi**2 * (lags**2).sum(1)).astype(np.float32)), -20)
    )
    spherical = np.sinc(2 * np.linalg.norm(lags, axis=1))[None]
    return Angles(
        sectors,
        _row(blur * np.cos(phases), blur * np.sin(phases)),
        _row(spherical, 0 * spherical)[0],
    )


def _row(cosines: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """The first lag is 0, and has no sine."""
    padding = np.zeros((len(cosines), (1 - 2 * cosines.shape[1]) % LANES))
    return np.concatenate([cosines, sines[:, 1:], padding], 1, dtype=np.float32)


@lru_cache(16)
def _lattice(places: tuple[tuple[float, ...], ...]) -> tuple[np.ndarray, list[AngleSector]]:
    """The antennas' distinct differences, in wavelengths and of either sign; and the sectors."""
    offsets = np.array(places)
    lags = _distinct((offsets[:, None] - offsets).reshape(-1, 3))
    # The F_p follow from enough samples of a·aᴴ, which is linear in the row of its direction.
    samples = np.random.default_rng(0).uniform(-1, 1, (6 * len(lags) + 64, 3))
    samples *= np.ptp(offsets, axis=0) > 1e-3
    turning = _realising(offsets)
    assert turning is not None
    vectors, waves = (turning @ phasor(-offsets @ samples.T)).real, phasor32(-samples @ lags.T)
    rows = _row(waves.real, waves.imag).astype(float)
    inverse = np.linalg.solve(rows.T @ rows + 1e-6 * np.eye(rows.shape[1]), rows.T)
    sectors = []
    for sector in _sectors(vectors, samples, SECTOR if len(offsets) <= SECTOR else PART):
        own = (sector @ vectors).T
        terms = inverse @ (own[:, :, None] * own[:, None]).reshape(len(own), -1)
        sectors.append(AngleSector((sector @ turning).astype(np.complex64), _factors(terms)))
    return lags, sectors


def _factors(terms: np.ndarray) -> tuple[np.ndarray, ...]:
    """A sector of a large array sees few of all directions, so its terms have a low rank."""
    powers, axes = np.linalg.eigh(terms.T @ terms)
    axes = axes[:, powers > WEAKEST_TERM**2 * powers[-1]]
    factors = (terms @ axes, axes.T) if axes.shape[1] * sum(terms.shape) < terms.size else (terms,)
    return tuple(np.ascontiguousarray(factor, np.float32) for factor in factors)


def _distinct(lags: np.ndarray) -> np.ndarray:
    """From the shortest up."""
    tree, left, kept = KDTree(lags), np.ones(len(lags), bool), []
    for index in np.argsort((lags**2).sum(1), kind="stable"):
        if left[index]:
            kept.append(lags[index])
            for near in tree.query_ball_point([lags[index], -lags[index]], SYMMETRIC):
                left[near] = False
    return np.array(kept)
