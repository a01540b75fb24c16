"""Where antennas and users are, and a room's geometry, from the variables of an array file."""

import numpy as np

from scenarios.errors import InputError
from scenarios.room.geometry import Geometry, cell_centres, distances
from scenarios.scenario import ROOM_SIDES, Shape, grid_shape
from sweep.files.arrays import ArrayFile
from sweep.files.limits import shape_text

MAX_NODES = 8192  # antennas, or users
MAX_ANTENNA_SPACING_M = 0.5  # between neighbours in an array
ARRAY_REACH = 3  # spacings within which antennas belong to one array
MIN_FREQUENCY_HZ = 1e6  # a lower one is in another unit, or an offset from the carrier
_GEOMETRY_VARIABLES = (
    "frequencies",
    "antenna_positions",
    "ap",
    "user_positions",
    "room",
    "reflectivity",
)


def read_positions(file: ArrayFile, name: str) -> np.ndarray:
    """Read (n, 3), from a row for each node, or a column as MATLAB's toolboxes have it."""
    expected = "a row of x, y and z for each, in metres"
    positions = np.atleast_2d(file.real(name, expected))
    if positions.ndim != 2 or 3 not in positions.shape or not 0 < positions.size <= 3 * MAX_NODES:
        raise InputError(
            f"{name} is {shape_text(positions.shape)}; expected {expected}, for 1 to {MAX_NODES:,}."
        )
    return np.ascontiguousarray(positions if positions.shape[1] == 3 else positions.T)


def read_aps(file: ArrayFile, antennas: np.ndarray) -> np.ndarray:
    """Return (M,) each antenna's AP, from 0: as the variable `ap` says, or the positions show."""
    if not file.find("ap"):
        return _group_into_arrays(antennas)
    expected = f"{len(antennas)} whole numbers, the AP of each antenna"
    labels = file.real("ap", expected).ravel()
    if len(labels) != len(antennas) or (labels % 1).any():
        raise InputError(f"ap does not match antenna_positions; expected {expected}.")
    return numbered_from_zero(labels)


def numbered_from_zero(labels: np.ndarray) -> np.ndarray:
    """Replace labels by 0, 1, 2 and so on, in their order."""
    return np.unique(labels, return_inverse=True)[1]


def _group_into_arrays(antennas: np.ndarray) -> np.ndarray:
    """Number the groups of antennas that lie within a few spacings of one another."""
    from scipy.sparse.csgraph import connected_components

    apart = distances(antennas, antennas)
    np.fill_diagonal(apart, np.inf)
    nearest = np.where(apart > 0, apart, np.inf).min(1)
    spacings = nearest[nearest <= MAX_ANTENNA_SPACING_M]
    reach = ARRAY_REACH * np.median(spacings) if len(spacings) else 0
    _, labels = connected_components(apart <= reach, directed=False)
    return np.asarray(labels, int)


def read_grid(file: ArrayFile) -> Shape:
    """Read the number of voxels along x, y and z."""
    sides = file.real("grid", "the voxels along x, y and z").ravel()
    if len(sides) not in (1, 3):
        raise InputError(f"grid has {len(sides):,} numbers; expected the voxels along x, y and z.")
    return grid_shape("x".join(f"{side:g}" for side in sides))


def read_reflectivity(file: ArrayFile, name: str = "reflectivity") -> float:
    """Read a voxel's radar cross-section over the area of its face, which is 1 by default."""
    reflectivity = file.scalar(name)
    if reflectivity is None:
        return 1.0
    if reflectivity <= 0:
        raise InputError(f"{name} is {reflectivity:g}; expected a number above 0.")
    return reflectivity


def read_origin(file: ArrayFile) -> np.ndarray:
    """Read (3,) the grid's low corner, in the coordinates of the file's positions."""
    if not file.find("origin"):
        return np.zeros(3)
    expected = "x, y and z of the grid's low corner, in metres"
    origin = file.real("origin", expected).ravel()
    if len(origin) != 3:
        raise InputError(f"origin has {len(origin):,} numbers; expected {expected}.")
    return origin


def read_room_sides(file: ArrayFile, name: str = "room") -> np.ndarray:
    """Read (3,) the room's sides. One number stands for a cube."""
    room = file.real(name, "the room's three sides, in metres").ravel()
    shortest, longest = ROOM_SIDES
    if room.size not in (1, 3) or room.min() < shortest or room.max() > longest:
        raise InputError(
            f"{name} must hold three sides in metres, from {shortest:g} to {longest:g}."
        )
    return room * np.ones(3)


def geometry_arrays(geometry: Geometry) -> dict[str, np.ndarray]:
    """Return the variables from which `read_geometry` makes it again."""
    return {name: getattr(geometry, name) for name in _GEOMETRY_VARIABLES}


def read_geometry(file: ArrayFile, grid: Shape, reflectivity: float = 1.0) -> Geometry:
    """Read one snapshot's geometry. Its positions count from the file's `origin`."""
    origin = read_origin(file)
    antennas = read_positions(file, "antenna_positions") - origin
    users = read_positions(file, "user_positions") - origin
    frequencies = file.real("frequencies", "one for each subcarrier, in Hz").ravel()
    if not frequencies.size or frequencies.min() < MIN_FREQUENCY_HZ:
        raise InputError(
            "frequencies must be those on the air, in Hz: such as 28e9, not 28, and not offsets "
            "from the carrier."
        )
    room = read_room_sides(file)
    return Geometry(
        frequencies=frequencies,
        antenna_positions=antennas,
        ap=read_aps(file, antennas),
        user_positions=users,
        voxel_centres=cell_centres(room, grid),
        room=room,
        grid=grid,
        reflectivity=reflectivity,
    )
