"""Channels drawn from a user's set of realisations of H, A and B."""

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.channels.matrices import Matrices, Variances, channel_through_scene
from scenarios.inputs import Inputs
from scenarios.randomness import stream
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    """Draw a realisation for each subcarrier, with replacement, so that trials are independent."""
    channels = inputs.channels[scenario.channels]
    H, A, B = channels.H, channels.A, channels.B
    if not A.size:  # the file holds direct paths alone
        A = np.zeros((1, scenario.receivers, scenario.voxels))
        B = np.zeros((1, scenario.voxels, scenario.users))

    rng = stream(seed, trial, "realisation")
    subcarriers = []
    for _ in range(scenario.subcarriers):
        index = rng.integers(max(len(H), len(A), len(B)))
        # A stack of one matrix serves every realisation.
        chosen = [stack[index % len(stack)].astype(complex) for stack in (H, A, B)]
        subcarriers.append(Matrices(*chosen))
    variances = Variances(*channels.variances)
    return channel_through_scene(subcarriers, variances, scenario, seed, trial, v)
