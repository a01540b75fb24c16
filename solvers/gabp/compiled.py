"""What the two compiled forms of the modules share: units, layouts and the symbol edges."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import DiscretePrior, log_odds
from solvers.gabp.plain import Consensus, Likelihood, Module
from solvers.kernels import symbol_edges as se
from solvers.kernels.lanes import padded_zeros
from solvers.kernels.replicas import BINARY, COMPLEX, LEVELS, Rule
from solvers.settings import Settings


def single(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.complex64, order="C")


def split(values: np.ndarray, parts: int = 3) -> np.ndarray:
    """Real part, imaginary part and squared size, on a new axis before the padded last one."""
    *rows, length = values.shape
    out = padded_zeros(*rows, parts, length)
    out[..., 0, :length], out[..., 1, :length] = values.real, values.imag
    if parts == 3:
        out[..., 2, :length] = abs(values) ** 2
    return out


class SymbolEdges:
    """The symbol edges of `slots` slots on each subcarrier. The first hold pilots[c, u, t]."""

    def __init__(self, obs: Observation, pilots: np.ndarray, slots: int, damping: float) -> None:
        M, (K, U, P) = len(obs.Y), pilots.shape
        self.edges, self._belief = padded_zeros(K, M, U, 6, slots), padded_zeros(K, U, 6, slots)
        self.edges[..., se.X_RE, :P] = pilots.real[:, None]
        self.edges[..., se.X_IM, :P] = pilots.imag[:, None]
        self.edges[..., se.X_PSI, P:] = 1
        self._data, keep = slice(P, slots), padded_zeros(slots)
        keep.fill(1)
        keep[self._data] = damping
        amplitudes = obs.constellation.amplitudes.astype(np.float32)
        self._carriers = [(self.edges[c], amplitudes, keep, self._belief[c]) for c in range(K)]

    def update(self) -> None:
        for carrier in self._carriers:
            se.update_replicas(*carrier)

    def belief(self) -> Likelihood:
        summed = np.moveaxis(self._belief[..., self._data].astype(float), 2, 0)
        return Likelihood(summed[se.X_ETA_RE] + 1j * summed[se.X_ETA_IM], summed[se.X_PRECISION])


class Compiled(ABC):
    """The modules of `Plain`, on float32 kernels."""

    def __init__(self, obs: Observation, settings: Settings, path_power: float) -> None:
        band, prior = obs.subcarriers, obs.prior
        self.obs, self.settings, self.Y, self.H, self.Xp = obs, settings, band.Y, band.H, band.Xp
        # The gain brings the frame to about unit power, which float32 needs.
        power = max(path_power, *(float(np.mean(abs(x) ** 2)) for x in (band.Y, band.H))) + obs.N0
        self.gain, self.N0 = power**-0.5, np.float32(max(obs.N0 / power, 1e-12))
        kind, values, log_weights = COMPLEX, np.zeros(0), np.zeros(0)
        if isinstance(prior, DiscretePrior):
            kind = BINARY if prior.levels == 1 else LEVELS
            values, log_weights = prior.values, prior.log_weights
        self.rule = Rule(
            kind,
            np.float32(settings.damping_v),
            settings.voxel_variance == "posterior",
            np.float32(prior.mean),
            np.float32(prior.power),
            np.float32(log_odds(prior.occupancy)),
            values.astype(np.float32),
            log_weights.astype(np.float32),
        )

    @abstractmethod
    def channel(self, scene: np.ndarray) -> np.ndarray:
        """G[c, m, u] for a scene, times the gain."""

    @abstractmethod
    def linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module: ...

    @abstractmethod
    def bilinear(self) -> Module: ...

    def linear_symbols(self, scene: np.ndarray) -> Module:
        data = self.gain * self.Y[..., self.Xp.shape[2] :]
        symbols = SymbolEdges(self.obs, self.Xp[..., :0], data.shape[2], self.settings.damping_x)
        carriers = list(zip(split(data), single(self.channel(scene)), symbols.edges, strict=True))
        read = partial(self.consensus, None, symbols)
        while True:
            for Y, G, edges in carriers:
                se.linear_messages(Y, G, self.N0, edges)
            symbols.update()
            yield read

    def consensus(self, belief: np.ndarray | None, symbols: SymbolEdges | None) -> Consensus:
        """From the voxels' belief[part, k], in the kernels' form."""
        voxels, V, kind = None, len(self.obs.B), self.rule.kind
        if belief is not None:
            parts = belief[:, :V].astype(float)
            if kind == BINARY:
                voxels = Likelihood(parts[0] / 2, np.zeros(V))
            else:
                voxels = Likelihood(
                    parts[0] + 1j * parts[2] if kind == COMPLEX else parts[0], parts[1]
                )
        return Consensus(voxels, symbols.belief() if symbols else None)
