"""AL-ISAC and Bi-ISAC: the paper's Algorithms 3 and 4, from its modules.

The modules come in three forms, which give the same results. Read `plain.py` beside the paper:
`Dense` and `Pruned` are its compiled versions. Numbers in brackets are the paper's equations.
"""

from itertools import islice

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.gabp.dense import Dense
from solvers.gabp.module import Consensus, Likelihood, Module
from solvers.gabp.plain import Plain
from solvers.gabp.pruned import Pruned
from solvers.history import History
from solvers.kernels.decisions import decide_symbols
from solvers.settings import Settings

Modules = Plain | Dense | Pruned
Form = type[Modules]


def al_isac(obs: Observation, settings: Settings, auto: Form = Pruned) -> Estimate:
    """AL-ISAC, Algorithm 3. `auto` is the form of the modules for `edge_pruning=auto`."""
    modules = _modules(obs, settings, auto)
    latest = _Estimates(obs, settings)
    pilots = obs.subcarriers.Xp

    latest.refine(modules.linear_voxels(pilots, start=latest.v))  # step 1: Algorithm 1, on pilots
    for _ in range(settings.rounds):  # the paper has one round
        scene = latest.v if settings.handover == "soft" else latest.rounded_scene()
        latest.refine(modules.linear_symbols(scene))  # step 2: Algorithm 2
        X = np.concatenate([pilots, latest.decided_data()], axis=2)
        latest.refine(modules.linear_voxels(X, start=scene))  # step 3: Algorithm 1, on all slots
    return latest.result(modules)


def bi_isac(obs: Observation, settings: Settings, auto: Form = Pruned) -> Estimate:
    """Bi-ISAC, Algorithm 4. `auto` is the form of the module for `edge_pruning=auto`."""
    modules = _modules(obs, settings, auto)
    latest = _Estimates(obs, settings)
    latest.refine(modules.bilinear(), no_stop_until=settings.pilot_iterations)
    return latest.result(modules)


def _modules(obs: Observation, settings: Settings, auto: Form) -> Modules:
    forms: dict[str, Form] = {"on": Pruned, "off": Dense, "auto": auto}
    return forms[settings.edge_pruning](obs, settings)


class _Estimates:
    """The latest estimates of a frame, as one module after another refines them."""

    def __init__(self, obs: Observation, settings: Settings) -> None:
        self.obs = obs
        self.settings = settings
        self.v = np.full(len(obs.B), obs.prior.mean)  # (20)
        self.occupied = np.full(len(obs.B), obs.prior.occupancy)
        self.symbols: Likelihood | None = None  # the data's consensus, once there is one
        self.longest_run = 0  # the iterations of the longest module
        self.history = History(settings)
        self._recorded_data: np.ndarray | None = None

    def refine(self, module: Module, no_stop_until: int = 0) -> None:
        """Run a module for `iterations`, or until its estimates change by less than `tolerance`.

        The tolerance does not end it in the first `no_stop_until` iterations.
        """
        last, tolerance = self.settings.iterations, self.settings.tolerance
        reads_all = self.history.wanted or tolerance > 0
        before = None
        # Iteration 0 has the first messages, from the replicas as they were initialised.
        for iteration, read in enumerate(islice(module, last + 1)):
            if not reads_all and iteration < last:
                continue
            consensus = read()
            self._accept(consensus)
            if iteration > 0 and self.history.wanted:
                self._record(consensus)
            if tolerance > 0:
                now = np.append(self.v, self._soft_data())
                if iteration > no_stop_until and abs(now - before).max() < tolerance:
                    break
                before = now
        self.longest_run = max(self.longest_run, iteration)

    def _accept(self, consensus: Consensus) -> None:
        if consensus.voxels is not None:
            self.v, _, self.occupied = self.obs.prior.denoise(*consensus.voxels)
        if consensus.symbols is not None:
            self.symbols = consensus.symbols

    def _record(self, consensus: Consensus) -> None:
        if consensus.symbols is not None:
            # In NumPy, `decided_data` would take longer than the iteration itself.
            decided = decide_symbols(*consensus.symbols, self.obs.constellation.amplitudes)
            self._recorded_data = _as_returned(decided)
        self.history.record(self.v, self._recorded_data)

    def _soft_data(self) -> np.ndarray:
        """(K, U, data slots): the symbols' posterior means, (33). Empty before any detection."""
        if self.symbols is None:
            return np.zeros(0)
        return self.obs.constellation.denoise(*self.symbols)[0]

    def decided_data(self) -> np.ndarray:
        """(K, U, data slots): the soft symbols, projected onto the constellation."""
        return self.obs.constellation.nearest(self._soft_data())

    def rounded_scene(self) -> np.ndarray:
        """Each voxel's hard decision."""
        return self.obs.prior.decide(self.v, self.occupied)

    def result(self, modules: Modules) -> Estimate:
        """The bits' ratios come from the symbols' consensus, and G from the final scene."""
        llr = G = None
        if self.settings.soft_outputs:
            assert self.symbols is not None
            llr = _as_returned(self.obs.constellation.llr(*self.symbols))
            G = modules.channel(self.v)
        return Estimate(
            v=self.v,
            X=_as_returned(self.decided_data()),
            occupied=self.occupied,
            iterations=self.longest_run,
            history=self.history.steps,
            llr=llr,
            G=G,
        )


def _as_returned(stack: np.ndarray) -> np.ndarray:
    """Without the first axis, if there is only one subcarrier."""
    return stack if len(stack) > 1 else stack[0]
