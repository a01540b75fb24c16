"""The turbo loop: sense, detect, feed back; and start again while the scene does not fit.

The steps are numbered as in docs/turbo-ep.md.
"""

from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import log_odds
from solvers.estimate import Estimate
from solvers.history import History
from solvers.settings import Settings
from solvers.turbo.evidence import Evidence
from solvers.turbo.receiver import ATTEMPTS, AttemptPlan, Receiver, as_returned, misfit, receivers

MAX_ENUMERATED = 1024  # symbol vectors in a slot, up to which the detector is exact
MAX_ROUNDS = 12  # of one attempt
DATA_TOLERANCE = 0.02  # an attempt ends once the soft symbols change by less than this, rms
# The channel's error variance counts this many times as noise, since EP understates it. Tuned.
CHANNEL_ERROR_WEIGHT = 2.5


class _Attempt(NamedTuple):
    """How an attempt ended."""

    v: np.ndarray
    occupied: np.ndarray
    X: np.ndarray
    evidence: list[Evidence]  # of each subcarrier
    decided: np.ndarray  # the scene, as hard decisions
    fits: bool  # whether that leaves no more than noise in the equations


def turbo_ep(obs: Observation, settings: Settings, float32: bool = True) -> Estimate:
    """The best of up to len(ATTEMPTS) attempts. `iterations` bounds their rounds in all."""
    history = History(settings)
    attempts = receivers(obs, float32)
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
        agree = np.array_equal(other.occupied > 0.5, best.occupied > 0.5)
        if _cost(receiver, other) < _cost(receiver, best):
            best = other
        history.revise_last(best.v, best.X)
        if agree:
            break
    return Estimate(
        v=best.v, X=best.X, occupied=best.occupied, iterations=history.count, history=history.steps
    )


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
        v, variance, occupied = ep.solve(blocks, plan.steps, plan.damping)  # step 3

        channels, detections = [], []
        for carrier in receiver.carriers:  # step 4
            G, error = carrier.channel(v, variance)
            noise = carrier.obs.N0 + CHANNEL_ERROR_WEIGHT * error
            mean_noise = carrier.obs.N0 + CHANNEL_ERROR_WEIGHT * (error.sum() / len(error))
            channels.append((G, mean_noise))
            detections.append(receiver.detect(carrier.obs, G, noise, MAX_ENUMERATED))
        X = as_returned([detection.decisions for detection in detections])
        history.record(v, X)

        soft = np.array([detection.mean for detection in detections])
        if last_soft is not None and _mean_square(soft - last_soft) < DATA_TOLERANCE**2:
            break
        last_soft = soft
        each = zip(receiver.carriers, channels, detections, strict=True)
        evidence = [c.from_detection(G, noise, data) for c, (G, noise), data in each]  # step 5
    decided = receiver.prior.decide(v, occupied)
    return _Attempt(v, occupied, X, evidence, decided, fits=misfit(blocks, decided) <= 0)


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
