"""A physical room: free-space paths by way of scatterers that hide one another."""

from dataclasses import replace

import numpy as np

from scenarios.angles import scattering_angle
from scenarios.channels.channel import TrueChannel
from scenarios.inputs import Inputs
from scenarios.observation import Knowledge
from scenarios.randomness import stream
from scenarios.room.geometry import Geometry
from scenarios.room.layout import furnish
from scenarios.room.occlusion import Shadows
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    layout = inputs.layouts[scenario.layout] if scenario.layout else None
    geometry = true = furnish(scenario, layout, stream(seed, trial, "users"))
    if scenario.scatterers == "anywhere":
        offsets = stream(seed, trial, "scatterers").uniform(-0.5, 0.5, (len(v), 3))
        true = replace(geometry, voxel_centres=geometry.voxel_centres + offsets * geometry.cell)
    shadows = Shadows(geometry, (v != 0) & (scenario.occlusion != "none"))
    steep = _within_critical_angle(geometry, scenario.critical_angle_deg)
    H = geometry.direct() * shadows.direct()[geometry.ap]

    on = np.flatnonzero(v)
    clear, seen = steep[:, :, on] & (shadows.scattered(on) > 0), np.zeros(len(v), bool)
    seen[on] = clear.any((0, 1))
    G, scatterers = H.copy(), replace(true, voxel_centres=true.voxel_centres[on])
    for k in range(len(G)):
        A, B = scatterers.hops(k)
        for ap, gains in enumerate(clear * (B.T * v[on])):
            G[k, geometry.ap == ap] += A[geometry.ap == ap] @ gains.T

    def unhidden(places: Geometry) -> Knowledge:
        visible = steep & (shadows.scattered(np.arange(len(v))) > 0)
        return Knowledge(H, places.hops, visible[geometry.ap], places)

    if scenario.occlusion == "known":
        known = unhidden(geometry)
    else:
        known = Knowledge(geometry.direct(), geometry.hops, steep[geometry.ap], geometry)
    return TrueChannel(G, seen, *geometry.mean_powers(), known, lambda: unhidden(true), geometry)


def _within_critical_angle(geometry: Geometry, degrees: float) -> np.ndarray:
    """[AP, user, voxel], by the angle at each voxel's centre."""
    users, aps = geometry.user_positions, geometry.ap_positions
    if degrees in (0, 180):
        return np.full((len(aps), len(users), len(geometry.voxel_centres)), degrees == 180)
    angles = (scattering_angle(users[:, None], geometry.voxel_centres, ap) for ap in aps)
    return np.array([angle <= degrees for angle in angles])
