"""The channel of a room, from the paths that Sionna RT finds to the centre of each array."""

import math
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from scenarios.revisions import FIRST_MODEL_REVISION
from scenarios.room.geometry import distances
from scenarios.room.mirrors import SUBCARRIERS_AT_ONCE, band_waves
from scenarios.room.paths import LIGHT_SPEED
from scenarios.room.true_room import TrueRoom
from scenarios.tracing.loading import sionna
from scenarios.tracing.meshes import FLOORS, WALLS, scene_of

RAYS = 100_000  # from each user
MOST_PATHS = 1_250_000  # that one call of Sionna has room for, which bounds its memory
TERMS_AT_ONCE = 2**12  # pairs of a path and an antenna; so many stay in the CPU's cache
# The first six are those of the built-in room, which leaves the others out.
KINDS = ("direct", "mirror", "diffuse", "furniture", "ghosts", "glints", "others")


class TracedLink(NamedTuple):
    """The paths from one user to the centre of one array."""

    ap: int
    user: int
    gains: np.ndarray  # (n,) at the carrier, without the phase of the delay
    lengths: np.ndarray  # (n,)
    sources: np.ndarray  # (n, 3) the centre of each wave: an image of the user or of a scatterer
    kinds: np.ndarray  # (n,) indices into `KINDS`


def trace(setting: TrueRoom, own_scene: Any = None) -> np.ndarray:
    """G (K, M, U), with absolute delays and at the physical scale of `scenarios.room.paths`."""
    G = _blank(setting)
    for link in traced_links(setting, own_scene):
        G[:, setting.geometry.ap == link.ap, link.user] = _summed(setting, link, slice(None))
    return G


def trace_by_kind(setting: TrueRoom, own_scene: Any = None) -> dict[str, np.ndarray]:
    """The parts of G, by `KINDS`. All objects of `own_scene` count as furniture."""
    parts = {kind: _blank(setting) for kind in KINDS}
    for link in traced_links(setting, own_scene):
        own = setting.geometry.ap == link.ap
        for kind, G in enumerate(parts.values()):
            G[:, own, link.user] = _summed(setting, link, link.kinds == kind)
    return parts


