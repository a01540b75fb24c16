"""What one link's echoes say of each cell, under a Gaussian model of them.

The link's measurement y, less its fitted strong paths, has the covariance

    C = Σ_cells variance·R_cell + reverberation + the strong paths' remainder + noise·I

where R_cell is the mean of column·columnᴴ over the places in the cell. The reverberation comes
from all directions, with a delay profile of its own. It stands for the paths with more bounces.
Axes are those of `solvers.focus.bases`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.ndimage import gaussian_filter1d

from scenarios.room.paths import phasor32
from solvers.focus import tuning
from solvers.focus.bases import MAX_SECTOR_SIZE, AngleBasis, AngleSector, DelaySector, delay_sectors
from solvers.focus.specular import PathColumns
from solvers.kernels.gridding import collect, spread
from solvers.sbl.links import loaded_cholesky

DELAY_STEP_LIMITS = (0.1, 0.3)  # of the grid of delays, in units of the range resolution
MARGIN_STEPS = 3  # beyond the cells' delays, on either side
STEP_MULTIPLE = 4  # the grid grows by so many steps at a time, so that links share their bases
MIN_DELAY_SECTOR_SIZE = 4
MIN_ECHO_ENERGY = 0.1  # of a typical link's: a weaker link gets the same floor on its noise
SPLINE_VARIANCE = 0.25  # steps², by which `spread` already blurs a delay


class _Block(NamedTuple):
    """The measurements of one sector of delay and one of angle."""

    delay: DelaySector
    y: np.ndarray  # [n·m, 2] as real and imaginary parts if C is real, or else [n·m, 1]
    fixed: np.ndarray  # the part of C that does not change


class LinkEchoes:
    """One link's echoes, and its own noise and reverberation.

    Args:
        basis: That of the link's array.
        baseband: [k] the subcarriers, in cycles a metre.
        lengths: [cell] the lengths of the paths by way of the cells, clock offset included.
        side: That of a voxel.
        y: [k, r] the echoes, in units in which those of a typical link have the energy 1.
        strong_paths: The paths that were subtracted, in the same units and without axes a and u.
        missing: [r] true for the antennas that measured nothing.
        ghosts: The power of a cell's echoes by way of a wall, over that of its own.
    """

    def __init__(
        self,
        *,
        basis: AngleBasis,
        baseband: np.ndarray,
        lengths: np.ndarray,
        side: float,
        y: np.ndarray,
        strong_paths: PathColumns,
        missing: np.ndarray,
        ghosts: float = 0.0,
    ) -> None:
        self.basis = basis
        first, step, count = _delay_grid(baseband, lengths, side)
        self.places = ((lengths - first) / step).astype(np.float32)  # [cell] on that grid
        self._kernel = _delay_kernel(count, step, side, ghosts)
        self._centring = phasor32(-baseband * (first + (count - 1) / 2 * step))[:, None]

        power = float(np.vdot(y, y).real) / y.size
        self.least_noise = tuning.MIN_NOISE_SHARE * max(power, MIN_ECHO_ENERGY / y.size)
        self.noise = max(tuning.INITIAL_NOISE_SHARE * power, self.least_noise)
        per_step = tuning.INITIAL_REVERBERATION_SHARE / y.shape[1] / count
        self.reverberation = np.full(count, per_step, np.float32)

        largest_angle_sector = max(len(sector.rows) for sector in basis.sectors)
        most = max(MAX_SECTOR_SIZE**2 // largest_angle_sector, MIN_DELAY_SECTOR_SIZE)
        delays = delay_sectors(tuple((baseband * step).tolist()), count, MARGIN_STEPS, most)
        path_variance = np.minimum(strong_paths.variance, tuning.MAX_NUISANCE_POWER * power)
        path_steering = strong_paths.steering * np.sqrt(path_variance).astype(np.float32)
        path_delay = strong_paths.delay * self._centring
        # A missing antenna counts as one with very much noise.
        antenna_noise = missing * tuning.MAX_NUISANCE_POWER * power * y.size
        y = y * self._centring
        self._blocks = [
            [_block(delay, angle, y, path_delay, path_steering, antenna_noise) for delay in delays]
            for angle in basis.sectors
        ]
        self._solutions: list[list[np.ndarray]] = []  # C⁻¹·y of each block, from the last fit
        self._inverse_trace = 0.0  # tr(C⁻¹), likewise

    def fit(self, variance: np.ndarray, sums: np.ndarray) -> None:
        """Set `sums` [2, cell] to the observed yᴴ·C⁻¹·R·C⁻¹·y and the expected tr(C⁻¹·R).

        `variance` [cell] decides C. The noise and the reverberation each take a step towards their
        most likely values.
        """
        basis = self.basis
        weights = np.zeros((len(self.reverberation), basis.table.shape[1]), np.float32)  # W[q, p]
        spread(self.places, variance, basis.table, weights)
        weights = self._kernel @ weights + np.outer(self.reverberation, basis.isotropic)

        statistics = np.zeros((2, *weights.shape), np.float32)
        self._solutions = []
        self._inverse_trace = 0.0
        for angle, blocks in zip(basis.sectors, self._blocks, strict=True):
            spatial = angle.expand(weights)
            in_sector = np.zeros((2, *spatial.shape), blocks[0].y.dtype)
            self._solutions.append([self._solve(block, spatial, in_sector) for block in blocks])
            statistics += angle.reduce(in_sector)
        collect(self.places, basis.table, self._kernel.T @ statistics, sums)

        profiles = self.reverberation * (statistics @ basis.isotropic)
        smoothing = gaussian_filter_matrix(len(weights), tuning.REVERBERATION_SMOOTHING_STEPS)
        observed, expected = profiles @ smoothing.T
        self.reverberation = self.reverberation * (observed.clip(1e-9) / expected.clip(1e-9))
        whitened_energy = sum(float(np.vdot(z, z).real) for row in self._solutions for z in row)
        self.noise = max(self.noise * whitened_energy / self._inverse_trace, self.least_noise)

    def _solve(self, block: _Block, spatial: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        """Return a block's C⁻¹·y, and add its share to `statistics` [2, q, m·m].

        `spatial` [q, m·m] is the covariance across the array at each step of delay.
        """
        delay = block.delay
        size = len(block.y)
        n = delay.vectors.shape[1]
        m = size // n
        C = (delay.terms.T @ spatial[delay.steps]).reshape(n, n, m, m).swapaxes(1, 2)
        C = np.add(C, block.fixed.reshape(n, m, n, m), order="C").reshape(size, size)
        z, triangle = _solve_and_invert(C, self.noise, block.y)
        self._inverse_trace += float(triangle.trace().real)

        beams = (delay.vectors.conj() @ z.reshape(n, -1)).reshape(-1, m, z.shape[1])
        statistics[0, delay.steps] += (beams.conj() @ beams.swapaxes(1, 2)).reshape(-1, m * m)
        triangle.flat[:: size + 1] /= 2  # so that it and its adjoint add up to the inverse
        by_delay_pair = triangle.reshape(n, m, n, m).swapaxes(1, 2).reshape(n * n, m * m)
        statistics[1, delay.steps] += 2 * (delay.terms @ by_delay_pair.conj())
        return z

    @property
    def operations(self) -> int:
        """The real multiplications and additions of one fit."""
        cells, terms = self.basis.table.shape
        steps = len(self._kernel)
        total = 6 * terms * (3 * cells + steps**2)
        for angle, blocks in zip(self.basis.sectors, self._blocks, strict=True):
            total += 6 * steps * sum(factor.size for factor in angle.terms or ())
            for block in blocks:
                if_real = len(block.y) ** 3 + 4 * len(block.delay.terms) * block.fixed.size
                total += 4 * if_real if np.iscomplexobj(block.fixed) else if_real
        return total

    def estimate_noise(self, y: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
        """Estimate the noise in y [k, r] by the last fit, given its variance `noise`.

        Also returns the share of that variance which stays once the estimate is subtracted.
        """
        projections = np.zeros((2, *y.shape), np.complex64)
        dimensions = 0
        sectors = zip(self.basis.sectors, self._blocks, self._solutions, strict=True)
        for angle, blocks, solutions in sectors:
            for block, z in zip(blocks, solutions, strict=True):
                rows = block.delay.rows
                both = np.stack([block.y, z]).view(np.complex64).reshape(2, len(rows), -1)
                projections += rows.conj().T @ both @ angle.rows.conj()
                dimensions += len(z)
        projections *= self._centring.conj()
        inside, whitened = projections

        # Outside the sectors lie the noise and any path that is later than all cells.
        outside = y - inside
        other_dimensions = y.size - dimensions
        outside_power = float(np.vdot(outside, outside).real) / max(other_dimensions, 1)
        noise_share = noise / max(outside_power, noise)
        noise = min(noise, self.noise)
        removed = min(noise * self._inverse_trace, dimensions) + noise_share * other_dimensions
        return noise * whitened + noise_share * outside, 1 - removed / y.size


@lru_cache(64)
def gaussian_filter_matrix(size: int, width: float, truncate: float = 4.0) -> np.ndarray:
    """Return the matrix of a Gaussian filter with the standard deviation `width`."""
    identity = np.eye(size, dtype=np.float32)
    return np.asarray(gaussian_filter1d(identity, width, axis=0, truncate=truncate))


def _delay_grid(baseband: np.ndarray, lengths: np.ndarray, side: float) -> tuple[float, float, int]:
    """Return the first length, the step and the count of a grid that covers `lengths`."""
    bandwidth = np.ptp(baseband) * len(baseband) / max(len(baseband) - 1, 1)
    least_bandwidth = 1e-3 / (np.ptp(lengths) + side)  # a single subcarrier has none
    resolution = 1 / max(bandwidth, least_bandwidth)
    shortest, longest = np.multiply(DELAY_STEP_LIMITS, resolution)
    step = float(np.clip(2 * tuning.PATH_LENGTH_JITTER * side, shortest, longest))
    groups = int(np.ceil(np.ptp(lengths) / step / STEP_MULTIPLE)) + 1
    return lengths.min() - MARGIN_STEPS * step, step, STEP_MULTIPLE * groups + 2 * MARGIN_STEPS


def _delay_kernel(count: int, step: float, side: float, ghosts: float) -> np.ndarray:
    """Return [step, step]: how a cell's echoes spread in delay, by its size and by its ghosts."""
    detour = tuning.GHOST_DETOUR_M
    later = step / detour * (np.arange(count)[:, None] - np.arange(count))
    kernel = np.eye(count) + ghosts * (later > 0) * np.exp(-abs(later)) * step / detour
    variance = (tuning.PATH_LENGTH_JITTER * side / step) ** 2 - SPLINE_VARIANCE
    width = float(np.sqrt(max(variance, 0.01)))
    return gaussian_filter_matrix(count, width) @ kernel.astype(np.float32)


