"""The compiled modules with every edge kept: `edge_pruning=off`.

`solvers.kernels.voxel_edges` has the arrays' layouts.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count

import numpy as np

from scenarios.observation import Observation
from solvers.gabp.compiled import Compiled, SymbolEdges, as_complex64, split
from solvers.gabp.module import Damping, Module, prior_mse
from solvers.kernels.lanes import padded_empty, padded_zeros
from solvers.kernels.replicas import COMPLEX
from solvers.kernels.voxel_edges import bilinear_pass, linear_gains, linear_pass
from solvers.settings import Settings

# Up to this many edges, fetching their gains from the CPU's cache beats computing them again.
MAX_STORED_GAINS = 2**17


class Dense(Compiled):
    """Every voxel has a replica on every edge."""

    def __init__(self, obs: Observation, settings: Settings) -> None:
        super().__init__(obs, settings, path_power=float(np.mean(abs(obs.paths) ** 2)))

    def scaled_channel(self, scene: np.ndarray) -> np.ndarray:
        return self.scale * np.array([carrier.channel(scene) for carrier in self.obs.subcarriers])

    def linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module:
        K, _, T = X.shape
        M, V = len(self.obs.Y), len(start)
        gain_rows = M * T if K * M * T * V <= MAX_STORED_GAINS else 1
        messages = padded_zeros(1, 1, 3, V)
        passes = []
        for Y, H, paths, known in zip(self.Y, self.H, self._paths(parts=2), X, strict=True):
            scattered = as_complex64(self.scale * (Y[:, :T] - H @ known))
            symbols = as_complex64(known)
            residuals = np.zeros_like(scattered)
            variances = np.ones(scattered.shape, np.float32)
            gains = padded_empty(gain_rows, 2, V)
            linear_gains(paths, symbols, gains)
            given = (scattered, paths, symbols, self.N0)
            passes.append(partial(linear_pass, *given, residuals, variances, gains, messages))
        for belief in self._beliefs(T, start, passes):
            yield partial(self.consensus, belief, None)

    def bilinear(self) -> Module:
        K, M, T = self.Y.shape
        V = len(self.obs.B)
        damping = Damping(self.settings, held_updates=self.settings.pilot_iterations)
        symbols = SymbolEdges(self.obs, pilots=self.Xp, slots=T)
        messages = padded_zeros(K, M, T, self.kind, V)
        Y = as_complex64(self.scale * self.Y)
        H = as_complex64(self.scale * self.H)
        passes = [
            partial(bilinear_pass, Y[c], H[c], paths, self.N0, symbols.edges[c], messages[c])
            for c, paths in enumerate(self._paths(parts=3))
        ]
        start = np.full(V, self.obs.prior.mean)
        for update, belief in enumerate(self._beliefs(T, start, passes), start=1):
            symbols.update(damping.of_symbols(update))
            yield partial(self.consensus, belief, symbols)

    def _paths(self, parts: int) -> list[np.ndarray]:
        """Each subcarrier's paths[m, u, part, k]."""
        return [split(self.scale * carrier.paths, parts) for carrier in self.obs.subcarriers]

    def _beliefs(
        self, slots: int, start: np.ndarray, passes: Sequence[Callable[..., None]]
    ) -> Iterator[np.ndarray]:
        """The voxels' summed messages belief[part, k] of each iteration, without end.

        The replicas begin at the scene `start`. Each subcarrier has a kernel in `passes`, which
        updates its replicas from the last belief and then sends new messages.
        """
        K, M, _ = self.Y.shape
        V = len(start)
        damping = Damping(self.settings)
        fields = [start.real, prior_mse(start, self.obs.prior)]
        if self.kind == COMPLEX:
            fields.append(start.imag)
        replicas = padded_zeros(K, M, slots, len(fields), V)
        replicas[..., :V] = np.array(fields, np.float32)
        carriers = list(zip(passes, replicas, strict=True))
        belief = padded_zeros(self.kind, V)
        antenna_sums = padded_zeros(M, self.kind, V)
        parts = tuple(range(self.kind))
        for update in count(0):
            # There are no messages yet, so the first pass keeps its replicas.
            rule = self.rule(damping.of_voxels(update) if update > 0 else 1.0)
            antenna_sums.fill(0)
            for run_pass, edges in carriers:
                run_pass(parts, rule, edges, belief, antenna_sums)
            np.add.reduce(antenna_sums, out=belief)
            yield belief
