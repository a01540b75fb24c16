"""What a kind of channel gives a frame."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scenarios.inputs import Inputs
from scenarios.observation import Knowledge
from scenarios.room.geometry import Geometry
from scenarios.scenario import Scenario


class TrueChannel(NamedTuple):
    G: np.ndarray  # (K, M, U) the true channel through the scene
    seen: np.ndarray | None  # (V,) occupied voxels that have an unblocked path on some link
    direct_power: float  # mean, from one user at one antenna, before blockage
    voxel_power: float  # likewise, by way of one voxel of coefficient 1
    known: Knowledge  # what the receiver is told
    exact: Callable[[], Knowledge]  # the truth; in a room it is dear, and only the genie asks
    geometry: Geometry | None = None  # the true one, if it has one and that is known


# From the scenario, the seed, the trial, users' files and the scene's coefficients.
Propagate = Callable[[Scenario, int, int, Inputs, Any], TrueChannel]
