"""AL-ISAC and Bi-ISAC, over any form of the GaBP modules: `Pruned`, `Dense` or `Plain`."""

from itertools import islice

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.gabp.dense import Dense
from solvers.gabp.plain import Consensus, Module, Plain
from solvers.gabp.pruned import Pruned
from solvers.settings import Settings

Form = type[Plain] | type[Dense] | type[Pruned]


class _Estimator:
    """The latest estimates of a frame, as one module after another refines them."""

    def __init__(self, obs: Observation, settings: Settings) -> None:
        self.obs, self.settings = obs, settings
        self.v = np.full(len(obs.B), obs.prior.mean)
        self.occupied: np.ndarray | None = None
        K, U, P = obs.subcarriers.Xp.shape
        self.X = np.zeros((K, U, obs.Y.shape[1] - P), complex)
        self.detected, self.iterations = False, 0
        self.history: list[tuple[np.ndarray, np.ndarray | None]] = []

    def run(self, module: Module) -> None:
        settings = self.settings
        for step, read in enumerate(islice(module, settings.iterations + 1)):
            if not (settings.trace or settings.tolerance or step == settings.iterations):
                continue
            change = self._accept(read())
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
        return self.obs.constellation.nearest(self.X if len(self.X) > 1 else self.X[0])

    def estimate(self) -> Estimate:
        return Estimate(
            v=self.v,
            X=self.decisions(),
            occupied=self.occupied,
            iterations=self.iterations,
            history=self.history,
        )


def _modules(obs: Observation, settings: Settings, auto: Form) -> Plain | Dense | Pruned:
    forms: dict[str, Form] = {"on": Pruned, "off": Dense, "auto": auto}
    return forms[settings.edge_pruning](obs, settings)


def al_isac(obs: Observation, settings: Settings, auto: Form = Pruned) -> Estimate:
    """Algorithm 3: sense from the pilots; then, each round, detect and sense from all slots."""
    state, modules, Xp = (
        _Estimator(obs, settings),
        _modules(obs, settings, auto),
        obs.subcarriers.Xp,
    )
    state.run(modules.linear_voxels(Xp, state.v))
    for _ in range(settings.rounds):
        state.run(modules.linear_symbols(state.v))
        X = np.concatenate([Xp, obs.constellation.nearest(state.X)], axis=2)
        state.run(modules.linear_voxels(X, state.v))
    return state.estimate()


def bi_isac(obs: Observation, settings: Settings, auto: Form = Pruned) -> Estimate:
    """Algorithm 4: sense and detect at once, each allowing for the other's uncertainty."""
    state = _Estimator(obs, settings)
    state.run(_modules(obs, settings, auto).bilinear())
    return state.estimate()
