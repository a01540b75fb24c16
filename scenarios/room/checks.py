"""What is refused in a room before a run starts, and what gets a note."""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import Inputs, Layout
from scenarios.room.boxes import MAX_OFFICE_PIECES, office_scale, piece_count
from scenarios.room.geometry import distances
from scenarios.room.layout import antenna_positions
from scenarios.room.living import MAX_LIVING_PIECES, living_scale
from scenarios.room.materials import permittivity
from scenarios.room.paths import LIGHT_SPEED
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario

MIN_WALL_DISTANCE_M = 0.005  # a node that is nearer to a reflecting wall counts as in it
ROUNDING_M = 1e-6  # by which a node may be outside the room
MAX_VOXEL_ASPECT = 2  # of a voxel's longest side to its shortest, without a note


def check_room(scenario: Scenario, inputs: Inputs) -> list[str]:
    """Raise `InputError` if the room cannot be drawn. Otherwise return the notes about it."""
    layout = inputs.layouts.get(scenario.layout or "", Layout())
    refuse_impossible(scenario, layout)
    if scenario.scene_key in inputs.solids and layout.users is None:
        # A scene without a place to stand fails every trial, so drawing any one shows it.
        draw_room(scenario, seed=0, trial=0, inputs=inputs)
    return list(room_notes(scenario, layout))


def refuse_impossible(scenario: Scenario, layout: Layout | None) -> None:
    """Refuse unknown material constants, nodes outside the room, and what does not fit in it."""
    room, layout = np.array(scenario.room), layout or Layout()
    walls, floors, furniture = scenario.materials
    for surface in (walls, floors, furniture if scenario.surfaces else None):
        if surface is not None:
            permittivity(surface.material, scenario.carrier_hz)

    antennas = antenna_positions(scenario, layout)
    _refuse_misplaced("AP", antennas.mean(1), scenario)
    if layout.users is not None:
        _refuse_misplaced("user", layout.users, scenario)
    for ap, array in enumerate(antennas):
        if _wall_distance(array, room).min() < -ROUNDING_M:
            raise InputError(
                f"The array of AP {ap + 1} is {np.ptp(array, axis=0).max():.3g} m wide at "
                f"carrier_hz={scenario.carrier_hz:g}, and reaches outside "
                f"room_m={scenario.room_m}. Use fewer antennas, a higher carrier or a larger "
                "room, or move the AP."
            )

    if scenario.scene == "office":
        piece_count(room, scenario.occupancy, office_scale(room), MAX_OFFICE_PIECES)
    if scenario.scene == "living":
        piece_count(room, scenario.occupancy, living_scale(room), MAX_LIVING_PIECES)
    longest_step = room[:2].max() / 3  # from the middle, a longer one would end at a wall
    if scenario.snapshots > 1 and scenario.step_m > longest_step:
        raise InputError(
            f"step_m={scenario.step_m:g} is too long for room_m={scenario.room_m}, since a step is "
            f"straight. Use step_m={math.floor(1000 * longest_step) / 1000:g} or less."
        )


def _wall_distance(places: np.ndarray, room: np.ndarray) -> np.ndarray:
    """From each of `places` (n, 3) to the room's boundary. It is negative outside."""
    return np.asarray(np.minimum(places, room - places).min(1))


def _refuse_misplaced(kind: str, places: np.ndarray, scenario: Scenario) -> None:
    room = np.array(scenario.room)
    least = min(MIN_WALL_DISTANCE_M, room.min() / 1000) if scenario.closed else -ROUNDING_M
    for index, distance in enumerate(_wall_distance(places, room)):
        if distance >= least:
            continue
        where = ", ".join(f"{x:g}" for x in places[index])
        if distance >= -ROUNDING_M:
            raise InputError(
                f"The layout puts {kind} {index + 1} at ({where}), in the surface of a wall, "
                f"and walls={scenario.walls} reflect. Move it a few centimetres into the room."
            )
        raise InputError(
            f"The layout puts {kind} {index + 1} at ({where}), outside the room, which spans "
            f"0 to room_m={scenario.room_m}. Give positions in metres, or a larger room_m."
        )


def room_notes(scenario: Scenario, layout: Layout | None) -> Iterator[str]:
    """A note for each thing that works, but not as a user may think."""
    room = np.array(scenario.room)
    aps = antenna_positions(scenario, layout or Layout()).mean(1)
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * room
    # A scattered path exceeds the direct one by at most twice the voxel's distance from the AP.
    spread = 2 * distances(aps, corners).max()
    K, bandwidth = scenario.subcarriers, scenario.bandwidth_hz
    period = LIGHT_SPEED * K / bandwidth
    if K == 1:
        yield "Note: with subcarriers=1 a room has no delay resolution, whatever bandwidth_hz is."
    elif period < spread:
        yield (
            f"Note: subcarriers {bandwidth / K / 1e6:.3g} MHz apart make delays alias every "
            f"{period:.3g} m of path, and paths in this room differ by up to {spread:.3g} m. Use "
            f"subcarriers={math.ceil(spread * bandwidth / LIGHT_SPEED)} or more, or less bandwidth."
        )

    cell = room / scenario.shape
    if cell.max() > MAX_VOXEL_ASPECT * cell.min():
        yield (
            f"Note: room_m={scenario.room_m} on grid={scenario.grid} has voxels of "
            f"{'×'.join(f'{side:.3g}' for side in cell)} m. For cubes, give the grid "
            "the proportions of the room."
        )

    if scenario.surfaces:
        made_of, unused = "surfaces", ["reflectivity"]
    else:
        made_of, unused = "points", ["furniture", "furniture_scattering", "furniture_thickness_m"]
    changed = [name for name in unused if getattr(scenario, name) != getattr(Scenario, name)]
    if changed:
        yield f"Note: {', '.join(changed)}: no effect where the furniture is made of {made_of}."

    if scenario.snr_reference == "transmit":
        yield "Note: with snr_reference=transmit, the received SNR is snr_db less the path loss."
