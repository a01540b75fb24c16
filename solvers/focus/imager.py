"""From a channel to its image. The solver and the command `image` both go through here."""

from collections.abc import Callable

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Focus
from solvers.focus.learning import Learning
from solvers.focus.model import EchoModel
from solvers.ofdm.receiver import Channel

ITERATIONS = 12
TELLING = 10  # with fewer, furniture need not stand out yet, so the image is not tested for it


def normalised(channel: Channel) -> tuple[np.ndarray, float, float]:
    """G with a largest entry of 1, the noise in one such entry, and the scale taken out."""
    scale = float(abs(channel.G).max()) or 1.0
    return channel.G / scale, float(np.mean(channel.variance)) / scale**2, scale


def learn_image(
    geometry: Geometry,
    G: np.ndarray,
    measured: np.ndarray,
    focus: Focus,
    iterations: int = ITERATIONS,
    after_each: Callable[[Learning], None] = lambda learning: None,
) -> Learning:
    """G (K, M, U) has entries of about 1 or less, and 0 where `measured` is false."""
    learning = Learning(EchoModel(geometry, G, measured, focus))
    for iteration in range(iterations):
        learning.advance(iteration)
        after_each(learning)
    if iterations >= TELLING:
        learning.conclude()
    return learning
