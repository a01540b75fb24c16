"""From a channel to its image. The solver and the command `image` both go through here."""

from collections.abc import Callable

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Calibration
from solvers.focus.learning import SparseLearning, occupancy_threshold
from solvers.focus.model import EchoModel
from solvers.focus.tuning import ITERATIONS, MIN_ITERATIONS_FOR_EMPTY_TEST
from solvers.ofdm.receiver import Channel
from solvers.ofdm.walks import interpolated


def normalised(channel: Channel) -> tuple[np.ndarray, float, float]:
    """Return G with a largest entry of 1, the noise variance of an entry of it, and G's scale."""
    scale = float(abs(channel.G).max()) or 1.0
    return channel.G / scale, float(np.mean(channel.variance)) / scale**2, scale


def learn_image(
    geometry: Geometry,
    G: np.ndarray,
    measured: np.ndarray,
    calibration: Calibration,
    iterations: int = ITERATIONS,
    after_each: Callable[[SparseLearning], None] = lambda learning: None,
) -> SparseLearning:
    """Estimate how strongly each voxel scatters, from the echoes in a channel.

    G (K, M, U) has entries of about 1 or less, and 0 where `measured` is false. `after_each` is
    called after every iteration.
    """
    learning = SparseLearning(EchoModel(geometry, G, measured, calibration))
    for iteration in range(iterations):
        learning.advance(iteration)
        after_each(learning)
    if iterations >= MIN_ITERATIONS_FOR_EMPTY_TEST:
        learning.test_for_emptiness()
    return learning


class WalkImage:
    """The mean of the images of a walk's snapshots, on the grid `grid`.

    It is empty if most of them are. Its threshold is set as that of one image is.
    """

    def __init__(self, grid: tuple[int, int, int]) -> None:
        self.grid = grid
        self._sum = np.zeros(())  # of the amplitudes, each over its own image's threshold
        self._snapshots = 0
        self._empty = 0
        self._closed = 0

    def add(self, learning: SparseLearning) -> None:
        """Count a snapshot's image, which may be on a coarser grid."""
        self._sum = self._sum + learning.over_threshold.reshape(learning.model.geometry.grid)
        self._snapshots += 1
        self._empty += learning.empty
        self._closed += learning.model.calibration.pose.closed

    @property
    def over_threshold(self) -> np.ndarray:
        """(V,): each voxel's amplitude over the threshold."""
        threshold = occupancy_threshold(
            self._sum.ravel(), closed=2 * self._closed > self._snapshots
        )
        return interpolated(self._sum / threshold, self.grid)

    @property
    def v(self) -> np.ndarray:
        """(V,): the image, from 0 to 1, and above a half where a voxel counts as occupied."""
        power = self.over_threshold**2
        if 2 * self._empty > self._snapshots:
            return np.zeros_like(power)
        return np.asarray(power / (1 + power))
