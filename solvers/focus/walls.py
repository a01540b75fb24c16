"""Whether the room has walls, and roughly where, from the paths that bounce off one."""

import numpy as np

from solvers.focus import tuning
from solvers.focus.links import LinkArrays, energy
from solvers.focus.specular import PathColumns, PathFit, RoomPose, rays_from

SHIFTS_M = np.arange(-8, 9) / 10  # from a stated plane, at which a wall is looked for
UNSHIFTED = len(SHIFTS_M) // 2
FLOOR = (0, 2)  # the low end of z
MAX_ABSORBED_SHARE = 0.9  # of a reflection that the direct path's fit is taken to have removed
MIN_SIGNAL_SHARE = 0.1  # of the residual that counts as signal, whatever the noise is said to be


def find_walls(
    links: LinkArrays,
    y: np.ndarray,
    pose: RoomPose,
    direct: PathColumns,
    fit: PathFit,
    noise: float,
) -> RoomPose:
    """Return `pose` with the walls that reflect, each moved to where it reflects most.

    `fit` is that of the `direct` paths alone, and `noise` the known variance of an entry of y.
    """
    amplitudes = _reflection_amplitudes(links, y, pose, direct, fit, noise)
    shares = amplitudes.mean(0) ** 2
    at_stated_plane = shares[..., UNSHIFTED]
    if np.median(at_stated_plane) < tuning.MIN_WALL_SHARE_IN_CLOSED_ROOM:
        on_most_links = np.median(amplitudes[..., UNSHIFTED], axis=0) ** 2
        return pose._replace(reflecting=on_most_links > tuning.MIN_WALL_SHARE_IN_OPEN_ROOM)

    needed = np.maximum(
        tuning.MIN_SHARE_RATIO_TO_MOVE_WALL * at_stated_plane, tuning.MIN_WALL_SHARE_IN_CLOSED_ROOM
    )
    shifts = np.where(shares.max(2) > needed, SHIFTS_M[shares.argmax(2)], 0)
    shifts[FLOOR] = min(shifts[FLOOR], 0)  # a table top would pass for a higher floor
    return pose._replace(walls=pose.walls + shifts, reflecting=np.ones((2, 3), bool))


def _reflection_amplitudes(
    links: LinkArrays,
    y: np.ndarray,
    pose: RoomPose,
    direct: PathColumns,
    fit: PathFit,
    noise: float,
) -> np.ndarray:
    """Return [link, end, axis, shift]: the root of each plane's share of the fit's residual."""
    users = pose.users
    planes = pose.walls[..., None] + SHIFTS_M
    sources = np.tile(users[:, None, None, None], (1, *planes.shape, 1))
    for axis in range(3):
        sources[:, :, axis, :, axis] = 2 * planes[:, axis] - users[:, axis, None, None]
    sources = sources.reshape(len(users), -1, 3)
    reflections = rays_from(links, sources, pose.clocks, bounces=1).columns

    entries = np.maximum(links.entries, 1)[..., None]
    overlap = abs(direct.gram(reflections)[:, :, 0]) ** 2
    column_energy = entries - MAX_ABSORBED_SHARE * overlap / entries
    matched = abs(reflections.match(fit.residual)) ** 2 / column_energy
    found = np.maximum(matched - fit.noise[..., None], 0)  # any column finds one entry's noise

    residual = energy(fit.residual)
    signal = np.maximum(residual - noise * links.entries, MIN_SIGNAL_SHARE * residual)
    signal = signal + tuning.DIRECT_PATH_ERROR_SHARE * energy(y) + 1e-30
    return np.sqrt(found / signal[..., None])[links.entries > 0].reshape(-1, *planes.shape)
