"""The direct paths, and the specular ones of the walls, the floor and the ceiling.

They come from the image method: each path is a straight line from an image of the user to the AP.
"""

from typing import NamedTuple

import numpy as np

from scenarios.room.antennas import polarisation, unit
from scenarios.room.geometry import distances
from scenarios.room.images import image_indices, mirrored, mirrored_directions
from scenarios.room.materials import reflection
from scenarios.room.paths import LIGHT_SPEED, amplitude, band_waves, bands
from scenarios.room.true_room import TrueRoom

NO_BOUNCE = 2  # as a share of the way along a path: beyond its end


class MirrorPaths(NamedTuple):
    """Axes: a AP, u user, i image. The first image is the user itself."""

    indices: np.ndarray  # [i, 3]
    sources: np.ndarray  # [u, i, 3] the users' images
    lengths: np.ndarray  # [a, u, i] to the centre of the array
    gains: np.ndarray  # [a, u, i] over free space: reflections, polarisation and the antennas
    clear: np.ndarray  # [a, u, i] whether the furniture and the bodies let it pass


def mirror_paths(room: TrueRoom) -> MirrorPaths:
    """All direct and specular paths between the users and the centres of the arrays."""
    geometry, indices = room.geometry, image_indices(room.bounces)
    sources = mirrored(geometry.user_positions[:, None], indices, geometry.room)
    shape = (len(geometry.ap_positions), *sources.shape[:2])

    # From here on, there is one row for each path.
    ap, user, image = np.indices(shape).reshape(3, -1)
    start, index = sources[user, image], indices[image]
    step = geometry.ap_positions[ap] - start
    lengths = np.maximum(np.linalg.norm(step, axis=1), 1e-9)
    arrivals = step / lengths[:, None]
    shares, axes = _bounces(start, step, index, geometry.room, room.bounces)

    departures = mirrored_directions(arrivals, index)
    gains = _received_field(room, user, departures, axes, shares != NO_BOUNCE)
    gains *= room.antenna_gain(ap, -arrivals)
    return MirrorPaths(
        indices=indices,
        sources=sources,
        lengths=lengths.reshape(shape),
        gains=gains.reshape(shape),
        clear=_is_clear(room, start, step, shares).reshape(shape),
    )


def _bounces(
    start: np.ndarray, step: np.ndarray, index: np.ndarray, sides: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """[path, bounce]: the share of the way at which each bounce comes, and its wall's axis.

    A bounce is where the line from the image crosses a multiple of the room's side. A path with
    fewer than `most` has `NO_BOUNCE` for the rest.
    """
    nth = np.arange(max(most, 1))  # of the bounces along one axis
    index = index[..., None]
    planes = np.where(index > 0, index - nth, index + 1 + nth) * sides[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = (planes - start[..., None]) / step[..., None]
    shares = np.where(nth < abs(index), crossings, NO_BOUNCE).reshape(len(start), -1)
    shares[shares > 1] = NO_BOUNCE
    order = np.argsort(shares, axis=1, kind="stable")[:, :most]
    return np.take_along_axis(shares, order, 1), order // len(nth)


def _is_clear(
    room: TrueRoom, start: np.ndarray, step: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Fold each line from an image into the room, and test its segments between the bounces."""
    sides, count = room.geometry.room, len(start)
    ends = np.column_stack([np.zeros(count), np.minimum(shares, 1), np.ones(count)])
    unfolded = start[:, None] + ends[..., None] * step[:, None]
    corners = sides - abs(unfolded % (2 * sides) - sides)
    free = room.unblocked(corners[:, :-1].reshape(-1, 3), corners[:, 1:].reshape(-1, 3))
    return np.asarray(free.reshape(count, -1).all(1))


def _received_field(
    room: TrueRoom, user: np.ndarray, departures: np.ndarray, axes: np.ndarray, happens: np.ndarray
) -> np.ndarray:
    """Follow the users' field through each bounce, and return what a vertical antenna receives.

    `axes` and `happens` are [path, bounce].
    """
    rays = departures.copy()
    field = room.user_field(user, rays).astype(complex)
    for bounce, axis in np.ndindex(axes.shape[1], 3):
        here = happens[:, bounce] & (axes[:, bounce] == axis)
        surface, normal = room.boundary(axis), np.eye(3)[axis]
        incoming = rays[here]
        outgoing = incoming * (1 - 2 * normal)
        te_direction = unit(np.cross(incoming, normal), fallback=np.roll(normal, 1))
        tm_incoming = np.cross(te_direction, incoming)
        tm_outgoing = np.cross(te_direction, outgoing)

        cosine = abs(incoming[:, axis])
        te_factor, tm_factor = surface.specular * reflection(surface, room.carrier, cosine)
        te = te_factor * (field[here] * te_direction).sum(1)
        tm = tm_factor * (field[here] * tm_incoming).sum(1)
        field[here] = te[:, None] * te_direction + tm[:, None] * tm_outgoing
        rays[here] = outgoing
    return np.asarray((field * polarisation(rays)).sum(1))


def mean_power(room: TrueRoom, paths: MirrorPaths) -> float:
    """The paths' summed power from one user at one antenna, before blockage."""
    lengths = np.maximum(paths.lengths, room.geometry.side)
    amplitudes = abs(paths.gains) * amplitude(lengths, LIGHT_SPEED / room.carrier)
    return float((amplitudes**2).sum(2).mean())


def channel_of(room: TrueRoom, sources: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """(K, M, U): the sum of spherical waves from `sources` [a, u, i, 3] with `gains` [a, u, i]."""
    geometry, wavelengths = room.geometry, room.geometry.wavelengths
    G = np.zeros((len(wavelengths), len(geometry.ap), gains.shape[1]), complex)
    for ap, user in np.argwhere(gains.any(2)):
        antennas, present = geometry.ap == ap, gains[ap, user] != 0
        lengths = distances(geometry.antenna_positions[antennas], sources[ap, user, present])
        lengths = np.maximum(lengths, geometry.side)
        weights = gains[ap, user, present] * amplitude(lengths, wavelength=1)
        for band in bands(len(wavelengths)):
            waves = band_waves(lengths, weights, wavelengths[band])
            G[band, antennas, user] = np.einsum("kmi->km", waves)
    return np.asarray(G * wavelengths[:, None, None])
