"""Positions, frequencies, and the free-space gains between them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from scenarios.room.paths import LIGHT_SPEED, amplitude, path_gain, phasor, scattering


def cell_centres(room: np.ndarray, grid: tuple[int, int, int]) -> np.ndarray:
    """(V, 3): the voxels' centres, in C order of a grid that spans 0 to `room`."""
    return (np.indices(grid).reshape(3, -1).T + 0.5) * (room / grid)


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[i, j]: the distance from first[i] to second[j]."""
    return np.sqrt(sum((first[:, None, axis] - second[:, axis]) ** 2 for axis in range(3)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    """What a receiver knows of a room, in metres and hertz.

    Its gains are those of free space between isotropic antennas, in which no distance counts as
    shorter than a voxel's side. Sizes: K subcarriers, M antennas over all APs, U users, V voxels.

    Attributes:
        frequencies: (K,) the subcarriers' frequencies.
        antenna_positions: (M, 3) the position of each antenna.
        ap: (M,) each antenna's AP, counted from 0.
        user_positions: (U, 3) the position of each user.
        voxel_centres: (V, 3) the centre of each voxel, in C order of the grid.
        room: (3,) the room's sides. The grid spans 0 to these.
        grid: The number of voxels along x, y and z.
        reflectivity: A voxel's radar cross-section, divided by the area of its face.

    Example:
        >>> import sweep
        >>> (frame,) = sweep.frames(channels="room", grid=8, subcarriers=16, trials=1)
        >>> geometry = frame.observation.geometry
        >>> geometry.cell.tolist(), geometry.direct().shape
        ([0.5, 0.5, 0.5], (16, 12, 4))
    """

    frequencies: np.ndarray
    antenna_positions: np.ndarray
    ap: np.ndarray
    user_positions: np.ndarray
    voxel_centres: np.ndarray
    room: np.ndarray
    grid: tuple[int, int, int]
    reflectivity: float = 1.0

    @property
    def cell(self) -> np.ndarray:
        """(3,) a voxel's sides."""
        return self.room / self.grid

    @property
    def side(self) -> float:
        """The side of a cube with a voxel's volume."""
        return float(np.cbrt(self.cell.prod()))

    @property
    def cross_section(self) -> float:
        """A voxel's radar cross-section, in square metres."""
        return self.reflectivity * self.side**2

    @cached_property
    def ap_positions(self) -> np.ndarray:
        """(APs, 3) the centre of each array."""
        arrays = (self.antenna_positions[self.ap == ap] for ap in range(self.ap.max() + 1))
        return np.array([antennas.mean(0) for antennas in arrays])

    @property
    def lengths(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """d0 (M, U) user to antenna, d1 (V, U) user to voxel, and d2 (M, V) voxel to antenna."""
        return _lengths(self)

    @property
    def wavelengths(self) -> np.ndarray:
        """(K,) the subcarriers' wavelengths."""
        return LIGHT_SPEED / self.frequencies

    def direct(self) -> np.ndarray:
        """H (K, M, U), user to antenna, with nothing in the way."""
        d0 = np.maximum(distances(self.antenna_positions, self.user_positions), self.side)
        return path_gain(d0, self.wavelengths[:, None, None])

    def hops(self, subcarrier: int) -> tuple[np.ndarray, np.ndarray]:
        """A (M, V), voxel to antenna, and B (V, U), user to voxel, of one subcarrier."""
        wavelength = self.wavelengths[subcarrier]
        _, d1, d2 = self.lengths
        B = scattering(d1, self.cross_section) * phasor(d1 / wavelength)
        return path_gain(d2, wavelength), B

    def mean_powers(self) -> tuple[float, float]:
        """The means of |H|² and of |A·B|², over subcarriers, antennas, users and voxels."""
        d0, d1, d2 = self.lengths
        wavelength = float(np.mean(self.wavelengths**2) ** 0.5)
        direct = amplitude(d0, wavelength) ** 2
        to_voxel = scattering(d1, self.cross_section) ** 2
        from_voxel = amplitude(d2, wavelength) ** 2
        return float(np.mean(direct)), float(np.mean(to_voxel.mean(1) * from_voxel.mean(0)))


# A walk holds a geometry for each snapshot, and has no space for the lengths of all of them. Two
# are kept, since a frame uses its true geometry and the one that solvers are told.
@lru_cache(2)
def _lengths(geometry: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    antennas, users = geometry.antenna_positions, geometry.user_positions
    voxels, shortest = geometry.voxel_centres, geometry.side
    return (
        np.maximum(distances(antennas, users), shortest),
        np.maximum(distances(voxels, users), shortest),
        np.maximum(distances(antennas, voxels), shortest),
    )
