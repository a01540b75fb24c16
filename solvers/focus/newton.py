"""A Gauss–Newton step on all that places the strong paths, with their gains projected out.

A link depends on twelve unknowns, in this order: its user's position (3), the low walls (3), the
high walls (3), its clock offset, and the two slopes of its antennas' phase errors, which look like
a rotation of the array. Axes are those of `solvers.focus.specular`.
"""

from typing import NamedTuple

import numpy as np

from solvers.focus import tuning
from solvers.focus.links import LinkArrays
from solvers.focus.specular import PathFit, Rays, RoomPose

POSITION_UNKNOWNS = 9  # of the user and the walls
CLOCK = 9  # the index of the clock offset
PHASE_SLOPES = (10, 11)
LINK_UNKNOWNS = 12
MIN_PHASE_STD = 1e-3  # radians; the least prior deviation of the slopes of phase


class Linearised(NamedTuple):
    """Each link's log-likelihood, to second order in its own unknowns."""

    curvature: np.ndarray  # [a, u, unknown, unknown]
    gradient: np.ndarray  # [a, u, unknown]


def derivatives(
    links: LinkArrays, rays: Rays, indices: np.ndarray, gains: np.ndarray, model: np.ndarray
) -> np.ndarray:
    """Return the derivatives [a, u, unknown, k, r] of `model`, the channel of the fitted paths.

    `indices` [p, 3] are the paths' image indices, and `gains` [a, u, p] their fitted gains.
    """
    delay, steering, _ = rays.columns
    A, U, R, P = steering.shape
    odd = indices % 2
    # [mover, axis, p]: how an image source moves with its user, a low wall and a high wall
    moves = np.stack([1 - 2 * odd, odd - indices, indices + odd]).swapaxes(1, 2).astype(np.float32)
    towards = rays.towards.swapaxes(2, 3)

    # Each position, and the clock, lengthens a path.
    lengthening = (moves * towards[:, :, None]).reshape(A, U, POSITION_UNKNOWNS, 1, P)
    lengthening = np.concatenate([lengthening, np.ones((A, U, 1, 1, P))], 2, dtype=np.float32)
    weighted = delay * (-2j * np.pi * gains).astype(np.complex64)[:, :, None]
    by_length = weighted * links.baseband.astype(np.float32)[:, None]
    slopes = by_length @ (steering[:, :, None] * lengthening).reshape(A, U, -1, P).swapaxes(2, 3)

    # Each position also changes the direction from which it arrives.
    offsets = links.offsets.swapaxes(1, 2)[:, None, :, :, None]
    turn = rays.along[:, :, None] * towards[:, :, :, None] - offsets
    turn = (turn / (rays.lengths[:, :, None, None] * links.wavelength)).astype(np.float32)
    turned = (steering[:, :, None] * turn)[:, :, None] * moves[:, :, None]
    slopes[..., : POSITION_UNKNOWNS * R] += weighted @ turned.reshape(A, U, -1, P).swapaxes(2, 3)

    by_pose = slopes.reshape(A, U, -1, POSITION_UNKNOWNS + 1, R).swapaxes(2, 3)
    by_phase_slope = 1j * model[:, :, None] * links.across[:, None, :, None]
    return np.ascontiguousarray(np.concatenate([by_pose, by_phase_slope], 2))


def linearise(
    links: LinkArrays, rays: Rays, indices: np.ndarray, fit: PathFit, model: np.ndarray
) -> Linearised:
    """Expand the log-likelihood about a fit, less what a change of the paths' gains can absorb."""
    slopes = derivatives(links, rays, indices, fit.gains, model)
    A, U = slopes.shape[:2]
    on_paths = rays.columns.match(slopes)
    absorbed = (on_paths.conj() @ np.linalg.solve(fit.normal, on_paths.swapaxes(2, 3))).real
    real_slopes = slopes.reshape(A, U, LINK_UNKNOWNS, -1).view(np.float32)
    real_residual = fit.residual.reshape(A, U, -1, 1).view(np.float32).reshape(A, U, -1, 1)
    weight = (2 / tuning.CLUTTER_FACTOR / fit.noise)[..., None, None]
    return Linearised(
        curvature=weight * (real_slopes @ real_slopes.swapaxes(2, 3) - absorbed),
        gradient=(weight * (real_slopes @ real_residual))[..., 0],
    )


def step(
    links: LinkArrays,
    linearised: Linearised,
    *,
    pose: RoomPose,
    prior_pose: RoomPose,
    phases: np.ndarray,
    shared_clocks: bool,
) -> tuple[RoomPose, np.ndarray]:
    """Return the next pose, and the change of the antennas' phase errors, `phases` [a, r].

    With `shared_clocks`, a link's offset is the sum of its user's and its AP's.
    """
    A, U = links.entries.shape
    aps = len(pose.clocks)
    # All unknowns in one vector: users, walls, the arrays' slopes of phase, and clocks.
    first_wall = 3 * U
    first_slope = first_wall + 6
    first_clock = first_slope + 2 * A
    count = first_clock + (U + aps if shared_clocks else U * aps)

    a, u = np.indices((A, U))[..., None]
    clocks = [u, U + links.ap[a]] if shared_clocks else [links.ap[a] * U + u]
    in_vector = np.concatenate(
        [
            3 * u + np.arange(3),
            np.broadcast_to(first_wall + np.arange(6), (A, U, 6)),
            first_slope + 2 * a + np.arange(2),
            *(first_clock + clock for clock in clocks),
        ],
        axis=2,
    )
    in_link = np.array([*range(POSITION_UNKNOWNS), *PHASE_SLOPES, *(CLOCK for _ in clocks)])

    prior_stds = (
        tuning.USER_PRIOR_STD_M,
        tuning.WALL_PRIOR_STD_M,
        max(phases[links.present].std(), MIN_PHASE_STD),
        tuning.CLOCK_PRIOR_STD_M,
    )
    group_sizes = np.diff([0, first_wall, first_slope, first_clock, count])
    prior_precision = np.repeat(prior_stds, group_sizes) ** -2.0
    from_prior = [
        pose.users - prior_pose.users,
        pose.walls - prior_pose.walls,
        links.across @ phases[..., None],
        np.zeros(count - first_clock),
    ]
    curvature = np.diag(prior_precision)
    gradient = -prior_precision * np.concatenate(from_prior, axis=None)
    pairs = (in_vector[..., None], in_vector[:, :, None])
    np.add.at(curvature, pairs, linearised.curvature[:, :, in_link[:, None], in_link])
    np.add.at(gradient, in_vector, linearised.gradient[:, :, in_link])

    change = np.linalg.solve(curvature, gradient)
    longest_m = abs(np.delete(change, np.s_[first_slope:first_clock])).max()
    change /= max(longest_m / tuning.MAX_STEP_M, 1)
    users, walls, slopes, late = np.split(change, [first_wall, first_slope, first_clock])
    late = late[:U] + late[U:, None] if shared_clocks else late.reshape(aps, U)
    moved = pose._replace(
        users=pose.users + users.reshape(U, 3),
        walls=pose.walls + walls.reshape(2, 3),
        clocks=pose.clocks + late,
    )
    return moved, (slopes.reshape(A, 1, 2) @ links.across)[:, 0]
