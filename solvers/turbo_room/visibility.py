"""How likely each link is to see each voxel, from the scene as it is believed to be."""

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.occlusion import Shadows
from solvers.turbo_room.belief import VoxelBelief

PRIOR_VISIBILITY = 0.7  # before there is a scene, and of a path whose ray is clear
PRIOR_VISIBILITY_IN_SHADOW = 0.3
FULL_VISIBILITY = 1 - 1e-12  # where nothing blocks; its log-odds are still finite
VISIBILITY_LIMITS = (0.02, 0.98)  # rays through a scene that may be wrong are never trusted fully
MIN_BLOCKING_PROBABILITY = 0.1  # a less likely voxel is taken to block nothing


def visibility(geometry: Geometry, voxels: np.ndarray, belief: VoxelBelief) -> np.ndarray:
    """Return π [a, u, i] for voxels[i], given a belief about those voxels.

    Nobody says whether voxels block paths at all. So the rays only sort the paths into clear and
    shadowed, and the share of each kind that arrives is learnt from the belief.
    """
    occupied = belief.occupied
    scene = np.zeros(len(geometry.voxel_centres))
    scene[voxels] = np.where(occupied > MIN_BLOCKING_PROBABILITY, occupied, 0)
    clear = Shadows(geometry, scene).scattered(voxels)
    # Least squares for sees = occupied·(in_light·clear + in_shadow·(1 − clear)), held to a prior.
    kinds = np.stack([clear, 1 - clear]).reshape(2, -1)
    weight = np.broadcast_to(occupied, clear.shape).ravel()
    normal = (kinds * weight) @ kinds.T + np.eye(2)
    prior = [PRIOR_VISIBILITY, PRIOR_VISIBILITY_IN_SHADOW]
    in_light, in_shadow = np.linalg.solve(normal, kinds @ belief.sees.ravel() + prior)
    return np.clip(in_shadow + (in_light - in_shadow) * clear, *VISIBILITY_LIMITS)
