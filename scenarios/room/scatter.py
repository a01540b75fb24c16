"""Scattered paths: a leg from the user to a point, and one from there to the AP.

A leg is straight, or is reflected once. Its `side` is the index of its image in `SIDES`, so 0
stands for a straight leg.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scenarios.room.faces import Faces
from scenarios.room.geometry import distances
from scenarios.room.images import image_indices, mirrored, mirrored_directions
from scenarios.room.materials import Surface, reflected_share
from scenarios.room.paths import LIGHT_SPEED, amplitude, band_waves, bands, phasor32, scattering
from scenarios.room.true_room import TrueRoom

SIDES = image_indices(1)
MAX_PATCHES = 2000  # of the walls, and of the furniture; beyond, the patches grow
LEGS_AT_ONCE = 192  # so many stay in the CPU's cache
NEGLIGIBLE_M = 1e-9


class Scatterers(NamedTuple):
    """Patches of rough surfaces, or without `normals` points that scatter isotropically."""

    places: np.ndarray  # (n, 3)
    cross_sections: np.ndarray  # (n,) in m²; a patch's is that seen head on, if it reflected all
    coefficients: np.ndarray  # (n,) complex
    normals: np.ndarray | None = None  # (n, 3)
    surface: Surface | None = None


def patches(faces: Faces, surface: Surface, side: float, rng: np.random.Generator) -> Scatterers:
    """Cut faces into patches of about `side` metres, which scatter by Lambert's law.

    Each scatters from a random point in it, with a random phase. A face that is no rectangle keeps
    those patches of the rectangle around it whose points are on the face.
    """
    # In each face's own axes, the rectangle is a box of no thickness.
    corners = faces.corners @ faces.axes.swapaxes(1, 2)
    is_normal = abs(faces.axes @ faces.normals[..., None])[..., 0] > 0.5
    lows = corners.min(1)
    sizes = np.where(is_normal, 0, corners.max(1) - lows)
    areas = np.where(is_normal, 1, sizes).prod(1)

    side = max(side, (areas.sum() / MAX_PATCHES) ** 0.5)
    counts = np.ceil(sizes / side).clip(1).astype(int)  # [face, axis]
    face = np.repeat(np.arange(len(faces)), counts.prod(1))
    cells = np.vstack([np.zeros((0, 3)), *(np.indices(n).reshape(3, -1).T for n in counts)])
    in_own_axes = lows[face] + (cells + rng.random(cells.shape)) * (sizes / counts)[face]
    places = np.einsum("ni,nij->nj", in_own_axes, faces.axes[face])
    coefficients = surface.scattering * np.exp(2j * np.pi * rng.random(len(face)))
    patch_areas = (areas / counts.prod(1))[face]

    kept = np.ones(len(face), bool)
    if faces.corners.shape[1] > 4:
        kept = faces.contain(face, places)
    return Scatterers(
        places=places[kept],
        cross_sections=4 * patch_areas[kept],
        coefficients=coefficients[kept],
        normals=faces.normals[face[kept]],
        surface=surface,
    )


class Legs(NamedTuple):
    """The clear legs of one node, in the order of their sides."""

    point: np.ndarray  # (n,) which scatterer
    side: np.ndarray  # (n,)
    lengths: np.ndarray  # (n,)
    gains: np.ndarray  # (n,) in amplitude, for a wavelength of 1 m
    apparent: np.ndarray  # (n, 3) where the node sees the scatterer: itself, or its image


def _norms(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def follow(
    room: TrueRoom, starts: np.ndarray, nodes: np.ndarray, side: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Follow legs from `starts` (n, 3) to `nodes` (n, 3), each by way of its `side`.

    Returns the factor of reflection and blockage on each amplitude, and where the node sees the
    start. Here and below, `take` picks rows several times faster than an index does.
    """
    gains, apparent = np.ones(len(side)), starts.copy()
    last_corners = starts.copy()  # from which each leg runs straight to its node
    bent = np.flatnonzero(side)
    if len(bent):
        axis = abs(SIDES).argmax(1)[side[bent]]
        wall = SIDES.max(1)[side[bent]] * room.geometry.room[axis]  # its coordinate on that axis
        behind_wall = 2 * wall - starts[bent, axis]
        apparent[bent, axis] = behind_wall
        images = apparent.take(bent, 0)
        step = nodes.take(bent, 0) - images
        share_to_wall = (wall - behind_wall) / step[np.arange(len(bent)), axis]
        spots = images + share_to_wall[:, None] * step
        last_corners[bent] = spots

        rays = step / _norms(step)[:, None]
        for chosen, surface in ((axis < 2, room.boundary(0)), (axis == 2, room.boundary(2))):
            normals = np.eye(3).take(axis[chosen], 0)
            reflected = reflected_share(surface, room.carrier, rays[chosen], normals)
            gains[bent[chosen]] = surface.specular * np.sqrt(reflected)
        gains[bent] *= room.unblocked(starts.take(bent, 0), spots)
    return gains * room.unblocked(last_corners, nodes), apparent


