"""What one link's echoes say of each cell, under a Gaussian model of them.

The link's measurement y, less its fitted strong paths, has the covariance

    C = Σ_cells variance·R_cell + reverberation + the strong paths' + noise·I

where R_cell is the mean of column·columnᴴ over the places in the cell. The reverberation comes
from all directions, with a delay profile of its own. It stands for the paths with more bounces.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.ndimage import gaussian_filter1d

from scenarios.room.paths import phasor32
from solvers.focus.bases import SECTOR, Angles, AngleSector, DelaySector, delay_sectors
from solvers.kernels.gridding import collect, spread

STEP = (0.1, 0.3)  # of the grid of delays, at least and at most, in units of the range resolution
JITTER = 0.33  # of a cell's side: the deviation of the length of a path by way of a point in it
MARGIN = 3  # steps beyond the cells' delays, on either side
FIRST_NOISE, FIRST_REVERBERATION = 0.05, 0.1  # shares of the echoes' power
QUIETEST = 3e-3  # likewise: noise that stands for the model's own error
NUISANCE = 10.0  # the most variance of a strong path, over the power of all echoes
GHOST_DELAY = 1.5  # metres: the mean detour of a ghost, which comes from its cell's direction
PROFILE_WIDTH = 4.0  # steps over which the reverberation's profile is smooth


class _Block(NamedTuple):
    delay: DelaySector
    y: np.ndarray  # [n·m, 2] as real numbers, or [n·m, 1]
    known: np.ndarray  # the part of C that does not change


class LinkEchoes:
    def __init__(
        self,
        angles: Angles,
        baseband: np.ndarray,
        lengths: np.ndarray,
        side: float,
        y: np.ndarray,
        paths: tuple[np.ndarray, np.ndarray, np.ndarray],
        missing: np.ndarray,
        ghosts: float = 0.0,
    ) -> None:
        """`lengths` are the cells' paths', clock included, and `baseband` is in cycles a metre.

        y [k, r] and the `paths` (delay, steering, variance) are in units in which a typical link's
        echoes have the power 1 in all. `missing` marks the antennas that measured nothing.
        `ghosts` is the power of a cell's echoes by way of a wall, over that of its own.
        """
        span = np.ptp(baseband) * len(baseband) / max(len(baseband) - 1, 1)
        resolution = 1 / max(span, 1e-3 / (np.ptp(lengths) + side))
        step = float(np.clip(2 * JITTER * side, *np.multiply(STEP, resolution)))
        count = 4 * int(np.ceil(np.ptp(lengths) / step / 4)) + 2 * MARGIN + 4
        first = lengths.min() - MARGIN * step
        self.angles, self.places = angles, ((lengths - first) / step).astype(np.float32)
        self._kernel = _delay_kernel(count, step, side, ghosts)
        self._shift = phasor32(-baseband * (first + (count - 1) / 2 * step))[:, None]
        level = float(np.vdot(y, y).real) / y.size
        self.least_noise = QUIETEST * max(level, 0.1 / y.size)
        self.noise = max(FIRST_NOISE * level, self.least_noise)
        self.reverberation = np.full(count, FIRST_REVERBERATION / y.shape[1] / count, np.float32)

        widest = max(len(sector.rows) for sector in angles.sectors)
        delays = delay_sectors(
            tuple((baseband * step).tolist()), count, MARGIN, max(SECTOR**2 // widest, 4)
        )
        y, delay = y * self._shift, paths[0] * self._shift
        steering = paths[1] * np.sqrt(np.minimum(paths[2], NUISANCE * level)).astype(np.float32)
        self._blocks = [
            [
                _block(one, angle, y, delay, steering, missing * NUISANCE * level * y.size)
                for one in delays
            ]
            for angle in angles.sectors
        ]
        self._solved: list[list[np.ndarray]] = []  # C⁻¹·y of each block
        self._trace = 0.0

    def fit(self, variance: np.ndarray, sums: np.ndarray) -> None:
        """Set `sums` [2, cell] to yᴴ·C⁻¹·R·C⁻¹·y and its mean, tr(C⁻¹·R).

        The noise and the reverberation each take a step towards their most likely values.
        """
        angles = self.angles
        weights = np.zeros((len(self.reverberation), angles.table.shape[1]), np.float32)
        spread(self.places, variance, angles.table, weights)
        weights = self._kernel @ weights + np.outer(self.reverberation, angles.isotropic)
        grids, self._solved, self._trace = np.zeros((2, *weights.shape), np.float32), [], 0.0
        for angle, blocks in zip(angles.sectors, self._blocks, strict=True):
            matrices = angle.expand(weights)
            found = np.zeros((2, *matrices.shape), blocks[0].y.dtype)
            self._solved.append([self._solve(block, matrices, found) for block in blocks])
            grids += angle.reduce(found)
        collect(self.places, angles.table, self._kernel.T @ grids, sums)

        profiles = self.reverberation * (grids @ angles.isotropic)
        fitted, expected = profiles @ blurring(len(weights), PROFILE_WIDTH).T
        self.reverberation = self.reverberation * (fitted.clip(1e-9) / expected.clip(1e-9))
        left = sum(float(np.vdot(z, z).real) for row in self._solved for z in row)
        self.noise = max(self.noise * left / self._trace, self.least_noise)

    def _solve(self, block: _Block, matrices: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Add to `found` [2, q, m·m] the two statistics of each step of delay."""
        delay, size = block.delay, len(block.y)
        n = delay.vectors.shape[1]
        m = size // n
        C = (delay.terms.T @ matrices[delay.steps]).reshape(n, n, m, m).swapaxes(1, 2)
        C = np.add(C, block.known.reshape(n, m, n, m), order="C").reshape(size, size)
        z, lower = _inverse(C, self.noise, block.y)
        self._trace += float(lower.trace().real)
        lower.flat[:: size + 1] /= 2  # so that it and its adjoint add up to the inverse
        halves = lower.reshape(n, m, n, m).swapaxes(1, 2).reshape(n * n, m * m)
        beams = (delay.vectors.conj() @ z.reshape(n, -1)).reshape(-1, m, z.shape[1])
        found[0, delay.steps] += (beams.conj() @ beams.swapaxes(1, 2)).reshape(-1, m * m)
        found[1, delay.steps] += 2 * (delay.terms @ halves.conj())
        return z

    @property
    def operations(self) -> int:
        """The real multiplications and additions of one fit."""
        (cells, p), total = self.angles.table.shape, 0
        for angle, blocks in zip(self.angles.sectors, self._blocks, strict=True):
            total += 6 * len(self._kernel) * sum(factor.size for factor in angle.terms or ())
            for delay, y, known in blocks:
                real = len(y) ** 3 + 4 * len(delay.terms) * known.size
                total += real * (4 if np.iscomplexobj(known) else 1)
        return total + 6 * p * (3 * cells + len(self._kernel) ** 2)

    def unexplained(self, y: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
        """The part of y [k, r] that is `noise`, by the last fit; and the share of it that stays."""
        inside, dimensions = np.zeros((2, *y.shape), np.complex64), 0
        for angle, blocks, row in zip(self.angles.sectors, self._blocks, self._solved, strict=True):
            for block, z in zip(blocks, row, strict=True):
                both = (
                    np.stack([block.y, z]).view(np.complex64).reshape(2, len(block.delay.rows), -1)
                )
                inside += block.delay.rows.conj().T @ both @ angle.rows.conj()
                dimensions += len(z)
        inside *= self._shift.conj()
        outside, others = y - inside[0], y.size - dimensions
        share = noise / max(float(np.vdot(outside, outside).real) / max(others, 1), noise)
        noise = min(noise, self.noise)
        removed = min(noise * self._trace, dimensions) + share * others
        return noise * inside[1] + share * outside, 1 - removed / y.size


@lru_cache(64)
def blurring(size: int, width: float, truncate: float = 4.0) -> np.ndarray:
    """The matrix of a Gaussian filter."""
    return np.asarray(
        gaussian_filter1d(np.eye(size, dtype=np.float32), width, 0, truncate=truncate)
    )


def _delay_kernel(count: int, step: float, side: float, ghosts: float) -> np.ndarray:
    """[step, step]: how the echoes of a cell spread in delay."""
    later = step / GHOST_DELAY * (np.arange(count)[:, None] - np.arange(count))
    kernel = np.eye(count) + ghosts * (later > 0) * np.exp(-abs(later)) * step / GHOST_DELAY
    blur = np.sqrt(max((JITTER * side / step) ** 2 - 0.25, 0.01))  # the spline has a quarter
    return blurring(count, float(blur)) @ kernel.astype(np.float32)


def _block(
    delay: DelaySector,
    angle: AngleSector,
    y: np.ndarray,
    delays: np.ndarray,
    steering: np.ndarray,
    missing: np.ndarray,
) -> _Block:
    own = np.ascontiguousarray(delay.rows @ y @ angle.rows.T).reshape(-1, 1)
    paths = ((delay.rows @ delays)[:, None] * (angle.rows @ steering)).reshape(len(own), -1)
    if real := angle.terms is not None and delay.terms.dtype.kind == "f":
        own, paths = own.view(np.float32), paths.view(np.float32)
    known = paths @ paths.conj().T
    if missing.any():
        absent = (angle.rows * missing.astype(np.float32)) @ angle.rows.conj().T
        known += np.kron(np.eye(len(delay.rows), dtype=np.float32), absent.real if real else absent)
    return _Block(delay, own, known)


def _inverse(C: np.ndarray, noise: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(C + noise·I)⁻¹·y, and the lower triangle of that inverse.

    Rounding can leave C slightly indefinite, which more noise mends.
    """
    factor, solve, invert = get_lapack_funcs(("potrf", "potrs", "potri"), (C,))
    for _ in range(8):
        C.flat[:: len(C) + 1] += noise
        # The transpose is in the order that LAPACK wants, and conjugates the matrix.
        root, failed = factor(C.T)
        if not failed:
            z = np.ascontiguousarray(solve(root, y.conj())[0].conj())
            return z, invert(root, overwrite_c=True)[0].T
        noise *= 4
    raise np.linalg.LinAlgError("A link's covariance is not positive definite")
