"""The direct and the mirror paths, each with a complex gain of its own on each link.

So blockage, materials and antenna patterns need not be known. On a link, a path is a delay vector
times a steering vector. Axes are those of `LinkArrays`, and p for the paths.
"""

from typing import NamedTuple

import numpy as np

from scenarios.room.images import image_indices, mirrored
from scenarios.room.paths import phasor32
from solvers.algebra import adjoint
from solvers.focus.links import LinkArrays, power

DIRECT_POWER, BOUNCE_POWER = 4.0, 0.3  # prior variances: over that of free space, and of a bounce
SLOPE_POWER = 1e-3  # of the terms that take up a path's small errors, over the path's own
SLOPED = 7  # the paths that get such terms: the direct one, and those with one bounce
CLUTTER = 6.0  # what the paths leave lies near them in delay and angle, so it counts as more noise
CLEANEST = 1e-6  # of the channel's power: the least noise that single precision resolves


class Placing(NamedTuple):
    """All that decides the paths' delays and angles, in metres."""

    users: np.ndarray  # (U, 3)
    walls: np.ndarray  # (2, 3) the low and the high plane along each axis
    reflecting: np.ndarray  # (2, 3) whether each is there
    clocks: np.ndarray  # [AP, user] by which a link's paths come late

    @property
    def closed(self) -> bool:
        return bool(self.reflecting.all())

    def indices(self, bounces: int) -> np.ndarray:
        """Those of `image_indices` that need no missing wall."""
        n = image_indices(bounces)
        low, high = ((n * way > 0) | (abs(n) > 1) for way in (-1, 1))
        return np.asarray(n[~(low & ~self.reflecting[0] | high & ~self.reflecting[1]).any(1)])

    def sources(self, indices: np.ndarray) -> np.ndarray:
        """[u, p, 3]."""
        low, high = self.walls
        return np.asarray(low + mirrored(self.users[:, None] - low, indices, high - low))


class PathColumns(NamedTuple):
    delay: np.ndarray  # [a, u, k, p]
    steering: np.ndarray  # [a, u, r, p]
    variance: np.ndarray  # [a, u, p] of the gains, over the power of a free path of 1 m

    def match(self, y: np.ndarray) -> np.ndarray:
        """[a, u, ..., p]: each column's product with y [a, u, ..., k, r]."""
        A, U, K, P = self.delay.shape
        beams = (y.reshape(A, U, -1, y.shape[-1]) @ self.steering.conj()).reshape(A, U, -1, K, P)
        return np.asarray((beams * self.delay.conj()[:, :, None]).sum(3)).reshape(*y.shape[:-2], P)

    def gram(self, other: "PathColumns") -> np.ndarray:
        return np.asarray(
            (adjoint(self.delay) @ other.delay) * (adjoint(self.steering) @ other.steering)
        )

    def channel(self, gains: np.ndarray) -> np.ndarray:
        weighted = self.delay * gains.astype(np.complex64)[:, :, None]
        return np.asarray(weighted @ self.steering.swapaxes(2, 3))


class Rays(NamedTuple):
    lengths: np.ndarray  # [a, u, p]
    towards: np.ndarray  # [a, u, p, 3] from the array to the source
    along: np.ndarray  # [a, u, r, p] how much nearer to a distant source each antenna is
    columns: PathColumns


def rays_from(
    links: LinkArrays, sources: np.ndarray, clocks: np.ndarray, bounces: np.ndarray | int
) -> Rays:
    """Of `sources` [u, p, 3], whose paths have so many `bounces` [p]."""
    towards = sources - links.centres[:, None, None]
    lengths = np.maximum(np.linalg.norm(towards, axis=3), 1e-3)
    towards /= lengths[..., None]
    along, centre = links.offsets[:, None] @ towards.swapaxes(2, 3), lengths[:, :, None]
    squares = centre * (centre - 2 * along) + (links.offsets**2).sum(2)[:, None, :, None]
    beyond = np.sqrt(np.maximum(squares, 0)) - centre
    delay = phasor32(links.baseband[:, None] * (centre + clocks[links.ap, :, None, None]))
    steering = phasor32(beyond / links.wavelength)
    variance = DIRECT_POWER * BOUNCE_POWER**bounces / lengths**2
    columns = PathColumns(
        delay * links.tones[..., None], steering * links.antennas[..., None], variance
    )
    return Rays(lengths, towards, along, columns)


def rays_of(links: LinkArrays, placing: Placing, bounces: int) -> Rays:
    indices = placing.indices(bounces)
    return rays_from(links, placing.sources(indices), placing.clocks, abs(indices).sum(1))


def with_slopes(links: LinkArrays, rays: Rays) -> PathColumns:
    """And, for the strongest paths, their slopes over the band and across the array.

    Two more kinds of term allow for the delay across the array, and for a ray tracer's plane wave.
    """
    delay, steering, variance = (x[..., :SLOPED] for x in rays.columns)
    along, spread = rays.along[..., :SLOPED], links.baseband.std()
    rising = delay * (links.baseband / max(spread, 1e-12)).astype(np.float32)[:, None]
    terms = [rays.columns, (rising, steering, SLOPE_POWER * variance)]
    for across in links.across.swapaxes(0, 1) * np.float32(steering.shape[2] ** 0.5):
        terms.append((delay, steering * across[:, None, :, None], SLOPE_POWER * variance))
    plane = phasor32(-along[..., :1] / links.wavelength) * links.antennas[..., None]
    terms.append((rising, steering * (2 * np.pi * spread * along).astype(np.float32), variance))
    terms.append((delay[..., :1], plane - steering[..., :1], variance[..., :1]))
    return PathColumns(*(np.concatenate(parts, -1) for parts in zip(*terms, strict=True)))


class PathFit(NamedTuple):
    """The paths' gains, by ridge regression."""

    normal: np.ndarray  # [a, u, p, p] its matrix
    gains: np.ndarray  # [a, u, p]
    residual: np.ndarray  # [a, u, k, r]
    noise: np.ndarray  # [a, u] the power of an entry of the residual


def unit_power(links: LinkArrays, y: np.ndarray, users: np.ndarray) -> float:
    """Roughly that of an entry of a free path of 1 m."""
    squares = ((users - links.centres[:, None]) ** 2).sum(2)
    return max(float((power(y) * squares).sum() / max(links.entries.sum(), 1)), 1e-30)


def fit_paths(
    links: LinkArrays,
    columns: PathColumns,
    y: np.ndarray,
    unit: float,
    noise: np.ndarray | None = None,
) -> PathFit:
    """`noise` is that of an earlier fit. Without one, it is guessed, and the fit is made twice."""
    entries, gram = np.maximum(links.entries, 1), columns.gram(columns)
    level, matched = power(y) / entries, columns.match(y)[..., None]
    least, own = CLEANEST * level.mean() + 1e-30, np.arange(gram.shape[2])
    guessed, noise = noise is None, 0.03 * level + least if noise is None else noise
    for _ in range(1 + guessed):
        normal = gram.astype(complex)
        normal[..., own, own] *= 1 + 3 * CLEANEST
        normal[..., own, own] += CLUTTER * noise[..., None] / (unit * columns.variance)
        gains = np.linalg.solve(normal, matched)[..., 0]
        residual = y - columns.channel(gains)
        noise = power(residual) / entries + least
    return PathFit(normal, gains, residual, noise)
