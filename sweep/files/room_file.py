"""The one reader of a room's file, for `image`, `channels=DIR` and `solve`.

Sizes: N snapshots, K subcarriers, M antennas over all APs, U users and V voxels.
"""

import math
from copy import copy
from dataclasses import replace
from functools import cache, partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import MAX_SOLID_CELLS, SOLID_CELL_M, solid_shape
from scenarios.room.geometry import Geometry
from scenarios.scenario import Shape, grid_shape
from sweep.files.arrays import ArrayFile
from sweep.files.entries import blank_entries, one_polarisation
from sweep.files.limits import MAX_ELEMENTS, Budget, Variable, shape_text
from sweep.files.positions import read_geometry, read_grid, read_origin, read_room_sides

LAYOUT = "subcarriers × antennas × users"
MAX_NODE_DISTANCE = 10.0  # outside the grid: in metres, or in its longest sides if that is more
SOLID_MARGIN_CELLS = 4  # by which the true shapes may pass the walls, as a room is measured roughly
NO_GRID = (1, 1, 1)  # of a geometry whose grid is chosen later
# In the file of a walk, these have the snapshots on a first axis.
WALK_VARIABLES = (
    *("user_positions", "true_user_positions", "G", "background", "snapshot_seen"),
    *("Y", "Xp", "X", "H", "visible", "information"),
)


class TrueScene(NamedTuple):
    """The truth that a file holds, on a grid that spans its room."""

    grid: Shape
    v: np.ndarray  # (V,) coefficients, the grid in C order
    seen: np.ndarray  # (V,) the occupied voxels that some link sees; all, if the file does not say


class RoomChannel(NamedTuple):
    """A room's channel on the file's scale, and which of its entries are of use.

    In a walk, each user of each snapshot counts as a user of its own, snapshot by snapshot. So the
    arrays are (K, M, N·U), and the geometry has N·U users.
    """

    geometry: Geometry  # its positions count from `origin`, and it has no grid yet
    origin: np.ndarray  # (3,)
    snapshots: int
    G: np.ndarray  # NaN where it was not measured
    background: np.ndarray | None  # the channel without the objects
    missing: np.ndarray  # where G or the background is NaN
    blank: np.ndarray  # where G has zeros in place of a measurement
    ports: np.ndarray  # (M,) false for the weaker of two polarisations


def split_snapshots(file: ArrayFile) -> list[ArrayFile]:
    """Return a view of each snapshot as a file of its own. Any file but a walk's has one."""
    tracks_shape = file.shape("user_positions")
    if len(tracks_shape) != 3:
        return [file]
    count, _, coordinates = tracks_shape
    if coordinates != 3 or not count:
        raise InputError(
            f"user_positions is {shape_text(tracks_shape)}; expected users × 3, or for a walk "
            "snapshots × users × 3."
        )
    file.budget.spend("user_positions", tracks_shape)  # before a view is made for each
    load_whole = cache(partial(file.read_one, allow_nan=True))

    def load_snapshot(name: str, snapshot: int) -> np.ndarray:
        return np.asarray(load_whole(name)[snapshot])

    names = [name for name in map(file.find, WALK_VARIABLES) if name and file.shape(name)]
    for name in names:
        if file.shape(name)[0] != count:
            raise InputError(
                f"{name} is {shape_text(file.shape(name))}, and user_positions has {count} "
                "snapshots. In a walk, the snapshots run along the first axis of both."
            )
    # The whole arrays are paid for when they are loaded, so each view has the budget to itself.
    views = []
    for snapshot in range(count):
        own = {
            name: Variable(file.shape(name)[1:], partial(load_snapshot, name, snapshot))
            for name in names
        }
        views.append(replace(file, variables=file.variables | own, budget=copy(file.budget)))
    return views


def read_room_channel(snapshots: list[ArrayFile], with_background: bool = False) -> RoomChannel:
    """Read the channel and the geometry of a file, from its `split_snapshots`."""
    file = snapshots[0]
    origin = read_origin(file)
    names = ["G", "background"] if with_background and file.find("background") else ["G"]
    geometries = [read_geometry(snapshot, NO_GRID) for snapshot in snapshots]
    geometry = replace(
        geometries[0], user_positions=np.concatenate([one.user_positions for one in geometries])
    )
    _refuse_far_nodes(geometry, origin)
    channels = {}
    for name in names:
        parts = map(partial(read_channel, name=name), snapshots, geometries)
        channels[name] = np.concatenate(list(parts), axis=2)
    missing = np.any([np.isnan(channel) for channel in channels.values()], axis=0)
    if missing.all():
        raise InputError(f"Every entry is NaN in {' or in '.join(names)}, so nothing was measured.")
    G = np.where(missing, np.nan, channels["G"])
    blank = blank_entries(geometry, G)
    return RoomChannel(
        geometry=geometry,
        origin=origin,
        snapshots=len(snapshots),
        G=G,
        background=channels.get("background"),
        missing=missing,
        blank=blank,
        ports=one_polarisation(geometry, np.where(missing | blank, 0, G)),
    )


def reordering(order: tuple[int, ...], name: str = "G") -> str:
    """Tell a user how to put the axes of `name` into `order`."""
    matlab = " ".join(str(axis + 1) for axis in order)
    return f"Save {name}.transpose{order}, or in MATLAB permute({name}, [{matlab}])."


