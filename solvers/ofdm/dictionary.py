"""What each voxel adds to each link, without a subcarrier × antenna × user × voxel array.

A link is one AP and one user. Axes: a AP, u user, k subcarrier, r antenna of an AP, v voxel.
APs with fewer antennas than the largest are padded with antennas that receive nothing.
"""

from functools import cached_property

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED, amplitude, phasor32, scattering


class Dictionary:
    """All gains are in `unit`s: the root mean square of a path by way of one voxel.

    Across one array the delay is nearly the same, so a voxel's column is nearly a product:

        F[a, u, k, r, v] ≈ delay[a, u, k, v] · steering[a, r, v]

    The phase error is 2π times the array's radius times half the bandwidth, over c: 0.05 rad at
    most for the preset. `columns` is exact.
    """

    def __init__(self, geometry: Geometry, visible: np.ndarray | None = None) -> None:
        """`visible` (M, U, V) is false for the paths that are known to be blocked."""
        self.geometry, self.unit = geometry, geometry.mean_powers()[1] ** 0.5
        members = [np.flatnonzero(geometry.ap == ap) for ap in range(geometry.ap.max() + 1)]
        most = max(map(len, members))
        self._antenna = np.array([np.resize(antennas, most) for antennas in members])  # [a, r]
        self.present = np.arange(most) < np.array([len(x) for x in members])[:, None]  # [a, r]
        self._per_metre = geometry.frequencies / LIGHT_SPEED  # cycles

        _, d1, d2 = geometry.lengths
        self._d1, self._d2 = d1.T, d2[self._antenna]  # [u, v] and [a, r, v]
        self._range = np.array([d2[antennas].mean(0) for antennas in members])  # [a, v]
        out = scattering(self._d1, geometry.cross_section)
        back = amplitude(self._range[:, None], 1 / self._per_metre.mean())
        clear = True if visible is None else visible[self._antenna[:, 0]]
        # [a, u, v]: the size of an entry of F
        self.size = (clear * out * back / self.unit).astype(np.float32)
        self._tilt = (self._per_metre.mean() / self._per_metre).astype(np.float32)[:, None]

    def split(self, G: np.ndarray) -> np.ndarray:
        """[a, u, k, r], in units, from a channel (K, M, U)."""
        parts = (
            G[:, self._antenna].transpose(1, 3, 0, 2) * (self.present / self.unit)[:, None, None]
        )
        return np.ascontiguousarray(parts, np.complex64)

    def join(self, y: np.ndarray) -> np.ndarray:
        """The channel (K, M, U) that `split` turns into `y`."""
        G = np.zeros((y.shape[2], len(self.geometry.ap), y.shape[1]), complex)
        G[:, self._antenna[self.present]] = y.transpose(2, 0, 3, 1)[:, self.present]
        return G * self.unit

    @cached_property
    def delay(self) -> np.ndarray:
        """[a, u, k, v], with the path's size."""
        per_metre = self._per_metre[:, None]
        out, back = (phasor32(d[:, None] * per_metre) for d in (self._d1, self._range))
        delay = (back * self._tilt)[:, None] * out
        delay *= self.size[:, :, None]
        return delay

    @cached_property
    def steering(self) -> np.ndarray:
        """[a, r, v], of size near 1."""
        centre = self._range[:, None]
        phase = phasor32((self._d2 - centre) * self._per_metre.mean())
        return phase * (centre / self._d2 * self.present[..., None]).astype(np.float32)

    def columns(self, voxels: np.ndarray) -> np.ndarray:
        """F[a, u, i, k, r] for the few voxels[i]."""
        per_metre, d2 = self._per_metre[:, None], self._d2[..., voxels].swapaxes(1, 2)[:, :, None]
        near = self._range[:, voxels, None, None] / d2 * self.present[:, None, None]
        back = phasor32(d2 * per_metre) * (near.astype(np.float32) * self._tilt)
        out = phasor32(self._d1[:, voxels, None, None] * per_metre)
        return (self.size[..., voxels, None, None] * out) * back[:, None]
