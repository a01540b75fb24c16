"""Whether the echoes bear the image out. Any channel at all gives some picture."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry, distances
from solvers.focus.autofocus import Calibration
from solvers.focus.imager import learn_image
from solvers.focus.learning import SparseLearning
from solvers.focus.links import aperture
from solvers.focus.model import without_strong_paths
from solvers.ofdm.dictionary import antennas_by_ap
from sweep.imaging.findings import CAUSES, CONJUGATED, NO_REFIT, Finding
from sweep.imaging.noise import noise_level, smoothness
from sweep.imaging.path_checks import is_boxlike, measured_links

MIN_ECHO_SHARE = 1e-4  # of the channel's power; fainter echoes pass for errors in the strong paths
MAX_UNUSED_SHARE = 0.25  # of the measured entries
MAX_SMOOTHNESS = 0.5  # of the echoes along the users' wavefronts, for an array that is wide
# Shares of the echoes' power.
MAX_NOISE_SHARE = 0.8  # above which they are only noise
MAX_UNEXPLAINED_SHARE = 0.2
MAX_REVERBERATION_SHARE = 0.4
NOISE_MARGIN = 1.5  # factor on the noise's estimate, for its own error
# Correlations of the images from two halves of the links.
MIN_AGREEMENT = 0.45
GOOD_AGREEMENT = 0.6
MIN_AGREEMENT_GAIN = 0.15  # by which the conjugate must agree better, to be the right convention
HALF_IMAGE_ITERATIONS = 6
NEAR_WALL_M = 0.5  # but at most a fifth of the room
# Shares of the occupied voxels that are near a wall.
MAX_NEAR_WALL_SHARE = 0.6
MAX_NEAR_WALL_SHARE_IF_NO_BOX = 0.35
MAX_SIDE_OF_FLAT_GRID = 4  # voxels; in such a grid every voxel is near a wall


class Echoes(NamedTuple):
    """The channel that is imaged, and what its strong paths leave of it."""

    geometry: Geometry
    G: np.ndarray
    measured: np.ndarray
    calibration: Calibration
    residual: np.ndarray  # (K, M, U), and 0 where an entry is not used
    used_entries: int

    @classmethod
    def of(
        cls, geometry: Geometry, G: np.ndarray, measured: np.ndarray, calibration: Calibration
    ) -> "Echoes":
        residual, used_entries = without_strong_paths(geometry, G, measured, calibration)
        return cls(geometry, G, measured, calibration, residual, used_entries)

    @property
    def are_faint(self) -> bool:
        energy = np.linalg.norm(self.residual) ** 2
        return bool(energy <= MIN_ECHO_SHARE * np.linalg.norm(self.G) ** 2)

    @property
    def power(self) -> float:
        """That of a used entry of the residual."""
        return float(np.mean(abs(self.residual[self.residual != 0]) ** 2))

    @property
    def noise(self) -> float:
        """The part of `power` that is noise."""
        return noise_level(self.geometry, self.residual, self.residual != 0)

    @property
    def are_noise(self) -> bool:
        return self.noise > MAX_NOISE_SHARE * self.power

    @property
    def causes(self) -> str:
        """The advice for a channel that the model does not explain."""
        if not self.calibration.refitted:
            return f"{CAUSES} {NO_REFIT}"
        if self.calibration.pose.closed:
            return "The room may be empty, or not be a box."
        return CAUSES


def check_background(G: np.ndarray, change: np.ndarray | None) -> Iterator[Finding]:
    """Check that the background, which leaves `change` of G, belongs to that channel."""
    if change is not None and np.linalg.norm(change) > np.linalg.norm(G):
        yield Finding(
            "Subtracting background makes G stronger. Both must be measured with the same scale, "
            "clocks and phases. If they were not, or if G is already the difference, leave "
            "background out."
        )


def check_echoes(echoes: Echoes) -> Iterator[Finding]:
    """Check that most entries are used, and that the direct paths are gone from them."""
    unused = 1 - echoes.used_entries / echoes.measured.sum()
    if unused > MAX_UNUSED_SHARE:
        yield Finding(
            f"{unused:.0%} of the measured entries are not used, since a link needs the same "
            "subcarriers on all its antennas. Interpolate scattered gaps.",
            fatal=False,
        )
    if echoes.are_faint:
        return
    if any(_keeps_direct_paths(echoes, antennas) for antennas in antennas_by_ap(echoes.geometry)):
        yield Finding(
            "What the direct paths leave behind still comes from the users, and would be "
            "drawn as an object. The antennas' patterns or gains vary across the array. "
            "Measure the channel without the objects, and save it as `background`."
        )


def _keeps_direct_paths(echoes: Echoes, antennas: np.ndarray) -> bool:
    """Tell whether an array is so wide that its antennas' patterns shape the direct paths."""
    geometry = echoes.geometry
    users = geometry.user_positions
    distance = np.median(distances(geometry.antenna_positions[antennas], users))
    if aperture(geometry, antennas) <= distance / 2:
        return False
    middle = np.broadcast_to(geometry.room / 2, users.shape)
    from_users = smoothness(geometry, echoes.residual, antennas, users)
    from_middle = smoothness(geometry, echoes.residual, antennas, middle)
    return from_users > max(from_middle, MAX_SMOOTHNESS)


