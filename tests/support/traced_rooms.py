"""The rooms in which the built-in model is held to Sionna RT, and what is compared."""

from dataclasses import replace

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
OFFICE = Scenario(
    channels="room", room_m="5x4x3", grid="20x16x12", carrier_hz=28e9, bandwidth_hz=400e6,
    subcarriers=48, aps=4, antennas=16, antenna_pattern="tr38901", users=4, walls="plasterboard",
    floors="concrete", wall_scattering=0.2, bounces=3, scene="office", occupancy=0.045,
    scatterers="surfaces",
)  # fmt: skip
# walls, floors, carrier in GHz, pattern, bounces, scattering coefficient
EMPTY = [
    ("plasterboard", "concrete", 28, "tr38901", 3, 0.2),
    ("concrete", "concrete", 3.5, "isotropic", 3, 0),
    ("glass", "wood", 6, "tr38901", 3, 0),
    ("brick", "ceiling_board", 39, "isotropic", 2, 0.5),
    ("metal", "floorboard", 60, "tr38901", 3, 0),
    ("marble", "plywood", 140, "isotropic", 1, 0),
    ("chipboard", "metal", 2.4, "tr38901", 2, 0),
]
# On two walls, under the ceiling, and on the floor.
APS = Layout(np.array([[0.08, 1.3, 2.5], [3.1, 3.9, 1.7], [2.2, 2.4, 2.9], [3.6, 1.1, 0.1]]))


def empty_room(case):
    walls, floors, gigahertz, pattern, bounces, S = EMPTY[case]
    scenario = replace(
        OFFICE, walls=walls, floors=floors, carrier_hz=gigahertz * 1e9, antenna_pattern=pattern,
        bounces=bounces, wall_scattering=S, occupancy=0, users=2, layout="aps",
    )  # fmt: skip
    return draw_room(scenario, 0, case, Inputs(layouts={"aps": APS}))


def office(trial):
    return draw_room(OFFICE, 0, trial, Inputs())


def fingerprint(setting):
    """It changes if the room is drawn otherwise, and has to be traced again."""
    geometry = setting.geometry
    places = geometry.antenna_positions, geometry.user_positions, setting.boxes
    return sum(np.sqrt(x).sum() for x in places)


def mirror_errors(case, values):
    """Of each path that Sionna found: in delay, in seconds, and the ratio of the gains."""
    setting = empty_room(case)
    paths, found = mirror_paths(setting), ~np.isnan(values[f"lengths {case}"])
    gains = paths.gains * amplitude(paths.lengths, LIGHT_SPEED / setting.carrier)
    delays = (paths.lengths - values[f"lengths {case}"]) / LIGHT_SPEED
    return delays[found], gains[found] / values[f"gains {case}"][found], found


def powers(kinds):
    return np.array([np.mean(abs(G) ** 2) for G in kinds.values()])


def built_in_powers(trial):
    """By kind of path, as `values["powers"][trial]`."""
    return powers(paths_by_kind(office(trial), stream(0, trial, "patches"))[0])
