"""Every specular path of a channel: where it runs, and what the channel says of its gain.

Axes: l link, p path.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import convolve1d

from scenarios.room.geometry import Geometry
from solvers.algebra import adjoint
from solvers.focus.autofocus import Calibration
from solvers.focus.links import LinkArrays
from solvers.focus.specular import (
    PathColumns,
    RoomPose,
    fit_paths,
    rays_of,
    unit_power,
    with_slopes,
)
from solvers.focus.tuning import MAX_BOUNCES
from solvers.mapping import tuning

ROUNDING_SHARE = 1e-8  # of a column's energy, added to it so that rounding leaves J definite
DELAY_SMOOTHING = np.array([0.25, 0.5, 0.25])  # of the clutter's profile, over neighbouring bins


class Paths(NamedTuple):
    """The paths of all links. A link is one array and one user in one snapshot.

    The channel gives a link's gains g the log-likelihood 2·Re(bᴴ·g) − gᴴ·J·g. They are in units of
    a free-space path of 1 m.
    """

    array: np.ndarray  # [l]
    user: np.ndarray  # [l] counted over all snapshots
    boresights: np.ndarray  # [l, 3] of the link's array
    bounces: np.ndarray  # [l, p, 2, 3] off the low and the high wall of each axis
    vertices: np.ndarray  # [l, p, MAX_BOUNCES + 2, 3] from the user to the array, which repeats
    lengths: np.ndarray  # [l, p]
    arrival: np.ndarray  # [l, p, 3] unit vectors from the array back along the path
    departure: np.ndarray  # [l, p, 3] unit vectors from the user along the path
    J: np.ndarray  # [l, p, p]
    b: np.ndarray  # [l, p]

    @property
    def meets_floor(self) -> np.ndarray:
        """[l, p]."""
        return np.asarray(self.bounces[..., 0, 2] > 0)


class Measured(NamedTuple):
    """Each path's gain as the channel alone gives it, with a complex Gaussian error."""

    amplitude: np.ndarray  # [l, p]
    variance: np.ndarray  # [l, p]


def find_paths(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, calibration: Calibration
) -> Paths:
    """Set up the paths of a calibrated channel G (K, M, U)."""
    pose = calibration.pose
    links = LinkArrays.of_whole_band(geometry, measured)
    y = links.split(G / calibration.gains[:, None])
    rays = rays_of(links, pose, MAX_BOUNCES)
    indices = pose.indices(MAX_BOUNCES)
    J, b = _likelihood(links, with_slopes(links, rays), y, pose, len(indices))

    used = links.entries > 0
    array, user = np.nonzero(used)
    half = abs(indices) // 2
    odd = indices % 2
    bounces = np.stack([half + odd * (indices < 0), half + odd * (indices > 0)], axis=1)
    return Paths(
        array=array,
        user=user,
        boresights=_boresights(links, geometry.room)[array],
        bounces=np.broadcast_to(bounces.astype(np.int8), (len(array), *bounces.shape)),
        vertices=vertices_of(pose, indices, links.centres[array], user),
        lengths=rays.lengths[used],
        arrival=rays.towards[used],
        departure=-rays.towards[used] * (1 - 2 * odd),
        J=J[used],
        b=b[used],
    )


def _boresights(links: LinkArrays, room: np.ndarray) -> np.ndarray:
    """Return each array's normal into the room, or its level direction to the room's middle."""
    inwards = room / 2 - links.centres
    normals = links.normals * np.sign((inwards * links.normals).sum(1, keepdims=True))
    level = inwards * [1, 1, 0] + [1e-9, 0, 0]
    level /= np.linalg.norm(level, axis=1, keepdims=True)
    return np.where(normals.any(1, keepdims=True), normals, level)


