"""What the autofocus leaves of a measured channel, for the baselines to image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED, phasor
from solvers.focus.autofocus import autofocus
from solvers.focus.imager import normalised
from solvers.focus.model import without_strong_paths
from solvers.ofdm.receiver import Channel


class Calibrated(NamedTuple):
    geometry: Geometry  # with the users at their refitted places
    echoes: Channel  # without the clocks, the antennas' gains, and the direct and mirror paths
    clearance: np.ndarray  # [v] from the nearest wall or ceiling that reflects, in metres


def calibrate(geometry: Geometry, measured: Channel) -> Calibrated:
    G, noise, scale = normalised(measured)
    everywhere = np.ones(G.shape, bool)
    focus = autofocus(geometry, G, everywhere, noise)
    placing, (left, _) = focus.placing, without_strong_paths(geometry, G, everywhere, focus)
    baseband = (geometry.frequencies - geometry.frequencies.mean()) / LIGHT_SPEED
    left *= scale * phasor(-baseband[:, None, None] * placing.clocks[geometry.ap])

    inwards = (geometry.voxel_centres[:, None] - placing.walls) * [[1], [-1]]
    counted = placing.reflecting.copy()
    counted[0, 2] = False  # furniture stands on the floor
    return Calibrated(
        replace(geometry, user_positions=placing.users),
        Channel(left, measured.variance),
        inwards[:, counted].min(1, initial=np.inf),
    )