def _block(
    delay: DelaySector,
    angle: AngleSector,
    y: np.ndarray,
    path_delay: np.ndarray,
    path_steering: np.ndarray,
    antenna_noise: np.ndarray,
) -> _Block:
    """Project y, the strong paths and the missing antennas' noise onto a pair of sectors."""
    y = np.ascontiguousarray(delay.rows @ y @ angle.rows.T).reshape(-1, 1)
    paths = ((delay.rows @ path_delay)[:, None] * (angle.rows @ path_steering)).reshape(len(y), -1)
    is_real = angle.terms is not None and delay.terms.dtype.kind == "f"
    if is_real:
        y = y.view(np.float32)
        paths = paths.view(np.float32)
    fixed = paths @ paths.conj().T
    if antenna_noise.any():
        spatial = (angle.rows * antenna_noise.astype(np.float32)) @ angle.rows.conj().T
        if is_real:
            spatial = spatial.real
        fixed += np.kron(np.eye(len(delay.rows), dtype=np.float32), spatial)
    return _Block(delay, y, fixed)


def _solve_and_invert(C: np.ndarray, noise: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (C + noise·I)⁻¹·y, and the lower triangle of that inverse. This overwrites C."""
    solve, invert = get_lapack_funcs(("potrs", "potri"), (C,))
    root = loaded_cholesky(C, noise)
    z = np.ascontiguousarray(solve(root, y.conj())[0].conj())
    return z, invert(root, overwrite_c=True)[0].T
