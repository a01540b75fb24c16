"""The paper's channels: every gain is an independent Gaussian."""

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.channels.matrices import gaussian_matrices, through
from scenarios.inputs import Inputs
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    variances = (scenario.variance_h, scenario.variance_a, scenario.variance_b)
    carriers = gaussian_matrices(scenario, variances, seed, trial, "channel")
    return through(carriers, variances, scenario, seed, trial, v)
