"""What every kind of channel gives a frame."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scenarios.observation import Knowledge
from scenarios.room.geometry import Geometry
from scenarios.room.truth import Shapes
from scenarios.scenario import Scenario


class TrueChannel(NamedTuple):
    """One trial's channel, and what a receiver may be told of it.

    Each module of this package returns one from `propagate(scenario, seed, trial, inputs, v)`,
    where `inputs` holds the user's files and `v` the scene's coefficients. Those with a room also
    have `propagate_walk`, which yields one for each snapshot.
    """

    G: np.ndarray  # (K, M, U) the true channel through the scene
    seen: np.ndarray | None  # (V,) occupied voxels that have an unblocked path on some link
    direct_power: float  # the mean power gain from one user to one antenna, before blockage
    voxel_power: float  # likewise, by way of one voxel of coefficient 1
    known: Knowledge  # what the receiver is told
    exact: Callable[[], Knowledge]  # the truth; it is costly in a room, and only `genie` asks
    geometry: Geometry | None = None  # the true places, if there are any and they are known
    source: Scenario | None = None  # of a stored channel: what it was exported from, if known
    shapes: Shapes | None = None  # of a stored channel: its true furniture, if known
