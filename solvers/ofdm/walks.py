"""What the imagers share on a walk: a coarse grid for each snapshot, and stacked outputs."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.ndimage import zoom

from scenarios.room.geometry import Geometry, cell_centres
from solvers.ofdm.costs import MAX_SNAPSHOT_VOXELS

STAGE_GROWTH = 1.5  # so that all stages together cost three times as much as the last


class LinkOutputs(NamedTuple):
    """The fields of an `Estimate` that concern the data and the channel."""

    X: np.ndarray
    llr: np.ndarray | None = None
    G: np.ndarray | None = None


def stacked(each: Sequence[LinkOutputs]) -> LinkOutputs:
    """Give the snapshots' outputs a first axis, unless there is only one."""
    if len(each) == 1:
        return each[0]
    X = np.array([one.X for one in each])
    if each[0].llr is None:
        return LinkOutputs(X)
    return LinkOutputs(X, np.array([one.llr for one in each]), np.array([one.G for one in each]))


def coarsened(geometry: Geometry) -> Geometry:
    """Return `geometry` with at most about `MAX_SNAPSHOT_VOXELS` voxels."""
    grid = np.array(geometry.grid)
    if grid.prod() <= MAX_SNAPSHOT_VOXELS:
        return geometry
    factor = (grid.prod() / MAX_SNAPSHOT_VOXELS) ** (1 / np.sum(grid > 1))
    x, y, z = np.round(grid / factor).clip(1).astype(int).tolist()
    return replace(geometry, grid=(x, y, z), voxel_centres=cell_centres(geometry.room, (x, y, z)))


def interpolated(values: np.ndarray, grid: tuple[int, int, int]) -> np.ndarray:
    """Interpolate `values` [x, y, z] linearly onto another grid of the same room, as (V,)."""
    factors = np.divide(grid, values.shape)
    return np.asarray(zoom(values, factors, order=1, mode="nearest", grid_mode=True)).ravel()


def stages(snapshots: int) -> list[int]:
    """Return the numbers of snapshots at which a map is shown forming: 1, 2, 3, 5, 8, 12, 18, …"""
    counts = [1]
    while counts[-1] < snapshots:
        counts.append(min(ceil(STAGE_GROWTH * counts[-1]), snapshots))
    return counts
