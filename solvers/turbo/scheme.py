"""The turbo loop: sense, detect, feed back; and start again while the scene does not fit.

The steps are numbered as in docs/turbo-ep.md.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import Posterior, log_odds
from solvers.estimate import Estimate
from solvers.history import History
from solvers.settings import Settings
from solvers.turbo.detect import Detection, detect_given
from solvers.turbo.evidence import Evidence, channel_from_pilots, from_symbols
from solvers.turbo.receiver import (
    ATTEMPTS,
    AttemptPlan,
    Receiver,
    as_returned,
    misfit,
    receivers,
    sense_once,
)

MAX_ENUMERATED = 1024  # symbol vectors in a slot, up to which the detector is exact
MAX_ROUNDS = 12  # of one attempt
DATA_TOLERANCE = 0.02  # an attempt ends once the soft symbols change by less than this, rms
# The channel's error variance counts this many times as noise, since EP understates it. Tuned.
CHANNEL_ERROR_WEIGHT = 2.5


class _Link(NamedTuple):
    """What the detector assumes of one subcarrier."""

    G: np.ndarray  # (M, U)
    noise: np.ndarray  # (M,) the noise variance at each antenna, with what G's error adds
    mean_noise: float


class _Attempt(NamedTuple):
    """How an attempt ended."""

    scene: Posterior
    X: np.ndarray
    links: list[_Link]  # of each subcarrier: those that gave X
    evidence: list[Evidence]  # of each subcarrier
    decided: np.ndarray  # the scene, as hard decisions
    fits: bool  # whether that leaves no more than noise in the equations


def turbo_ep(obs: Observation, settings: Settings, float32: bool = True) -> Estimate:
    """The scene and the data of a frame. `float32` allows the compiled implementation."""
    attempts = receivers(obs, float32)
    if obs.code is not None and settings.feedback != "both":
        return _without_loop(attempts, settings)
    return _best_attempt(attempts, settings)


def _best_attempt(attempts: Iterator[Receiver], settings: Settings) -> Estimate:
    """The best of up to len(ATTEMPTS) attempts. `iterations` bounds their rounds in all."""
    history = History(settings)
    receiver = next(attempts)
    initial = [carrier.from_subspace() for carrier in receiver.carriers]  # step 2
    best = _attempt(receiver, initial, ATTEMPTS[0], settings, history)
    for plan in ATTEMPTS[1:]:  # step 6
        if best.fits or history.count == settings.iterations:
            break
        receiver = next(attempts)
        start = best.evidence if plan.keeps_data else initial
        other = _attempt(receiver, start, plan, settings, history)
        # Two attempts that agree point at a wrong model, such as N0, which no restart mends.
        agree = np.array_equal(other.scene.occupied > 0.5, best.scene.occupied > 0.5)
        if _cost(receiver, other) < _cost(receiver, best):
            best = other
        history.revise_last(best.scene.mean, best.X)
        if agree:
            break
    return _estimate(receiver, best.scene, best.X, best.links, settings, history)


def _attempt(
    receiver: Receiver,
    evidence: list[Evidence],
    plan: AttemptPlan,
    settings: Settings,
    history: History,
) -> _Attempt:
    """Sense and detect in turn, beginning with `evidence`, until the data stop changing."""
    ep = receiver.start_ep(plan.jitter, seed=history.count)
    last_soft = None
    for _ in range(min(MAX_ROUNDS, settings.iterations - history.count)):
        blocks = receiver.equations(evidence)  # step 1
        scene = ep.solve(blocks, plan.steps, plan.damping)  # step 3
        links = _links_through(receiver, scene)
        detections = _detect(receiver, links, llr=receiver.code is not None)  # step 4
        X = as_returned([detection.decisions for detection in detections])
        history.record(scene.mean, X)

        detections = _with_decoded_words(receiver, links, detections)
        soft = np.array([detection.mean for detection in detections])
        if last_soft is not None and _mean_square(soft - last_soft) < DATA_TOLERANCE**2:
            break
        last_soft = soft
        evidence = _feed_back(receiver, links, detections)  # step 5
    decided = receiver.prior.decide(scene.mean, scene.occupied)
    return _Attempt(scene, X, links, evidence, decided, fits=misfit(blocks, decided) <= 0)


def _without_loop(attempts: Iterator[Receiver], settings: Settings) -> Estimate:
    """For `feedback` = data, image or none: at most one task aids the other, once."""
    receiver = next(attempts)
    evidence = [from_symbols(obs, obs.Xp) for obs in receiver.band]
    links = [_link(obs.N0, channel_from_pilots(obs), error_weight=1) for obs in receiver.band]
    if settings.data_aid_imaging:
        detections = _with_decoded_words(receiver, links, _detect(receiver, links, llr=True))
        evidence = _feed_back(receiver, links, detections)
    scene = sense_once(chain([receiver], attempts), evidence)
    if settings.image_aids_detection:
        links = _links_through(receiver, scene)
    X = as_returned([detection.decisions for detection in _detect(receiver, links, llr=False)])
    history = History(settings)
    history.record(scene.mean, X)
    return _estimate(receiver, scene, X, links, settings, history)


def _link(N0: float, channel: tuple[np.ndarray, np.ndarray], error_weight: float) -> _Link:
    """From a channel G with the error variance (M,) that it adds at each antenna."""
    G, error = channel
    mean_error = error.sum() / len(error)
    return _Link(G, noise=N0 + error_weight * error, mean_noise=N0 + error_weight * mean_error)


def _links_through(receiver: Receiver, scene: Posterior) -> list[_Link]:
    """Each subcarrier's channel, as a soft scene gives it."""
    return [
        _link(carrier.obs.N0, carrier.channel(scene.mean, scene.variance), CHANNEL_ERROR_WEIGHT)
        for carrier in receiver.carriers
    ]


