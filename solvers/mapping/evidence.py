"""What each path's measured gain says about furniture being in its way."""

import numpy as np
from scipy.special import i0e

from solvers.mapping import tuning
from solvers.mapping.bodies import Bodies
from solvers.mapping.boxes import Probes
from solvers.mapping.gains import ClearGains
from solvers.mapping.paths import Measured, Paths, measure


class ShadowEvidence:
    """Measures the paths, learns their clear gains and locates bodies, each with the others' help.

    Attributes:
        log_ratio: [l, p] log P(measurement | furniture blocks the path) / P(… | it does not).
        bodies: Where people stand.
    """

    def __init__(
        self, paths: Paths, users: np.ndarray, users_per_snapshot: int, user_weights: np.ndarray
    ) -> None:
        """`users` has their positions, and `user_weights` a factor on each one's evidence."""
        self.paths = paths
        self._link_weights = user_weights[paths.user, None]
        self.gains = ClearGains(paths)
        self.bodies = Bodies(paths, users, users_per_snapshot)
        self._spread = tuning.INITIAL_SPREAD

        # The floor's paths are often blocked, so the ceiling's teach the curve that both share.
        self._measured = measure(paths, self.gains.amplitude**2)
        self._clear = np.where(paths.meets_floor, 0.0, 1.0)
        for _ in range(tuning.ROUNDS_WITHOUT_FLOOR):
            for _ in range(tuning.STEPS_PER_ROUND):
                self.gains.update(self._measured, self._clear, self._spread)
            self._measured = measure(paths, self.gains.amplitude**2)

    def refine(self, blocked: np.ndarray) -> None:
        """Update `log_ratio`, given the chance [l, p] that furniture blocks each path."""
        for _ in range(tuning.ROUNDS_PER_REFINEMENT):
            for _ in range(tuning.STEPS_PER_ROUND):
                self._weigh(blocked)
                self.gains.update(self._measured, self._clear, self._spread)
                self._update_spread()
            self._measured = measure(self.paths, self.gains.amplitude**2)
        self._weigh(blocked)

    @property
    def usable(self) -> np.ndarray:
        """[l, p]: the paths that say enough to be worth testing against boxes."""
        return np.asarray(abs(self.log_ratio) > tuning.MIN_LOG_RATIO)

    def probes(self) -> Probes:
        """Return the usable paths."""
        weighted = self._link_weights * self.log_ratio
        return Probes(self.paths.vertices[self.usable], weighted[self.usable])

    def _weigh(self, blocked: np.ndarray) -> None:
        """Set `log_ratio`, and each path's posterior chance of being clear."""
        if_clear, if_blocked, if_outlier = _densities(
            self._measured, self.gains.amplitude, self._spread
        )
        outlier = tuning.OUTLIER_SHARE * if_outlier
        ratio = (if_blocked + outlier) / (if_clear + outlier)
        by_body = self.bodies.update(np.log(ratio), 1 - blocked)
        lost = by_body + (1 - by_body) * tuning.UNEXPLAINED_LOSS_SHARE
        through = tuning.UNEXPLAINED_PASSAGE_SHARE * (1 - by_body)
        with_furniture = through + (1 - through) * ratio
        without_furniture = 1 - lost + lost * ratio
        self.log_ratio = np.log(with_furniture / without_furniture)

        passes = (1 - blocked) * (1 - lost) + blocked * through
        self._clear = passes * if_clear / (passes * if_clear + (1 - passes) * if_blocked + outlier)

    def _update_spread(self) -> None:
        """Estimate how far clear paths lie from the model, on those that are measured precisely."""
        amplitude = self.gains.amplitude
        noise = self._measured.variance / (2 * amplitude**2)
        weight = self._clear / (self._spread**2 + noise) ** 2
        excess = (self._measured.amplitude / amplitude - 1) ** 2 - noise
        variance = np.sum(weight * excess) / max(np.sum(weight), 1e-30)
        self._spread = float(np.sqrt(np.clip(variance, *np.square(tuning.SPREAD_LIMITS))))


def _densities(
    measured: Measured, clear_amplitude: np.ndarray, spread: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the measured amplitude's density if its path is clear, blocked, or an outlier.

    The first is Rician and the others are Rayleigh. They share an arbitrary factor.
    """
    amplitude = measured.amplitude / clear_amplitude
    noise = measured.variance / clear_amplitude**2
    variance = noise + 2 * spread**2
    if_clear = np.exp(-((amplitude - 1) ** 2) / variance) * i0e(2 * amplitude / variance) / variance
    variance = noise + tuning.BLOCKED_AMPLITUDE**2
    if_blocked = np.exp(-(amplitude**2) / variance) / variance
    variance = noise + tuning.OUTLIER_AMPLITUDE**2
    if_outlier = np.exp(-(amplitude**2) / variance) / variance
    return if_clear, if_blocked, if_outlier + 1e-100
