"""Decoding and sensing in turn, packet by packet, over a sliding window."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from scenarios.priors import Posterior
from scenarios.scma import ScmaObservation
from solvers.estimate import BaselineEstimate, Estimate
from solvers.history import History
from solvers.kernels.flooding import LABELS
from solvers.scma.receiver import ScmaReceiver
from solvers.settings import Settings

SCENE_TOLERANCE = 0.05  # a packet is not repeated once no voxel's mean changes by this much


def scma_irs_mpa(
    obs: ScmaObservation,
    settings: Settings,
    form: Callable[[ScmaObservation, Settings], Any] = ScmaReceiver,
) -> Estimate:
    """The baseline's receiver. `form` makes the object that decodes and senses."""
    receiver = form(obs, settings)
    P = obs.pilots.shape[2]
    Yp, Yd = obs.Y[..., :P], obs.Y[..., P:]
    data_slots = Yd.shape[2]
    packet_slots = math.ceil(data_slots / settings.baseline_packets)
    beliefs = np.zeros((obs.users.max() + 1, data_slots, LABELS))  # [user, slot, label]
    history = History(settings)

    scene = receiver.sense(Yp, beliefs[:, :0], obs.H)  # from the pilots alone
    X = None
    for start in range(0, data_slots, packet_slots):
        end = start + packet_slots
        window = slice(max(end - settings.baseline_window * packet_slots, 0), end)
        Y = np.concatenate([Yp, Yd[..., window]], 2)
        before_packet = scene
        for _ in range(settings.baseline_repeats):
            last = scene
            beliefs[:, window], G = receiver.decode(Yd[..., window], scene)
            scene = receiver.sense(Y, beliefs[:, window], G)
            if abs(scene.mean - last.mean).max() < SCENE_TOLERANCE:
                break
        scene = _blend(before_packet, scene, settings.baseline_momentum)
        beliefs[:, window], G = receiver.decode(Yd[..., window], scene)
        if end >= data_slots:  # only now has every slot been decoded
            X = obs.constellation.points[beliefs.argmax(2)]
        history.record(scene.mean, X)

    llr = None
    if settings.soft_outputs:
        with np.errstate(divide="ignore"):  # a belief of 0 is an infinite ratio
            llr = obs.constellation.llr_from_log_probabilities(np.log(beliefs))
    return BaselineEstimate(
        v=scene.mean,
        X=X,
        occupied=scene.occupied,
        iterations=history.count,
        history=history.steps,
        llr=llr,
        G=G if settings.soft_outputs else None,
    )


def _blend(old: Posterior, new: Posterior, momentum: float) -> Posterior:
    """Each of the posteriors' moments, with the weight `momentum` on the old one."""
    pairs = zip(old, new, strict=True)
    return Posterior(*(momentum * before + (1 - momentum) * now for before, now in pairs))
