"""The kinds of channel, and what each has. Other code asks for that, and never for the kind."""

from collections.abc import Callable
from typing import NamedTuple

from scenarios.parameter import Condition


class World(NamedTuple):
    module: str  # in `scenarios.channels`; its function `propagate` draws a trial's channel
    geometry: bool = False  # antennas, users and voxels have places, in metres
    truth: bool = True  # it has a true scene, against which an image is scored
    stored: bool = False  # scenes and places come with the channels, and are not drawn
    traced: bool = False  # a ray tracer makes the channel
    altered: bool = False  # a user's function makes the true channel from the drawn one


GAUSSIAN, MATRICES, ROOM = World("gaussian"), World("file"), World("room", geometry=True)
BUILT_IN_CHANNELS = {
    "gaussian": GAUSSIAN,
    "room": ROOM,
    "sionna": World("traced", geometry=True, traced=True),
}
# By how a content id begins: of a file, and of a folder with and without true scenes.
FILE_ID, FRAMES_ID, CHANNELS_ID = "sha256", "frames-sha256", "channels-sha256"
_BY_ID = {
    FILE_ID: MATRICES,
    FRAMES_ID: World("stored", geometry=True, stored=True),
    CHANNELS_ID: World("stored", geometry=True, stored=True, truth=False),
}
_OWN = ROOM._replace(altered=True)


def world_of(channels: str) -> World:
    """From a value of the parameter `channels`: a name, a content id, or FILE.py:NAME."""
    start, colon, _ = channels.partition(":")
    return _BY_ID.get(start, _OWN) if colon else BUILT_IN_CHANNELS.get(channels, MATRICES)


def _where(holds: Callable[[World], bool], text: str) -> Condition:
    return Condition("channels", lambda name: holds(world_of(name)), text)


WITH_GEOMETRY = _where(lambda world: world.geometry, "with channels=room")
WITHOUT_GEOMETRY = _where(lambda world: not world.geometry, "outside a room")
DRAWN = _where(lambda world: not world.stored, "without a set of stored channels")
DRAWN_ROOM = _where(lambda world: world.geometry and not world.stored, "with channels=room")
