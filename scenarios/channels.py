"""The three channel matrices: Gaussian, or drawn from a set of realisations."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.randomness import complex_normal, stream
from scenarios.scenario import Scenario

Variances = tuple[float, float, float]


class Channels(NamedTuple):
    H: np.ndarray  # (M, U), user to antenna
    A: np.ndarray  # (M, V), voxel to antenna
    B: np.ndarray  # (V, U), user to voxel


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """R realisations: H (R, M, U), A (R, M, V) and B (R, V, U). A stack of one serves for all."""

    H: np.ndarray
    A: np.ndarray
    B: np.ndarray

    @cached_property
    def variances(self) -> Variances:
        """The mean power of an entry of H, A and B, over the whole set."""
        h, a, b = (float(np.square(abs(x), dtype=float).mean()) for x in (self.H, self.A, self.B))
        return h, a, b

    def draw(self, rng: np.random.Generator) -> Channels:
        """One realisation, with replacement, so that trials stay independent."""
        stacks = (self.H, self.A, self.B)
        index = rng.integers(max(map(len, stacks)))
        return Channels(*(x[index % len(x)].astype(complex) for x in stacks))


def gaussian_channels(
    scenario: Scenario, variances: Variances, seed: int, trial: int, name: str
) -> Channels:
    M, U, V = scenario.receivers, scenario.users, scenario.voxels
    H, A, B = (
        np.sqrt(variance) * complex_normal(stream(seed, trial, f"{name} {symbol}"), *shape)
        for symbol, variance, shape in zip("HAB", variances, [(M, U), (M, V), (V, U)], strict=True)
    )
    return Channels(H, A, B)
