"""The built-in room: free-space paths, by way of walls and of furniture that blocks them."""

from dataclasses import replace

import numpy as np

from scenarios.angles import scattering_angle
from scenarios.channels.channel import TrueChannel
from scenarios.inputs import Inputs
from scenarios.observation import Knowledge
from scenarios.randomness import stream
from scenarios.room.boxes import boxes_of_voxels
from scenarios.room.geometry import Geometry
from scenarios.room.mirrors import mean_power, mirror_paths
from scenarios.room.multipath import empty_room_paths, furniture_patches, paths_by_kind, seen_points
from scenarios.room.occlusion import Shadows
from scenarios.room.scatter import Scatterers, legs, scattered
from scenarios.room.true_room import TrueRoom, draw_room
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    setting = draw_room(scenario, seed, trial, inputs)
    if not scenario.surfaces:
        return _of_points(scenario, setting, v, seed, trial)
    rng = stream(seed, trial, "patches")
    kinds, points = paths_by_kind(setting, rng)
    G = np.sum(list(kinds.values()), axis=0)
    return with_channel(scenario, setting, G, v, rng, _holding(setting.geometry, points))


def with_channel(
    scenario: Scenario,
    setting: TrueRoom,
    G: np.ndarray,
    v: np.ndarray,
    rng: np.random.Generator,
    seen: np.ndarray | None = None,
) -> TrueChannel:
    """Of furniture with surfaces. Without `seen`, that is found from patches that `rng` draws."""
    geometry = setting.geometry
    if seen is None:
        points = furniture_patches(setting, rng)
        seen = _holding(geometry, seen_points(points, *legs(setting, points, bent=False)))
    known = Knowledge(
        geometry.direct(), geometry.hops, np.ones((*G.shape[1:], len(v)), bool), geometry
    )
    return TrueChannel(G, seen & (v != 0), *_powers(setting), known, lambda: known, geometry)


def _holding(geometry: Geometry, points: np.ndarray) -> np.ndarray:
    """(V,): the voxels in which there is one of the points."""
    voxels = np.zeros(geometry.grid, bool)
    voxels[tuple((points / geometry.cell).astype(int).clip(0, np.subtract(geometry.grid, 1)).T)] = (
        True
    )
    return voxels.ravel()


def _powers(setting: TrueRoom) -> tuple[float, float]:
    """Those of `TrueChannel`. The first includes the antennas' gain and the mirror paths."""
    direct, voxel = setting.geometry.mean_powers()
    if setting.bounces or setting.pattern != "isotropic":
        direct = mean_power(setting, mirror_paths(replace(setting, boxes=setting.boxes[:0])))
    return direct, voxel


def _of_points(
    scenario: Scenario, setting: TrueRoom, v: np.ndarray, seed: int, trial: int
) -> TrueChannel:
    """Each occupied voxel is a point that scatters, and a cube that blocks."""
    geometry = true = setting.geometry
    if scenario.scatterers == "anywhere":
        offsets = stream(seed, trial, "scatterers").uniform(-0.5, 0.5, (len(v), 3))
        true = replace(geometry, voxel_centres=geometry.voxel_centres + offsets * geometry.cell)
    opaque = (v != 0) & (scenario.occlusion != "none")
    shadows = Shadows(geometry, opaque)
    steep = _within_critical_angle(geometry, scenario.critical_angle_deg)
    H = geometry.direct() * shadows.direct()[geometry.ap]

    on = np.flatnonzero(v)
    clear, seen = steep[:, :, on] & (shadows.scattered(on) > 0), np.zeros(len(v), bool)
    seen[on] = clear.any((0, 1))
    scatterers = replace(true, voxel_centres=true.voxel_centres[on])
    G = H * _antenna_gains(setting, geometry.user_positions)[geometry.ap]
    weights = clear * _antenna_gains(setting, scatterers.voxel_centres)[:, None]
    for k in range(len(G)):
        A, B = scatterers.hops(k)
        for ap, gains in enumerate(weights * (B.T * v[on])):
            G[k, geometry.ap == ap] += A[geometry.ap == ap] @ gains.T
    if setting.bounces:
        points = Scatterers(scatterers.voxel_centres, np.full(len(on), true.cross_section), v[on])
        G += _by_walls(setting, opaque, points, stream(seed, trial, "patches"))

    def unhidden(places: Geometry) -> Knowledge:
        visible = steep & (shadows.scattered(np.arange(len(v))) > 0)
        return Knowledge(H, places.hops, visible[geometry.ap], places)

    if scenario.occlusion == "known":
        known = unhidden(geometry)
    else:
        known = Knowledge(geometry.direct(), geometry.hops, steep[geometry.ap], geometry)
    return TrueChannel(G, seen, *_powers(setting), known, lambda: unhidden(true), geometry)


def _antenna_gains(setting: TrueRoom, places: np.ndarray) -> np.ndarray:
    """[AP, place]."""
    towards = places - setting.geometry.ap_positions[:, None]
    towards /= np.maximum(np.linalg.norm(towards, axis=2, keepdims=True), 1e-9)
    return setting.antenna_gain(np.arange(len(towards))[:, None], towards)


def _by_walls(
    setting: TrueRoom, opaque: np.ndarray, points: Scatterers, rng: np.random.Generator
) -> np.ndarray:
    """All paths that meet a wall. The voxels in which nodes stand block none of them."""
    geometry = setting.geometry
    nodes = _holding(geometry, np.vstack([geometry.ap_positions, geometry.user_positions]))
    setting = replace(
        setting, boxes=boxes_of_voxels((opaque > nodes).reshape(geometry.grid), geometry.cell)
    )
    kinds = empty_room_paths(setting, rng)
    G = kinds["mirror"] + kinds["diffuse"]
    if setting.bounces > 1:
        G += scattered(setting, points, *legs(setting, points, bent=True))[1]
    return G


def _within_critical_angle(geometry: Geometry, degrees: float) -> np.ndarray:
    """[AP, user, voxel], by the angle at each voxel's centre."""
    users, aps = geometry.user_positions, geometry.ap_positions
    if degrees in (0, 180):
        return np.full((len(aps), len(users), len(geometry.voxel_centres)), degrees == 180)
    angles = (scattering_angle(users[:, None], geometry.voxel_centres, ap) for ap in aps)
    return np.array([angle <= degrees for angle in angles])
