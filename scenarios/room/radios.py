"""What real radios do to a channel, and the errors in what their receiver is told.

Each error has a stream of its own, so along an axis of its size a trial keeps its signs.
"""

from dataclasses import replace

import numpy as np

from scenarios.observation import Knowledge
from scenarios.randomness import stream
from scenarios.room.geometry import Geometry, cell_centres
from scenarios.room.paths import phasor
from scenarios.scenario import Scenario

LEAST_DEPTH = 0.02  # metres from a wall: nobody believes a user to be outside the room


def with_hardware_errors(
    G: np.ndarray, geometry: Geometry, scenario: Scenario, seed: int, trial: int
) -> np.ndarray:
    """The channel (K, M, U) on the air, with the radios' clocks, phases and gains."""
    (_, M, U), ap = G.shape, geometry.ap

    def of_links(name: str, draw: str) -> np.ndarray:
        """(M, U): the user's less the AP's."""
        users = getattr(stream(seed, trial, f"user {name}"), draw)(U)
        return np.asarray(
            users - getattr(stream(seed, trial, f"AP {name}"), draw)(ap.max() + 1)[ap, None]
        )

    if scenario.clock_error_ns:
        late = 1e-9 * scenario.clock_error_ns / np.sqrt(2) * of_links("clocks", "standard_normal")
        baseband = geometry.frequencies - geometry.frequencies.mean()
        G = G * phasor(baseband[:, None, None] * late)
    if not scenario.phase_sync:
        G = G * phasor(of_links("phases", "random"))
    if scenario.antenna_gain_error_db or scenario.antenna_phase_error_deg:
        gain, phase = stream(seed, trial, "antennas").standard_normal((M, 2)).T
        size = 10 ** (scenario.antenna_gain_error_db * gain / 20)
        G = G * (size * phasor(scenario.antenna_phase_error_deg * phase / 360))[:, None]
    return G


def with_geometry_errors(known: Knowledge, scenario: Scenario, seed: int, trial: int) -> Knowledge:
    """All that follows from a place is made anew, so that nothing holds the true one."""
    true = known.geometry
    errors = scenario.position_error_m, scenario.wall_error_m, scenario.reflectivity_error_db
    if true is None or not any(errors):
        return known
    room = true.room + scenario.wall_error_m * stream(seed, trial, "told room").standard_normal(3)
    room = np.maximum(room, true.room / 2)
    users = true.user_positions.copy()
    if scenario.position_error_m:
        users += scenario.position_error_m * stream(seed, trial, "told users").standard_normal(
            users.shape
        )
        inside = ((true.user_positions >= 0) & (true.user_positions <= true.room)).all(1)
        depth = np.minimum(LEAST_DEPTH, room / 4)
        users[inside] = users[inside].clip(depth, room - depth)
    told = replace(
        true,
        user_positions=users,
        room=room,
        voxel_centres=cell_centres(room, true.grid),
        reflectivity=true.reflectivity * 10 ** (scenario.reflectivity_error_db / 10),
    )
    return Knowledge(told.direct() * (known.H != 0), told.hops, known.visible, told)
