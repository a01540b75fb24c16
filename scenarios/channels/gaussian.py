"""The paper's channels: every gain is an independent Gaussian."""

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.channels.matrices import Variances, channel_through_scene, gaussian_matrices
from scenarios.inputs import Inputs
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    """Draw H, A and B on each subcarrier, and form the channel through the scene `v`."""
    variances = Variances(H=scenario.variance_h, A=scenario.variance_a, B=scenario.variance_b)
    subcarriers = gaussian_matrices(scenario, variances, seed, trial, "channel")
    return channel_through_scene(subcarriers, variances, scenario, seed, trial, v)
