"""From a channel to its image. The solver and the command `image` both go through here."""

from collections.abc import Callable

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Calibration
from solvers.focus.learning import SparseLearning
from solvers.focus.model import EchoModel
from solvers.focus.tuning import ITERATIONS, MIN_ITERATIONS_FOR_EMPTY_TEST
from solvers.ofdm.receiver import Channel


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
