"""The reference curves: each half of the problem, with the other half's truth given."""

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.settings import Settings
from solvers.turbo.detect import detect
from solvers.turbo.evidence import from_symbols
from solvers.turbo.scheme import RECIPES
from solvers.turbo.sense import Equations

MOST_ENUMERATED = 65_536


def genie(truth: tuple[Observation, np.ndarray, np.ndarray], settings: Settings) -> Estimate:
    """Detect with the true scene and sense with the true data, given (observation, v, X)."""
    obs, scene, X = truth
    Yd, noise = obs.Y[:, obs.Xp.shape[1] :], np.full(len(obs.Y), obs.N0)
    data = detect(Yd, obs.channel(scene), noise, obs.constellation, MOST_ENUMERATED)
    evidence = from_symbols(obs, np.hstack([obs.Xp, X]))
    equations = Equations(*evidence.equations(obs), obs.prior)
    fits = []
    for number, recipe in enumerate(RECIPES):
        start = equations.prior_sites(recipe.jitter, seed=number)
        posterior, _ = equations.solve(start, 4 * recipe.steps, recipe.damping)
        misfit = equations.misfit(obs.prior.decide(posterior.mean, posterior.occupied))
        fits.append((misfit, posterior))
        if misfit <= 0:
            break
    v, _, occupied = min(fits, key=lambda fit: fit[0])[1]
    history = [(v, data.decisions)] if settings.trace else []
    return Estimate(v=v, X=data.decisions, occupied=occupied, history=history)