def read_channel(file: ArrayFile, geometry: Geometry, name: str = "G") -> np.ndarray:
    """Read (K, M, U) from one snapshot. NaN marks what was not measured."""
    shape = len(geometry.frequencies), len(geometry.ap), len(geometry.user_positions)
    expected = f"{shape_text(shape)}, {LAYOUT}"
    if not file.find(name):
        raise file.missing(name, f"the channel, {expected}")
    G = file.read_one(name, allow_nan=True)
    if np.isinf(G).any():
        raise InputError(f"{name} holds infinite values. Put NaN where nothing is known.")
    if squeezed(G.shape) == squeezed(shape):
        return np.ascontiguousarray(G.reshape(shape), complex)
    advice = "The sizes are those of frequencies, antenna_positions and user_positions."
    if G.ndim == 3 and sorted(G.shape) == sorted(shape):
        order = next(order for order in permutations(range(3)) if G.transpose(order).shape == shape)
        advice = f"Its axes are swapped. {reordering(order, name)}"
    elif G.ndim == 4:
        advice = "For a walk, give user_positions as snapshots × users × 3."
    raise InputError(f"{name} is {shape_text(G.shape)}; expected {expected}. {advice}")


def squeezed(shape: tuple[int, ...]) -> list[int]:
    """Leave out the axes of length 1, which MATLAB drops and adds."""
    return [side for side in shape if side != 1]


def require_phase(channel: RoomChannel) -> None:
    """Refuse a channel that holds magnitudes alone."""
    values = channel.G[~channel.missing]
    if not values.imag.any():
        held = "real numbers" if values.any() else "zeros"
        raise InputError(f"G holds only {held}. Imaging needs the complex channel, with its phase.")


def _refuse_far_nodes(geometry: Geometry, origin: np.ndarray) -> None:
    """The grid may be a small region among the nodes. Centimetres put them farther off still."""
    room = geometry.room
    nodes = {"antenna": geometry.antenna_positions, "user": geometry.user_positions}
    for kind, positions in nodes.items():
        beyond = np.maximum(-positions, positions - room).max(1)
        if beyond.max() > MAX_NODE_DISTANCE * max(room.max(), 1):
            farthest = ", ".join(f"{x:g}" for x in positions[beyond.argmax()] + origin)
            raise InputError(
                f"{kind}_positions holds ({farthest}), far outside the room, which spans "
                f"{'×'.join(f'{side:g}' for side in room)} m. Give both in metres, and count the "
                "positions from the room's low corner, or give that corner as `origin`."
            )


def read_true_scene(file: ArrayFile) -> TrueScene | None:
    """Read `v` or `occupied`: an array [x, y, z], or a vector in its C order beside `grid`."""
    # A scalar V beside the arrays is a size or a speed, and not the scene.
    names = [name for name in ("v", "occupied") if math.prod(file.shape(name)) > 1]
    if not names and file.find("v") == "v" and file.find("grid") and read_grid(file) == NO_GRID:
        names = ["v"]
    if not names:
        return None
    shape = file.shape(names[0])
    if file.find("grid"):
        grid = read_grid(file)
    elif len(shape) == 3:
        grid = grid_shape("x".join(map(str, shape)))
    else:
        raise InputError(
            f"{file.find(names[0])} is {shape_text(shape)}, and the file has no grid. Save the "
            "scene as an array [x, y, z], or add `grid`, the voxels along x, y and z."
        )
    v = _read_on_grid(file, names[0], grid) * 1.0
    if len(names) == 2:
        v = v * (_read_on_grid(file, "occupied", grid) != 0)
    return TrueScene(grid, v, read_seen(file, v, grid))


def read_seen(file: ArrayFile, v: np.ndarray, grid: Shape, name: str = "seen") -> np.ndarray:
    """Return (V,) the occupied voxels that some link sees: all, unless the file says otherwise."""
    seen: np.ndarray = v != 0
    if file.find(name):
        seen &= _read_on_grid(file, name, grid) != 0
    return seen


def read_solid(file: ArrayFile) -> np.ndarray | None:
    """Read the true shapes, as cells of 2.5 cm from the room's corner, padded to the whole room."""
    if len(file.shape("solid")) != 3:  # a saved workspace may hold anything under that name
        return None
    x, y, z = read_room_sides(file, "true_room" if file.find("true_room") else "room").tolist()
    shape = solid_shape((x, y, z))
    is_too_large = any(np.greater(file.shape("solid"), np.add(shape, SOLID_MARGIN_CELLS)))
    if is_too_large or x * y * z > MAX_SOLID_CELLS * SOLID_CELL_M**3:
        raise InputError(
            f"solid is {shape_text(file.shape('solid'))}; expected cells of "
            f"{100 * SOLID_CELL_M:g} cm from the room's corner, at most {shape_text(shape)}."
        )
    # Its bytes are few beside a channel's complex numbers, so it has a budget of its own.
    own_file = replace(file, budget=Budget(MAX_ELEMENTS))
    cells = own_file.read_one("solid")[tuple(map(slice, shape))] != 0
    return np.pad(cells, [(0, missing) for missing in np.subtract(shape, cells.shape)])


def _read_on_grid(file: ArrayFile, name: str, grid: Shape) -> np.ndarray:
    """Read (V,) from an array [x, y, z], or from a vector in its C order."""
    shape = file.shape(name)
    if squeezed(shape) not in (squeezed(grid), [math.prod(grid)]):
        raise InputError(
            f"{file.find(name)} is {shape_text(shape)}; expected a value for each voxel of the "
            f"grid, {shape_text(grid)}."
        )
    return file.read_one(name).ravel()
