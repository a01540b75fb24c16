"""Scattered paths: a leg from the user to a point, and one from there to the AP.

A leg is straight, or is reflected once. Its `side` is the index of that image in `SIDES`.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scenarios.room.boxes import misses_boxes
from scenarios.room.geometry import distances
from scenarios.room.images import image_indices, mirrored
from scenarios.room.materials import Surface
from scenarios.room.mirrors import SUBCARRIERS_AT_ONCE, band_waves
from scenarios.room.paths import LIGHT_SPEED, amplitude, phasor32, scattering
from scenarios.room.slabs import reflected_share
from scenarios.room.true_room import TrueRoom

SIDES = image_indices(1)
MOST_PATCHES = 2000  # of the walls, and of the furniture; beyond, the patches grow
LEGS_AT_ONCE = 192  # so many stay in the CPU's cache


class Scatterers(NamedTuple):
    """Patches of rough surfaces, or without `normals` points that scatter isotropically."""

    places: np.ndarray  # (n, 3)
    cross_sections: np.ndarray  # (n,) of a patch: seen head on, if it reflected all
    coefficients: np.ndarray  # (n,)
    normals: np.ndarray | None = None  # (n, 3)
    surface: Surface | None = None


class Face(NamedTuple):
    corners: np.ndarray  # (2, 3), equal along `axis`
    axis: int
    outwards: int  # ±1


def faces_of(boxes: Iterable[np.ndarray], outwards: int = 1) -> list[Face]:
    return [
        Face(np.where(np.arange(3) == axis, box[end], box), axis, outwards * (2 * end - 1))
        for box in boxes
        for axis, end in np.ndindex(3, 2)
    ]


def patches(
    faces: Sequence[Face], surface: Surface, side: float, rng: np.random.Generator
) -> Scatterers:
    """Each scatters from a random point in it, with a random phase, by Lambert's law."""
    sizes = np.reshape([face.corners[1] - face.corners[0] for face in faces], (-1, 3))
    areas = np.where(sizes > 0, sizes, 1).prod(1)
    counts = np.ceil(sizes / max(side, (areas.sum() / MOST_PATCHES) ** 0.5)).clip(1).astype(int)
    owner = np.repeat(np.arange(len(faces)), counts.prod(1))
    cells = np.vstack([np.zeros((0, 3)), *(np.indices(n).reshape(3, -1).T for n in counts)])
    lows = np.reshape([face.corners[0] for face in faces], (-1, 3))
    normals = np.reshape([face.outwards * np.eye(3)[face.axis] for face in faces], (-1, 3))
    places = lows[owner] + (cells + rng.random(cells.shape)) * (sizes / counts)[owner]
    coefficients = surface.scattering * np.exp(2j * np.pi * rng.random(len(owner)))
    return Scatterers(
        places, 4 * (areas / counts.prod(1))[owner], coefficients, normals[owner], surface
    )


class Legs(NamedTuple):
    """Of one node, and only those that are clear. They are in the order of their sides."""

    point: np.ndarray  # (n,) which scatterer
    side: np.ndarray  # (n,)
    lengths: np.ndarray
    gains: np.ndarray  # in amplitude, beside the spreading
    apparent: np.ndarray  # (n, 3) where the node sees the scatterer


