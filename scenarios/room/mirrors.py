"""The direct paths, and the specular ones of the walls, the floor and the ceiling."""

from typing import NamedTuple

import numpy as np

from scenarios.room.boxes import misses_boxes
from scenarios.room.geometry import distances
from scenarios.room.images import image_indices, mirrored
from scenarios.room.paths import LIGHT_SPEED, amplitude, phasor32
from scenarios.room.slabs import reflection
from scenarios.room.true_room import TrueRoom

SUBCARRIERS_AT_ONCE = 64


class MirrorPaths(NamedTuple):
    """Axes: a AP, u user, i image. The first image is the user itself."""

    indices: np.ndarray  # [i, 3]
    sources: np.ndarray  # [u, i, 3] the users' images
    lengths: np.ndarray  # [a, u, i] to the centre of the array
    gains: np.ndarray  # [a, u, i] over free space: reflections, polarisation and the antenna
    clear: np.ndarray  # [a, u, i] whether the furniture lets it pass


def mirror_paths(setting: TrueRoom) -> MirrorPaths:
    geometry, indices = setting.geometry, image_indices(setting.bounces)
    sources = mirrored(geometry.user_positions[:, None], indices, geometry.room)
    aps = geometry.ap_positions[:, None, None]
    shape = (len(aps), *sources.shape)
    start, step, index = (
        np.broadcast_to(x, shape).reshape(-1, 3) for x in (sources, aps - sources, indices)
    )
    lengths = np.maximum(np.linalg.norm(step, axis=1), 1e-9)
    rays = step / lengths[:, None]
    at, axes = _crossings(start, step, index, geometry.room, setting.bounces)

    # The straight line from an image folds into the room, with a corner at each crossing.
    ends = np.column_stack([np.zeros(len(at)), np.minimum(at, 1), np.ones(len(at))])
    unfolded = start[:, None] + ends[..., None] * step[:, None]
    corners = geometry.room - abs(unfolded % (2 * geometry.room) - geometry.room)
    free = misses_boxes(
        corners[:, :-1].reshape(-1, 3), corners[:, 1:].reshape(-1, 3), setting.boxes
    )

    gains = _polarised(setting, rays * (1 - 2 * (index % 2)), axes, at <= 1).reshape(shape[:3])
    gains *= setting.antenna_gain(np.arange(len(aps))[:, None, None], -rays.reshape(shape))
    passing = np.asarray(free.reshape(*shape[:3], -1).all(3))
    return MirrorPaths(indices, sources, lengths.reshape(shape[:3]), gains, passing)


def _crossings(
    start: np.ndarray, step: np.ndarray, index: np.ndarray, room: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """[path, bounce]: the share of the way at which it comes, or 2 if none does, and its axis."""
    count, index = np.arange(max(most, 1)), index[..., None]
    planes = np.where(index > 0, index - count, index + 1 + count) * room[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        at = np.where(count < abs(index), (planes - start[..., None]) / step[..., None], 2)
    order = np.argsort(at := at.reshape(len(at), -1), axis=1, kind="stable")[:, :most]
    return np.take_along_axis(at, order, 1), order // len(count)


def _polarised(
    setting: TrueRoom, rays: np.ndarray, axes: np.ndarray, met: np.ndarray
) -> np.ndarray:
    """The field of a vertical antenna, followed along `rays` through each bounce to another."""
    field = _vertical(rays).astype(complex)
    for bounce, axis in np.ndindex(axes.shape[1], 3):
        here, surface = met[:, bounce] & (axes[:, bounce] == axis), setting.boundary(axis)
        before, normal = rays[here], np.eye(3)[axis]
        rays[here] = after = before * (1 - 2 * normal)
        across = _unit(np.cross(before, normal), np.roll(normal, 1))
        te, tm = surface.specular * reflection(surface, setting.carrier, abs(before[:, axis]))
        te, tm = (
            x * (field[here] * y).sum(1) for x, y in ((te, across), (tm, np.cross(across, before)))
        )
        field[here] = te[:, None] * across + tm[:, None] * np.cross(across, after)
    return np.asarray((field * _vertical(rays)).sum(1))


def _vertical(rays: np.ndarray) -> np.ndarray:
    return _unit(rays * rays[:, 2:] - (0, 0, 1), np.eye(3)[0])


def _unit(vectors: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    size = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(size > 1e-9, vectors / np.maximum(size, 1e-9), fallback)


def mean_power(setting: TrueRoom, paths: MirrorPaths) -> float:
    """From one user at one antenna, before blockage."""
    lengths = np.maximum(paths.lengths, setting.geometry.side)
    sizes = abs(paths.gains) * amplitude(lengths, LIGHT_SPEED / setting.carrier)
    return float((sizes**2).sum(2).mean())


def channel_of(setting: TrueRoom, sources: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """(K, M, U), of spherical waves from sources [a, u, i, 3] with gains [a, u, i]."""
    geometry, wavelength = setting.geometry, setting.geometry.wavelengths
    G = np.zeros((len(wavelength), len(geometry.ap), gains.shape[1]), complex)
    for ap, user in np.argwhere(gains.any(2)):
        own, there = geometry.ap == ap, gains[ap, user] != 0
        lengths = distances(geometry.antenna_positions[own], sources[ap, user, there])
        lengths = np.maximum(lengths, geometry.side)
        weights = gains[ap, user, there] * amplitude(lengths, 1)
        for first in range(0, len(wavelength), SUBCARRIERS_AT_ONCE):
            band = slice(first, first + SUBCARRIERS_AT_ONCE)
            G[band, own, user] = np.einsum(
                "kmi->km", band_waves(lengths, weights, wavelength[band])
            )
    return np.asarray(G * wavelength[:, None, None])


def band_waves(lengths: np.ndarray, gains: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """[subcarrier, ...] the gains, with the phases of the lengths, in single precision.

    Where the subcarriers are evenly spaced, each block of them is an earlier one, turned.
    """
    if len(gaps := np.diff(1 / wavelengths)) and np.ptp(gaps) > 1e-9:
        cycles = np.multiply.outer(1 / wavelengths, lengths)
        return np.asarray(gains * phasor32(cycles), np.complex64)
    waves = np.empty((len(wavelengths), *lengths.shape), np.complex64)
    starts = 2 ** np.arange((len(waves) - 1).bit_length())
    steps = np.append(1 / wavelengths[0], 1 / wavelengths[starts] - 1 / wavelengths[0])
    first, *turns = phasor32(np.multiply.outer(steps, lengths))
    waves[0] = gains * first
    for done, turn in zip(starts, turns, strict=True):
        np.multiply(waves[: min(done, len(waves) - done)], turn, out=waves[done : 2 * done])
    return waves
