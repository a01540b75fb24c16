"""Where antennas and users are, and a room's geometry, from the variables of an array file."""

import math

import numpy as np

from scenarios.errors import InputError
from scenarios.room.geometry import Geometry, cell_centres, distances
from scenarios.scenario import ROOM_SIDES, Shape, grid_shape
from sweep.files.arrays import ArrayFile
from sweep.files.limits import shape_text

MOST_NODES = 8192
WIDEST_SPACING = 0.5  # metres between neighbours in an array
_WRITTEN = ("frequencies", "antenna_positions", "ap", "user_positions", "room", "reflectivity")


def read_positions(file: ArrayFile, name: str) -> np.ndarray:
    """(n, 3), from a row for each node, or a column as MATLAB's toolboxes have it."""
    expected = "a row of x, y and z for each, in metres"
    places = np.atleast_2d(file.real(name, expected))
    if places.ndim != 2 or 3 not in places.shape or not 0 < places.size <= 3 * MOST_NODES:
        raise InputError(
            f"{name} is {shape_text(places.shape)}; expected {expected}, for 1 to {MOST_NODES:,}."
        )
    return np.ascontiguousarray(places if places.shape[1] == 3 else places.T)


def read_aps(file: ArrayFile, antennas: np.ndarray) -> np.ndarray:
    """(M,) each antenna's AP, from 0: as the variable `ap` says, or as the positions show."""
    if not file.find("ap"):
        return _arrays(antennas)
    expected = f"{len(antennas)} whole numbers, the AP of each antenna"
    labels = file.real("ap", expected).ravel()
    if len(labels) != len(antennas) or (labels % 1).any():
        raise InputError(f"ap does not match antenna_positions; expected {expected}.")
    return np.unique(labels, return_inverse=True)[1]


def _arrays(antennas: np.ndarray) -> np.ndarray:
    """Antennas within a few spacings of one another make an array."""
    from scipy.sparse.csgraph import connected_components

    apart = distances(antennas, antennas)
    np.fill_diagonal(apart, np.inf)
    nearest = np.where(apart > 0, apart, np.inf).min(1)
    spacings = nearest[nearest <= WIDEST_SPACING]
    reach = 3 * np.median(spacings) if len(spacings) else 0
    return np.asarray(connected_components(apart <= reach, directed=False)[1], int)


def read_grid(file: ArrayFile) -> Shape:
    sides = file.real("grid", "the voxels along x, y and z").ravel()
    if len(sides) not in (1, 3):
        raise InputError(f"grid has {len(sides):,} numbers; expected the voxels along x, y and z.")
    return grid_shape("x".join(f"{side:g}" for side in sides))


def read_reflectivity(file: ArrayFile) -> float:
    given = file.real("reflectivity", "a scalar").ravel() if file.find("reflectivity") else [1.0]
    if len(given) != 1:
        raise InputError("reflectivity must be a scalar.")
    return float(given[0])


def read_origin(file: ArrayFile) -> np.ndarray:
    """(3,) the grid's low corner, in the coordinates of the file's positions."""
    expected = "x, y and z of the grid's low corner, in metres"
    origin = file.real("origin", expected).ravel() if file.find("origin") else np.zeros(3)
    if len(origin) != 3:
        raise InputError(f"origin has {len(origin):,} numbers; expected {expected}.")
    return origin


def geometry_arrays(geometry: Geometry) -> dict[str, np.ndarray]:
    """The variables from which `read_geometry` makes it again."""
    return {name: getattr(geometry, name) for name in _WRITTEN}


def read_geometry(file: ArrayFile, grid: Shape, reflectivity: float = 1.0) -> Geometry:
    """Its positions count from the file's `origin`."""
    origin = read_origin(file)
    antennas, users = (read_positions(file, f"{x}_positions") - origin for x in ("antenna", "user"))
    frequencies = file.real("frequencies", "one for each subcarrier, in Hz").ravel()
    if not frequencies.size or frequencies.min() < 1e6:
        raise InputError(
            "frequencies must be those on the air, in Hz: such as 28e9, not 28, and not offsets "
            "from the carrier."
        )
    room = file.real("room", "the room's three sides, in metres").ravel()
    if room.size not in (1, 3) or not ROOM_SIDES[0] <= room.min() <= room.max() <= ROOM_SIDES[1]:
        raise InputError(
            f"room must hold three sides in metres, from {ROOM_SIDES[0]:g} to {ROOM_SIDES[1]:g}."
        )
    if not 0 < reflectivity < math.inf:
        raise InputError(f"reflectivity is {reflectivity:g}; expected a number above 0.")
    room = room * np.ones(3)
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
