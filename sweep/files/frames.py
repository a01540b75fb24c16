"""Frame files, which `solve` reads and `export` and `replay` write, and files of estimates."""

import io
import math
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from scenarios.constellation import Constellation
from scenarios.errors import InputError
from scenarios.frame import Frame
from scenarios.observation import Knowledge, Observation, observe
from scenarios.priors import DiscretePrior, make_prior
from scenarios.room.geometry import Geometry
from scenarios.scenario import Shape
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.atomic import write_bytes
from sweep.files.direct_paths import received_scale, scale_of
from sweep.files.frame_shapes import count_subcarriers, read_variables
from sweep.files.gain import free_space
from sweep.files.limits import MAX_ELEMENTS, shape_text
from sweep.files.misfit import EIGHTH_TURN, on_the_axes
from sweep.files.positions import (
    geometry_arrays,
    read_geometry,
    read_grid,
    read_origin,
    read_reflectivity,
)
from sweep.files.room_file import read_seen
from sweep.files.variable import Variable
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values

FORMATS = ("npz", "mat")
_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by isac-sweep".ljust(116)


class FrameFile(NamedTuple):
    observation: Observation
    v: np.ndarray | None  # the truth, if the file has it
    X: np.ndarray | None
    # The file's symbols times this lie on the constellation, as those above do.
    turn: complex = 1
    seen: np.ndarray | None = None  # with `v` and a grid: the occupied voxels that a link sees
    scale: complex = 1  # by which the file's Y was divided, to have the path gains of free space
    origin: np.ndarray = np.zeros(3)  # from which a room's positions count
    order: Literal["C", "F"] = "C"  # in which the voxels run through the grid

    @property
    def exact(self) -> Observation:
        return self.observation


def read_frame(path: Path) -> FrameFile:
    with open_arrays(path, MAX_ELEMENTS) as file:
        in_room = file.find("antenna_positions") and not file.find("A")
        geometry = None
        if in_room:
            geometry = read_geometry(file, read_grid(file), read_reflectivity(file))
        sizes, last = count_subcarriers(file)
        if geometry:
            nodes = geometry.antenna_positions, geometry.user_positions, geometry.voxel_centres
            sizes |= zip("MUV", map(len, nodes), strict=True)
            if len(geometry.frequencies) != sizes["K"]:
                raise InputError(
                    f"Y has {sizes['K']} subcarriers and frequencies has "
                    f"{len(geometry.frequencies)}. Give Y as K×M×T, and a frequency for each."
                )
        data = read_variables(file, sizes, last, spare=("H", "A", "B") if geometry else ())
        grid = geometry.grid if geometry else _grid(file, sizes["V"])
        constellation = Constellation(_parameter(data, "modulation"))
        v, X = _true_scene(file, sizes["V"], geometry), _true_data(file, sizes, last)
        scale = _rescale(data, geometry) if geometry else 1
        turn = _turn(data, X, constellation)
        if turn != 1:
            data |= {name: data[name] * turn for name in ("Y", "Xp")}
            X = None if X is None else X * turn
        seen = None if v is None or grid is None else read_seen(file, v, grid)
        frame = FrameFile(_observation(data, constellation, grid, geometry), v, X, turn, seen)
        if geometry:
            return frame._replace(scale=scale, origin=read_origin(file))
        as_array = (name := file.find("v")) and file.variables[name].shape == grid
        return frame._replace(order="F" if file.from_matlab and as_array else "C")


def _rescale(data: dict[str, np.ndarray], geometry: Geometry) -> complex:
    """Bring a room's Y, N0 and H to the scale of free space, which its voxels' paths have."""
    free, told = free_space(geometry), "H" in data
    if told and np.array_equal(data["H"], geometry.direct()):
        free = data["H"]
    scale = received_scale(data["Y"], data["Xp"], free, geometry, told)
    if scale != 1:
        data |= {"Y": data["Y"] / scale, "N0": data["N0"] / abs(scale) ** 2}
        if told and scale_of(data["H"], free, geometry, told) != 1:
            data["H"] = data["H"] / scale
    return scale


def _grid(file: ArrayFile, voxels: int) -> Shape | None:
    """Outside a room it is optional, and a saved workspace may hold anything under that name."""
    shape, load = file.variables.get("grid", Variable((), None))
    sides = load().ravel() if load and math.prod(shape) == 3 else np.zeros(3)
    if sides.dtype.kind == "c" or not (sides >= 1).all() or sides.prod(dtype=float) != voxels:
        return None
    x, y, z = map(int, sides)
    return (x, y, z) if x * y * z == voxels else None


def _scalar(data: dict[str, np.ndarray], name: str) -> float:
    value = complex(data[name])
    if value.imag:
        raise InputError(f"{name} is {value:g}; expected a real number.")
    return value.real


def _parameter(data: dict[str, np.ndarray], name: str) -> int:
    declared = PARAMETERS[name]
    return int(parse_values(declared, _scalar(data, name))[0] if name in data else declared.default)