def _sizes(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def follow(
    setting: TrueRoom, starts: np.ndarray, nodes: np.ndarray, side: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From starts (n, 3) to nodes (n, 3): the amplitude that arrives, and the apparent start."""
    room, gains = setting.geometry.room, np.ones(len(side))
    apparent, turns = starts.copy(), starts.copy()
    if len(bent := np.flatnonzero(side)):
        axis = abs(SIDES).argmax(1)[side[bent]]
        plane = SIDES.max(1)[side[bent]] * room[axis]
        apparent[bent, axis] = beyond = 2 * plane - starts[bent, axis]
        images = apparent.take(bent, 0)
        step = nodes.take(bent, 0) - images
        rays, way = (
            step / _sizes(step)[:, None],
            (plane - beyond) / step[np.arange(len(bent)), axis],
        )
        turns[bent] = spots = images + way[:, None] * step
        for own, surface in ((axis < 2, setting.boundary(0)), (axis == 2, setting.boundary(2))):
            share = reflected_share(surface, setting.carrier, rays[own], axis[own])
            gains[bent[own]] = surface.specular * np.sqrt(share)
        gains[bent] *= misses_boxes(starts.take(bent, 0), spots, setting.boxes)
    return gains * misses_boxes(turns, nodes, setting.boxes), apparent


def legs(setting: TrueRoom, points: Scatterers, bent: bool) -> tuple[list[Legs], list[Legs]]:
    """Of each user and of each AP; if `bent`, also by way of each wall."""
    geometry, U = setting.geometry, len(setting.geometry.user_positions)
    nodes = np.vstack([geometry.user_positions, geometry.ap_positions])
    images = mirrored(nodes[:, None], SIDES[: None if bent else 1], geometry.room)
    heights = np.ones((*images.shape[:2], len(points.places)))
    if points.normals is not None:
        heights = images @ points.normals.T - (points.places * points.normals).sum(1)
    node, side, point = np.nonzero(heights > 1e-9)
    places, area = points.places.take(point, 0), points.cross_sections[point] / 4
    rays = images[node, side] - places
    lengths = np.maximum(_sizes(rays), 1e-9)
    rays /= lengths[:, None]
    if points.normals is None:
        gains, apparent = follow(setting, _leaving(setting, places, rays), nodes[node], side)
        apparent = mirrored(places, SIDES[side], geometry.room)
        nearest = np.maximum(lengths, geometry.side)
    else:
        gains, apparent = follow(setting, places, nodes[node], side)
        gains *= np.sqrt(heights[node, side, point] / lengths)
        nearest = np.sqrt(lengths**2 + area / np.pi)  # a near patch fills half the view at most
        assert points.surface is not None
        lit = slice(np.searchsorted(node, U))
        axis = abs(points.normals).argmax(1)[point[lit]]
        gains[lit] *= np.sqrt(reflected_share(points.surface, setting.carrier, rays[lit], axis))
    edges = np.searchsorted(node, range(len(nodes) + 1))
    sent, heard = slice(edges[U]), slice(edges[U], None)
    towards = (apparent[heard] - nodes[node[heard]]) / lengths[heard, None]
    gains[heard] *= setting.antenna_gain(node[heard] - U, towards) * amplitude(nearest[heard], 1)
    gains[sent] *= scattering(nearest[sent], points.cross_sections[point[sent]])
    fields = point, side, lengths, gains, apparent
    kept = (low + np.flatnonzero(gains[low:high] > 0) for low, high in pairwise(edges))
    each = [Legs(*(x.take(own, 0) for x in fields)) for own in kept]
    return each[:U], each[U:]


def _leaving(setting: TrueRoom, places: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Where each ray leaves its scatterer's voxel, which does not block it."""
    cell = setting.geometry.cell
    with np.errstate(divide="ignore", invalid="ignore"):
        ways = abs(((np.floor(places / cell) + (rays > 0)) * cell - places) / rays)
    return np.asarray(places + np.nanmin(ways, axis=1, keepdims=True) * (1 - 1e-9) * rays)


def scattered(
    setting: TrueRoom, points: Scatterers, users: Sequence[Legs], aps: Sequence[Legs]
) -> np.ndarray:
    """(2, K, M, U): the paths whose legs are both straight, and those of which one is reflected.

    Across an array, the phases are those at the carrier.
    """
    geometry, count = setting.geometry, len(points.places)
    G = np.zeros((2, len(geometry.frequencies), len(geometry.ap), len(users)), complex)
    bent = any(leg.side.any() for leg in (*users, *aps))
    steerings = [_steering(setting, ap, leg) for ap, leg in enumerate(aps)]
    for first in range(0, G.shape[1], SUBCARRIERS_AT_ONCE):
        band = slice(first, first + SUBCARRIERS_AT_ONCE)
        wavelength = geometry.wavelengths[band]
        lit = np.zeros((1 + bent, count, len(users), len(wavelength)), np.complex64)
        for user, leg in enumerate(users):
            waves = band_waves(leg.lengths, leg.gains * points.coefficients[leg.point], wavelength)
            edges = np.searchsorted(leg.side, range(len(SIDES) + 1 if bent else 2))
            for side, rows in enumerate(map(slice, edges, edges[1:])):
                earlier = lit[1, leg.point[rows], user] if side else 0
                lit[min(side, 1), leg.point[rows], user] = earlier + waves.T[rows]
        for ap, (leg, steering) in enumerate(zip(aps, steerings, strict=True)):
            own, straight = geometry.ap == ap, np.count_nonzero(leg.side == 0)
            back = band_waves(leg.lengths, leg.gains, wavelength).T.copy()[:, None]
            parts = (0, 0, 0, straight), (1, 1, 0, straight), (1, 0, straight, len(back))
            for kind, out, start, end in parts[: 1 + 2 * bent]:
                summed = np.zeros((len(steering), len(users), len(wavelength)), np.complex64)
                for low in range(start, end, LEGS_AT_ONCE):
                    rows = slice(low, min(low + LEGS_AT_ONCE, end))
                    waves = lit[out].take(leg.point[rows], 0)
                    waves *= back[rows]
                    summed += np.tensordot(steering[:, rows], waves, 1)
                G[kind, band][:, own] += summed.transpose(2, 0, 1)
    return np.asarray(G * geometry.wavelengths[:, None, None])


def _steering(setting: TrueRoom, ap: int, leg: Legs) -> np.ndarray:
    """[antenna, leg]."""
    antennas = setting.geometry.antenna_positions[setting.geometry.ap == ap]
    beyond = distances(antennas, leg.apparent) - leg.lengths
    return phasor32(beyond * (setting.carrier / LIGHT_SPEED))