def _likelihood(
    links: LinkArrays, columns: PathColumns, y: np.ndarray, pose: RoomPose, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return J and b of the first `count` columns. The others are integrated out.

    The diffuse echoes disturb early paths far more than late ones. So each link is whitened over
    its delays, by the power that a first fit leaves there.
    """
    unit = unit_power(links, y, pose.users)
    fit = fit_paths(links, columns, y, unit)
    clutter = (abs(np.fft.ifft(fit.residual, axis=2, norm="ortho")) ** 2).sum(3)
    clutter /= np.maximum(links.antennas.sum(2), 1)[..., None]
    clutter = convolve1d(clutter, DELAY_SMOOTHING, axis=2, mode="wrap")
    clutter = tuning.CLUTTER_FACTOR * clutter + tuning.MIN_CLUTTER_SHARE * fit.noise[..., None]
    whitening = (clutter**-0.5)[..., None]
    delay = np.fft.ifft(columns.delay, axis=2, norm="ortho") * (whitening * np.sqrt(unit))
    whitened = columns._replace(
        delay=delay.astype(complex), steering=columns.steering.astype(complex)
    )
    J = whitened.gram(whitened)
    b = whitened.match(np.fft.ifft(y, axis=2, norm="ortho") * whitening)

    slopes = np.arange(count, J.shape[2])
    J[..., slopes, slopes] += 1 / columns.variance[..., count:]
    cross = J[..., count:, :count]
    absorbed = adjoint(np.linalg.solve(J[..., count:, count:], cross))
    return (
        J[..., :count, :count] - absorbed @ cross,
        b[..., :count] - (absorbed @ b[..., count:, None])[..., 0],
    )


def vertices_of(
    pose: RoomPose, indices: np.ndarray, arrays: np.ndarray, user: np.ndarray
) -> np.ndarray:
    """Return `Paths.vertices`, for links from the users `user` [l] to the places `arrays` [l, 3].

    Unfolded, a path is the straight line from the user's mirror image to the array. Its bounces are
    where that line crosses the walls' images.
    """
    low, high = pose.walls
    sides = high - low
    start = (pose.sources(indices)[user] - low) / sides  # [l, p, 3], in rooms
    step = ((arrays - low) / sides)[:, None] - start
    crossings = np.ones((*start.shape[:2], MAX_BOUNCES))
    for p, index in enumerate(indices):
        planes = [
            (axis, plane)
            for axis, n in enumerate(index)
            for plane in range(min(n, 0) + 1, max(n, 0) + 1)
        ]
        for bounce, (axis, plane) in enumerate(planes):
            crossings[:, p, bounce] = (plane - start[:, p, axis]) / (step[:, p, axis] + 1e-12)
    crossings = np.sort(crossings.clip(0, 1), axis=2)[..., None]
    unfolded = start[:, :, None] + crossings * step[:, :, None]
    folded = low + sides * (1 - abs(unfolded % 2 - 1))

    vertices = np.empty((*start.shape[:2], MAX_BOUNCES + 2, 3), np.float32)
    vertices[:] = arrays[:, None, None]
    vertices[:, :, 0] = pose.users[user, None]
    vertices[:, :, 1:-1] = np.where(crossings < 1, folded, vertices[:, :, 1:-1])
    return vertices


def measure(paths: Paths, prior_variance: np.ndarray) -> Measured:
    """Measure each path, while the others of its link have gains of `prior_variance` [l, p].

    This is the posterior of a ridge regression, with the path's own prior divided out.
    """
    amplitude = np.empty(paths.b.shape)
    variance = np.empty(paths.b.shape)
    for link, (J, b) in enumerate(zip(paths.J, paths.b, strict=True)):
        std = np.sqrt(prior_variance[link])
        matrix = std[:, None] * J * std
        matrix.flat[:: len(J) + 1] += 1 + ROUNDING_SHARE * matrix.diagonal().real
        root, failed = lapack.zpotrf(matrix, lower=True)
        if failed:
            raise np.linalg.LinAlgError("A link's paths have no positive definite likelihood")
        inverse_root = lapack.ztrtri(root, lower=True, overwrite_c=True)[0]
        left = (abs(inverse_root) ** 2).sum(0)  # the share of each prior variance that stays
        mean = inverse_root.conj().T @ (inverse_root @ (std * b))
        learned = np.maximum(1 - left, 1e-6)
        amplitude[link] = std * abs(mean) / learned
        variance[link] = std**2 * left / learned
    return Measured(amplitude, variance)
