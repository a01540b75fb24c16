"""Channels from a folder of files: exported frames, another tracer's, or measurements."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.inputs import Inputs
from scenarios.observation import Knowledge
from scenarios.room.geometry import cell_centres
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray | None
) -> TrueChannel:
    """Every array is a copy, so that no solver can change the set for later trials."""
    stored, grid = inputs.sets[scenario.channels].channel(trial), scenario.shape
    told = replace(stored.geometry, grid=grid, reflectivity=scenario.reflectivity)
    places: dict[str, Any] = {n: x.copy() for n, x in vars(told).items() if hasattr(x, "shape")}
    places["voxel_centres"] = cell_centres(told.room, grid)
    geometry = replace(told, **places)
    shape = (*stored.G.shape[1:], scenario.voxels)
    if stored.visible is None:
        visible = np.ones(shape, bool)
    else:
        visible = np.unpackbits(stored.visible, count=math.prod(shape)).view(bool).reshape(shape)
    H = geometry.direct() if stored.H is None else stored.H.copy()
    known = Knowledge(H, geometry.hops, visible, geometry)
    seen = None if stored.seen is None else stored.seen.copy()
    return TrueChannel(stored.G.copy(), seen, *geometry.mean_powers(), known, lambda: known)
