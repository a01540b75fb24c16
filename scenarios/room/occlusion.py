"""Which paths the occupied voxels block.

A ray is blocked when it passes through the inside of an occupied voxel. The voxel in which a node
stands never blocks that node. An AP counts as one point, the centre of its array.
"""

import numpy as np

from scenarios.room.geometry import Geometry

GRAZING_SHARE = 1e-9  # of a ray's length: a ray that only grazes an edge passes
RAYS_AT_ONCE = 4096  # which bounds the memory


class Shadows:
    """The probability that a path is clear, which is 0 or 1 for a scene that is certain.

    `occupied` (V,) holds each voxel's probability. Within this class, lengths are in voxels.
    """

    def __init__(self, geometry: Geometry, occupied: np.ndarray) -> None:
        self._grid = geometry.grid
        self._occupied = occupied.astype(float)
        self._aps = geometry.ap_positions / geometry.cell
        self._users = geometry.user_positions / geometry.cell

    def direct(self) -> np.ndarray:
        """[AP, user]: that the direct path is clear."""
        return np.array([self._clear(ap, self._users, to_nodes=True) for ap in self._aps])

    def hops(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[AP, voxel] and [user, voxel]: that the node sees each of `voxels`."""
        corners = np.column_stack(np.unravel_index(voxels, self._grid))
        by_ap = np.array([self._sees(ap, corners) for ap in self._aps])
        by_user = np.array([self._sees(user, corners) for user in self._users])
        return by_ap, by_user

    def scattered(self, voxels: np.ndarray) -> np.ndarray:
        """[AP, user, voxel]: that both see the voxel."""
        by_ap, by_user = self.hops(voxels)
        return by_ap[:, None] * by_user

    def _sees(self, node: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Judge each voxel by the clearest ray to the centre of a face that is turned to the node.

        Rays to voxels' centres would not do: a flat wall would then hide most of itself.
        """
        if not self._occupied.any():
            return np.ones(len(corners))
        is_above = node > corners + 1 + GRAZING_SHARE
        is_below = node < corners - GRAZING_SHARE
        side = is_above.astype(int) - is_below  # [voxel, axis]: ±1, or 0 if no face is turned to it
        seen = np.where(side.any(1), 0.0, 1.0)  # a node sees the voxel in which it stands
        for axis in range(3):
            undecided = np.flatnonzero((seen < 1) & (side[:, axis] != 0))
            for first in range(0, len(undecided), RAYS_AT_ONCE):
                some = undecided[first : first + RAYS_AT_ONCE]
                face_centres = corners[some] + 0.5
                face_centres[:, axis] += side[some, axis] / 2
                seen[some] = np.maximum(seen[some], self._clear(node, face_centres))
        return seen

    def _clear(self, start: np.ndarray, ends: np.ndarray, to_nodes: bool = False) -> np.ndarray:
        """The probability that each ray from `start` to one of `ends` (n, 3) is clear.

        After its first voxel, a ray enters each one by crossing a plane of the grid. If the ends
        are nodes, their own voxels do not block.
        """
        steps = (ends - start).T[..., None]  # [axis, ray, 1]
        crossings = []  # [ray, plane] for each axis, as shares of the way
        with np.errstate(divide="ignore", invalid="ignore"):
            for size, origin, step in zip(self._grid, start, steps, strict=True):
                crossings.append((np.arange(1, size) - origin) / step)
        shares = np.hstack(crossings)
        crossed = (shares > GRAZING_SHARE) & (shares < 1 - GRAZING_SHARE)

        def voxel_at(share: np.ndarray | float) -> np.ndarray:
            x, y, z = (start[:, None, None] + share * steps).astype(int)
            return np.asarray(np.ravel_multi_index((x, y, z), self._grid, mode="clip"))

        entered = voxel_at(np.where(crossed, shares + GRAZING_SHARE, 0))
        if to_nodes:
            crossed &= entered != voxel_at(1 - GRAZING_SHARE)
        return (1 - crossed * self._occupied[entered]).prod(1)
