"""What the autofocus leaves of a measured channel, for the baselines to image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED, phasor
from solvers.focus.autofocus import autofocus
from solvers.focus.model import subbands
from solvers.ofdm.receiver import Channel


class Calibrated(NamedTuple):
    geometry: Geometry  # with the users at their refitted places
    echoes: Channel  # without the clocks, the antennas' gains, and the direct and mirror paths
    clearance: np.ndarray  # [v] from the nearest wall or ceiling that reflects, in metres


def calibrate(geometry: Geometry, measured: Channel) -> Calibrated:
    scale = float(abs(measured.G).max()) or 1.0
    G, everywhere = measured.G / scale, np.ones(measured.G.shape, bool)
    focus = autofocus(geometry, G, everywhere, float(np.mean(measured.variance)) / scale**2)
    placing, left = focus.placing, np.zeros_like(G)
    for band in subbands(geometry, G, everywhere, focus):
        band.links.join(band.fit.residual, left)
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
