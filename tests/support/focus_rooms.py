"""Small rooms for the tests of `solvers.focus`."""

from dataclasses import replace
from functools import cache

import numpy as np

import sweep
from scenarios.frame import make_frame
from scenarios.randomness import complex_normal
from scenarios.room.geometry import distances
from scenarios.room.paths import path_gain
from solvers.focus.autofocus import autofocus

SEED = 41
OPEN = {"walls": "none", "floors": "none", "wall_scattering": 0.0}
EXACT = {"clock_error_ns": 0.0, "position_error_m": 0.0, "wall_error_m": 0.0}
EXACT |= {"antenna_phase_error_deg": 0.0, "antenna_gain_error_db": 0.0}


@cache
def office(trial=0, **changes):
    """The preset with larger voxels, half the subcarriers and a shorter frame."""
    small = next(sweep.frames("office", grid="10x8x6", subcarriers=24, slots=40)).scenario
    return make_frame(replace(small, **changes), SEED, trial)


def noise_like(G, seed=0):
    return complex_normal(np.random.default_rng(seed), *G.shape)


def focused(geometry, G):
    """The arguments of `learn_image` and of `EchoModel`."""
    G, measured = G / abs(G).max(), np.ones(G.shape, bool)
    return geometry, G, measured, autofocus(geometry, G, measured)


def echo(geometry, place):
    """(K, M, U) of a point that scatters alike in all directions."""
    place = np.array([place], float)
    back = distances(geometry.antenna_positions, place)
    out = distances(place, geometry.user_positions)
    return path_gain(back + out, geometry.wavelengths[:, None, None]) * (back + out) / (back * out)
