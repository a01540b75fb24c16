"""A room's channel G and its true scene, from the variables of an array file."""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.room.geometry import Geometry
from scenarios.scenario import Shape, grid_shape
from sweep.files.arrays import ArrayFile
from sweep.files.limits import shape_text
from sweep.files.positions import read_grid, read_origin

LAYOUT = "subcarriers × antennas × users"
FARTHEST = 10.0  # a node may be so many metres outside the grid, or so many of its longest sides


class TrueScene(NamedTuple):
    grid: Shape
    v: np.ndarray  # (V,) coefficients, the grid in C order
    seen: np.ndarray  # (V,) the occupied voxels that some link sees; all, if the file does not say


def reordering(order: tuple[int, ...], name: str = "G") -> str:
    """How a user transposes G."""
    matlab = " ".join(str(axis + 1) for axis in order)
    return f"Save {name}.transpose{order}, or in MATLAB permute({name}, [{matlab}])."


def read_channel(
    file: ArrayFile, geometry: Geometry, name: str = "G", gaps: bool = False
) -> np.ndarray:
    """(K, M, U), on the file's scale. With `gaps`, NaN marks what was not measured."""
    _refuse_far_nodes(geometry, read_origin(file))
    shape = len(geometry.frequencies), len(geometry.ap), len(geometry.user_positions)
    expected = f"{shape_text(shape)}, {LAYOUT}"
    if not (spelt := file.find(name)):
        raise file.missing(name, f"the channel, {expected}")
    (G,) = file.read([spelt], gaps=True)
    if not gaps and np.isnan(G).any():
        raise InputError(
            f"{name} holds NaN. A sweep needs every entry of the channel; only `image` takes "
            "entries that were not measured."
        )
    if [n for n in G.shape if n != 1] != [n for n in shape if n != 1]:
        fix = "The sizes are those of frequencies, antenna_positions and user_positions."
        for order in permutations(range(3)) if G.ndim == 3 else ():
            if G.transpose(order).shape == shape:
                fix = f"Its axes are swapped. {reordering(order, name)}"
                break
        raise InputError(f"{name} is {shape_text(G.shape)}; expected {expected}. {fix}")
    return np.ascontiguousarray(G.reshape(shape), complex)


def require_phase(G: np.ndarray) -> None:
    if not G.imag.any():
        held = "real numbers" if G.any() else "zeros"
        raise InputError(f"G holds only {held}. Imaging needs the complex channel, with its phase.")


def _refuse_far_nodes(geometry: Geometry, origin: np.ndarray) -> None:
    """The grid may be a small region among the nodes. Centimetres put them farther off still."""
    room = geometry.room
    for kind, places in (
        ("antenna", geometry.antenna_positions),
        ("user", geometry.user_positions),
    ):
        beyond = np.maximum(-places, places - room).max(1)
        if beyond.max() > FARTHEST * max(room.max(), 1):
            where = ", ".join(f"{x:g}" for x in places[beyond.argmax()] + origin)
            raise InputError(
                f"{kind}_positions holds ({where}), far outside the room, which spans "
                f"{'×'.join(f'{side:g}' for side in room)} m. Give both in metres, and count the "
                "positions from the room's low corner, or give that corner as `origin`."
            )


def read_true_scene(file: ArrayFile) -> TrueScene | None:
    """From `v` or `occupied`: an array [x, y, z], or a vector in its C order beside `grid`."""
    # A scalar V beside the arrays is a size or a speed, and not the scene.
    names = [
        spelt
        for spelt in map(file.find, ("v", "occupied"))
        if spelt and math.prod(file.variables[spelt].shape) > 1
    ]
    if not names:
        return None
    shape = file.variables[names[0]].shape
    if file.find("grid"):
        grid = read_grid(file)
    elif len(shape) == 3:
        grid = grid_shape("x".join(map(str, shape)))
    else:
        raise InputError(
            f"{names[0]} is {shape_text(shape)}, and the file has no grid. Save the scene as an "
            "array [x, y, z], or add `grid`, the voxels along x, y and z."
        )
    v, *occupied = (_on_grid(file, name, grid) * 1.0 for name in names)
    v = v * (occupied[0] != 0) if occupied else v
    return TrueScene(grid, v, read_seen(file, v, grid))


def read_seen(file: ArrayFile, v: np.ndarray, grid: Shape) -> np.ndarray:
    name = file.find("seen")
    return np.asarray((v != 0) & (_on_grid(file, name, grid) != 0 if name else True))


def _on_grid(file: ArrayFile, name: str, grid: Shape) -> np.ndarray:
    shape = file.variables[name].shape
    sides, wanted = ([n for n in one if n != 1] for one in (shape, grid))
    if sides not in (wanted, [math.prod(grid)]):
        raise InputError(
            f"{name} is {shape_text(shape)}; expected a value for each voxel of the grid, "
            f"{shape_text(grid)}."
        )
    return file.read([name])[0].ravel()
