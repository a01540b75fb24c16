"""The places that may scatter, voxels and patches of the walls, and how each node sees them."""

from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus import tuning
from solvers.focus.entry import MAX_WALL_PATCHES
from solvers.focus.specular import RoomPose

# The normals of the faces from which a voxel scatters by Lambert's law. Its bottom is never seen.
FACES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1]], np.float32)
MIN_PATCH_SIDE_M = 0.25
MAX_SQUARED_ANGLE = 3.2  # radians² off an array's normal, beyond which its elements' gain is level


class Cells(NamedTuple):
    """The voxels, followed by the patches of the walls if the room is closed."""

    places: np.ndarray  # [cell, 3]
    wall: np.ndarray  # [patch] 2·axis + end
    voxels: int

    @classmethod
    def of(cls, geometry: Geometry, pose: RoomPose) -> "Cells":
        voxels = len(geometry.voxel_centres)
        if not pose.closed:
            return cls(geometry.voxel_centres, np.zeros(0, int), voxels)
        patches = [_wall_patches(pose, axis, end) for axis, end in np.ndindex(3, 2)]
        wall = np.repeat(np.arange(6), [len(on_wall) for on_wall in patches])
        return cls(np.vstack([geometry.voxel_centres, *patches]), wall, voxels)


def _wall_patches(pose: RoomPose, axis: int, end: int) -> np.ndarray:
    """Return the centres [patch, 3] of the patches of one wall."""
    low, high = pose.walls
    sides = high - low
    area = 2 * sides @ np.roll(sides, 1)
    patch_side = max(MIN_PATCH_SIDE_M, np.sqrt(area / MAX_WALL_PATCHES))
    counts = np.round(sides / patch_side).clip(1).astype(int)
    counts[axis] = 1
    centres = low + (np.indices(tuple(counts)).reshape(3, -1).T + 0.5) / counts * sides
    centres[:, axis] = pose.walls[end, axis]
    return centres


class Illumination(NamedTuple):
    """The distances from some nodes to the cells, and the relative power that passes each way."""

    lengths: np.ndarray  # [node, cell]
    voxels: np.ndarray  # [node, kind, voxel] for each of FACES, then for isotropic scattering
    patches: np.ndarray  # [node, patch]


def illumination(
    cells: Cells,
    nodes: np.ndarray,
    side: float,
    boresights: np.ndarray | None = None,
    directivity: float = 0.0,
) -> Illumination:
    """Apply the inverse-square law, the elements' pattern and Lambert's law.

    `side` is that of a voxel. `boresights` (n, 3) has zeros for nodes with isotropic elements.
    """
    towards = nodes[:, :, None] - cells.places.T  # [node, axis, cell]
    lengths = np.sqrt((towards**2).sum(1))
    towards = (towards / np.maximum(lengths, 1e-9)[:, None]).astype(np.float32)
    # The second term keeps a cell at the node from filling more than half its view.
    power = (1 / (lengths**2 + side**2 / np.pi)).astype(np.float32)
    if boresights is not None and directivity:
        cosines = -(boresights[:, None].astype(np.float32) @ towards)[:, 0]
        squared_angles = np.minimum(np.arccos(np.clip(cosines, -1, 1)) ** 2, MAX_SQUARED_ANGLE)
        is_directive = boresights.any(1, keepdims=True)
        power *= np.exp(np.float32(-directivity) * squared_angles * is_directive)

    V = cells.voxels
    on_faces = np.maximum(FACES @ towards[..., :V], 0)
    isotropic = np.full_like(on_faces[:, :1], tuning.ISOTROPIC_COSINE_PRODUCT**0.5)
    on_voxels = np.concatenate([on_faces, isotropic], 1)
    axis, end = np.divmod(cells.wall, 2)
    on_patches = np.maximum(towards[:, axis, np.arange(V, len(cells.places))] * (1 - 2 * end), 0)
    return Illumination(
        lengths=lengths,
        voxels=on_voxels * power[:, None, :V],
        patches=(on_patches * power[:, V:]).astype(np.float32),
    )
