"""The three functions of `plain`, on the float32 kernels."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import DiscretePrior, VoxelPrior, log_odds
from solvers.gabp.plain import Belief, Consensus, prior_mse
from solvers.kernels import symbol_edges as se
from solvers.kernels import voxel_edges as ve
from solvers.kernels.lanes import padded_zeros
from solvers.settings import Settings


def _units(obs: Observation) -> tuple[float, np.float32]:
    """A gain that brings the frame to about unit power, which float32 needs, and N0 after it."""
    power = max(float(np.mean(abs(x) ** 2)) for x in (obs.Y, obs.H, obs.paths)) + obs.N0
    return power**-0.5, np.float32(max(obs.N0 / power, 1e-12))


def _single(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.complex64, order="C")


def _split(values: np.ndarray) -> np.ndarray:
    """Real part, imaginary part and squared size, on a new axis before the padded last one."""
    *rows, length = values.shape
    parts = padded_zeros(*rows, 3, length)
    parts[..., :length] = np.stack([values.real, values.imag, abs(values) ** 2], axis=-2)
    return parts


def _kind(prior: VoxelPrior) -> int:
    if isinstance(prior, DiscretePrior):
        return ve.BINARY if prior.levels == 1 else ve.LEVELS
    return ve.COMPLEX


def _voxel_beliefs(
    obs: Observation, slots: int, start: np.ndarray, settings: Settings, sweep: Callable[..., None]
) -> Iterator[Belief]:
    """Hold the voxel replicas, and call sweep(rule, replicas, belief, sums) each iteration."""
    prior, kind, M, V = obs.prior, _kind(obs.prior), len(obs.Y), len(start)
    fields = [start.real, prior_mse(start, prior), start.imag][: max(kind, 2)]
    replicas = padded_zeros(M, slots, len(fields), V)
    replicas[..., :V] = np.array(fields, np.float32)
    belief, sums = padded_zeros(kind, V), padded_zeros(M, kind, V)
    table = (prior.values, prior.log_weights) if isinstance(prior, DiscretePrior) else ([], [])
    rule = ve.Rule(
        tuple(range(kind)),
        np.float32(1),  # there are no messages yet, so the first pass keeps its replicas
        settings.voxel_variance == "posterior",
        np.float32(prior.mean),
        np.float32(prior.power),
        np.float32(log_odds(prior.occupancy)),
        np.array(table[0], np.float32),
        np.array(table[1], np.float32),
    )
    while True:
        sums.fill(0)
        sweep(rule, replicas, belief, sums)
        sums.sum(0, out=belief)
        rule = rule._replace(damping=np.float32(settings.damping_v))
        summed = belief[:, :V].astype(float)
        if kind == ve.BINARY:
            yield Belief(summed[0] / 2, np.zeros(V))
        else:
            yield Belief(summed[0] + 1j * summed[2] if kind == ve.COMPLEX else summed[0], summed[1])


class _SymbolEdges:
    """The symbol edges of `slots` slots, of which the first hold `pilots`."""

    def __init__(self, obs: Observation, pilots: np.ndarray, slots: int, damping: float) -> None:
        (M, U), P = obs.H.shape, pilots.shape[1]
        self.edges, self._belief = padded_zeros(M, U, 6, slots), padded_zeros(U, 6, slots)
        self.edges[:, :, se.X_RE, :P], self.edges[:, :, se.X_IM, :P] = pilots.real, pilots.imag
        self.edges[:, :, se.X_PSI, P:] = 1
        self._data, self._damping = slice(P, slots), padded_zeros(slots)
        self._damping.fill(1)
        self._damping[self._data] = damping
        self._amplitudes = obs.constellation.amplitudes.astype(np.float32)

    def update(self) -> Belief:
        se.update_replicas(self.edges, self._amplitudes, self._damping, self._belief)
        summed = self._belief[:, :, self._data].astype(float).swapaxes(0, 1)
        return Belief(summed[se.X_ETA_RE] + 1j * summed[se.X_ETA_IM], summed[se.X_PRECISION])


def linear_voxels(
    obs: Observation, X: np.ndarray, start: np.ndarray, settings: Settings
) -> Iterator[Consensus]:
    gain, N0 = _units(obs)
    scattered = _single(gain * (obs.Y[:, : X.shape[1]] - obs.H @ X))
    factors = np.zeros_like(scattered), np.ones(scattered.shape, np.float32)
    known = scattered, _split(gain * obs.paths), _single(X), N0
    scratch = padded_zeros(2, len(start)), padded_zeros(1, 1, 3, len(start))
    sweep = partial(ve.linear_pass, *known, *factors, *scratch)
    for voxels in _voxel_beliefs(obs, X.shape[1], start, settings, sweep):
        yield Consensus(voxels, None)


def linear_symbols(obs: Observation, scene: np.ndarray, settings: Settings) -> Iterator[Consensus]:
    gain, N0 = _units(obs)
    data = gain * obs.Y[:, obs.Xp.shape[1] :]
    Y, G = _split(data), _single(gain * obs.channel(scene))
    symbols = _SymbolEdges(obs, obs.Xp[:, :0], data.shape[1], settings.damping_x)
    while True:
        se.linear_messages(Y, G, N0, symbols.edges)
        yield Consensus(None, symbols.update())


def bilinear(obs: Observation, settings: Settings) -> Iterator[Consensus]:
    gain, N0 = _units(obs)
    known = _single(gain * obs.Y), _single(gain * obs.H), _split(gain * obs.paths), N0
    slots, start = obs.Y.shape[1], np.full(len(obs.B), obs.prior.mean)
    symbols = _SymbolEdges(obs, obs.Xp, slots, settings.damping_x)
    messages = padded_zeros(len(obs.Y), slots, _kind(obs.prior), len(start))
    sweep = partial(ve.bilinear_pass, *known, symbols.edges, messages)
    for voxels in _voxel_beliefs(obs, slots, start, settings, sweep):
        yield Consensus(voxels, symbols.update())
