"""The built-in room: free-space paths, by way of walls and of furniture that blocks them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.angles import scattering_angle
from scenarios.channels.channel import TrueChannel
from scenarios.inputs import Inputs
from scenarios.observation import Knowledge
from scenarios.randomness import stream
from scenarios.room.boxes import boxes_of_voxels
from scenarios.room.geometry import Geometry
from scenarios.room.materials import SKIN
from scenarios.room.mirrors import mean_power, mirror_paths
from scenarios.room.multipath import empty_room_paths, paths_by_kind, specular_paths
from scenarios.room.occlusion import Shadows
from scenarios.room.scatter import Scatterers, legs, scattered
from scenarios.room.true_room import TrueRoom, draw_walk
from scenarios.scenario import Scenario


class Powers(NamedTuple):
    """The mean powers from which the noise level follows, as `TrueChannel` defines them."""

    direct: float  # with the antennas' gains and the mirror paths
    voxel: float


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    """A trial's channel at its first snapshot. `v` (V,) holds the true scene's coefficients."""
    return next(propagate_walk(scenario, seed, trial, inputs, v))


def propagate_walk(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> Iterator[TrueChannel]:
    """Yield a trial's channel at each snapshot. All have the same scatterers."""
    positions = None  # the true positions of point scatterers, which all snapshots share
    for room, powers in rooms_with_powers(scenario, seed, trial, inputs):
        rng = stream(seed, trial, "patches")
        if scenario.surfaces:
            kinds, seen_points = paths_by_kind(room, rng)
            G = np.sum(list(kinds.values()), axis=0)
            yield surface_channel(scenario, room.geometry, G, v, seen_points, powers)
        else:
            if positions is None:
                positions = _scatterer_positions(scenario, room.geometry, seed, trial)
            yield _point_channel(scenario, room, v, positions, powers, rng)


def rooms_with_powers(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs
) -> Iterator[tuple[TrueRoom, Powers]]:
    """Yield the room at each snapshot, with the powers of the first: a walk has one noise level."""
    powers = None
    for room in draw_walk(scenario, seed, trial, inputs):
        if powers is None:
            direct, voxel = room.geometry.mean_powers()
            if room.bounces or room.pattern != "isotropic" or not room.has_plain_users:
                direct = mean_power(room, mirror_paths(room.emptied()))
            powers = Powers(direct=direct, voxel=voxel)
        yield room, powers


def surface_channel(
    scenario: Scenario,
    geometry: Geometry,
    G: np.ndarray,
    v: np.ndarray,
    seen_points: np.ndarray,
    powers: Powers,
) -> TrueChannel:
    """Add what solvers are told to the channel G of a room whose furniture has surfaces."""
    known = Knowledge(geometry.direct(), geometry.hops, _all_visible(scenario), geometry)
    return TrueChannel(
        G=G,
        seen=_voxels_holding(geometry, seen_points) & (v != 0),
        direct_power=powers.direct,
        voxel_power=powers.voxel,
        known=known,
        exact=lambda: known,
        geometry=geometry,
    )


def _all_visible(scenario: Scenario) -> np.ndarray:
    """(M, U, V), all true. A walk has no space for a copy in each snapshot, and gets a view."""
    shape = scenario.receivers, scenario.users, scenario.voxels
    if scenario.snapshots > 1:
        return np.broadcast_to(True, shape)
    return np.ones(shape, bool)


def _voxels_holding(geometry: Geometry, points: np.ndarray) -> np.ndarray:
    """(V,): the voxels in which there is one of `points` (n, 3)."""
    indices = (points / geometry.cell).astype(int).clip(0, np.subtract(geometry.grid, 1))
    voxels = np.zeros(geometry.grid, bool)
    voxels[tuple(indices.T)] = True
    return voxels.ravel()


def _scatterer_positions(
    scenario: Scenario, geometry: Geometry, seed: int, trial: int
) -> np.ndarray:
    """(V, 3): where each voxel's scatterer is, if it has one."""
    if scenario.scatterers == "centre":
        return geometry.voxel_centres
    offsets = stream(seed, trial, "scatterers").uniform(-0.5, 0.5, (scenario.voxels, 3))
    return geometry.voxel_centres + offsets * geometry.cell


