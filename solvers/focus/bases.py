"""Coordinates in which a link's covariance is small, real and nearly block-diagonal.

Scatterers at many delays and angles give a link the covariance Σ_q d_q·d_qᴴ ⊗ Σ_p W[q, p]·F_p,
where d_q is the delay vector of step q, and the F_p span the matrices a·aᴴ of steering vectors.
A set of subcarriers or antennas that is symmetric about its centre has a basis in which those
vectors are real. Many of either are divided into sectors of delay or of angle, which are taken to
be independent, so that the cost stays linear.

Axes: k subcarrier, r antenna, q step of delay, p term, n and m the dimensions of a sector of delay
and of angle.
"""

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scenarios.room.geometry import distances
from scenarios.room.paths import phasor, phasor32
from solvers.sbl.panels import steering_moments

MAX_SECTOR_SIZE = 20  # dimensions of an array that is not divided
MAX_DIVIDED_SECTOR_SIZE = 12  # dimensions of each sector of an array that is
MIN_DELAY_SINGULAR_VALUE = 0.05  # of a dimension that is kept, relative to the largest
MIN_TERM_SINGULAR_VALUE = 2e-3  # likewise, of a sector's F_p
MIN_STEP_ENERGY = 1e-3  # share of a step's delay vector in a sector, for that sector to see it
MAX_ASYMMETRY_CYCLES = 0.005  # by which a symmetric set may miss its mirror image
MAX_CURVATURE_RAD = 0.5  # at an array's edge, up to which a wave from a typical cell is plane
MIN_ARRAY_EXTENT = 1e-3  # wavelengths, below which an array is flat along an axis
MIN_EXPONENT = -20  # keeps single precision from turning denormal, and slow
SIMD_WIDTH = 8  # a table's rows are padded to a multiple of this


def _real_transform(places: np.ndarray) -> np.ndarray | None:
    """Return the unitary matrix that makes plane waves real on `places` (n, d), given in cycles.

    There is none if the places are not symmetric about the origin.
    """
    misses, partner = KDTree(places).query(-places)
    are_pairs = np.array_equal(partner[partner], np.arange(len(places)))
    if misses.max() > MAX_ASYMMETRY_CYCLES or not are_pairs:
        return None
    identity = np.eye(len(places))
    return np.asarray((0.5 - 0.5j) * identity + (0.5 + 0.5j) * identity[partner])


