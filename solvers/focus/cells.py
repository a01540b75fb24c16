"""The places that may scatter, voxels and patches of the walls, and how each node sees them."""

from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.specular import Placing

# A voxel scatters from up to five faces by Lambert's law, and in part alike in all directions.
FACES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1]], np.float32)
ISOTROPIC = 0.3  # what the product of the two cosines is for the last
PATCH, MOST_PATCHES = 0.25, 2000  # metres; a large room has larger ones
BACK = 3.2  # squared radians off an array's normal, beyond which its elements' gain is level


class Cells(NamedTuple):
    """The voxels come first."""

    places: np.ndarray  # [cell, 3]
    wall: np.ndarray  # [patch] 2·axis + end
    voxels: int

    @classmethod
    def of(cls, geometry: Geometry, placing: Placing) -> "Cells":
        (low, high), places, wall = placing.walls, [geometry.voxel_centres], []
        sides = high - low
        side = max(PATCH, np.sqrt(2 * sides @ np.roll(sides, 1) / MOST_PATCHES))
        for index, (axis, end) in enumerate(np.ndindex(3, 2) if placing.closed else ()):
            counts = np.where(np.arange(3) == axis, 1, np.round(sides / side).clip(1)).astype(int)
            patches = low + (np.indices(tuple(counts)).reshape(3, -1).T + 0.5) / counts * sides
            patches[:, axis] = placing.walls[end, axis]
            places.append(patches)
            wall += [index] * len(patches)
        return cls(np.vstack(places), np.array(wall, int), len(geometry.voxel_centres))


class Sight(NamedTuple):
    """From some nodes to the cells. The powers are relative."""

    lengths: np.ndarray  # [node, cell]
    voxels: np.ndarray  # [node, kind, voxel] for each of FACES, and the isotropic part
    patches: np.ndarray  # [node, patch]


def sight(
    cells: Cells,
    nodes: np.ndarray,
    side: float,
    facing: np.ndarray | None = None,
    directivity: float = 0.0,
) -> Sight:
    """`facing` (n, 3) has the boresights of the nodes' elements, or zeros."""
    towards = nodes[:, :, None] - cells.places.T
    lengths = np.sqrt((towards**2).sum(1))
    towards = (towards / np.maximum(lengths, 1e-9)[:, None]).astype(np.float32)
    power = (1 / (lengths**2 + side**2 / np.pi)).astype(
        np.float32
    )  # a near cell fills half the view
    if facing is not None and directivity:
        off = np.arccos(np.clip(-(facing[:, None].astype(np.float32) @ towards)[:, 0], -1, 1))
        power *= np.exp(
            np.float32(-directivity) * np.minimum(off**2, BACK) * facing.any(1, keepdims=True)
        )
    V, patch = cells.voxels, np.arange(cells.voxels, len(cells.places))
    cosines = np.maximum(FACES @ towards[..., :V], 0)
    cosines = np.concatenate([cosines, np.full_like(cosines[:, :1], ISOTROPIC**0.5)], 1)
    inwards = np.maximum(towards[:, cells.wall // 2, patch] * (1 - 2 * (cells.wall % 2)), 0)
    return Sight(lengths, cosines * power[:, None, :V], (inwards * power[:, V:]).astype(np.float32))
