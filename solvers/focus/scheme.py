"""The turbo loop: decoded data sharpen the image, and the fitted paths sharpen the channel."""

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.focus import tuning
from solvers.focus.autofocus import autofocus
from solvers.focus.imager import learn_image, normalised
from solvers.focus.learning import SparseLearning
from solvers.history import History
from solvers.ofdm import receiver
from solvers.settings import Settings
from solvers.turbo.detect import Detection


def turbo_focus(obs: Observation, settings: Settings) -> Estimate:
    """Detect the data and image the room, in turns, until the data are certain.

    It reads neither the voxels' prior nor their cross-section.
    """
    assert obs.geometry is not None
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data = receiver.detect_all(obs, channel)
    history = History(settings)

    def record(learning: SparseLearning) -> None:
        if history.wanted:
            history.record(learning.v, receiver.as_returned(data))

    rounds = 1
    if settings.data_aid_imaging and settings.image_aids_detection:
        rounds += tuning.DETECTION_ROUNDS
    iterations_run = 0
    for number in range(1, rounds + 1):
        if settings.data_aid_imaging:
            measured = receiver.from_detection(obs, channel.G, data)
        certain = _mean_symbol_variance(data) < tuning.MAX_VARIANCE_OF_CERTAIN_SYMBOLS
        is_last = certain or number == rounds
        iterations = tuning.ITERATIONS if is_last else tuning.ITERATIONS_PER_DETECTION_ROUND
        iterations = min(iterations, settings.iterations)

        G, noise, scale = normalised(measured)
        everywhere = np.ones(G.shape, bool)
        calibration = autofocus(obs.geometry, G, everywhere, noise)
        learning = learn_image(obs.geometry, G, everywhere, calibration, iterations, record)
        iterations_run += iterations

        if not certain and settings.image_aids_detection:
            posterior = learning.model.channel(noise)
            channel = receiver.Channel(scale * posterior.G, scale**2 * posterior.variance)
            data = receiver.detect_all(obs, channel)
        elif not certain and settings.data_aid_imaging:
            channel = receiver.shrunk(obs, measured)
            data = receiver.detect_all(obs, channel)
        if is_last:
            break

    v = learning.v
    X = receiver.as_returned(data)
    history.revise_last(v, X)
    return Estimate(v=v, X=X, occupied=v, iterations=iterations_run, history=history.steps)


def _mean_symbol_variance(data: Detection) -> float:
    total = np.einsum("kuu->", receiver.symbol_covariance(data))
    return float(total.real / data.mean.size)
