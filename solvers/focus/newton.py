"""A Gauss–Newton step on all that places the strong paths, with their gains projected out."""

import numpy as np

from solvers.focus.links import LinkArrays
from solvers.focus.specular import CLUTTER, PathFit, Placing, Rays

USER_ERROR, WALL_ERROR, CLOCK_ERROR = 0.2, 0.1, 1.0  # prior deviations, in metres
LONGEST_STEP = 0.3  # metres
# A link depends on its user's place (3), the low walls (3), the high ones (3), its clock, and
# the slopes of its antennas' phase errors (2), which look like a turn of the array.
LOCAL = 12


def _slopes(
    links: LinkArrays, rays: Rays, indices: np.ndarray, fit: PathFit, model: np.ndarray
) -> np.ndarray:
    """[a, u, LOCAL, k, r]: those of the fitted channel, `model`."""
    delay, steering, _ = rays.columns
    (A, U, R, P), odd = steering.shape, indices % 2
    # [mover, axis, p]: how a source moves along an axis with its user, a low wall and a high one
    moves = np.stack([1 - 2 * odd, odd - indices, indices + odd]).swapaxes(1, 2).astype(np.float32)
    towards = rays.towards.swapaxes(2, 3)
    longer = (moves * towards[:, :, None]).reshape(A, U, 9, 1, P)
    longer = np.concatenate([longer, np.ones((A, U, 1, 1, P))], 2, dtype=np.float32)
    turn = (
        rays.along[:, :, None] * towards[:, :, :, None]
        - links.offsets.swapaxes(1, 2)[:, None, :, :, None]
    )
    turn = (turn / (rays.lengths[:, :, None, None] * links.wavelength)).astype(np.float32)
    turned = (steering[:, :, None] * turn)[:, :, None] * moves[:, :, None]

    weighted = delay * (-2j * np.pi * fit.gains).astype(np.complex64)[:, :, None]
    rising = weighted * links.baseband.astype(np.float32)[:, None]
    slopes = rising @ (steering[:, :, None] * longer).reshape(A, U, -1, P).swapaxes(2, 3)
    slopes[..., : 9 * R] += weighted @ turned.reshape(A, U, -1, P).swapaxes(2, 3)
    tilted = 1j * model[:, :, None] * links.across[:, None, :, None]
    return np.ascontiguousarray(
        np.concatenate([slopes.reshape(A, U, -1, 10, R).swapaxes(2, 3), tilted], 2)
    )


def step(
    links: LinkArrays,
    rays: Rays,
    fit: PathFit,
    model: np.ndarray,
    indices: np.ndarray,
    placing: Placing,
    stated: Placing,
    phases: np.ndarray,
    shared: bool,
) -> tuple[Placing, np.ndarray]:
    """The next placing, and the change of the antennas' phase errors, `phases` [a, r].

    With `shared` clocks, a link's is its user's less its AP's.
    """
    slopes = _slopes(links, rays, indices, fit, model)
    (A, U), aps = slopes.shape[:2], len(placing.clocks)
    cross, flat = rays.columns.match(slopes), slopes.reshape(A, U, LOCAL, -1).view(np.float32)
    absorbed = (cross.conj() @ np.linalg.solve(fit.normal, cross.swapaxes(2, 3))).real
    weight = (2 / CLUTTER / fit.noise)[..., None, None]
    curvature = weight * (flat @ flat.swapaxes(2, 3) - absorbed)
    gradient = weight * (
        flat @ fit.residual.reshape(A, U, -1, 1).view(np.float32).reshape(A, U, -1, 1)
    )

    # The unknowns in order: users, walls, the arrays' slopes, and clocks.
    tilts, clocks = 3 * U + 6, 3 * U + 6 + 2 * A
    a, u = np.indices((A, U))[..., None]
    own = [u, U + links.ap[a]] if shared else [links.ap[a] * U + u]
    parts = [
        3 * u + np.arange(3),
        3 * U + np.arange(6) + 0 * u,
        tilts + 2 * a + np.arange(2),
        *(clocks + x for x in own),
    ]
    where, local = np.concatenate(parts, 2), np.r_[0:9, 10, 11, [9] * len(own)]
    count = clocks + (U + aps if shared else U * aps)
    errors = USER_ERROR, WALL_ERROR, max(phases[links.present].std(), 1e-3), CLOCK_ERROR
    precision = np.repeat(errors, np.diff([0, 3 * U, tilts, clocks, count])) ** -2.0
    offs = (
        placing.users - stated.users,
        placing.walls - stated.walls,
        links.across @ phases[..., None],
    )
    matrix, right = (
        np.diag(precision),
        -precision * np.concatenate([*offs, np.zeros(count - clocks)], None),
    )
    np.add.at(matrix, (where[..., None], where[:, :, None]), curvature[:, :, local[:, None], local])
    np.add.at(right, where, gradient[:, :, local, 0])

    change = np.linalg.solve(matrix, right)
    change /= max(abs(np.delete(change, np.s_[tilts:clocks])).max() / LONGEST_STEP, 1)
    users, walls, turn, late = np.split(change, [3 * U, tilts, clocks])
    moved = placing._replace(
        users=placing.users + users.reshape(U, 3),
        walls=placing.walls + walls.reshape(2, 3),
        clocks=placing.clocks + (late[:U] + late[U:, None] if shared else late.reshape(aps, U)),
    )
    return moved, (turn.reshape(A, 1, 2) @ links.across)[:, 0]
