"""What the autofocus leaves of a measured channel, for the baselines to image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED, phasor
from solvers.focus.autofocus import autofocus
from solvers.focus.imager import normalised
from solvers.focus.model import without_strong_paths
from solvers.focus.walls import FLOOR
from solvers.ofdm.receiver import Channel


class Calibrated(NamedTuple):
    geometry: Geometry  # with the users at their refitted places
    echoes: Channel  # without the clocks, the antennas' gains, and the direct and specular paths
    clearance: np.ndarray  # [v] from the nearest wall or ceiling that reflects, in metres


def calibrate(geometry: Geometry, measured: Channel) -> Calibrated:
    """Run the autofocus of `turbo-focus`, and subtract the strong paths that it fits."""
    G, noise, scale = normalised(measured)
    everywhere = np.ones(G.shape, bool)
    calibration = autofocus(geometry, G, everywhere, noise)
    pose = calibration.pose
    echoes, _ = without_strong_paths(geometry, G, everywhere, calibration)
    baseband = (geometry.frequencies - geometry.frequencies.mean()) / LIGHT_SPEED
    echoes *= scale * phasor(-baseband[:, None, None] * pose.clocks[geometry.ap])

    inwards = np.array([[1], [-1]])
    from_walls = (geometry.voxel_centres[:, None] - pose.walls) * inwards
    counted = pose.reflecting.copy()
    counted[FLOOR] = False  # furniture stands on it
    return Calibrated(
        geometry=replace(geometry, user_positions=pose.users),
        echoes=Channel(echoes, measured.variance),
        clearance=from_walls[:, counted].min(1, initial=np.inf),
    )
