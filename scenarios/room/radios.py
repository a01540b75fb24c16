"""What real radios do to a channel, and the errors in what their receiver is told.

Each error has a stream of its own, so along an axis of its size a trial keeps its signs. In a walk,
the users' errors are new in each snapshot, while those of the APs and of the room stay.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from scenarios.observation import Knowledge
from scenarios.randomness import snapshot_name, stream
from scenarios.room.geometry import Geometry, cell_centres
from scenarios.room.paths import phasor
from scenarios.scenario import Scenario, Shape

MIN_TOLD_WALL_DISTANCE_M = 0.02  # nobody believes a user to be outside the room


def with_hardware_errors(
    G: np.ndarray, geometry: Geometry, scenario: Scenario, seed: int, trial: int, snapshot: int = 0
) -> np.ndarray:
    """The channel G (K, M, U) as the radios measure it, with their clocks, phases and gains."""
    _, M, U = G.shape
    ap = geometry.ap[:, None]
    aps = ap.max() + 1

    if scenario.clock_error_ns:
        user_clocks = stream(seed, trial, snapshot_name("user clocks", snapshot)).standard_normal(U)
        ap_clocks = stream(seed, trial, "AP clocks").standard_normal(aps)
        rms_of_one_clock = 1e-9 * scenario.clock_error_ns / np.sqrt(2)
        delays = rms_of_one_clock * (user_clocks - ap_clocks[ap])
        baseband = geometry.frequencies - geometry.frequencies.mean()
        G = G * phasor(baseband[:, None, None] * delays)

    if not scenario.phase_sync:
        user_cycles = stream(seed, trial, snapshot_name("user phases", snapshot)).random(U)
        ap_cycles = stream(seed, trial, "AP phases").random(aps)
        G = G * phasor(user_cycles - ap_cycles[ap])

    if scenario.antenna_gain_error_db or scenario.antenna_phase_error_deg:
        gain_draws, phase_draws = stream(seed, trial, "antennas").standard_normal((M, 2)).T
        gains = 10 ** (scenario.antenna_gain_error_db * gain_draws / 20)
        phases = phasor(scenario.antenna_phase_error_deg * phase_draws / 360)
        G = G * (gains * phases)[:, None]
    return G


def with_geometry_errors(
    known: Knowledge, scenario: Scenario, seed: int, trial: int, snapshot: int = 0
) -> Knowledge:
    """What solvers are told, with errors in the room's sides, the users and the reflectivity.

    All that follows from a position is computed anew, so that nothing holds the true one.
    """
    true = known.geometry
    errors = scenario.position_error_m, scenario.wall_error_m, scenario.reflectivity_error_db
    if true is None or not any(errors):
        return known

    side_errors = scenario.wall_error_m * stream(seed, trial, "told room").standard_normal(3)
    room = np.maximum(true.room + side_errors, true.room / 2)
    users = true.user_positions.copy()
    if scenario.position_error_m:
        rng = stream(seed, trial, snapshot_name("told users", snapshot))
        users += scenario.position_error_m * rng.standard_normal(users.shape)
        inside = ((true.user_positions >= 0) & (true.user_positions <= true.room)).all(1)
        margin = np.minimum(MIN_TOLD_WALL_DISTANCE_M, room / 4)
        users[inside] = users[inside].clip(margin, room - margin)

    if snapshot == 0:
        centres = cell_centres(room, true.grid)
    else:
        centres = _shared_centres(tuple(room), true.grid)
    told = replace(
        true,
        user_positions=users,
        room=room,
        voxel_centres=centres,
        reflectivity=true.reflectivity * 10 ** (scenario.reflectivity_error_db / 10),
    )
    H = told.direct() * (known.H != 0)  # a direct path that is known to be blocked stays so
    return known._replace(H=H, hops=told.hops, geometry=told)


@lru_cache(1)
def _shared_centres(room: tuple[float, ...], grid: Shape) -> np.ndarray:
    """One read-only array for the later snapshots of a walk, which has no space for a copy each."""
    centres = cell_centres(np.array(room), grid)
    centres.flags.writeable = False
    return centres
