"""The strong paths: the direct one and the walls' specular reflections.

Each has a complex gain of its own on each link, so blockage, materials and antenna patterns need
not be known. On a link, a path is a delay vector times a steering vector. Axes are those of
`LinkArrays`, and p for the paths.
"""

from typing import NamedTuple

import numpy as np

from scenarios.room.images import image_indices, mirrored
from scenarios.room.paths import phasor32
from solvers.algebra import adjoint
from solvers.focus import tuning
from solvers.focus.links import LinkArrays, energy

PATHS_WITH_SLOPES = 7  # the direct path, and the six with one bounce
MIN_NOISE_SHARE = 1e-6  # of the channel's power: the least noise that single precision resolves
MIN_PATH_LENGTH_M = 1e-3  # avoids a division by zero


class RoomPose(NamedTuple):
    """All that decides the paths' delays and angles, in metres."""

    users: np.ndarray  # (U, 3)
    walls: np.ndarray  # (2, 3) the low and the high plane along each axis
    reflecting: np.ndarray  # (2, 3) whether each is there
    clocks: np.ndarray  # [AP, user] by which a link's paths come late

    @property
    def closed(self) -> bool:
        return bool(self.reflecting.all())

    def indices(self, bounces: int) -> np.ndarray:
        """Return those of `image_indices` [p, 3] whose paths need no missing wall."""
        indices = image_indices(bounces)
        meets_both = abs(indices) > 1
        meets_low = (indices < 0) | meets_both
        meets_high = (indices > 0) | meets_both
        missing = (meets_low & ~self.reflecting[0]) | (meets_high & ~self.reflecting[1])
        return np.asarray(indices[~missing.any(1)])

    def sources(self, indices: np.ndarray) -> np.ndarray:
        """Return the users' mirror images, [u, p, 3]."""
        low, high = self.walls
        return np.asarray(low + mirrored(self.users[:, None] - low, indices, high - low))


class PathColumns(NamedTuple):
    """The columns of each link's regression. Column p is delay[..., p] ⊗ steering[..., p]."""

    delay: np.ndarray  # [a, u, k, p]
    steering: np.ndarray  # [a, u, r, p]
    variance: np.ndarray  # [a, u, p] the gains' prior, over the power of a free path of 1 m

    def match(self, y: np.ndarray) -> np.ndarray:
        """Return each column's inner product [a, u, ..., p] with y [a, u, ..., k, r]."""
        A, U, K, P = self.delay.shape
        beams = (y.reshape(A, U, -1, y.shape[-1]) @ self.steering.conj()).reshape(A, U, -1, K, P)
        matched = (beams * self.delay.conj()[:, :, None]).sum(3)
        return np.asarray(matched).reshape(*y.shape[:-2], P)

    def gram(self, other: "PathColumns") -> np.ndarray:
        """Return the inner products [a, u, p, p] of these columns with those of `other`."""
        by_delay = adjoint(self.delay) @ other.delay
        by_angle = adjoint(self.steering) @ other.steering
        return np.asarray(by_delay * by_angle)

    def channel(self, gains: np.ndarray) -> np.ndarray:
        """Return the sum [a, u, k, r] of the columns, each times its gain [a, u, p]."""
        weighted = self.delay * gains.astype(np.complex64)[:, :, None]
        return np.asarray(weighted @ self.steering.swapaxes(2, 3))


class Rays(NamedTuple):
    """The straight lines from the arrays to the users' mirror images."""

    lengths: np.ndarray  # [a, u, p]
    towards: np.ndarray  # [a, u, p, 3] unit vectors from the array to the source
    along: np.ndarray  # [a, u, r, p] how much nearer to a distant source each antenna is
    columns: PathColumns


def rays_from(
    links: LinkArrays, sources: np.ndarray, clocks: np.ndarray, bounces: np.ndarray | int
) -> Rays:
    """Return the rays of `sources` [u, p, 3], whose paths have so many `bounces` [p]."""
    towards = sources - links.centres[:, None, None]
    lengths = np.maximum(np.linalg.norm(towards, axis=3), MIN_PATH_LENGTH_M)
    towards /= lengths[..., None]
    along = links.offsets[:, None] @ towards.swapaxes(2, 3)
    to_centre = lengths[:, :, None]
    # The law of cosines gives each antenna's distance, so the wavefront is spherical.
    squares = to_centre * (to_centre - 2 * along) + (links.offsets**2).sum(2)[:, None, :, None]
    beyond_centre = np.sqrt(np.maximum(squares, 0)) - to_centre
    delay = phasor32(links.baseband[:, None] * (to_centre + clocks[links.ap, :, None, None]))
    steering = phasor32(beyond_centre / links.wavelength)
    columns = PathColumns(
        delay=delay * links.tones[..., None],
        steering=steering * links.antennas[..., None],
        variance=tuning.DIRECT_PATH_PRIOR_POWER * tuning.BOUNCE_PRIOR_POWER**bounces / lengths**2,
    )
    return Rays(lengths, towards, along, columns)


