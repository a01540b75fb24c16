"""The kinds of channel, and what each has. Other code asks for that, and never for the kind."""

from typing import NamedTuple

from scenarios.parameter import Condition


class World(NamedTuple):
    module: str  # in `scenarios.channels`; its function `propagate` draws a trial's channel
    geometry: bool = False  # antennas, users and voxels have places, in metres


GAUSSIAN, MATRICES, ROOM = World("gaussian"), World("file"), World("room", geometry=True)
BUILT_IN_CHANNELS = {"gaussian": GAUSSIAN, "room": ROOM}


def world_of(channels: str) -> World:
    """From a value of the parameter `channels`."""
    return BUILT_IN_CHANNELS.get(channels, MATRICES)


WITH_GEOMETRY = Condition("channels", lambda name: world_of(name).geometry, "with channels=room")
WITHOUT_GEOMETRY = Condition("channels", lambda name: not world_of(name).geometry, "outside a room")
