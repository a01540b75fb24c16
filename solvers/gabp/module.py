"""What the paper's modules exchange, in each of their forms: `Plain`, `Dense` and `Pruned`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from scenarios.priors import VoxelPrior
from solvers.settings import Settings


class Likelihood(NamedTuple):
    """A Gaussian likelihood in the natural form of `scenarios.priors`.

    For the paper's mean μ and variance Ψ, eta = μ/Ψ and precision = 1/Ψ. In this form, combining
    messages is adding them.
    """

    eta: np.ndarray
    precision: np.ndarray


class Consensus(NamedTuple):
    """All messages to each variable, combined. None for what a module does not estimate."""

    voxels: Likelihood | None  # (V,), the paper's (19)
    symbols: Likelihood | None  # (K, U, data slots), the paper's (32)


# A module yields before its first update and after every update, for ever. What it yields is a
# function that gives the consensus until the module is resumed: most iterations are never read.
Module = Iterator[Callable[[], Consensus]]


class Damping:
    """The weight of a replica's old value in each update. Updates are counted from 1.

    `held_updates` is the number of first updates in which the data symbols keep their replicas.
    """

    def __init__(self, settings: Settings, held_updates: int = 0) -> None:
        self._voxels = settings.damping_v_schedule or (settings.damping_v,)
        self._symbols = settings.damping_x_schedule or (settings.damping_x,)
        self._held_updates = held_updates

    @property
    def mean_of_voxels(self) -> float:
        return sum(self._voxels) / len(self._voxels)

    def of_voxels(self, update: int) -> float:
        return _scheduled(self._voxels, update)

    def of_symbols(self, update: int) -> float:
        if update <= self._held_updates:
            return 1.0
        return _scheduled(self._symbols, update)


def _scheduled(schedule: tuple[float, ...], update: int) -> float:
    """A schedule's first value holds before its start, and its last after its end."""
    return schedule[min(max(update, 1), len(schedule)) - 1]


def prior_mse(v: np.ndarray, prior: VoxelPrior) -> np.ndarray:
    """E|v_true − v|² under the prior, (8). For binary voxels it is (17): v² + E_v − 2·E_v·v."""
    return abs(v) ** 2 + prior.power - 2 * prior.mean * v.real
