"""The turbo loop: sense, detect, feed back; and start again while the scene does not fit."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import log_odds
from solvers.estimate import Estimate
from solvers.settings import Settings
from solvers.turbo.evidence import Evidence
from solvers.turbo.receiver import Receiver, misfit, receivers, stacked

MOST_ENUMERATED = 1024
ROUNDS = 12
DATA_SETTLED = 0.02  # root-mean-square change of the soft symbols
CAUTION = 2.5  # the scene's uncertainty counts this many times as noise: EP understates it


class Recipe(NamedTuple):
    """How one attempt runs EP."""

    damping: float
    steps: int  # EP iterations a round, at most
    keeps_data: bool  # start from the best attempt's detected data, rather than from none
    jitter: float = 0.0  # spread of the log of each voxel's starting variance


RECIPES = (
    Recipe(0.2, 10, False),
    Recipe(0.7, 40, True),
    Recipe(0.6, 30, False),
    Recipe(0.5, 30, True, 1.0),
    Recipe(0.4, 20, False, 1.0),
    Recipe(0.8, 60, True, 1.0),
)


class _Attempt(NamedTuple):
    v: np.ndarray
    occupied: np.ndarray
    X: np.ndarray
    evidence: list[Evidence]  # of each subcarrier
    decided: np.ndarray  # the scene, as hard decisions
    fits: bool


def turbo_ep(obs: Observation, settings: Settings, float32: bool = True) -> Estimate:
    return _best_attempt(receivers(obs, float32), settings)


def _best_attempt(forms: Iterator[Receiver], settings: Settings) -> Estimate:
    """Of up to len(RECIPES). `settings.iterations` bounds their rounds in all."""
    history: list[tuple[np.ndarray, np.ndarray]] = []
    receiver = next(forms)
    blind = [carrier.from_subspace() for carrier in receiver.carriers]
    best = _attempt(receiver, blind, RECIPES[0], settings.iterations, history)
    for recipe in RECIPES[1:]:
        if best.fits or len(history) == settings.iterations:
            break
        receiver, start = next(forms), best.evidence if recipe.keeps_data else blind
        other = _attempt(receiver, start, recipe, settings.iterations, history)
        # Two attempts that agree point at a wrong model, such as N0, which no restart mends.
        agree = np.array_equal(other.occupied > 0.5, best.occupied > 0.5)
        best = min(best, other, key=partial(_cost, receiver))
        history[-1] = best.v, best.X
        if agree:
            break
    return Estimate(
        v=best.v,
        X=best.X,
        occupied=best.occupied,
        iterations=len(history),
        history=history if settings.trace else (),
    )


def _attempt(
    receiver: Receiver,
    evidence: list[Evidence],
    recipe: Recipe,
    most_rounds: int,
    history: list[tuple[np.ndarray, np.ndarray]],
) -> _Attempt:
    propagation, last = receiver.propagation(recipe.jitter, seed=len(history)), None
    for _ in range(min(ROUNDS, most_rounds - len(history))):
        blocks = receiver.hear(evidence)
        v, variance, occupied = propagation.solve(blocks, recipe.steps, recipe.damping)
        data, feedback = [], []
        for carrier in receiver.carriers:
            (G, extra), obs = carrier.channel(v, variance), carrier.obs
            data.append(receiver.detect(obs, G, obs.N0 + CAUTION * extra, MOST_ENUMERATED))
            noise = obs.N0 + CAUTION * (extra.sum() / len(extra))
            feedback.append(partial(carrier.from_detection, G, noise, data[-1]))
        X, soft = stacked(data), np.array([d.mean for d in data])
        history.append((v, X))
        if last is not None and (abs(soft - last) ** 2).sum() / soft.size < DATA_SETTLED**2:
            break
        last, evidence = soft, [give() for give in feedback]
    decided = receiver.prior.decide(v, occupied)
    return _Attempt(v, occupied, X, evidence, decided, misfit(blocks, decided) <= 0)


def _cost(receiver: Receiver, attempt: _Attempt) -> float:
    """Minus the log-posterior of an attempt's hard decisions, up to a constant.

    That is Σ |Y − G·[Xp, X]|²/N0 over the subcarriers, less the log-odds of each occupied voxel.
    """
    scene, data = attempt.decided, attempt.X.reshape(-1, *attempt.X.shape[-2:])
    cost = -np.count_nonzero(scene) * log_odds(receiver.prior.occupancy)
    for obs, G, X in zip(receiver.band, receiver.channels(scene), data, strict=True):
        cost += np.linalg.norm(obs.Y - G @ np.hstack([obs.Xp, X])) ** 2 / obs.N0
    return float(cost)
