"""Where a scenario's APs, users and subcarriers are, and whether they can be there."""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import Layout
from scenarios.room.geometry import Geometry, cell_centres, distances
from scenarios.room.materials import permittivity
from scenarios.room.paths import LIGHT_SPEED
from scenarios.room.slabs import reflection
from scenarios.scenario import Scenario, array_shape

AP_HEIGHT = 0.83  # of the room's
USER_HEIGHTS = (1.0, 2.0)  # metres; scaled down in a room lower than LOW_ROOM
USER_DEPTHS = (0.1, 0.4)  # metres from a wall; scaled down in a room narrower than SMALL_ROOM
AP_DEPTH = 0.08  # metres from a wall that reflects; scaled down as the users' are
LEAST_DEPTH = 0.005  # metres, within which a node counts as in a wall
LOW_ROOM, SMALL_ROOM = 2.5, 4.0


def draw_geometry(scenario: Scenario, layout: Layout | None, rng: np.random.Generator) -> Geometry:
    room, K, layout = np.array(scenario.room), scenario.subcarriers, layout or Layout()
    return Geometry(
        frequencies=scenario.carrier_hz + (np.arange(K) - (K - 1) / 2) * scenario.bandwidth_hz / K,
        antenna_positions=antenna_positions(scenario, layout).reshape(-1, 3),
        ap=np.repeat(np.arange(scenario.aps), scenario.antennas),
        user_positions=_users(room, scenario.users, rng) if layout.users is None else layout.users,
        voxel_centres=cell_centres(room, scenario.shape),
        room=room,
        grid=scenario.shape,
        reflectivity=_reflectivity(scenario),
    )


def _reflectivity(scenario: Scenario) -> float:
    """Of a rough surface, Lambert's 4·S²·|Γ|²·cos·cos, as it is at 55° from the normal."""
    if not scenario.surfaces:
        return scenario.reflectivity
    surface, cosine = scenario.materials[2], np.cos(np.radians(55))
    share = np.mean(abs(reflection(surface, scenario.carrier_hz, cosine)) ** 2)
    return max(float(4 * surface.scattering**2 * share * cosine**2), 1e-6)


def facing(aps: np.ndarray, room: np.ndarray) -> np.ndarray:
    """(APs, 3): away from the nearest wall, floor or ceiling."""
    normals = np.eye(3)[np.minimum(aps, room - aps).argmin(1)]
    return np.asarray(normals * np.where(aps > room / 2, -1, 1))


def _by_wall(
    room: np.ndarray, wall: np.ndarray, along: np.ndarray, depth: np.ndarray
) -> np.ndarray:
    """(n, 2) places: walls 0 to 3 are y = 0, x = X, y = Y and x = 0; `along` is from 0 to 1."""
    across = np.where(wall % 3 == 0, depth, room[1 - wall % 2] - depth)
    length = depth + along * (room[wall % 2] - 2 * depth)
    return np.where(wall % 2, [across, length], [length, across]).T


