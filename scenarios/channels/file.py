"""Channels drawn from a user's set of realisations."""

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.channels.matrices import Matrices, through
from scenarios.inputs import Inputs
from scenarios.randomness import stream
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    """A realisation for each subcarrier, with replacement, so that trials stay independent."""
    channels, rng = inputs.channels[scenario.channels], stream(seed, trial, "realisation")
    stacks = (channels.H, channels.A, channels.B)
    if not channels.A.size:
        M, U, V = scenario.receivers, scenario.users, scenario.voxels
        stacks = (channels.H, np.zeros((1, M, V)), np.zeros((1, V, U)))
    drawn = (rng.integers(max(map(len, stacks))) for _ in range(scenario.subcarriers))
    carriers = [Matrices(*(x[index % len(x)].astype(complex) for x in stacks)) for index in drawn]
    return through(carriers, channels.variances, scenario, seed, trial, v)
