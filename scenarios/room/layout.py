"""Where a scenario's APs, users and subcarriers are."""

import numpy as np

from scenarios.inputs import Layout
from scenarios.room.boxes import FULL_HEIGHT_M, FULL_WIDTH_M
from scenarios.room.geometry import Geometry, cell_centres
from scenarios.room.materials import reflection
from scenarios.room.paths import LIGHT_SPEED
from scenarios.scenario import Scenario, array_shape

# The distances in metres shrink in a room narrower than FULL_WIDTH_M, or lower than FULL_HEIGHT_M.
AP_HEIGHT_SHARE = 0.83  # of the room's height
AP_DEPTH_M = 0.08  # metres from a wall that reflects
USER_HEIGHTS_M = (1.0, 2.0)
USER_DEPTHS_M = (0.1, 0.4)  # from a wall
TYPICAL_INCIDENCE_DEG = 55  # from the normal: solvers are told a surface's reflectivity there
MIN_REFLECTIVITY = 1e-6  # that solvers are told, since they divide by it


def draw_geometry(scenario: Scenario, layout: Layout | None, rng: np.random.Generator) -> Geometry:
    """The true geometry, with the users by the walls unless the layout places them."""
    room, layout = np.array(scenario.room), layout or Layout()
    K = scenario.subcarriers
    frequencies = scenario.carrier_hz + (np.arange(K) - (K - 1) / 2) * scenario.bandwidth_hz / K
    users = places_by_walls(room, scenario.users, rng) if layout.users is None else layout.users
    return Geometry(
        frequencies=frequencies,
        antenna_positions=antenna_positions(scenario, layout).reshape(-1, 3),
        ap=np.repeat(np.arange(scenario.aps), scenario.antennas),
        user_positions=users,
        voxel_centres=cell_centres(room, scenario.shape),
        room=room,
        grid=scenario.shape,
        reflectivity=_reflectivity(scenario),
    )


def _reflectivity(scenario: Scenario) -> float:
    """That of the parameter, or for rough surfaces Lambert's 4·S²·|Γ|²·cos·cos."""
    if not scenario.surfaces:
        return scenario.reflectivity
    surface = scenario.materials.furniture
    cosine = np.cos(np.radians(TYPICAL_INCIDENCE_DEG))
    reflected = np.mean(abs(reflection(surface, scenario.carrier_hz, cosine)) ** 2)
    return max(float(4 * surface.scattering**2 * reflected * cosine**2), MIN_REFLECTIVITY)


def facing(aps: np.ndarray, room: np.ndarray) -> np.ndarray:
    """(APs, 3): each array's boresight, away from the nearest wall, floor or ceiling."""
    nearest_axis = np.minimum(aps, room - aps).argmin(1)
    return np.asarray(np.eye(3)[nearest_axis] * np.where(aps > room / 2, -1, 1))


def _by_wall(
    room: np.ndarray, wall: np.ndarray, along: np.ndarray, depth: np.ndarray
) -> np.ndarray:
    """(n, 2): points at `depth` from a wall, and at the share `along` of its length.

    Walls 0 to 3 are at y = 0, the largest x, the largest y and x = 0.
    """
    runs_along = wall % 2  # the axis
    is_at_zero = (wall == 0) | (wall == 3)
    across = np.where(is_at_zero, depth, room[1 - runs_along] - depth)
    length = depth + along * (room[runs_along] - 2 * depth)
    return np.where(runs_along == 0, [length, across], [across, length]).T


def places_by_walls(room: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, 3): random positions for users. A larger count adds to the same ones."""
    wall, along, depth, height = rng.random((count, 4)).T
    depth = np.interp(depth, [0, 1], USER_DEPTHS_M) * min(room[:2].min() / FULL_WIDTH_M, 1)
    height = np.interp(height, [0, 1], USER_HEIGHTS_M) * min(room[2] / FULL_HEIGHT_M, 1)
    return np.column_stack([_by_wall(room, (4 * wall).astype(int), along, depth), height])


def _default_aps(scenario: Scenario) -> np.ndarray:
    """(APs, 3): on the four walls in turn, spread evenly along each."""
    room = np.array(scenario.room)
    turn, wall = np.divmod(np.arange(scenario.aps), 4)
    along = (turn + 0.5) / np.bincount(wall)[wall]
    depth = AP_DEPTH_M * min(room[:2].min() / FULL_WIDTH_M, 1) if scenario.closed else 0.0
    places = _by_wall(room, wall, along, np.full(scenario.aps, depth))
    return np.column_stack([places, np.full(scenario.aps, AP_HEIGHT_SHARE * room[2])])


def antenna_positions(scenario: Scenario, layout: Layout) -> np.ndarray:
    """(APs, antennas, 3). An array has half-wavelength spacing, parallel to the nearest wall."""
    centres = _default_aps(scenario) if layout.aps is None else layout.aps
    if centres.ndim == 3:  # the layout places each antenna
        return centres
    steps = np.indices(array_shape(scenario.antennas)).reshape(2, -1).T
    offsets = (steps - steps.mean(0)) * LIGHT_SPEED / scenario.carrier_hz / 2
    normal_axis = abs(facing(centres, np.array(scenario.room))).argmax(1)
    in_plane = np.eye(3)[[[1, 2], [0, 2], [0, 1]]]  # the two other axes, for each normal
    return centres[:, None] + offsets @ in_plane[normal_axis]
