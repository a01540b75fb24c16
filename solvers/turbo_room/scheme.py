"""turbo-ep and the genie in a room: scatterers are taken to be where the geometry says."""

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.history import History
from solvers.ofdm import receiver
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.equations import Equations
from solvers.settings import Settings
from solvers.turbo.detect import Detection
from solvers.turbo_room.sense import Sensed, sense

MAX_ROUNDS = 3
SETTLED_SYMBOL_CHANGE = 0.05  # root mean square, below which no further round is run


def turbo_ep(obs: Observation, settings: Settings) -> Estimate:
    """Detect with no image; then, each round, sense from the data and detect through the scene."""
    assert obs.geometry is not None
    links = Dictionary(obs.geometry, obs.visible)
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data = receiver.detect_all(obs, channel)
    history = History(settings)
    rounds = 1
    if settings.data_aid_imaging and settings.image_aids_detection:
        rounds = min(MAX_ROUNDS, settings.iterations)
    for _ in range(rounds):
        previous_symbols = data.mean
        if settings.data_aid_imaging:
            measured = receiver.from_detection(obs, channel.G, data)
        equations = Equations(obs, links, measured)
        image = sense(equations, obs.prior)
        if settings.image_aids_detection:
            echo_variance = np.maximum(image.echo_variance, equations.spread(image.belief.variance))
            channel = equations.channel(image.echo, echo_variance)
            data = receiver.detect_all(obs, channel)
        history.record(image.belief.v, receiver.as_returned(data))
        if np.mean(abs(data.mean - previous_symbols) ** 2) < SETTLED_SYMBOL_CHANGE**2:
            break
    return _estimate(image, data, history)


def genie(truth: tuple[Observation, np.ndarray, np.ndarray], settings: Settings) -> Estimate:
    """Detect with the true channel G, and sense with the true data X, given (observation, G, X).

    The observation is the exact one: it has the scatterers' places and what is blocked.
    """
    obs, G, X = truth
    assert obs.geometry is not None
    data = receiver.detect_all(obs, receiver.Channel(G, variance=np.zeros(1)))
    sent = np.concatenate([obs.subcarriers.Xp, X.reshape(data.mean.shape)], 2)
    measured = receiver.from_symbols(obs, sent)
    image = sense(Equations(obs, Dictionary(obs.geometry, obs.visible), measured), obs.prior)
    history = History(settings)
    history.record(image.belief.v, receiver.as_returned(data))
    return _estimate(image, data, history)


def _estimate(image: Sensed, data: Detection, history: History) -> Estimate:
    return Estimate(
        v=image.belief.v,
        X=receiver.as_returned(data),
        occupied=image.belief.occupied,
        iterations=history.count,
        history=history.steps,
    )
