"""Whether the echoes bear the image out. Any channel at all gives some picture."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry, distances
from solvers.focus.autofocus import Focus
from solvers.focus.imager import learn_image
from solvers.focus.learning import Learning
from solvers.focus.links import members, width
from solvers.focus.model import without_strong_paths
from sweep.imaging.doubts import CAUSES, CONJUGATED, NO_REFIT, Doubt
from sweep.imaging.noise import noise_level, smoothness
from sweep.imaging.path_checks import heard, is_boxlike

FAINTEST = 1e-4  # of the channel's power: echoes below this pass for errors in the strong paths
MOST_UNEXPLAINED, MOST_REVERBERATION = 0.2, 0.4  # shares of the echoes' power
MOST_UNUSED = 0.25  # share of the measured entries
LEAST_AGREEMENT, GOOD_AGREEMENT = 0.45, 0.6
HALF_ITERATIONS = 6
BY_A_WALL = 0.5  # metres
CROWDED, MOSTLY = 0.35, 0.6  # shares of the occupied voxels that are by a wall


class Echoes(NamedTuple):
    """The channel that is imaged, and what its strong paths leave of it."""

    geometry: Geometry
    G: np.ndarray
    measured: np.ndarray
    focus: Focus
    left: np.ndarray  # (K, M, U), and 0 where an entry is not used
    used: int  # entries

    @classmethod
    def of(cls, geometry: Geometry, G: np.ndarray, measured: np.ndarray, focus: Focus) -> "Echoes":
        return cls(
            geometry, G, measured, focus, *without_strong_paths(geometry, G, measured, focus)
        )

    @property
    def are_faint(self) -> bool:
        return bool(np.linalg.norm(self.left) ** 2 <= FAINTEST * np.linalg.norm(self.G) ** 2)

    @property
    def causes(self) -> str:
        if not self.focus.refitted:
            return f"{CAUSES} {NO_REFIT}"
        if self.focus.placing.closed:
            return "The room may be empty, or not be a box."
        return CAUSES


def check_background(G: np.ndarray, change: np.ndarray | None) -> Iterator[Doubt]:
    if change is not None and np.linalg.norm(change) > np.linalg.norm(G):
        yield Doubt(
            "Subtracting background makes G stronger. Both must be measured with the same scale, "
            "clocks and phases. If they were not, or if G is already the difference, leave "
            "background out."
        )


def check_echoes(echoes: Echoes) -> Iterator[Doubt]:
    geometry, users = echoes.geometry, echoes.geometry.user_positions
    if (unused := 1 - echoes.used / echoes.measured.sum()) > MOST_UNUSED:
        yield Doubt(
            f"{unused:.0%} of the measured entries are not used, since a link needs the same "
            "subcarriers on all its antennas. Interpolate scattered gaps.",
            False,
        )
    middle = np.broadcast_to(geometry.room / 2, users.shape)
    for own in () if echoes.are_faint else members(geometry):
        # Across so wide an array, the antennas' patterns shape a direct path.
        if width(geometry, own) > np.median(distances(geometry.antenna_positions[own], users)) / 2:
            direct, scattered = (smoothness(geometry, echoes.left, own, x) for x in (users, middle))
            if direct > max(scattered, 0.5):
                yield Doubt(
                    "What the direct paths leave behind still comes from the users, and would be "
                    "drawn as an object. The antennas' patterns or gains vary across the array. "
                    "Measure the channel without the objects, and save it as `background`."
                )
                return


def _is_noise(echoes: Echoes) -> bool:
    used = echoes.left != 0
    noise = noise_level(echoes.geometry, echoes.left, used)
    return bool(noise > 0.8 * np.mean(abs(echoes.left[used]) ** 2))


def check_empty(echoes: Echoes, has_background: bool) -> Doubt:
    """For a channel in which no echo stands out."""
    if has_background:
        return Doubt("G differs from background by no echo, so the image is empty.", False)
    if echoes.focus.refitted or echoes.are_faint:
        paths = "direct paths" + " and the walls" * bool(echoes.focus.placing.reflecting.any())
        return Doubt(f"No echo stands out beside the {paths}, so the image is empty.", False)
    like = ", which looks like noise" * _is_noise(echoes)
    return Doubt(f"The geometry explains nothing in G{like}. {echoes.causes}")


def agreement(echoes: Echoes, after_each: Callable[[], None] = lambda: None) -> float | None:
    """The correlation of two images, each from half of the APs; with one AP, of the users."""
    geometry, G, measured, focus, *_ = echoes
    links = heard(geometry, measured)
    if links.sum() == 1:
        return None
    by_ap, by_user = (np.cumsum(links.any(axis)) % 2 for axis in (1, 0))
    side = by_ap[geometry.ap, None] if links.any(1).sum() > 1 else by_user
    images = []
    for own in (measured & (side == half) for half in (0, 1)):
        if not echoes.left[own].any():
            return 0.0
        half = learn_image(geometry, G * own, own, focus, HALF_ITERATIONS, lambda _: after_each())
        images.append(half.amplitude)
    return float(np.corrcoef(np.array(images))[0, 1]) if np.ptp(images, axis=1).all() else None


def _share_by_a_wall(echoes: Echoes, v: np.ndarray) -> float:
    """The floor does not count, since furniture stands on it."""
    centres, (low, high) = echoes.geometry.voxel_centres[v > 0.5], echoes.focus.placing.walls
    depth = np.hstack([(centres - low)[:, :2], high - centres]).min(1)
    return float(np.sum(depth < min(BY_A_WALL, (high - low).min() / 5)) / max(len(centres), 1))


def _leaves_much(echoes: Echoes, learning: Learning) -> bool:
    """Whether the image takes too much of the echoes for noise, or for reverberation."""
    if learning.model.reverberation > MOST_REVERBERATION:
        return True
    used = echoes.left != 0
    unexplained = np.mean(abs(echoes.G - learning.model.channel(1e6).G)[used] ** 2)
    power, noise = (
        np.mean(abs(echoes.left[used]) ** 2),
        noise_level(echoes.geometry, echoes.left, used),
    )
    return bool(unexplained > max(1.5 * noise, noise + MOST_UNEXPLAINED * (power - noise)))


def check_model(
    echoes: Echoes, learning: Learning, agreed: float | None, has_background: bool
) -> Iterator[Doubt]:
    """Echoes that the model does not cover spoil the image, or leave it empty."""
    focus, empty = echoes.focus, not learning.v.any()
    poor = empty or (agreed is not None and agreed < GOOD_AGREEMENT)
    if poor and _is_noise(echoes):
        return
    if poor and not focus.refitted:  # no direct path could show this
        other = agreement(echoes._replace(G=echoes.G.conj()))
        if other and other > max(GOOD_AGREEMENT, (agreed or 0) + 0.15):
            yield Doubt(CONJUGATED)
    if focus.placing.closed and not has_background and not is_boxlike(focus):
        yield Doubt(
            "Some strong paths are not those of six flat walls: the room may not be a box, or may "
            "hold a partition or large metal surfaces, whose reflections show as false objects. "
            "If you can, measure the empty room too, and save it as `background`.",
            poor or _share_by_a_wall(echoes, learning.v) > CROWDED,
        )
    elif not focus.placing.closed and _leaves_much(echoes, learning):
        yield Doubt(
            "The geometry does not explain the channel: no scatterers in the room give these "
            f"echoes. If objects outside the room echo, make it larger. {echoes.causes}"
        )


def check_image(echoes: Echoes, v: np.ndarray, agreed: float | None) -> Iterator[Doubt]:
    several = heard(echoes.geometry, echoes.measured).any(1).sum() > 1
    halves = f"Images from two halves of the {'APs' if several else 'users'}"
    if agreed is None:
        yield Doubt("There is no second view with which to check the image.", False)
    elif agreed < LEAST_AGREEMENT:
        yield Doubt(
            f"{halves} disagree (correlation {agreed:.2f}). Either the echoes are too weak or too "
            f"coarsely resolved, or the geometry does not explain the channel. {echoes.causes}"
        )
    elif agreed < GOOD_AGREEMENT:
        yield Doubt(f"{halves} agree only roughly ({agreed:.2f}): trust no detail.", False)
    if _share_by_a_wall(echoes, v) > MOSTLY and min(echoes.geometry.grid) > 4:
        yield Doubt(
            "Most echoes come from the room's boundary. They may be those of the walls, or of "
            "objects outside the room.",
            False,
        )
