"""Scattering angles in a voxel grid, and the mixture of two beta distributions fitted to them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import betainc

from scenarios.scenario import Shape

# How many angles the mixture is fitted to. Their shares then have an error below 0.001.
SAMPLED_ANGLES = 400_000
# Where the fit starts, in the order of `BetaMixture`'s fields. It is near the fit for 8×8×8.
FIRST_GUESS = (0.6, 3, 7, 1.5, 2.3)
# The range in which the fit looks for each shape parameter of a beta distribution.
SHAPE_RANGE = (0.01, 100)


def scattering_angle(user: np.ndarray, voxel: np.ndarray, ap: np.ndarray) -> np.ndarray:
    """Return the angle at a voxel between the directions to a user and to an AP, in degrees.

    The last axis of each position is x, y, z. The angle is 0 at a voxel that holds the user or
    the AP.
    """
    to_user = user - voxel
    to_ap = ap - voxel
    sine = np.linalg.norm(np.cross(to_user, to_ap), axis=-1)
    cosine = (to_user * to_ap).sum(-1)
    # Rounding keeps the grid's many exact angles, such as 60° and 90°, on one side of a limit.
    return np.degrees(np.arctan2(sine, cosine)).round(9)


def grid_angles(shape: Shape) -> np.ndarray:
    """Return the three angles of each of a fixed sample of triangles of voxels, in degrees."""
    voxels = np.random.default_rng(0).integers(np.prod(shape), size=(3, SAMPLED_ANGLES // 3))
    distinct = (voxels != np.roll(voxels, 1, axis=0)).all(0)
    corners = np.stack(np.unravel_index(voxels[:, distinct], shape), axis=-1)
    # Each corner in turn is the voxel, and the other two are the user and the AP.
    users = np.roll(corners, 1, axis=0)
    aps = np.roll(corners, 2, axis=0)
    return scattering_angle(users, corners, aps).ravel()


def grid_shares(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return the angles 0.5°, 1.5° … 179.5°, and the share of the grid's angles above each."""
    angles = np.sort(grid_angles(shape))
    degrees = np.arange(0.5, 180)
    return degrees, 1 - np.searchsorted(angles, degrees, side="right") / len(angles)


@dataclass(frozen=True)
class BetaMixture:
    """The distribution weight·Beta(a1, b1) + (1 − weight)·Beta(a2, b2) of angle / 180°."""

    weight: float
    a1: float
    b1: float
    a2: float
    b2: float

    def share_above(self, degrees: np.ndarray | float) -> np.ndarray:
        """Return the probability of an angle larger than `degrees`."""
        x = np.asarray(degrees) / 180
        first = betainc(self.a1, self.b1, x)
        second = betainc(self.a2, self.b2, x)
        return 1 - self.weight * first - (1 - self.weight) * second

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw an array of independent angles, in degrees."""
        from_first = rng.random(shape) < self.weight
        a = np.where(from_first, self.a1, self.a2)
        b = np.where(from_first, self.b1, self.b2)
        return 180 * rng.beta(a, b)


@cache
def fit_mixture(shape: Shape) -> BetaMixture:
    """Fit the mixture to a grid, by least squares on the share of angles above each degree."""
    from scipy.optimize import least_squares  # slow to import, and unblocked runs never fit

    degrees, shares = grid_shares(shape)
    smallest, largest = SHAPE_RANGE
    fit = least_squares(
        lambda values: BetaMixture(*values).share_above(degrees) - shares,
        x0=FIRST_GUESS,
        bounds=([0] + 4 * [smallest], [1] + 4 * [largest]),
    )
    # Rounded, so that the last bits of another machine's optimiser do not change the draws.
    return BetaMixture(*(round(float(value), 3) for value in fit.x))
