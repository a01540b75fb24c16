"""A user's own world: a function of the built-in room that returns the true channel."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.errors import BadResult
from scenarios.room.geometry import Geometry


@dataclass(kw_only=True, eq=False)
class Room:
    """What the function is given. All are copies, which it may change."""

    geometry: Geometry  # the true places
    v: np.ndarray  # (V,) the true scene
    G: np.ndarray  # (K, M, U) the built-in room's channel


Alter = Callable[[Room, np.random.Generator], object]


def altered(
    drawn: TrueChannel, v: np.ndarray, alter: Alter, rng: np.random.Generator
) -> TrueChannel:
    assert drawn.geometry is not None
    returned = alter(Room(geometry=deepcopy(drawn.geometry), v=v.copy(), G=drawn.G.copy()), rng)
    G = np.asarray(returned)
    expected = f"Expected the channel, of shape {drawn.G.shape}: subcarriers by antennas by users"
    if G.dtype.kind not in "iufc":
        raise BadResult(f"The world returned {type(returned).__name__}. {expected}")
    if G.shape != drawn.G.shape:
        raise BadResult(f"The world returned shape {G.shape}. {expected}")
    if not np.isfinite(G).all():
        raise BadResult("The world's channel holds NaN or infinite values")
    return drawn._replace(G=G.astype(complex))
