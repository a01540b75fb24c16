"""The reference curves: each half of the problem, with the other half's truth given."""

from itertools import chain

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.history import History
from solvers.settings import Settings
from solvers.turbo.evidence import from_symbols
from solvers.turbo.receiver import as_returned, receivers, sense_once

MAX_ENUMERATED = 65_536  # symbol vectors in a slot, up to which the BER is an exact bound

Truth = tuple[Observation, np.ndarray, np.ndarray]  # with the true v and X


def genie(truth: Truth, settings: Settings, float32: bool = True) -> Estimate:
    """Detect with the true scene, and sense with the true data."""
    obs, true_scene, true_data = truth
    attempts = receivers(obs, float32)
    receiver = next(attempts)
    noise = np.full(len(obs.Y), obs.N0)
    channels = receiver.channels(true_scene)
    sent = true_data.reshape(-1, *true_data.shape[-2:])

    detections, evidence = [], []
    for carrier, true_G, Xd in zip(receiver.band, channels, sent, strict=True):
        detections.append(
            receiver.detect(carrier, true_G, noise, MAX_ENUMERATED, settings.soft_outputs)
        )
        evidence.append(from_symbols(carrier, np.concatenate([carrier.Xp, Xd], 1)))
    scene = sense_once(chain([receiver], attempts), evidence)

    X = as_returned([detection.decisions for detection in detections])
    history = History(settings)
    history.record(scene.mean, X)
    llr = G = None
    if settings.soft_outputs:
        llr = as_returned([detection.llr for detection in detections])
        G = np.array(receiver.channels(scene.mean))  # as estimated with the true data
    return Estimate(v=scene.mean, X=X, occupied=scene.occupied, history=history.steps, llr=llr, G=G)
