"""Whether the room has walls, and roughly where, from the paths that bounce off one."""

import numpy as np

from solvers.focus.links import LinkArrays, power
from solvers.focus.specular import PathColumns, PathFit, Placing, rays_from

SHIFTS = np.arange(-8, 9) / 10  # metres from a stated plane, at which a wall is looked for
# A wall's share is that of its mirror path in what the direct path leaves, on a typical link.
CLOSED, ALONE = 0.025, 0.1  # for the median of the six, and for one wall in an open room
ELSEWHERE = 2.5  # times its share at the stated plane, that a wall must have to be moved
FAINTEST = 1e-4  # of a link's power: what is left below this may be the direct path's own error


def find_walls(
    links: LinkArrays,
    y: np.ndarray,
    placing: Placing,
    direct: PathColumns,
    fit: PathFit,
    noise: float,
) -> Placing:
    """`fit` is that of the `direct` paths alone, and `noise` what an entry is known to have."""
    users, planes = placing.users, placing.walls[..., None] + SHIFTS
    sources = np.tile(users[:, None, None, None], (1, *planes.shape, 1))
    for axis in range(3):
        sources[:, :, axis, :, axis] = 2 * planes[:, axis] - users[:, axis, None, None]
    mirrors = rays_from(links, sources.reshape(len(users), -1, 3), placing.clocks, 1).columns
    entries, used = np.maximum(links.entries, 1)[..., None], links.entries > 0
    energy = entries - 0.9 * abs(direct.gram(mirrors)[:, :, 0]) ** 2 / entries
    left = power(fit.residual)
    left = np.maximum(left - noise * links.entries, 0.1 * left) + FAINTEST * power(y) + 1e-30
    # Any column finds one entry's worth of noise.
    found = np.maximum(abs(mirrors.match(fit.residual)) ** 2 / energy - fit.noise[..., None], 0)
    roots = np.sqrt(found / left[..., None])[used].reshape(-1, *planes.shape)
    shares, middle = roots.mean(0) ** 2, len(SHIFTS) // 2
    if np.median(shares[..., middle]) < CLOSED:
        return placing._replace(reflecting=np.median(roots[..., middle], axis=0) ** 2 > ALONE)
    moved = shares.max(2) > np.maximum(ELSEWHERE * shares[..., middle], CLOSED)
    moved[0, 2] &= shares[0, 2].argmax() < middle  # a table top would pass for a higher floor
    walls = placing.walls + moved * SHIFTS[shares.argmax(2)]
    return placing._replace(walls=walls, reflecting=np.ones((2, 3), bool))
