"""The turbo loop: decoded data sharpen the image, and the fitted paths sharpen the channel."""

from collections.abc import Callable

import numpy as np

from scenarios.observation import Observation
from solvers.algebra import adjoint
from solvers.estimate import Estimate
from solvers.focus.autofocus import autofocus
from solvers.focus.imager import ITERATIONS, learn_image, normalised
from solvers.focus.learning import Learning
from solvers.ofdm import receiver
from solvers.settings import Settings
from solvers.turbo.detect import Detection

ROUGH_ROUNDS, ROUGH_ITERATIONS = 2, 2  # that only serve detection, while the data are in doubt
CERTAIN = 1e-5  # the mean variance of a symbol, below which no better channel would change one


def turbo_focus(obs: Observation, settings: Settings) -> Estimate:
    """It reads neither the prior nor the cross-section."""
    image_helps, data_help = (settings.feedback in ("both", x) for x in ("image", "data"))
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data, history = receiver.detect_all(obs, channel), []

    def record(learning: Learning) -> None:
        if settings.trace:
            history.append((learning.v, receiver.as_returned(data)))

    run = 0
    for rounds_left in range(ROUGH_ROUNDS * (image_helps and data_help), -1, -1):
        if data_help:
            measured = receiver.from_detection(obs, channel.G, data)
        certain = _doubt(data) < CERTAIN
        final = certain or not rounds_left
        iterations = min(ITERATIONS if final else ROUGH_ITERATIONS, settings.iterations)
        learning, sharpened = _image(obs, measured, iterations, record)
        run += iterations
        if not certain and (image_helps or data_help):
            channel = sharpened() if image_helps else receiver.shrunk(obs, measured)
            data = receiver.detect_all(obs, channel)
        if final:
            break
    v, X = learning.v, receiver.as_returned(data)
    history[-1:] = [(v, X)] * settings.trace
    return Estimate(v=v, X=X, occupied=v, iterations=run, history=history)


def _doubt(data: Detection) -> float:
    variances = np.einsum("kuu->", data.second - data.mean @ adjoint(data.mean))
    return float(variances.real / data.mean.size)


def _image(
    obs: Observation,
    measured: receiver.Channel,
    iterations: int,
    record: Callable[[Learning], None],
) -> tuple[Learning, Callable[[], receiver.Channel]]:
    """With what gives the channel as the image explains it."""
    assert obs.geometry is not None
    G, noise, scale = normalised(measured)
    everywhere = np.ones(G.shape, bool)
    focus = autofocus(obs.geometry, G, everywhere, noise)
    learning = learn_image(obs.geometry, G, everywhere, focus, iterations, record)

    def sharpened() -> receiver.Channel:
        posterior = learning.model.channel(noise)
        return receiver.Channel(scale * posterior.G, scale**2 * posterior.variance)

    return learning, sharpened
