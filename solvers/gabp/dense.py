"""The compiled modules with every edge kept: `edge_pruning=off`."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from scenarios.observation import Observation
from solvers.gabp.compiled import Compiled, SymbolEdges, single, split
from solvers.gabp.plain import Module, prior_mse
from solvers.kernels.lanes import padded_empty, padded_zeros
from solvers.kernels.voxel_edges import bilinear_pass, linear_gains, linear_pass
from solvers.settings import Settings

FEW_EDGES = 2**17  # up to which fetching their gains from the cache beats computing them again


class Dense(Compiled):
    def __init__(self, obs: Observation, settings: Settings) -> None:
        super().__init__(obs, settings, float(np.mean(abs(obs.paths) ** 2)))

    def _paths(self, parts: int) -> list[np.ndarray]:
        return [split(self.gain * carrier.paths, parts) for carrier in self.obs.subcarriers]

    def channel(self, scene: np.ndarray) -> np.ndarray:
        return self.gain * np.array([carrier.channel(scene) for carrier in self.obs.subcarriers])

    def _beliefs(
        self, slots: int, start: np.ndarray, sweeps: Sequence[Callable[..., None]]
    ) -> Iterator[np.ndarray]:
        """Hold the voxel replicas, and call each subcarrier's sweep on them each iteration."""
        kind, (K, M, _), V = self.rule.kind, self.Y.shape, len(start)
        fields = [start.real, prior_mse(start, self.obs.prior), start.imag][: max(kind, 2)]
        replicas = padded_zeros(K, M, slots, len(fields), V)
        replicas[..., :V] = np.array(fields, np.float32)
        belief, sums = padded_zeros(kind, V), padded_zeros(M, kind, V)
        # There are no messages yet, so the first pass keeps its replicas.
        rule = self.rule._replace(damping=np.float32(1))
        carriers, parts = list(zip(sweeps, replicas, strict=True)), tuple(range(kind))
        while True:
            sums.fill(0)
            for sweep, edges in carriers:
                sweep(parts, rule, edges, belief, sums)
            np.add.reduce(sums, out=belief)
            rule = self.rule
            yield belief

    def linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module:
        (K, _, T), M, V = X.shape, len(self.obs.Y), len(start)
        rows = M * T if K * M * T * V <= FEW_EDGES else 1
        messages, sweeps = padded_zeros(1, 1, 3, V), []
        for Y, H, paths, known in zip(self.Y, self.H, self._paths(2), X, strict=True):
            scattered = single(self.gain * (Y[:, :T] - H @ known))
            factors = np.zeros_like(scattered), np.ones(scattered.shape, np.float32)
            symbols, gains = single(known), padded_empty(rows, 2, V)
            linear_gains(paths, symbols, gains)
            given = scattered, paths, symbols, self.N0
            sweeps.append(partial(linear_pass, *given, *factors, gains, messages))
        for belief in self._beliefs(T, start, sweeps):
            yield partial(self.consensus, belief, None)

    def bilinear(self) -> Module:
        (K, M, T), start = self.Y.shape, np.full(len(self.obs.B), self.obs.prior.mean)
        symbols = SymbolEdges(self.obs, self.Xp, T, self.settings.damping_x)
        messages = padded_zeros(K, M, T, self.rule.kind, len(start))
        Y, H = single(self.gain * self.Y), single(self.gain * self.H)
        sweeps = [
            partial(bilinear_pass, Y[c], H[c], paths, self.N0, symbols.edges[c], messages[c])
            for c, paths in enumerate(self._paths(3))
        ]
        for belief in self._beliefs(T, start, sweeps):
            symbols.update()
            yield partial(self.consensus, belief, symbols)