def _point_channel(
    scenario: Scenario,
    room: TrueRoom,
    v: np.ndarray,
    positions: np.ndarray,
    powers: Powers,
    rng: np.random.Generator,
) -> TrueChannel:
    """The channel of a scene in which each occupied voxel is a point that scatters.

    The voxel is also a cube that blocks. `positions` (V, 3) are those of the points.
    """
    geometry = room.geometry
    true_geometry = replace(geometry, voxel_centres=positions)
    occupied = np.flatnonzero(v)
    scatterers = replace(geometry, voxel_centres=positions[occupied])
    opaque = np.zeros(len(v), bool) if scenario.occlusion == "none" else v != 0
    shadows = Shadows(geometry, opaque)
    within_angle = _within_critical_angle(geometry, scenario.critical_angle_deg)

    H = geometry.direct() * shadows.direct()[geometry.ap]
    G = H * _direct_gains(room)[geometry.ap]

    clear = within_angle[:, :, occupied] & (shadows.scattered(occupied) > 0)  # [AP, user, point]
    weights = clear * _scattered_gains(room, scatterers.voxel_centres)
    for k in range(len(G)):
        A, B = scatterers.hops(k)
        for ap, gains in enumerate(weights * (B.T * v[occupied])):
            G[k, geometry.ap == ap] += A[geometry.ap == ap] @ gains.T
    seen = np.zeros(len(v), bool)
    seen[occupied] = (weights != 0).any((0, 1))

    if room.bounces or room.bodies:
        cross_sections = np.full(len(occupied), geometry.cross_section)
        points = Scatterers(scatterers.voxel_centres, cross_sections, coefficients=v[occupied])
        G += _reflected_paths(room, opaque, points, rng)

    def with_occlusion(told: Geometry) -> Knowledge:
        unshadowed = Shadows(geometry, opaque).scattered(np.arange(len(v))) > 0
        return Knowledge(H, told.hops, (within_angle & unshadowed)[geometry.ap], told)

    if scenario.occlusion == "known":
        known = with_occlusion(geometry)
    elif scenario.critical_angle_deg == 180:
        known = Knowledge(geometry.direct(), geometry.hops, _all_visible(scenario), geometry)
    else:
        known = Knowledge(geometry.direct(), geometry.hops, within_angle[geometry.ap], geometry)
    return TrueChannel(
        G=G,
        seen=seen,
        direct_power=powers.direct,
        voxel_power=powers.voxel,
        known=known,
        exact=lambda: with_occlusion(true_geometry),
        geometry=geometry,
    )


def _directions(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[start, end, 3]: unit vectors."""
    steps = ends - starts[:, None]
    return np.asarray(steps / np.maximum(np.linalg.norm(steps, axis=2, keepdims=True), 1e-9))


def _past_bodies(room: TrueRoom, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[start, end]: whether no body is in the way."""
    if not room.bodies:
        return np.ones((len(starts), len(ends)), bool)
    start, end = np.indices((len(starts), len(ends))).reshape(2, -1)
    return room.unblocked(starts[start], ends[end]).reshape(len(starts), len(ends))


def _ap_gains(room: TrueRoom, places: np.ndarray) -> np.ndarray:
    """[AP, place]: the antenna's gain towards each place, or 0 behind a body."""
    aps = room.geometry.ap_positions
    gains = room.antenna_gain(np.arange(len(aps))[:, None], _directions(aps, places))
    return np.asarray(gains * _past_bodies(room, aps, places))


def _user_gains(room: TrueRoom, places: np.ndarray) -> np.ndarray:
    """[user, place]: likewise."""
    users = room.geometry.user_positions
    gains = room.user_gain(np.arange(len(users))[:, None], _directions(users, places))
    return np.asarray(gains * _past_bodies(room, users, places))


def _direct_gains(room: TrueRoom) -> np.ndarray:
    """[AP, user]: what the antennas and the bodies do to the direct paths."""
    users, aps = room.geometry.user_positions, room.geometry.ap_positions
    return np.asarray(_ap_gains(room, users) * _user_gains(room, aps).T)


def _scattered_gains(room: TrueRoom, points: np.ndarray) -> np.ndarray:
    """[AP, user, point]: what the antennas and the bodies do to the scattered paths."""
    return np.asarray(_ap_gains(room, points)[:, None] * _user_gains(room, points))


def _reflected_paths(
    room: TrueRoom, opaque: np.ndarray, points: Scatterers, rng: np.random.Generator
) -> np.ndarray:
    """(K, M, U): all paths that meet a wall or a body. Voxels that hold a node block none."""
    geometry = room.geometry
    blocking = opaque & ~_voxels_holding(geometry, room.nodes)
    room = replace(room, boxes=boxes_of_voxels(blocking.reshape(geometry.grid), geometry.cell))
    kinds = empty_room_paths(room, rng)
    G = kinds["mirror"] + kinds["diffuse"]
    if room.bounces > 1:
        users, aps = legs(room, points, bent=True)
        _, ghosts = scattered(room, points, users, aps)
        G += ghosts
    if room.bodies:
        glints, mirrored_glints = specular_paths(room, room.body_faces(), SKIN)
        G += glints + mirrored_glints
    return G


def _within_critical_angle(geometry: Geometry, degrees: float) -> np.ndarray:
    """[AP, user, voxel]: whether the scattering angle at the voxel's centre lets the path pass."""
    users, aps = geometry.user_positions, geometry.ap_positions
    if degrees in (0, 180):
        return np.broadcast_to(degrees == 180, (len(aps), len(users), len(geometry.voxel_centres)))
    angles = (scattering_angle(users[:, None], geometry.voxel_centres, ap) for ap in aps)
    return np.array([angle <= degrees for angle in angles])