def legs(room: TrueRoom, points: Scatterers, bent: bool) -> tuple[list[Legs], list[Legs]]:
    """The legs of each user and of each AP. If `bent`, those by way of each wall are included."""
    geometry, U = room.geometry, len(room.geometry.user_positions)
    nodes = np.vstack([geometry.user_positions, geometry.ap_positions])
    images = mirrored(nodes[:, None], SIDES if bent else SIDES[:1], geometry.room)

    # [node, side, point]: how far each image is in front of each patch.
    if points.normals is None:
        heights = np.ones((*images.shape[:2], len(points.places)))
    else:
        heights = images @ points.normals.T - (points.places * points.normals).sum(1)

    # From here on, there is one row for each leg: first the users', and then the APs'.
    node, side, point = np.nonzero(heights > NEGLIGIBLE_M)
    first_of_node = np.searchsorted(node, range(len(nodes) + 1))
    sent, heard = slice(first_of_node[U]), slice(first_of_node[U], None)
    places = points.places.take(point, 0)
    rays = images[node, side] - places
    lengths = np.maximum(_norms(rays), NEGLIGIBLE_M)
    rays /= lengths[:, None]

    if points.normals is None:
        gains, _ = follow(room, _leaving_voxel(room, places, rays), nodes[node], side)
        apparent = mirrored(places, SIDES[side], geometry.room)
        spreading_lengths = np.maximum(lengths, geometry.side)
    else:
        assert points.surface is not None
        gains, apparent = follow(room, places, nodes[node], side)
        gains *= np.sqrt(heights[node, side, point] / lengths)  # Lambert's cosine
        normals = points.normals.take(point[sent], 0)
        gains[sent] *= np.sqrt(reflected_share(points.surface, room.carrier, rays[sent], normals))
        # However near it is, a patch fills at most half of a node's view.
        area = points.cross_sections[point] / 4
        spreading_lengths = np.sqrt(lengths**2 + area / np.pi)

    towards = (apparent[heard] - nodes[node[heard]]) / lengths[heard, None]
    antenna_gains = room.antenna_gain(node[heard] - U, towards)
    gains[heard] *= antenna_gains * amplitude(spreading_lengths[heard], wavelength=1)
    gains[sent] *= scattering(spreading_lengths[sent], points.cross_sections[point[sent]])
    if not room.has_plain_users:
        departures = mirrored_directions(-rays[sent], SIDES[side[sent]])
        gains[sent] *= room.user_gain(node[sent], departures)

    every_leg = Legs(point=point, side=side, lengths=lengths, gains=gains, apparent=apparent)
    by_node = []
    for first, end in pairwise(first_of_node):
        clear = first + np.flatnonzero(abs(gains[first:end]) > 0)
        by_node.append(Legs(*(values.take(clear, 0) for values in every_leg)))
    return by_node[:U], by_node[U:]


