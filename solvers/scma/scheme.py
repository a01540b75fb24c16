"""Decoding and sensing in turn, packet by packet, over a sliding window."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scenarios.priors import Posterior
from scenarios.scma import ScmaObservation
from solvers.estimate import Estimate
from solvers.scma.receiver import ScmaReceiver
from solvers.settings import Settings

PACKETS = 8  # in a frame
WINDOW = 6  # packets, beside the pilots
REPEATS = 2  # of decoding and sensing for one packet, at most
MOMENTUM = 0.2  # weight of the scene before the packet
SETTLED = 0.05


def scma_irs_mpa(
    obs: ScmaObservation, settings: Settings, form: Callable[[ScmaObservation], Any] = ScmaReceiver
) -> Estimate:
    receiver = form(obs)
    P, T = obs.pilots.shape[2], obs.Y.shape[2]
    Yp, Yd = obs.Y[..., :P], obs.Y[..., P:]
    beliefs = np.zeros((obs.users.max() + 1, T - P, 4))
    scene = receiver.sense(Yp, beliefs[:, :0], obs.H, settings.iterations)
    history: list[tuple[np.ndarray, np.ndarray | None]] = []
    length = -(-(T - P) // PACKETS)
    for first in range(0, T - P, length):
        window, before = slice(max(first - (WINDOW - 1) * length, 0), first + length), scene
        Y = np.concatenate([Yp, Yd[..., window]], 2)
        for _ in range(REPEATS):
            beliefs[:, window], G = receiver.decode(Yd[..., window], scene)
            scene, last = receiver.sense(Y, beliefs[:, window], G, settings.iterations), scene
            if abs(scene.mean - last.mean).max() < SETTLED:
                break
        blended = zip(before, scene, strict=True)
        scene = Posterior(*(MOMENTUM * old + (1 - MOMENTUM) * new for old, new in blended))
        beliefs[:, window] = receiver.decode(Yd[..., window], scene)[0]
        history.append((scene.mean, None))
    X = obs.constellation.points[beliefs.argmax(2)]
    history[-1] = scene.mean, X
    return Estimate(
        v=scene.mean,
        X=X,
        occupied=scene.occupied,
        iterations=len(history),
        history=history if settings.trace else (),
    )
