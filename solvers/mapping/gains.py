"""The gain that each path would have if nothing blocked it, learned from the paths themselves.

Its logarithm is −log(length), plus piecewise linear curves: the array's pattern over azimuth and
elevation, the user's over elevation, and for each bounce a curve over the angle of incidence. No
material and no pattern is assumed. Each user of each snapshot adds a gain and a tilt of its own.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import i0e, i1e

from solvers.mapping import tuning
from solvers.mapping.paths import Measured, Paths

AZIMUTH_KNOTS = 13  # from the boresight to the back
KNOTS = 8  # of every other curve, over a quarter turn
MAX_LOG_STEP = 1.0  # by which one path asks its gain to change in one step


class ClearGains:
    """The model, whose `amplitude` [l, p] improves with each `update`."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._design, self._prior_precision = _design(paths)
        self._weights = np.zeros(self._design.shape[2])
        ones = np.ones((*paths.lengths.shape, 1))
        self._user_design = np.concatenate([ones, paths.departure], axis=2)
        self._user_weights = np.zeros((paths.user.max() + 1, 4))
        bounces = paths.bounces.sum((2, 3))
        self._first_guess = bounces * np.log(tuning.INITIAL_BOUNCE_GAIN) - np.log(paths.lengths)
        self.amplitude = np.exp(self._first_guess)

    def update(self, measured: Measured, clear: np.ndarray, spread: np.ndarray | float) -> None:
        """Take a Gauss–Newton step, in which each path counts by its chance of being `clear`.

        `spread` is the standard deviation of a clear path's amplitude, relative to the model's.
        """
        precision, misfit = self._linearised(measured, clear, spread)
        design = self._design.reshape(-1, len(self._weights))
        weighted = design.T * precision.ravel().astype(np.float32)
        gradient = weighted @ misfit.ravel().astype(np.float32)
        gradient = gradient - self._prior_precision @ self._weights
        self._weights += np.linalg.solve(weighted @ design + self._prior_precision, gradient)
        self._predict()

        precision, misfit = self._linearised(measured, clear, spread)
        weighted = self._user_design.swapaxes(1, 2) * precision[:, None]
        stds = np.array([tuning.USER_GAIN_STD, *[tuning.USER_TILT_STD] * 3])
        curvature = np.tile(np.diag(stds**-2), (len(self._user_weights), 1, 1))
        gradient = -self._user_weights / stds**2
        np.add.at(curvature, self._paths.user, weighted @ self._user_design)
        np.add.at(gradient, self._paths.user, (weighted @ misfit[..., None])[..., 0])
        self._user_weights += np.linalg.solve(curvature, gradient[..., None])[..., 0]
        self._predict()

    def _linearised(
        self, measured: Measured, clear: np.ndarray, spread: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each path's precision of the log-gain, and the change that it asks for."""
        variance = measured.variance + 2 * (spread * self.amplitude) ** 2
        concentration = 2 * measured.amplitude * self.amplitude / variance
        in_phase = measured.amplitude * i1e(concentration) / i0e(concentration)
        misfit = np.minimum(in_phase / self.amplitude - 1, MAX_LOG_STEP)
        return clear * 2 * self.amplitude**2 / variance, misfit

    def _predict(self) -> None:
        shared = self._design @ self._weights.astype(np.float32)
        of_user = (self._user_design @ self._user_weights[self._paths.user, :, None])[..., 0]
        self.amplitude = np.exp(self._first_guess + shared + of_user)


def _hats(share: np.ndarray, knots: int) -> np.ndarray:
    """Return [..., knot]: the weights of linear interpolation, at a `share` of the range."""
    position = (share.clip(0, 1) * (knots - 1)).astype(np.float32)
    return np.maximum(1 - abs(position[..., None] - np.arange(knots, dtype=np.float32)), 0)


def _curve_precision(knots: int, std: float) -> np.ndarray:
    """Return the prior of a curve whose values, and whose second differences, are Gaussian."""
    bending = np.diff(np.eye(knots), 2, axis=0)
    return np.asarray(np.eye(knots) + tuning.CURVE_STIFFNESS * bending.T @ bending) / std**2


def _design(paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """Return the regressors [l, p, weight] of the log-gain, and the weights' prior precision."""
    quarter_turn = np.pi / 2
    forward = paths.boresights
    sideways = np.cross(forward, [1e-6, 0, 1])
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    frame = np.stack([forward, sideways, np.cross(sideways, forward)], axis=2)
    ahead, aside, above = np.moveaxis(paths.arrival @ frame, 2, 0)
    azimuth = _hats(np.arctan2(abs(aside), ahead) / np.pi, AZIMUTH_KNOTS)
    elevation = _hats(np.arcsin(abs(above).clip(0, 1)) / quarter_turn, KNOTS)

    cosines = abs(paths.arrival).clip(0, 1)  # of incidence on the walls of each axis
    incidence = _hats(np.arccos(cosines) / quarter_turn, KNOTS)  # [l, p, axis, knot]
    by_axis = incidence * paths.bounces.sum(2)[..., None].astype(np.float32)
    # The share of a vertically polarised wave that meets a wall with its field in the plane of
    # incidence (TM). On the floor and the ceiling all of it does.
    squares = cosines**2
    level, upright = squares[..., :2], squares[..., 2:]
    tm_share = level * upright / np.maximum((1 - level) * (1 - upright), 1e-6)
    tm_share = tm_share.clip(0, 1).astype(np.float32)[..., None]

    curves = [
        (azimuth, tuning.CURVE_STD),
        (elevation, tuning.CURVE_STD),
        (incidence[:, :, 2], tuning.CURVE_STD),  # the user's pattern
        (by_axis[:, :, :2].sum(2), tuning.CURVE_STD),
        ((by_axis[:, :, :2] * tm_share).sum(2), tuning.CURVE_STD),
        (by_axis[:, :, 2], tuning.CURVE_STD),
        (incidence[:, :, 2] * paths.bounces[..., 0, 2, None], tuning.FLOOR_CURVE_STD),
    ]
    arrays = np.eye(paths.array.max() + 1)[paths.array, None].repeat(azimuth.shape[1], axis=1)
    walls = paths.bounces[..., :2].reshape(*azimuth.shape[:2], 4)
    offsets = [(arrays, tuning.CURVE_STD), (walls, tuning.WALL_OFFSET_STD)]

    regressors = np.concatenate([values for values, _ in curves + offsets], 2, dtype=np.float32)
    precision = block_diag(
        *(_curve_precision(values.shape[2], std) for values, std in curves),
        *(np.eye(values.shape[2]) / std**2 for values, std in offsets),
    )
    return regressors, precision