def _observation(
    data: dict[str, np.ndarray],
    constellation: Constellation,
    grid: Shape | None,
    geometry: Geometry | None,
) -> Observation:
    N0, occupancy = _scalar(data, "N0"), _scalar(data, "occupancy")
    if N0 <= 0:
        raise InputError(f"N0 is {N0:g}; expected the noise variance, above 0, not in dB.")
    if not 0 <= occupancy <= 1:
        raise InputError(f"occupancy is {occupancy:g}; expected a share from 0 to 1.")
    kind = "levels" if "voxel_levels" in data else "binary"
    kind = "complex" if data.get("complex_voxels") else kind
    prior = make_prior(kind, occupancy, _parameter(data, "voxel_levels"))
    visible = np.ascontiguousarray(data["visible"] != 0) if "visible" in data else None
    if geometry:
        H = data["H"] if "H" in data else geometry.direct()
        known = Knowledge(H, geometry.hops, visible, geometry)
    else:
        known = Knowledge.of_matrices([*zip(*map(data.__getitem__, "HAB"), strict=True)], visible)
    return observe(data["Y"], data["Xp"], known, N0, prior, constellation, grid)


def _true_scene(file: ArrayFile, voxels: int, geometry: Geometry | None) -> np.ndarray | None:
    name = file.find("v")
    # A scalar V beside the matrices is their size, not the scene.
    if not name or (name != "v" and math.prod(file.variables[name].shape) <= 1):
        return None
    if math.prod(shape := file.variables[name].shape) != voxels:
        raise InputError(f"{name} is {shape_text(shape)}; expected {voxels} voxel values.")
    # MATLAB's v(:) meets the columns of A; a room's voxels are in C order of [x, y, z].
    return file.read([name])[0].ravel("F" if file.from_matlab and not geometry else "C") * 1.0


def _true_data(file: ArrayFile, sizes: dict[str, int], last: bool) -> np.ndarray | None:
    if not (name := file.find("X")):
        return None
    (K, U, T, P), X = (sizes[axis] for axis in "KUTP"), file.read([name])[0]
    held, band = X.shape, (K,) * (K > 1)
    if X.ndim == 3:
        X = np.moveaxis(X, -1, 0) if last else X
        X = X[0] if len(X) == 1 else X
    X = X.reshape(U, -1) if X.ndim == 1 and X.size in (U, T - P, T) and not X.size % U else X
    if X.shape not in ((*band, U, T - P), (*band, U, T)):
        each = f", for each of {K} subcarriers" * (K > 1)
        expected = f"{U}×{T - P} (users by data slots), or {U}×{T} with the pilots{each}"
        raise InputError(f"{name} is {shape_text(held)}; expected {expected}.")
    return X[..., P - T :].astype(complex)


def _turn(
    data: dict[str, np.ndarray], X: np.ndarray | None, constellation: Constellation
) -> complex:
    """MATLAB's pskmod(x, 4) puts QPSK on the axes, where ours is on the diagonals."""
    turns = [1, EIGHTH_TURN][: 1 + (constellation.order == 4)]
    if X is None:
        return (
            turns[-1]
            if on_the_axes(data["Y"], data["Xp"], data.get("H"), _scalar(data, "N0"))
            else 1
        )
    for turn in turns:
        if abs(X * turn - constellation.nearest(X * turn)).max() <= 0.01:
            return turn
    raise InputError(
        f"X is not {constellation.order}-QAM of unit mean energy. "
        "Scale it, or add a scalar `modulation` of 4, 16 or 64."
    )


def write_frame(path: Path, frame: Frame) -> None:
    write_arrays(path, frame_arrays(frame))


def frame_arrays(frame: Frame) -> dict[str, Any]:
    """A room's file holds its geometry, from which A and B follow."""
    obs, band = frame.observation, frame.observation.subcarriers
    arrays: dict[str, Any] = {"Y": band.Y, "H": band.H, "Xp": band.Xp}
    if not obs.geometry:
        arrays |= {name: np.array([getattr(one, name) for one in band]) for name in "AB"}
    arrays = {name: stack if len(band) > 1 else stack[0] for name, stack in arrays.items()}
    arrays |= {name: getattr(obs, name) for name in ("N0", "occupancy", "grid")}
    arrays |= {"X": frame.X, "G": frame.G, "modulation": obs.constellation.order}
    if frame.v is not None:
        arrays |= {"v": frame.v, "seen": frame.seen}
    if obs.geometry:
        arrays |= geometry_arrays(obs.geometry)
    if obs.visible is not None and not (obs.geometry and obs.visible.all()):
        arrays["visible"] = obs.visible
    if not isinstance(obs.prior, DiscretePrior):
        arrays["complex_voxels"] = 1
    elif obs.prior.levels > 1:
        arrays["voxel_levels"] = obs.prior.levels
    return arrays


def write_arrays(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """As .npz or as a MATLAB v5 file, by the path's suffix."""
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .npz or .mat.")
    write_bytes(path, encoded(arrays, path.suffix.lower()[1:]))


def encoded(arrays: dict[str, np.ndarray], format: str) -> bytes:
    """The same arrays give the same bytes, so a file that is written again keeps its hash."""
    file = io.BytesIO()
    if format == "mat":
        from scipy.io import savemat

        savemat(file, arrays, oned_as="column")
        file.seek(0)
        file.write(_MAT_HEADER)  # in place of one with the date
    else:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()