def _leaving_voxel(room: TrueRoom, places: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Where each ray leaves its scatterer's voxel, which does not block it."""
    cell = room.geometry.cell
    next_planes = (np.floor(places / cell) + (rays > 0)) * cell
    with np.errstate(divide="ignore", invalid="ignore"):
        ways = abs((next_planes - places) / rays)
    return np.asarray(places + np.nanmin(ways, axis=1, keepdims=True) * (1 - 1e-9) * rays)


def scattered(
    room: TrueRoom, points: Scatterers, users: Sequence[Legs], aps: Sequence[Legs]
) -> tuple[np.ndarray, np.ndarray]:
    """Two channels (K, M, U): of the paths with two straight legs, and of those with one bent.

    Across an array, the phases are those at the carrier.
    """
    geometry = room.geometry
    shape = len(geometry.frequencies), len(geometry.ap), len(users)
    straight_paths, ghosts = np.zeros(shape, complex), np.zeros(shape, complex)
    any_bent = any(own.side.any() for own in (*users, *aps))
    steerings = [_steering(room, ap, own) for ap, own in enumerate(aps)]
    for band in bands(len(geometry.frequencies)):
        wavelengths = geometry.wavelengths[band]
        lit = _illumination(points, users, wavelengths, any_bent)
        for ap, (own, steering) in enumerate(zip(aps, steerings, strict=True)):
            antennas = geometry.ap == ap
            back = band_waves(own.lengths, own.gains, wavelengths).T.copy()[:, None]
            straight = range(np.count_nonzero(own.side == 0))
            bent = range(len(straight), len(own.side))
            straight_paths[band, antennas] += _collect(lit[0], own, back, steering, straight)
            if any_bent:
                ghosts[band, antennas] += _collect(lit[1], own, back, steering, straight)
                ghosts[band, antennas] += _collect(lit[0], own, back, steering, bent)
    wavelengths = geometry.wavelengths[:, None, None]
    return straight_paths * wavelengths, ghosts * wavelengths


def _illumination(
    points: Scatterers, users: Sequence[Legs], wavelengths: np.ndarray, any_bent: bool
) -> np.ndarray:
    """[kind, point, user, subcarrier]: what each scatterer sends on of each user's waves.

    Kind 0 came on a straight leg. Kind 1, if there is any bent leg, is the sum over those.
    """
    kinds = 2 if any_bent else 1
    lit = np.zeros((kinds, len(points.places), len(users), len(wavelengths)), np.complex64)
    for user, own in enumerate(users):
        waves = band_waves(own.lengths, own.gains * points.coefficients[own.point], wavelengths).T
        first_of_side = np.searchsorted(own.side, range(len(SIDES) + 1))
        straight = slice(first_of_side[1])
        lit[0, own.point[straight], user] = waves[straight]
        if any_bent:
            for first, end in pairwise(first_of_side[1:]):  # a side has each point at most once
                lit[1, own.point[first:end], user] += waves[first:end]
    return lit


def _collect(
    lit: np.ndarray, own: Legs, back: np.ndarray, steering: np.ndarray, chosen: range
) -> np.ndarray:
    """[subcarrier, antenna, user]: what an AP receives of `lit` over the `chosen` of its legs.

    `lit` is [point, user, subcarrier], and `back` [leg, 1, subcarrier] holds the legs' waves.
    """
    total = np.zeros((len(steering), *lit.shape[1:]), np.complex64)
    for first in chosen[::LEGS_AT_ONCE]:
        rows = slice(first, min(first + LEGS_AT_ONCE, chosen.stop))
        waves = lit.take(own.point[rows], 0)
        waves *= back[rows]
        total += np.tensordot(steering[:, rows], waves, 1)
    return total.transpose(2, 0, 1)


def _steering(room: TrueRoom, ap: int, own: Legs) -> np.ndarray:
    """[antenna, leg]: the phase at each antenna, relative to the centre of the array."""
    antennas = room.geometry.antenna_positions[room.geometry.ap == ap]
    extra_lengths = distances(antennas, own.apparent) - own.lengths
    return phasor32(extra_lengths * (room.carrier / LIGHT_SPEED))
