"""The reference curves: each half of the problem, with the other half's truth given."""

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.settings import Settings
from solvers.turbo.evidence import from_symbols
from solvers.turbo.receiver import misfit, receivers, stacked
from solvers.turbo.scheme import RECIPES

MOST_ENUMERATED = 65_536

Truth = tuple[Observation, np.ndarray, np.ndarray]  # with the true v and X


def genie(truth: Truth, settings: Settings, float32: bool = True) -> Estimate:
    """Detect with the true scene, and sense with the true data."""
    obs, scene, X = truth
    forms, noise, data, evidence = receivers(obs, float32), np.full(len(obs.Y), obs.N0), [], []
    receiver, sent, fits = next(forms), X.reshape(-1, *X.shape[-2:]), []
    for carrier, G, Xd in zip(receiver.band, receiver.channels(scene), sent, strict=True):
        data.append(receiver.detect(carrier, G, noise, MOST_ENUMERATED))
        evidence.append(from_symbols(carrier, np.concatenate([carrier.Xp, Xd], 1)))
    for number, recipe in enumerate(RECIPES):
        receiver = next(forms) if number else receiver
        blocks = receiver.hear(evidence)
        propagation = receiver.propagation(recipe.jitter, seed=number)
        posterior = propagation.solve(blocks, 4 * recipe.steps, recipe.damping)
        fits.append(
            (misfit(blocks, obs.prior.decide(posterior.mean, posterior.occupied)), posterior)
        )
        if fits[-1][0] <= 0:
            break
    v, _, occupied = min(fits, key=lambda fit: fit[0])[1]
    history = [(v, stacked(data))] if settings.trace else []
    return Estimate(v=v, X=stacked(data), occupied=occupied, history=history)