def rays_of(links: LinkArrays, pose: RoomPose, bounces: int) -> Rays:
    """Return the rays of all paths with up to so many bounces. The direct path is the first."""
    indices = pose.indices(bounces)
    return rays_from(links, pose.sources(indices), pose.clocks, abs(indices).sum(1))


def with_slopes(links: LinkArrays, rays: Rays) -> PathColumns:
    """Return the paths' columns, followed by columns that absorb the strongest paths' errors."""
    delay, steering, variance = (field[..., :PATHS_WITH_SLOPES] for field in rays.columns)
    along = rays.along[..., :PATHS_WITH_SLOPES]
    slope_variance = tuning.SLOPE_PRIOR_POWER * variance
    rms_bandwidth = links.baseband.std()
    groups = [rays.columns]

    # An error in a path's delay is a slope over the band.
    over_band = delay * (links.baseband / max(rms_bandwidth, 1e-12)).astype(np.float32)[:, None]
    groups.append(PathColumns(over_band, steering, slope_variance))
    # An error in its direction is a slope across the array.
    for across in links.across.swapaxes(0, 1) * np.float32(steering.shape[2] ** 0.5):
        groups.append(PathColumns(delay, steering * across[:, None, :, None], slope_variance))
    # Its delay differs a little from one antenna to the next.
    squint = (2 * np.pi * rms_bandwidth * along).astype(np.float32)
    groups.append(PathColumns(over_band, steering * squint, variance))
    # A ray tracer may give the direct path a plane wavefront.
    plane = phasor32(-along[..., :1] / links.wavelength) * links.antennas[..., None]
    groups.append(PathColumns(delay[..., :1], plane - steering[..., :1], variance[..., :1]))
    return PathColumns(*(np.concatenate(parts, -1) for parts in zip(*groups, strict=True)))


class PathFit(NamedTuple):
    """The paths' gains, by ridge regression."""

    normal: np.ndarray  # [a, u, p, p] the matrix of the normal equations
    gains: np.ndarray  # [a, u, p]
    residual: np.ndarray  # [a, u, k, r]
    noise: np.ndarray  # [a, u] the power of an entry of the residual


def unit_power(links: LinkArrays, y: np.ndarray, users: np.ndarray) -> float:
    """Estimate roughly the power of one entry of a free-space path of 1 m."""
    squared_distances = ((users - links.centres[:, None]) ** 2).sum(2)
    total = (energy(y) * squared_distances).sum()
    return max(float(total / max(links.entries.sum(), 1)), 1e-30)


def fit_paths(
    links: LinkArrays,
    columns: PathColumns,
    y: np.ndarray,
    unit: float,
    noise: np.ndarray | None = None,
) -> PathFit:
    """Fit each link's path gains. `unit` is `unit_power`.

    `noise` is that of an earlier fit. Without it, the fit starts from a guess and is made twice.
    """
    entries = np.maximum(links.entries, 1)
    power = energy(y) / entries
    least_noise = MIN_NOISE_SHARE * power.mean() + 1e-30
    passes = 1
    if noise is None:
        noise = tuning.INITIAL_RESIDUAL_SHARE * power + least_noise
        passes = 2

    gram = columns.gram(columns)
    matched = columns.match(y)[..., None]
    p = np.arange(gram.shape[2])
    for _ in range(passes):
        normal = gram.astype(complex)
        normal[..., p, p] *= 1 + 3 * MIN_NOISE_SHARE  # outweighs the rounding of `gram`
        normal[..., p, p] += tuning.CLUTTER_FACTOR * noise[..., None] / (unit * columns.variance)
        gains = np.linalg.solve(normal, matched)[..., 0]
        residual = y - columns.channel(gains)
        noise = energy(residual) / entries + least_noise
    return PathFit(normal, gains, residual, noise)
