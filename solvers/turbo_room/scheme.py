"""turbo-ep and the genie in a room: scatterers are taken to be where the geometry says."""

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.ofdm import receiver
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.equations import Equations
from solvers.settings import Settings
from solvers.turbo_room.sense import Sensed, sense

ROUNDS = 3
DATA_SETTLED = 0.05  # root-mean-square change of the soft symbols


def turbo_ep(obs: Observation, settings: Settings) -> Estimate:
    """Detect with no image; then, each round, sense from the data and detect through the scene."""
    assert obs.geometry is not None
    links, measured = Dictionary(obs.geometry, obs.visible), receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data, history = receiver.detect_all(obs, channel), []
    for _ in range(min(ROUNDS if settings.feedback == "both" else 1, settings.iterations)):
        if settings.feedback in ("both", "data"):
            measured = receiver.from_detection(obs, channel.G, data)
        equations, last = Equations(obs, links, measured), data.mean
        image = sense(equations, obs.prior)
        if settings.feedback in ("both", "image"):
            doubt = np.maximum(image.doubt, equations.spread(image.belief.variance))
            channel = equations.channel(image.echo, doubt)
            data = receiver.detect_all(obs, channel)
        history.append((image.belief.v, receiver.as_returned(data)))
        if np.mean(abs(data.mean - last) ** 2) < DATA_SETTLED**2:
            break
    return _estimate(image, history, settings)


def genie(truth: tuple[Observation, np.ndarray, np.ndarray], settings: Settings) -> Estimate:
    """Detect with the true channel G, and sense with the true data X, given (observation, G, X).

    The observation is the exact one: it has the scatterers' places and what is blocked.
    """
    obs, G, X = truth
    assert obs.geometry is not None
    data = receiver.detect_all(obs, receiver.Channel(G, np.zeros(1)))
    sent = np.concatenate([obs.subcarriers.Xp, X.reshape(data.mean.shape)], 2)
    equations = Equations(
        obs, Dictionary(obs.geometry, obs.visible), receiver.from_symbols(obs, sent)
    )
    image = sense(equations, obs.prior)
    return _estimate(image, [(image.belief.v, receiver.as_returned(data))], settings)


def _estimate(
    image: Sensed, history: list[tuple[np.ndarray, np.ndarray]], settings: Settings
) -> Estimate:
    return Estimate(
        v=image.belief.v,
        X=history[-1][1],
        occupied=image.belief.occupied,
        iterations=len(history),
        history=history if settings.trace else (),
    )