def _sectors(vectors: np.ndarray, places: np.ndarray, most: int) -> list[np.ndarray]:
    """Divide the space of the columns `vectors` by their `places` (n, d), a delay or a direction.

    Returns each sector as at most `most` orthonormal rows.
    """
    if len(vectors) <= most:
        return [np.eye(len(vectors))]
    weights = (abs(vectors) ** 2).sum(0)
    middle = np.average(places, 0, weights)
    widest_axis = np.average((places - middle) ** 2, 0, weights).argmax()
    along = places[:, widest_axis]
    # These eigenvectors are beams, sorted by where they look along that axis.
    beams = np.linalg.eigh((vectors * (along - along.mean())) @ vectors.conj().T)[1].conj().T
    count = ceil(len(beams) / most)
    sectors = []
    for half in np.split(beams, [len(beams) * (count // 2) // count]):
        sectors += [sector @ half for sector in _sectors(half @ vectors, places, most)]
    return sectors


class DelaySector(NamedTuple):
    """A subspace of the subcarriers that sees one range of delays."""

    rows: np.ndarray  # [n, k] from the subcarriers
    steps: slice  # the steps of delay that it sees
    vectors: np.ndarray  # [q, n] their delay vectors d, of length 1 at most
    terms: np.ndarray  # [q, n·n] each one's d·dᴴ


@lru_cache(64)
def delay_sectors(
    tones: tuple[float, ...], count: int, margin: int, most: int
) -> list[DelaySector]:
    """Return sectors of at most `most` dimensions, for `count` steps of delay about 0.

    `tones` are in cycles a step. The outer `margin` steps get no dimensions, and only leak in.
    """
    band = np.array(tones)
    steps = np.arange(count) - (count - 1) / 2
    vectors = phasor(np.outer(band, steps)) / np.sqrt(len(band))
    order = np.argsort(band)
    is_symmetric = abs(band[order] + band[order[::-1]]).max() * count <= MAX_ASYMMETRY_CYCLES
    if is_symmetric:
        vectors = vectors.real + vectors.imag
    axes, sizes, _ = np.linalg.svd(vectors[:, margin : count - margin], full_matrices=False)
    kept = axes[:, sizes > MIN_DELAY_SINGULAR_VALUE * sizes[0]].conj().T

    sectors = []
    for sector in _sectors(kept @ vectors, steps[:, None], most):
        rows = sector @ kept
        in_sector = (rows @ vectors).T.astype(np.float32 if is_symmetric else np.complex64)
        seen = np.flatnonzero((abs(in_sector) ** 2).sum(1) > MIN_STEP_ENERGY)
        seen_steps = slice(seen[0], seen[-1] + 1)
        in_sector = np.ascontiguousarray(in_sector[seen_steps])
        if is_symmetric:
            partner = order[::-1][np.argsort(order)]
            rows = (0.5 - 0.5j) * rows + (0.5 + 0.5j) * rows[:, partner]
        terms = (in_sector[:, :, None] * in_sector[:, None].conj()).reshape(len(in_sector), -1)
        sectors.append(DelaySector(rows.astype(np.complex64), seen_steps, in_sector, terms))
    return sectors


class AngleSector(NamedTuple):
    """A subspace of the antennas that sees one range of directions."""

    rows: np.ndarray  # [m, r] from the antennas
    # Matrices whose product [p, m·m] holds the F_p. In the near field there are none: a Hermitian
    # matrix is then stored whole, as its real part plus its imaginary part.
    terms: tuple[np.ndarray, ...] | None

    def expand(self, weights: np.ndarray) -> np.ndarray:
        """Return Σ_p weights[..., p]·F_p, as [..., m·m]."""
        if self.terms is None:
            return self._hermitian(weights)
        for factor in self.terms:
            weights = weights @ factor
        return weights

    def reduce(self, matrices: np.ndarray) -> np.ndarray:
        """Return [..., p]: the real part of each F_p's plain product with `matrices` [..., m·m]."""
        if self.terms is None:
            return self._hermitian(matrices).real
        flat = matrices.real.reshape(-1, matrices.shape[-1])
        for factor in reversed(self.terms):
            flat = flat @ factor.T
        return flat.reshape(*matrices.shape[:-1], -1)

    def _hermitian(self, flat: np.ndarray) -> np.ndarray:
        square = flat.reshape(*flat.shape[:-1], len(self.rows), -1)
        hermitian = (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)
        return np.asarray(hermitian).reshape(flat.shape)


class AngleBasis(NamedTuple):
    """An array's sectors, and each cell's spatial covariance in terms of the F_p."""

    sectors: list[AngleSector]
    table: np.ndarray  # [cell, p] the weights of E[a·aᴴ], over the places in each cell
    isotropic: np.ndarray  # [p] those for waves from all directions

    @property
    def is_near_field(self) -> bool:
        return self.sectors[0].terms is None


def sees_plane_waves(offsets: np.ndarray, wavelength: float, distance: float) -> bool:
    """Tell whether an array is in the far field and symmetric, so that its covariance is real."""
    curvature = np.pi * (offsets**2).sum(1).max() / (wavelength * distance)
    return bool(curvature < MAX_CURVATURE_RAD) and _real_transform(offsets / wavelength) is not None


def angle_basis(
    offsets: np.ndarray, wavelength: float, cells: np.ndarray, cell_sides: np.ndarray
) -> AngleBasis:
    """Build the basis for antennas (r, 3) and `cells` (n, 3), both from the array's centre."""
    distance = np.maximum(np.linalg.norm(cells, axis=1), 1e-6)
    place_std = cell_sides / np.sqrt(12)  # of a point that is uniform in its cell
    if not sees_plane_waves(offsets, wavelength, float(np.median(distance))):
        return _near_field_basis(offsets, wavelength, cells, place_std)

    in_wavelengths = np.round(offsets / wavelength, 4).tolist()
    lags, sectors = _far_field_sectors(tuple(map(tuple, in_wavelengths)))
    directions = (cells / distance[:, None]).astype(np.float32)
    phases = directions @ (2 * np.pi * lags.T).astype(np.float32)
    # A cell spans a range of directions, which decorrelates the lags across its line of sight.
    angular_variance = (np.mean(place_std**2) / 2 / distance**2).astype(np.float32)[:, None]
    squared_lags = (4 * np.pi**2 * (lags**2).sum(1)).astype(np.float32)
    coherence = np.exp(np.maximum(angular_variance * (phases**2 - squared_lags), MIN_EXPONENT))
    isotropic = np.sinc(2 * np.linalg.norm(lags, axis=1))[None]
    return AngleBasis(
        sectors=sectors,
        table=_table_rows(coherence * np.cos(phases), coherence * np.sin(phases)),
        isotropic=_table_rows(isotropic, np.zeros_like(isotropic))[0],
    )


def _near_field_basis(
    offsets: np.ndarray, wavelength: float, cells: np.ndarray, place_std: np.ndarray
) -> AngleBasis:
    lengths = np.maximum(distances(cells, offsets), 1e-6)
    length_std = (cells[:, None] - offsets) / lengths[..., None] * place_std
    relative_std = length_std - length_std.mean(1, keepdims=True)
    isotropic = np.sinc(2 * distances(offsets, offsets) / wavelength).astype(np.float32)
    return AngleBasis(
        sectors=[AngleSector(rows=np.eye(len(offsets), dtype=np.complex64), terms=None)],
        table=steering_moments(lengths, relative_std, 1 / wavelength),
        isotropic=isotropic.ravel(),
    )


def _table_rows(cosines: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """Join the two parts of each lag's correlation. The first lag is 0, and has no sine."""
    columns = 2 * cosines.shape[1] - 1
    padding = np.zeros((len(cosines), -columns % SIMD_WIDTH))
    return np.concatenate([cosines, sines[:, 1:], padding], 1, dtype=np.float32)


@lru_cache(16)
def _far_field_sectors(
    places: tuple[tuple[float, ...], ...],
) -> tuple[np.ndarray, list[AngleSector]]:
    """Return an array's distinct lags and its sectors. `places` and the lags are in wavelengths."""
    offsets = np.array(places)
    lags = _distinct_lags((offsets[:, None] - offsets).reshape(-1, 3))
    to_real = _real_transform(offsets)
    assert to_real is not None

    # a·aᴴ is linear in its direction's row of the table, so the F_p follow by least squares from
    # a few times as many random directions as there are terms.
    directions = np.random.default_rng(0).uniform(-1, 1, (6 * len(lags) + 64, 3))
    directions *= np.ptp(offsets, axis=0) > MIN_ARRAY_EXTENT
    steering = (to_real @ phasor(-offsets @ directions.T)).real
    correlations = phasor32(-directions @ lags.T)
    rows = _table_rows(correlations.real, correlations.imag).astype(float)
    pseudoinverse = np.linalg.solve(rows.T @ rows + 1e-6 * np.eye(rows.shape[1]), rows.T)

    most = MAX_SECTOR_SIZE if len(offsets) <= MAX_SECTOR_SIZE else MAX_DIVIDED_SECTOR_SIZE
    sectors = []
    for sector in _sectors(steering, directions, most):
        in_sector = (sector @ steering).T
        outer_products = (in_sector[:, :, None] * in_sector[:, None]).reshape(len(in_sector), -1)
        terms = _low_rank_factors(pseudoinverse @ outer_products)
        sectors.append(AngleSector((sector @ to_real).astype(np.complex64), terms))
    return lags, sectors


def _low_rank_factors(terms: np.ndarray) -> tuple[np.ndarray, ...]:
    """Factor `terms` if that saves work. A sector of a large array sees few of all directions."""
    powers, axes = np.linalg.eigh(terms.T @ terms)
    axes = axes[:, powers > MIN_TERM_SINGULAR_VALUE**2 * powers[-1]]
    saves_work = axes.shape[1] * sum(terms.shape) < terms.size
    factors = (terms @ axes, axes.T) if saves_work else (terms,)
    return tuple(np.ascontiguousarray(factor, np.float32) for factor in factors)


def _distinct_lags(lags: np.ndarray) -> np.ndarray:
    """Keep one of each set of lags that are equal but for their sign, from the shortest up."""
    tree = KDTree(lags)
    is_new = np.ones(len(lags), bool)
    kept = []
    for index in np.argsort((lags**2).sum(1), kind="stable"):
        if is_new[index]:
            kept.append(lags[index])
            for equal in tree.query_ball_point([lags[index], -lags[index]], MAX_ASYMMETRY_CYCLES):
                is_new[equal] = False
    return np.array(kept)