def explain_empty_image(echoes: Echoes, has_background: bool) -> Finding:
    """Say why no echo stands out."""
    if has_background:
        return Finding("G differs from background by no echo, so the image is empty.", fatal=False)
    if echoes.calibration.refitted or echoes.are_faint:
        has_walls = echoes.calibration.pose.reflecting.any()
        paths = "direct paths and the walls" if has_walls else "direct paths"
        text = f"No echo stands out beside the {paths}, so the image is empty."
        return Finding(text, fatal=False)
    remark = ", which looks like noise" if echoes.are_noise else ""
    return Finding(f"The geometry explains nothing in G{remark}. {echoes.causes}")


def agreement(echoes: Echoes, after_each: Callable[[], None] = lambda: None) -> float | None:
    """Correlate two images, each from half of the APs or, with one AP, from half of the users."""
    geometry = echoes.geometry
    links = measured_links(geometry, echoes.measured)
    if links.sum() == 1:
        return None
    if links.any(1).sum() > 1:
        half_of_entry = (np.cumsum(links.any(1)) % 2)[geometry.ap, None]
    else:
        half_of_entry = np.cumsum(links.any(0)) % 2
    images = []
    for half in (0, 1):
        entries = echoes.measured & (half_of_entry == half)
        if not echoes.residual[entries].any():
            return 0.0
        learning = learn_image(
            geometry,
            echoes.G * entries,
            entries,
            echoes.calibration,
            iterations=HALF_IMAGE_ITERATIONS,
            after_each=lambda _: after_each(),
        )
        images.append(learning.amplitude)
    if not np.ptp(images, axis=1).all():
        return None
    return float(np.corrcoef(np.array(images))[0, 1])


def _share_near_a_wall(echoes: Echoes, v: np.ndarray) -> float:
    """Return that of the occupied voxels. The floor does not count: furniture stands on it."""
    centres = echoes.geometry.voxel_centres[v > 0.5]
    low, high = echoes.calibration.pose.walls
    depth = np.hstack([(centres - low)[:, :2], high - centres]).min(1)
    is_near = depth < min(NEAR_WALL_M, (high - low).min() / 5)
    return float(is_near.sum() / max(len(centres), 1))


def _leaves_much_unexplained(echoes: Echoes, learning: SparseLearning) -> bool:
    """Tell whether the image takes too much of the echoes for noise, or for reverberation."""
    if learning.model.reverberation > MAX_REVERBERATION_SHARE:
        return True
    modelled = learning.model.channel(noise=1e6).G  # with so much noise, only the model is left
    unexplained = np.mean(abs(echoes.G - modelled)[echoes.residual != 0] ** 2)
    noise = echoes.noise
    allowed = max(NOISE_MARGIN * noise, noise + MAX_UNEXPLAINED_SHARE * (echoes.power - noise))
    return bool(unexplained > allowed)


def check_model(
    echoes: Echoes, learning: SparseLearning, agreed: float | None, has_background: bool
) -> Iterator[Finding]:
    """Look for echoes that the model does not cover. They spoil the image, or leave it empty."""
    calibration = echoes.calibration
    is_poor = not learning.v.any() or (agreed is not None and agreed < GOOD_AGREEMENT)
    if is_poor and echoes.are_noise:
        return
    if is_poor and not calibration.refitted:  # no direct path could show the sign convention
        if_conjugated = agreement(echoes._replace(G=echoes.G.conj())) or 0
        if if_conjugated > max(GOOD_AGREEMENT, (agreed or 0) + MIN_AGREEMENT_GAIN):
            yield Finding(CONJUGATED)
    if calibration.pose.closed and not has_background and not is_boxlike(calibration):
        yield Finding(
            "Some strong paths are not those of six flat walls: the room may not be a box, or may "
            "hold a partition or large metal surfaces, whose reflections show as false objects. "
            "If you can, measure the empty room too, and save it as `background`.",
            fatal=is_poor or _share_near_a_wall(echoes, learning.v) > MAX_NEAR_WALL_SHARE_IF_NO_BOX,
        )
    elif not calibration.pose.closed and _leaves_much_unexplained(echoes, learning):
        yield Finding(
            "The geometry does not explain the channel: no scatterers in the room give these "
            f"echoes. If objects outside the room echo, make it larger. {echoes.causes}"
        )


def check_image(echoes: Echoes, v: np.ndarray, agreed: float | None) -> Iterator[Finding]:
    """Check that the two halves of the links agree, and that the image is not of the walls."""
    aps = measured_links(echoes.geometry, echoes.measured).any(1).sum()
    halves = f"Images from two halves of the {'APs' if aps > 1 else 'users'}"
    if agreed is None:
        yield Finding("There is no second view with which to check the image.", fatal=False)
    elif agreed < MIN_AGREEMENT:
        yield Finding(
            f"{halves} disagree (correlation {agreed:.2f}). Either the echoes are too weak or too "
            f"coarsely resolved, or the geometry does not explain the channel. {echoes.causes}"
        )
    elif agreed < GOOD_AGREEMENT:
        yield Finding(f"{halves} agree only roughly ({agreed:.2f}): trust no detail.", fatal=False)
    is_flat = min(echoes.geometry.grid) <= MAX_SIDE_OF_FLAT_GRID
    if not is_flat and _share_near_a_wall(echoes, v) > MAX_NEAR_WALL_SHARE:
        yield Finding(
            "Most echoes come from the room's boundary. They may be those of the walls, or of "
            "objects outside the room.",
            fatal=False,
        )
