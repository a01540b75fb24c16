"""What `Dense` and `Pruned` share: their units, their arrays' layouts, and Algorithm 2.

The axes are those of `plain.py`. The kernels work in float32, on arrays whose last axis is padded.
"""

from abc import ABC, abstractmethod
from functools import partial
from itertools import count

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import DiscretePrior, VoxelPrior, log_odds
from solvers.gabp.module import Consensus, Damping, Likelihood, Module
from solvers.kernels import symbol_edges
from solvers.kernels.lanes import padded_zeros
from solvers.kernels.replicas import BINARY, COMPLEX, LEVELS, Rule
from solvers.kernels.symbol_edges import (
    SYMBOL_FIELDS,
    X_ETA_IM,
    X_ETA_RE,
    X_IM,
    X_PRECISION,
    X_PSI,
    X_RE,
)
from solvers.settings import Settings

MIN_NOISE_SHARE = 1e-12  # of the frame's power; with less, 1/N0 could overflow float32 in a sum


def as_complex64(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.complex64, order="C")


def split(values: np.ndarray, parts: int = 3) -> np.ndarray:
    """Complex values (..., n) as float32 (..., parts, padded n).

    The parts are the real part, the imaginary part and, if there are three, the squared size.
    """
    *rows, length = values.shape
    out = padded_zeros(*rows, parts, length)
    out[..., 0, :length] = values.real
    out[..., 1, :length] = values.imag
    if parts == 3:
        out[..., 2, :length] = abs(values) ** 2
    return out


class SymbolEdges:
    """The symbols' replicas and messages, for `slots` slots on each subcarrier.

    The first slots hold `pilots[c, u, t]`, and never change.
    """

    def __init__(self, obs: Observation, pilots: np.ndarray, slots: int) -> None:
        K, U, P = pilots.shape
        self.edges = padded_zeros(K, len(obs.Y), U, SYMBOL_FIELDS, slots)
        self.edges[..., X_RE, :P] = pilots.real[:, None]
        self.edges[..., X_IM, :P] = pilots.imag[:, None]
        self.edges[..., X_PSI, P:] = 1
        self._data_slots = slice(P, slots)
        self._belief = padded_zeros(K, U, SYMBOL_FIELDS, slots)
        self._amplitudes = obs.constellation.amplitudes.astype(np.float32)
        self._log_weights = np.zeros_like(self._amplitudes)
        self._damping = padded_zeros(slots)
        self._damping.fill(1)  # which holds the pilots and the padding
        self._carriers = list(zip(self.edges, self._belief, strict=True))

    def update(self, damping: float) -> None:
        """Combine the messages, and update the replicas: (26) to (28)."""
        self._damping[self._data_slots] = damping
        for edges, belief in self._carriers:
            symbol_edges.update_replicas(
                edges, self._amplitudes, self._log_weights, self._damping, belief
            )

    def consensus(self) -> Likelihood:
        """(K, U, data slots): the messages as the last `update` combined them, (32)."""
        belief = self._belief[..., self._data_slots]
        eta = belief[:, :, X_ETA_RE].astype(complex)
        eta.imag = belief[:, :, X_ETA_IM]
        return Likelihood(eta, belief[:, :, X_PRECISION].astype(float))


def _update_rule(prior: VoxelPrior, settings: Settings) -> Rule:
    """The prior and the settings, as the kernels take them."""
    if isinstance(prior, DiscretePrior):
        kind = BINARY if prior.levels == 1 else LEVELS
        values, log_weights = prior.values, prior.log_weights
    else:
        kind = COMPLEX
        values, log_weights = np.zeros(0), np.zeros(0)
    return Rule(
        kind=kind,
        damping=np.float32(settings.damping_v),
        posterior_variance=settings.voxel_variance == "posterior",
        mean=np.float32(prior.mean),
        power=np.float32(prior.power),
        log_odds=np.float32(log_odds(prior.occupancy)),
        values=values.astype(np.float32),
        log_weights=log_weights.astype(np.float32),
    )


class Compiled(ABC):
    """The modules of `Plain`, on float32 kernels. `path_power` is the paths' mean power."""

    def __init__(self, obs: Observation, settings: Settings, path_power: float) -> None:
        self.obs = obs
        self.settings = settings
        self.Y = obs.subcarriers.Y
        self.H = obs.subcarriers.H
        self.Xp = obs.subcarriers.Xp

        # Signals and channels are multiplied by `scale`, since float32 needs about unit power.
        received_power = float(np.mean(abs(self.Y) ** 2))
        direct_power = float(np.mean(abs(self.H) ** 2))
        power = max(path_power, received_power, direct_power) + obs.N0
        self.scale = power**-0.5
        self.N0 = np.float32(max(obs.N0 / power, MIN_NOISE_SHARE))

        self._rule = _update_rule(obs.prior, settings)
        self._rules: dict[float, Rule] = {}  # by damping; making one takes a microsecond
        self.kind = self._rule.kind

    @abstractmethod
    def scaled_channel(self, scene: np.ndarray) -> np.ndarray:
        """G[c, m, u] for a scene, (1), times `scale`."""

    @abstractmethod
    def linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module:
        """Algorithm 1, as `Plain.linear_voxels`."""

    @abstractmethod
    def bilinear(self) -> Module:
        """Algorithm 4, as `Plain.bilinear`."""

    def linear_symbols(self, scene: np.ndarray) -> Module:
        """Algorithm 2, as `Plain.linear_symbols`."""
        damping = Damping(self.settings)
        data = self.scale * self.Y[..., self.Xp.shape[2] :]
        symbols = SymbolEdges(self.obs, pilots=self.Xp[..., :0], slots=data.shape[2])
        channel = as_complex64(self.scaled_channel(scene))
        carriers = list(zip(split(data), channel, symbols.edges, strict=True))
        read = partial(self.consensus, None, symbols)
        for update in count(1):
            for Y, G, edges in carriers:
                symbol_edges.linear_messages(Y, G, self.N0, edges)
            symbols.update(damping.of_symbols(update))
            yield read

    def channel(self, scene: np.ndarray) -> np.ndarray:
        """G[c, m, u] for a scene, as `Plain.channel`."""
        return self.scaled_channel(scene).astype(complex) / self.scale

    def rule(self, damping: float) -> Rule:
        """How the kernels update a voxel's replica, with this damping."""
        if damping not in self._rules:
            self._rules[damping] = self._rule._replace(damping=np.float32(damping))
        return self._rules[damping]

    def consensus(self, belief: np.ndarray | None, symbols: SymbolEdges | None) -> Consensus:
        """From the voxels' summed messages belief[part, k], and the symbols' edges."""
        return Consensus(
            voxels=None if belief is None else self._voxel_likelihood(belief),
            symbols=None if symbols is None else symbols.consensus(),
        )

    def _voxel_likelihood(self, belief: np.ndarray) -> Likelihood:
        V = len(self.obs.B)
        parts = belief[:, :V].astype(float)
        if self.kind == BINARY:  # the first part is the log-likelihood ratio, 2·eta − precision
            return Likelihood(eta=parts[0] / 2, precision=np.zeros(V))
        if self.kind == COMPLEX:
            return Likelihood(eta=parts[0] + 1j * parts[2], precision=parts[1])
        return Likelihood(eta=parts[0], precision=parts[1])
