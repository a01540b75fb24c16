"""turbo-ep and the genie in a room: scatterers are taken to be where the geometry says."""

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.history import History
from solvers.ofdm import receiver
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.equations import Equations
from solvers.ofdm.walks import LinkOutputs
from solvers.settings import Settings
from solvers.turbo_room.sense import Sensed, sense

MAX_ROUNDS = 3
SETTLED_SYMBOL_CHANGE = 0.05  # root mean square, below which no further round is run


def turbo_ep(obs: Observation, settings: Settings) -> Estimate:
    """Detect with no image; then, each round, sense from the data and detect through the scene.

    With a code, the words that decode are taken as known in sensing.
    """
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
            symbols = data if obs.code is None else receiver.detect_with_code(obs, channel)
            measured = receiver.from_detection(obs, channel.G, symbols)
        equations = Equations(obs, links, measured)
        image = sense(equations, obs.prior)
        if settings.image_aids_detection:
            channel = _channel_of_scene(equations, image)
            data = receiver.detect_all(obs, channel)
        history.record(image.belief.v, receiver.as_returned(data))
        if np.mean(abs(data.mean - previous_symbols) ** 2) < SETTLED_SYMBOL_CHANGE**2:
            break
    return _estimate(image, receiver.link_outputs(obs, settings, channel, data), history)


def genie(truth: tuple[Observation, np.ndarray, np.ndarray], settings: Settings) -> Estimate:
    """Detect with the true channel G, and sense with the true data X, given (observation, G, X).

    The observation is the exact one: it has the scatterers' places and what is blocked.
    """
    obs, G, X = truth
    assert obs.geometry is not None
    true_channel = receiver.Channel(G, variance=np.zeros(1))
    data = receiver.detect_all(obs, true_channel)
    sent = np.concatenate([obs.subcarriers.Xp, X.reshape(data.mean.shape)], 2)
    measured = receiver.from_symbols(obs, sent)
    equations = Equations(obs, Dictionary(obs.geometry, obs.visible), measured)
    image = sense(equations, obs.prior)
    history = History(settings)
    history.record(image.belief.v, receiver.as_returned(data))
    outputs = receiver.link_outputs(obs, settings, true_channel, data)
    if settings.soft_outputs:  # the channel that it estimates, not the one that it is given
        outputs = outputs._replace(G=_channel_of_scene(equations, image).G)
    return _estimate(image, outputs, history)


def _channel_of_scene(equations: Equations, image: Sensed) -> receiver.Channel:
    echo_variance = np.maximum(image.echo_variance, equations.spread(image.belief.variance))
    return equations.channel(image.echo, echo_variance)


def _estimate(image: Sensed, outputs: LinkOutputs, history: History) -> Estimate:
    return Estimate(
        v=image.belief.v,
        **outputs._asdict(),
        occupied=image.belief.occupied,
        iterations=history.count,
        history=history.steps,
    )
