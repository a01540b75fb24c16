"""The turbo loop: sense, detect, feed back; and start again while the scene does not fit."""

from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import log_odds
from solvers.estimate import Estimate
from solvers.settings import Settings
from solvers.turbo.detect import detect
from solvers.turbo.evidence import Evidence, from_detection, from_subspace
from solvers.turbo.sense import Equations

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
    evidence: Evidence
    decided: np.ndarray  # the scene, as hard decisions
    fits: bool


def turbo_ep(obs: Observation, settings: Settings) -> Estimate:
    """The best of up to len(RECIPES) attempts. `settings.iterations` bounds their rounds in all."""
    history: list[tuple[np.ndarray, np.ndarray]] = []
    blind = from_subspace(obs)
    best = _attempt(obs, blind, RECIPES[0], settings.iterations, history)
    for recipe in RECIPES[1:]:
        if best.fits or len(history) == settings.iterations:
            break
        start = best.evidence if recipe.keeps_data else blind
        other = _attempt(obs, start, recipe, settings.iterations, history)
        # Two attempts that agree point at a wrong model, such as N0, which no restart mends.
        agree = np.array_equal(other.occupied > 0.5, best.occupied > 0.5)
        best = min(best, other, key=lambda attempt: _cost(obs, attempt))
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
    obs: Observation,
    evidence: Evidence,
    recipe: Recipe,
    most_rounds: int,
    history: list[tuple[np.ndarray, np.ndarray]],
) -> _Attempt:
    Yd, sites, last = obs.Y[:, obs.Xp.shape[1] :], None, None
    for _ in range(min(ROUNDS, most_rounds - len(history))):
        equations = Equations(*evidence.equations(obs), obs.prior)
        if sites is None:
            sites = equations.prior_sites(recipe.jitter, seed=len(history))
        (v, variance, occupied), sites = equations.solve(sites, recipe.steps, recipe.damping)
        G, extra = evidence.channel(obs, v, variance, equations.misfit(v))
        data = detect(Yd, G, obs.N0 + CAUTION * extra, obs.constellation, MOST_ENUMERATED)
        history.append((v, data.decisions))
        if last is not None and np.mean(abs(data.mean - last) ** 2) < DATA_SETTLED**2:
            break
        last, evidence = data.mean, from_detection(obs, G, obs.N0 + CAUTION * extra.mean(), data)
    decided = obs.prior.decide(v, occupied)
    return _Attempt(v, occupied, data.decisions, evidence, decided, equations.misfit(decided) <= 0)


def _cost(obs: Observation, attempt: _Attempt) -> float:
    """Minus the log-posterior of an attempt's hard decisions, up to a constant."""
    residual = obs.Y - obs.channel(attempt.decided) @ np.hstack([obs.Xp, attempt.X])
    prior = np.count_nonzero(attempt.decided) * log_odds(obs.occupancy)
    return float(np.linalg.norm(residual) ** 2 / obs.N0 - prior)