def _detect(receiver: Receiver, links: list[_Link], llr: bool) -> list[Detection]:
    return [
        receiver.detect(obs, link.G, link.noise, MAX_ENUMERATED, llr)
        for obs, link in zip(receiver.band, links, strict=True)
    ]


def _with_decoded_words(
    receiver: Receiver, links: list[_Link], detections: list[Detection]
) -> list[Detection]:
    """The data's posterior once each codeword that passes its parity checks is taken as known."""
    if receiver.code is None:
        return detections
    # Only a frame with a code needs the decoder's kernels.
    from solvers.coding.decoding import decode

    decoded = decode(receiver.code, np.array([detection.llr for detection in detections]))
    if not decoded.valid.any():
        return detections
    improved = []
    for obs, link, X, known in zip(receiver.band, links, decoded.X, decoded.valid, strict=True):
        Yd = obs.Y[:, obs.Xp.shape[1] :]
        improved.append(
            detect_given(Yd, link.G, link.noise, obs.constellation, MAX_ENUMERATED, X, known)
        )
    return improved


def _feed_back(
    receiver: Receiver, links: list[_Link], detections: list[Detection]
) -> list[Evidence]:
    """What the pilots and the detected data say about each subcarrier's channel."""
    return [
        carrier.from_detection(link.G, link.mean_noise, detection)
        for carrier, link, detection in zip(receiver.carriers, links, detections, strict=True)
    ]


def _mean_square(values: np.ndarray) -> float:
    return float((abs(values) ** 2).sum() / values.size)


def _cost(receiver: Receiver, attempt: _Attempt) -> float:
    """Minus the log-posterior of an attempt's hard decisions, up to a constant.

    That is Σ |Y − G·[Xp, X]|²/N0 over the subcarriers, less the log-odds of each occupied voxel.
    """
    scene = attempt.decided
    data = attempt.X.reshape(-1, *attempt.X.shape[-2:])
    cost = -np.count_nonzero(scene) * log_odds(receiver.prior.occupancy)
    for obs, G, X in zip(receiver.band, receiver.channels(scene), data, strict=True):
        cost += np.linalg.norm(obs.Y - G @ np.hstack([obs.Xp, X])) ** 2 / obs.N0
    return float(cost)


def _estimate(
    receiver: Receiver,
    scene: Posterior,
    X: np.ndarray,
    links: list[_Link],
    settings: Settings,
    history: History,
) -> Estimate:
    """X and its ratios are the detector's: a code reaches them only by way of the channel."""
    llr = G = None
    if settings.soft_outputs:
        llr = as_returned([detection.llr for detection in _detect(receiver, links, llr=True)])
        G = np.array([link.G for link in links])
    return Estimate(
        v=scene.mean,
        X=X,
        occupied=scene.occupied,
        iterations=history.count,
        history=history.steps,
        llr=llr,
        G=G,
    )
