"""The rooms in which the built-in model is held to Sionna RT, and what is compared."""

from dataclasses import replace
from itertools import product

import numpy as np
from helpers import ROOT

from scenarios.inputs import Inputs, Layout
from scenarios.randomness import stream
from scenarios.room.mirrors import mirror_paths
from scenarios.room.multipath import paths_by_kind
from scenarios.room.paths import LIGHT_SPEED, amplitude
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario

VALUES = ROOT / "tests/scenarios/traced/values.npz"
OFFICES = 24
LIVING_ROOMS = 8
OFFICE = Scenario(
    channels="room",
    room_m="5x4x3",
    grid="20x16x12",
    carrier_hz=28e9,
    bandwidth_hz=400e6,
    subcarriers=48,
    aps=4,
    antennas=16,
    antenna_pattern="tr38901",
    users=4,
    walls="plasterboard",
    floors="concrete",
    wall_scattering=0.2,
    bounces=3,
    scene="office",
    occupancy=0.045,
    scatterers="surfaces",
)
LIVING = replace(OFFICE, room_m="5.5x4.2x3", grid="55x42x30", scene="living", occupancy=0.06)
HANDHELD = {"bodies": True, "user_pattern": "dipole", "user_tilt_deg": 20}
# walls, floors, carrier in GHz, pattern, bounces, scattering coefficient
EMPTY = [
    ("plasterboard", "concrete", 28, "tr38901", 3, 0.2),
    ("concrete", "concrete", 3.5, "isotropic", 3, 0),
    ("glass", "wood", 6, "tr38901", 3, 0),
    ("brick", "ceiling_board", 39, "isotropic", 2, 0.5),
    ("metal", "floorboard", 60, "tr38901", 3, 0),
    ("marble", "plywood", 140, "isotropic", 1, 0),
    ("chipboard", "metal", 2.4, "tr38901", 2, 0),
    ("marble", "concrete", 60, "isotropic", 2, 0),  # at the edge of marble's range
    ("glass", "floorboard", 140, "isotropic", 2, 0),  # in ranges that only P.2040-4 has
]
# On two walls, under the ceiling, and on the floor.
APS = Layout(np.array([[0.08, 1.3, 2.5], [3.1, 3.9, 1.7], [2.2, 2.4, 2.9], [3.6, 1.1, 0.1]]))
CARRIERS_GHZ = (2.4, 3.5, 10, 28, 60)
SCATTERING = (0.1, 0.4, 0.7, 1.0)
ROUGH = list(product(CARRIERS_GHZ, SCATTERING))


def empty_room(case):
    walls, floors, gigahertz, pattern, bounces, S = EMPTY[case]
    scenario = replace(
        OFFICE,
        walls=walls,
        floors=floors,
        carrier_hz=gigahertz * 1e9,
        antenna_pattern=pattern,
        bounces=bounces,
        wall_scattering=S,
        occupancy=0,
        users=2,
        layout="aps",
    )
    return draw_room(scenario, 0, case, Inputs(layouts={"aps": APS}))


def office(trial):
    return draw_room(OFFICE, 0, trial, Inputs())


def rough_office(case):
    """An office of its own for each carrier and each scattering coefficient of the walls."""
    gigahertz, S = ROUGH[case]
    scenario = replace(OFFICE, carrier_hz=gigahertz * 1e9, wall_scattering=S, antennas=4)
    return draw_room(scenario, 0, case, Inputs())


def rough_room_with_little_speckle(revision):
    """An empty room at 3.5 GHz, whose mean power hardly depends on the random phases.

    Its user is far from all walls, and its 12 links each have some 50 resolvable delays.
    """
    scenario = replace(
        OFFICE,
        carrier_hz=3.5e9,
        bandwidth_hz=2e9,
        subcarriers=128,
        wall_scattering=0.7,
        bounces=1,
        occupancy=0,
        users=1,
        aps=12,
        antennas=1,
        layout="user",
    )
    user = Layout(users=np.array([[2.2, 1.9, 1.3]]))
    return draw_room(scenario, 0, 0, Inputs(layouts={"user": user}, model_revision=revision))


def living_room(trial):
    """Every second one has bodies and tilted dipoles."""
    scenario = replace(LIVING, **HANDHELD) if trial % 2 else LIVING
    return draw_room(scenario, 0, trial, Inputs())


# For each group of rooms, their number and the function that draws one.
GROUPS = {
    "empty": (len(EMPTY), empty_room),
    "office": (OFFICES, office),
    "rough": (len(ROUGH), rough_office),
    "living": (LIVING_ROOMS, living_room),
}


def rooms_of(group):
    count, draw = GROUPS[group]
    return [draw(case) for case in range(count)]


def fingerprint(room):
    """It changes if the room is drawn otherwise, and has to be traced again."""
    prisms = [*room.bodies, *(part for piece in room.pieces for part in piece)]
    places = [room.geometry.antenna_positions, room.geometry.user_positions, room.boxes]
    places += [prism.bounds for prism in prisms]
    return sum(np.sqrt(abs(x)).sum() for x in places)


def mirror_errors(room, lengths, gains):
    """Compare the built-in room's paths with the traced ones, which are [AP, user, image].

    Returns the errors in delay, in seconds, and the ratios of the gains, for the paths that both
    have; and the masks of those that Sionna found, and of those that the built-in room lets pass.
    """
    paths, found = mirror_paths(room), ~np.isnan(lengths)
    both = found & paths.clear
    own_gains = paths.gains * amplitude(paths.lengths, LIGHT_SPEED / room.carrier)
    delays = (paths.lengths - lengths) / LIGHT_SPEED
    return delays[both], own_gains[both] / gains[both], found, paths.clear


def powers(kinds):
    """The mean power of each kind of path, and last that of their sum."""
    channels = [*kinds.values(), sum(kinds.values())]
    return np.array([np.mean(abs(G) ** 2) for G in channels])


def built_in_powers(group):
    """[room, kind], as `powers` has them."""
    return np.array(
        [
            powers(paths_by_kind(room, stream(0, case, "patches"))[0])
            for case, room in enumerate(rooms_of(group))
        ]
    )


def decibels(ratio):
    return 10 * np.log10(ratio)
