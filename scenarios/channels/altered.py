"""A user's own world: a function of the built-in room that returns the true channel."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.returned import checked_array
from scenarios.room.geometry import Geometry


@dataclass(kw_only=True, eq=False)
class Room:
    """What the user's function is given. All are copies, which it may change."""

    geometry: Geometry  # the true places
    v: np.ndarray  # (V,) the true scene
    G: np.ndarray  # (K, M, U) the built-in room's channel


Alter = Callable[[Room, np.random.Generator], object]


def altered(
    drawn: TrueChannel, v: np.ndarray, alter: Alter, rng: np.random.Generator
) -> TrueChannel:
    """Replace the built-in room's channel by the one that the user's function returns."""
    assert drawn.geometry is not None
    room = Room(geometry=deepcopy(drawn.geometry), v=v.copy(), G=drawn.G.copy())
    G = checked_array(
        alter(room, rng),
        source="world",
        content="channel",
        shape=drawn.G.shape,
        axes="subcarriers by antennas by users",
    )
    return drawn._replace(G=G)
