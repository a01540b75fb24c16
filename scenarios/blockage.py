"""The paper's blockage: a scattered path is lost if its scattering angle is too large."""

import numpy as np

from scenarios.angles import fit_mixture, scattering_angle
from scenarios.randomness import stream
from scenarios.scenario import Scenario


def draw_visible(scenario: Scenario, seed: int, trial: int) -> np.ndarray:
    """Draw which scattered paths reach the receiver, as a mask [AP, user, voxel].

    The angles do not depend on the critical angle, so lowering it only ever blocks more.
    """
    shape = (scenario.aps, scenario.users, scenario.voxels)
    if scenario.critical_angle_deg == 180:
        return np.ones(shape, bool)
    if scenario.critical_angle_deg == 0:
        return np.zeros(shape, bool)

    rng = stream(seed, trial, "blockage")
    if scenario.blockage == "beta":
        # One angle for each AP and voxel serves all users.
        angles = fit_mixture(scenario.shape).draw(rng, (scenario.aps, 1, scenario.voxels))
    else:
        angles = _angles_between_random_places(scenario, rng)
    return np.broadcast_to(angles <= scenario.critical_angle_deg, shape)


def _angles_between_random_places(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    """Put the APs and users in distinct voxels, and return the angles [AP, user, voxel]."""
    voxels = np.indices(scenario.shape).reshape(3, -1).T
    chosen = rng.choice(scenario.voxels, scenario.aps + scenario.users, replace=False)
    aps = voxels[chosen[: scenario.aps]]
    users = voxels[chosen[scenario.aps :]]
    return scattering_angle(users[None, :, None], voxels, aps[:, None, None])
