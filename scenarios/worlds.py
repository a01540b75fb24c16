"""The channel models and their properties. Other code asks for a property, never for a model."""

from collections.abc import Callable
from typing import NamedTuple

from scenarios.parameter import Condition


class World(NamedTuple):
    """A channel model: what a value of the parameter `channels` stands for."""

    module: str  # in `scenarios.channels`; its function `propagate` draws a trial's channel
    geometry: bool = False  # antennas, users and voxels have positions, in metres
    truth: bool = True  # it has a true scene, against which an image is scored
    stored: bool = False  # scenes and positions come with the channels, and are not drawn
    traced: bool = False  # a ray tracer makes the channel
    altered: bool = False  # a user's function makes the true channel from the drawn one


GAUSSIAN = World("gaussian")
MATRICES = World("file")  # a file of H, A and B
ROOM = World("room", geometry=True)
OWN_WORLD = World("room", geometry=True, altered=True)
BUILT_IN_CHANNELS = {
    "gaussian": GAUSSIAN,
    "room": ROOM,
    "sionna": World("traced", geometry=True, traced=True),
}

# A user's file or folder is named by a content id: one of these prefixes, a colon and a hash.
FILE_ID = "sha256"
FRAMES_ID = "frames-sha256"  # a folder of channels with their true scenes
CHANNELS_ID = "channels-sha256"  # one without
_WORLD_BY_PREFIX = {
    FILE_ID: MATRICES,
    FRAMES_ID: World("stored", geometry=True, stored=True),
    CHANNELS_ID: World("stored", geometry=True, stored=True, truth=False),
}


def world_of(channels: str) -> World:
    """The model for a value of `channels`: a built-in name, a content id, or FILE.py:NAME."""
    prefix, colon, _ = channels.partition(":")
    if colon:
        return _WORLD_BY_PREFIX.get(prefix, OWN_WORLD)
    return BUILT_IN_CHANNELS.get(channels, MATRICES)


def _where(holds: Callable[[World], bool], text: str) -> Condition:
    return Condition("channels", lambda name: holds(world_of(name)), text)


WITH_GEOMETRY = _where(lambda world: world.geometry, "with channels=room")
WITHOUT_GEOMETRY = _where(lambda world: not world.geometry, "outside a room")
DRAWN = _where(lambda world: not world.stored, "without a set of stored channels")
DRAWN_ROOM = _where(lambda world: world.geometry and not world.stored, "with channels=room")
TRACED = _where(lambda world: world.traced, "with channels=sionna")
