"""AL-ISAC and Bi-ISAC, over either form of the GaBP modules: `compiled` or `plain`."""

from collections.abc import Iterator
from itertools import islice
from types import ModuleType

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.gabp import compiled
from solvers.gabp.plain import Consensus
from solvers.settings import Settings


class _Estimator:
    """The latest estimates of a frame, as one module after another refines them."""

    def __init__(self, obs: Observation, settings: Settings) -> None:
        self.obs, self.settings = obs, settings
        self.v = np.full(len(obs.B), obs.prior.mean)
        self.occupied: np.ndarray | None = None
        self.X = np.zeros((len(obs.Xp), obs.Y.shape[1] - obs.Xp.shape[1]), complex)
        self.detected, self.iterations = False, 0
        self.history: list[tuple[np.ndarray, np.ndarray | None]] = []

    def run(self, module: Iterator[Consensus]) -> None:
        settings = self.settings
        for step, consensus in enumerate(islice(module, settings.iterations + 1)):
            if not (settings.trace or settings.tolerance or step == settings.iterations):
                continue
            change = self._accept(consensus)
            self.iterations = max(self.iterations, step)
            if step and settings.trace:
                self.history.append((self.v, self.decisions() if self.detected else None))
            if step and change < settings.tolerance:
                break

    def _accept(self, consensus: Consensus) -> float:
        v, X = self.v, self.X
        if consensus.voxels is not None:
            self.v, _, self.occupied = self.obs.prior.denoise(*consensus.voxels)
        if consensus.symbols is not None:
            self.X, self.detected = self.obs.constellation.denoise(*consensus.symbols)[0], True
        return max(abs(self.v - v).max(), abs(self.X - X).max())

    def decisions(self) -> np.ndarray:
        return self.obs.constellation.nearest(self.X)

    def estimate(self) -> Estimate:
        return Estimate(
            v=self.v,
            X=self.decisions(),
            occupied=self.occupied,
            iterations=self.iterations,
            history=self.history,
        )


def al_isac(obs: Observation, settings: Settings, form: ModuleType = compiled) -> Estimate:
    """Algorithm 3: sense from the pilots; then, each round, detect and sense from all slots."""
    state = _Estimator(obs, settings)
    state.run(form.linear_voxels(obs, obs.Xp, state.v, settings))
    for _ in range(settings.rounds):
        state.run(form.linear_symbols(obs, state.v, settings))
        X = np.hstack([obs.Xp, state.decisions()])
        state.run(form.linear_voxels(obs, X, state.v, settings))
    return state.estimate()


def bi_isac(obs: Observation, settings: Settings, form: ModuleType = compiled) -> Estimate:
    """Algorithm 4: sense and detect at once, each allowing for the other's uncertainty."""
    state = _Estimator(obs, settings)
    state.run(form.bilinear(obs, settings))
    return state.estimate()
