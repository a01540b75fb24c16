"""What each voxel adds to each link, without a subcarrier × antenna × user × voxel array.

A link is one AP and one user. Axes: a AP, u user, k subcarrier, r antenna of an AP, v voxel.
APs with fewer antennas than the largest are padded with antennas that receive nothing.
"""

from functools import cached_property

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED, amplitude, phasor32, scattering

# An array's width, in units of the range resolution c / bandwidth, up to which a path counts as a
# delay vector times a steering vector.
MAX_SQUINT = 0.25


def antennas_by_ap(geometry: Geometry) -> list[np.ndarray]:
    """Return the indices of each AP's antennas."""
    return [np.flatnonzero(geometry.ap == ap) for ap in range(geometry.ap.max() + 1)]


def padded(arrays: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Stack lists of antennas to [a, r], and mark those that are no padding."""
    sizes = np.array([len(antennas) for antennas in arrays])
    stacked = np.array([np.resize(antennas, sizes.max()) for antennas in arrays])
    return stacked, np.arange(sizes.max()) < sizes[:, None]


class Dictionary:
    """The channel F of a scatterer at each voxel's centre.

    Across one array the delay is nearly the same, so a voxel's column is nearly a product:

        F[a, u, k, r, v] ≈ delay[a, u, k, v] · steering[a, r, v]

    The phase error is 2π times the array's radius times half the bandwidth, over c: 0.05 rad at
    most for the preset `room`. `columns` is exact.

    Attributes:
        unit: The root mean square of a path by way of one voxel. All gains are in this unit.
        present: [a, r] false for the padding.
        size: [a, u, v] the modulus of an entry of F.
    """

    def __init__(self, geometry: Geometry, visible: np.ndarray | None = None) -> None:
        """`visible` (M, U, V) is false for the paths that are known to be blocked."""
        self.geometry = geometry
        self.unit = geometry.mean_powers()[1] ** 0.5
        arrays = antennas_by_ap(geometry)
        self._antenna, self.present = padded(arrays)
        self._cycles_per_m = geometry.frequencies / LIGHT_SPEED
        carrier = self._cycles_per_m.mean()
        self._relative_wavelength = (carrier / self._cycles_per_m).astype(np.float32)[:, None]

        _, to_users, to_antennas = geometry.lengths
        self._to_user = to_users.T  # [u, v]
        self._to_antenna = to_antennas[self._antenna]  # [a, r, v]
        self._to_ap = np.array([to_antennas[antennas].mean(0) for antennas in arrays])  # [a, v]
        first_leg = scattering(self._to_user, geometry.cross_section)
        if visible is not None:
            first_leg = np.where(visible[self._antenna[:, 0]], first_leg, 0)
        second_leg = amplitude(self._to_ap[:, None], 1 / carrier)
        self.size = (first_leg * second_leg / self.unit).astype(np.float32)

    def split(self, G: np.ndarray) -> np.ndarray:
        """Turn a channel (K, M, U) into y [a, u, k, r], in units."""
        by_link = G[:, self._antenna].transpose(1, 3, 0, 2)
        scale = (self.present / self.unit)[:, None, None]
        return np.ascontiguousarray(by_link * scale, np.complex64)

    def join(self, y: np.ndarray) -> np.ndarray:
        """Return the channel (K, M, U) that `split` turns into `y`."""
        G = np.zeros((y.shape[2], len(self.geometry.ap), y.shape[1]), complex)
        G[:, self._antenna[self.present]] = y.transpose(2, 0, 3, 1)[:, self.present]
        return G * self.unit

    @cached_property
    def delay(self) -> np.ndarray:
        """[a, u, k, v], with the path's size."""
        cycles_per_m = self._cycles_per_m[:, None]
        first_leg = phasor32(self._to_user[:, None] * cycles_per_m)
        second_leg = phasor32(self._to_ap[:, None] * cycles_per_m)
        delay = (second_leg * self._relative_wavelength)[:, None] * first_leg
        delay *= self.size[:, :, None]
        return delay

    @cached_property
    def steering(self) -> np.ndarray:
        """[a, r, v], of size near 1."""
        to_centre = self._to_ap[:, None]
        phase = phasor32((self._to_antenna - to_centre) * self._cycles_per_m.mean())
        return phase * (to_centre / self._to_antenna * self.present[..., None]).astype(np.float32)

    def columns(self, voxels: np.ndarray) -> np.ndarray:
        """Return F[a, u, i, k, r] for the few voxels[i]."""
        cycles_per_m = self._cycles_per_m[:, None]
        to_antenna = self._to_antenna[..., voxels].swapaxes(1, 2)[:, :, None]
        nearness = self._to_ap[:, voxels, None, None] / to_antenna * self.present[:, None, None]
        second_size = nearness.astype(np.float32) * self._relative_wavelength
        second_leg = phasor32(to_antenna * cycles_per_m) * second_size
        first_leg = phasor32(self._to_user[:, voxels, None, None] * cycles_per_m)
        return (self.size[..., voxels, None, None] * first_leg) * second_leg[:, None]