def traced_links(setting: TrueRoom, own_scene: Any = None) -> Iterator[TracedLink]:
    geometry, depth = setting.geometry, max(setting.bounces, 1)
    with sionna() as rt:
        scene, solver = scene_of(rt, setting, own_scene), rt.PathSolver()
        antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        scene.tx_array = scene.rx_array = antenna
        walls = [scene.objects[name].object_id for name in (WALLS, FLOORS) if name in scene.objects]
        scene.add(transmitter := rt.Transmitter("isac-sweep-user", [0, 0, 0]))
        # Sionna silently drops the paths that it has no room for. A ray gives at most one to each
        # AP from each surface that it meets, so with this much room it drops none.
        most = RAYS * depth + 1
        at_once, count = max(MOST_PATHS // most, 1), len(geometry.ap_positions)
        for first in range(0, count, at_once):
            aps = range(first, min(first + at_once, count))
            for name in list(scene.receivers):
                scene.remove(name)
            for ap in aps:
                scene.add(rt.Receiver(f"isac-sweep-ap-{ap}", geometry.ap_positions[ap].tolist()))
            for user, position in enumerate(geometry.user_positions):
                transmitter.position = position.tolist()
                paths = solver(
                    scene,
                    max_depth=depth,
                    samples_per_src=RAYS,
                    diffuse_reflection=True,
                    refraction=False,
                    max_num_paths_per_src=most * len(aps),
                    seed=user,
                )
                yield from _links(rt, paths, setting, aps, user, walls)


def _element_gains(rt: Any, setting: TrueRoom, ap: int, towards: np.ndarray) -> np.ndarray:
    """Sionna's pattern, for waves from `towards` (3, n).

    Turning its receiver instead would tilt the polarisation of an array on the ceiling.
    """
    if setting.pattern == "isotropic" or not towards.size:
        return np.ones(towards.shape[1])
    mi, (x, y, z) = import_module("mitsuba"), setting.facing[ap].tolist()
    # Yaw, pitch and roll. An array on the floor or the ceiling has y as its up.
    turn = rt.rotation_matrix(mi.Point3f(math.atan2(y, x), -math.asin(z), math.pi / 2 * bool(z)))
    angles = rt.theta_phi_from_unit_vec(turn.T @ mi.Vector3f(towards.astype(np.float32)))
    pattern = getattr(rt.antenna_pattern, f"v_{setting.pattern}_pattern")
    return np.asarray(pattern(*angles).real.numpy())


def _links(
    rt: Any, paths: Any, setting: TrueRoom, aps: range, user: int, walls: list[int]
) -> Iterator[TracedLink]:
    if not paths.tau.shape[-1]:
        return
    real, imaginary = (x.numpy()[:, 0, 0, 0] for x in paths.a)
    valid, tau, theta, phi = (
        x.numpy()[:, 0] for x in (paths.valid, paths.tau, paths.theta_r, paths.phi_r)
    )
    events, objects, vertices = (
        x.numpy()[:, :, 0] for x in (paths.interactions, paths.objects, paths.vertices)
    )
    for row, ap in enumerate(aps):
        own, centre = np.flatnonzero(valid[row]), setting.geometry.ap_positions[ap]
        gains = real[row, own] + 1j * imaginary[row, own]
        lengths = tau[row, own].astype(float) * LIGHT_SPEED
        if not (np.isfinite(gains).all() and np.isfinite(lengths).all() and (lengths > 0).all()):
            raise ArithmeticError(
                f"Sionna RT gave a path from user {user + 1} to AP {ap + 1} a gain or a delay "
                "that is not finite. Look for a user or AP on a surface, or a triangle without area"
            )
        event = events[:, row, own]
        met, rough = event != rt.InteractionType.NONE, event == rt.InteractionType.DIFFUSE
        # A wave spreads from the last point that scattered it diffusely.
        radii, way, last = lengths.copy(), np.zeros(len(own)), setting.geometry.user_positions[user]
        for vertex, scattered in zip(vertices[:, row, own], rough, strict=True):
            way += np.linalg.norm(vertex - last, axis=1)
            radii[scattered], last = (lengths - way)[scattered], vertex
        zenith, azimuth = theta[row, own].astype(float), phi[row, own].astype(float)
        towards = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
        sources = centre + radii[:, None] * np.column_stack(towards)
        gains *= _element_gains(rt, setting, ap, np.array(towards))
        if setting.model_revision > FIRST_MODEL_REVISION:
            position = setting.geometry.user_positions[user]
            gains *= _diffuse_phases(rough.any(0), position, ap)
        kinds = _kinds(met, rough, met & np.isin(objects[:, row, own], walls))
        yield TracedLink(ap, user, gains, lengths, sources, kinds)


def _diffuse_phases(diffuse: np.ndarray, user_position: np.ndarray, ap: int) -> np.ndarray:
    """A random phase factor for each diffuse path, and 1 for the others.

    Sionna gives a diffuse path only the phase of its length. Rays that land within a wavelength of
    each other would then add coherently, and the scattered power would grow with their number.
    The phases are seeded by the link, so that a room always gives the same channel.
    """
    words = np.ascontiguousarray(user_position, "<f8").view("<u4").tolist()
    cycles = np.random.default_rng([ap, *words]).random(len(diffuse))
    return np.where(diffuse, np.exp(2j * np.pi * cycles), 1)


def _kinds(met: np.ndarray, rough: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """From what happens at each [interaction, path]."""
    walls, pieces, diffuse = wall.sum(0), (met & ~wall).sum(0), rough.any(0)
    alone = (pieces == 1) & (walls == 0)
    conditions = {
        "direct": ~met.any(0),
        "mirror": (pieces == 0) & ~diffuse,
        "diffuse": pieces == 0,
        "furniture": alone & diffuse,
        "ghosts": (pieces == 1) & (walls == 1),
        "glints": alone,
    }
    return np.select([conditions[kind] for kind in KINDS[:-1]], range(6), KINDS.index("others"))


def _blank(setting: TrueRoom) -> np.ndarray:
    geometry = setting.geometry
    shape = len(geometry.frequencies), len(geometry.ap), len(geometry.user_positions)
    return np.zeros(shape, complex)


def _summed(setting: TrueRoom, link: TracedLink, chosen: np.ndarray | slice) -> np.ndarray:
    """(K, antennas), of spherical waves. Sionna's own arrays would take them to be plane."""
    geometry, frequencies = setting.geometry, setting.geometry.frequencies
    antennas, centre = geometry.antenna_positions[geometry.ap == link.ap], geometry.ap_positions
    gains, lengths, sources = link.gains[chosen], link.lengths[chosen], link.sources[chosen]
    G = np.zeros((len(frequencies), len(antennas)), complex)
    at_once = max(TERMS_AT_ONCE // len(antennas), 1)
    for first in range(0, len(gains), at_once):
        some = slice(first, first + at_once)
        radii, own = (distances(x, sources[some]) for x in (centre[link.ap, None], antennas))
        nearer = np.maximum(radii, geometry.side) / np.maximum(own, geometry.side)
        ways, weights = lengths[some] - radii + own, gains[some] * nearer
        for low in range(0, len(frequencies), SUBCARRIERS_AT_ONCE):
            band = slice(low, low + SUBCARRIERS_AT_ONCE)
            G[band] += np.einsum("kmn->km", band_waves(ways, weights, geometry.wavelengths[band]))
    return np.asarray(G * (setting.carrier / frequencies)[:, None])