def _users(room: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Near the walls. More users add to the same ones."""
    wall, along, depth, height = rng.random((count, 4)).T
    depth = np.interp(depth, [0, 1], USER_DEPTHS) * min(room[:2].min() / SMALL_ROOM, 1)
    height = np.interp(height, [0, 1], USER_HEIGHTS) * min(room[2] / LOW_ROOM, 1)
    return np.column_stack([_by_wall(room, (4 * wall).astype(int), along, depth), height])


def antenna_positions(scenario: Scenario, layout: Layout) -> np.ndarray:
    """(APs, antennas, 3). An array is as square as its count allows, flat to the nearest wall."""
    room, centres = np.array(scenario.room), layout.aps
    if centres is None:
        turn, wall = np.divmod(np.arange(scenario.aps), 4)
        depth = np.full(len(wall), scenario.closed * AP_DEPTH * min(room[:2].min() / SMALL_ROOM, 1))
        places = _by_wall(room, wall, (turn + 0.5) / np.bincount(wall)[wall], depth)
        centres = np.column_stack([places, np.full(len(wall), AP_HEIGHT * room[2])])
    if centres.ndim == 3:
        return centres
    steps = np.indices(array_shape(scenario.antennas)).reshape(2, -1).T
    offsets = (steps - steps.mean(0)) * LIGHT_SPEED / scenario.carrier_hz / 2
    normal = abs(facing(centres, room)).argmax(1)
    in_plane = np.eye(3)[[[1, 2], [0, 2], [0, 1]]]  # by the wall's normal
    return centres[:, None] + offsets @ in_plane[normal]


def refuse_impossible(scenario: Scenario, layout: Layout | None) -> None:
    room, layout = np.array(scenario.room), layout or Layout()
    antennas = antenna_positions(scenario, layout)

    walls, floors, furniture = scenario.materials
    for surface in filter(None, (walls, floors, furniture if scenario.surfaces else None)):
        permittivity(surface.material, scenario.carrier_hz)

    def outside(places: np.ndarray, depth: float = -1e-6) -> np.ndarray:
        return np.flatnonzero(((places < depth) | (places > room - depth)).any(-1))

    centres = antennas.mean(1)
    for kind, places in (("AP", centres), ("user", layout.users)):
        if places is None:
            continue
        depth = min(LEAST_DEPTH, room.min() / 1000) if scenario.closed else -1e-6
        for index in outside(places, depth):
            where = ", ".join(f"{x:g}" for x in places[index])
            if index not in outside(places):
                raise InputError(
                    f"The layout puts {kind} {index + 1} at ({where}), in the surface of a wall, "
                    f"and walls={scenario.walls} reflect. Move it a few centimetres into the room."
                )
            raise InputError(
                f"The layout puts {kind} {index + 1} at ({where}), outside the room, which spans "
                f"0 to room_m={scenario.room_m}. Give positions in metres, or a larger room_m."
            )
    for index in outside(antennas.reshape(-1, 3)) // scenario.antennas:
        raise InputError(
            f"The array of AP {index + 1} is {np.ptp(antennas[index], axis=0).max():.3g} m wide at "
            f"carrier_hz={scenario.carrier_hz:g}, and reaches outside room_m={scenario.room_m}. "
            "Use fewer antennas, a higher carrier or a larger room, or move the AP."
        )


def room_notes(scenario: Scenario, layout: Layout | None) -> Iterator[str]:
    """A note for each thing that works, but not as a user may think."""
    room, aps = np.array(scenario.room), antenna_positions(scenario, layout or Layout()).mean(1)
    # A scattered path exceeds the direct one by at most twice the voxel's distance from the AP.
    spread = 2 * distances(aps, np.indices((2, 2, 2)).reshape(3, -1).T * room).max()
    K, bandwidth = scenario.subcarriers, scenario.bandwidth_hz
    if K == 1:
        yield "Note: with subcarriers=1 a room has no delay resolution, whatever bandwidth_hz is."
    elif (period := LIGHT_SPEED * K / bandwidth) < spread:
        yield (
            f"Note: subcarriers {bandwidth / K / 1e6:.3g} MHz apart make delays alias every "
            f"{period:.3g} m of path, and paths in this room differ by up to {spread:.3g} m. Use "
            f"subcarriers={math.ceil(spread * bandwidth / LIGHT_SPEED)} or more, or less bandwidth."
        )
    cell = room / scenario.shape
    if cell.max() > 2 * cell.min():
        yield (
            f"Note: room_m={scenario.room_m} on grid={scenario.grid} has voxels of "
            f"{'×'.join(f'{side:.3g}' for side in cell)} m. For cubes, give the grid "
            "the proportions of the room."
        )
    idle = ["reflectivity"] if scenario.surfaces else ["furniture", "furniture_scattering"]
    if changed := [name for name in idle if getattr(scenario, name) != getattr(Scenario, name)]:
        kind = "is made of surfaces" if scenario.surfaces else "is made of points"
        yield f"Note: {', '.join(changed)}: no effect where the furniture {kind}."
    if scenario.snr_reference == "transmit":
        yield "Note: with snr_reference=transmit, the received SNR is snr_db less the path loss."
