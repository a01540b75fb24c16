"""Places, frequencies, and the free-space gains between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.room.paths import LIGHT_SPEED, amplitude, path_gain, phasor, scattering


def cell_centres(room: np.ndarray, grid: tuple[int, int, int]) -> np.ndarray:
    """(V, 3), in C order of a grid that spans 0 to `room`."""
    return (np.indices(grid).reshape(3, -1).T + 0.5) * (room / grid)


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[i, j] from first[i] to second[j]."""
    return np.sqrt(sum((first[:, None, axis] - second[:, axis]) ** 2 for axis in range(3)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    """What a receiver knows of a room, in metres and hertz. Antennas are isotropic.

    `scenarios.room.paths` has the gains. No distance counts as shorter than a voxel's side.
    """

    frequencies: np.ndarray  # (K,)
    antenna_positions: np.ndarray  # (M, 3)
    ap: np.ndarray  # (M,) each antenna's AP, from 0
    user_positions: np.ndarray  # (U, 3)
    voxel_centres: np.ndarray  # (V, 3)
    room: np.ndarray  # (3,) the grid spans 0 to this
    grid: tuple[int, int, int]
    reflectivity: float = 1.0

    @property
    def cell(self) -> np.ndarray:
        """(3,) a voxel's sides."""
        return self.room / self.grid

    @property
    def side(self) -> float:
        """That of a cube with a voxel's volume."""
        return float(np.cbrt(self.cell.prod()))

    @property
    def cross_section(self) -> float:
        return self.reflectivity * self.side**2

    @cached_property
    def ap_positions(self) -> np.ndarray:
        """(APs, 3) the centre of each array."""
        members = (self.antenna_positions[self.ap == ap] for ap in range(self.ap.max() + 1))
        return np.array([antennas.mean(0) for antennas in members])

    @cached_property
    def lengths(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """d0 (M, U), d1 (V, U) and d2 (M, V)."""
        antennas, users, voxels = self.antenna_positions, self.user_positions, self.voxel_centres
        pairs = (antennas, users), (voxels, users), (antennas, voxels)
        d0, d1, d2 = (np.maximum(distances(*pair), self.side) for pair in pairs)
        return d0, d1, d2

    @property
    def wavelengths(self) -> np.ndarray:
        return LIGHT_SPEED / self.frequencies

    def direct(self) -> np.ndarray:
        """H (K, M, U), user to antenna, with nothing in the way."""
        return path_gain(self.lengths[0], self.wavelengths[:, None, None])

    def hops(self, subcarrier: int) -> tuple[np.ndarray, np.ndarray]:
        """A (M, V), voxel to antenna, and B (V, U), user to voxel, of one subcarrier."""
        wavelength, (_, d1, d2) = self.wavelengths[subcarrier], self.lengths
        B = scattering(d1, self.cross_section) * phasor(d1 / wavelength)
        return path_gain(d2, wavelength), B

    def mean_powers(self) -> tuple[float, float]:
        """The means of |H|² and of |A·B|², over subcarriers, antennas, users and voxels."""
        (d0, d1, d2), wavelength = self.lengths, float(np.mean(self.wavelengths**2) ** 0.5)
        out, back = scattering(d1, self.cross_section) ** 2, amplitude(d2, wavelength) ** 2
        return float(np.mean(amplitude(d0, wavelength) ** 2)), float(
            np.mean(out.mean(1) * back.mean(0))
        )
