"""Reading the frame files that `solve` takes.

Sizes: K subcarriers, M antennas over all APs, U users, V voxels, and T slots, of which P are
pilots. `data` holds a file's variables, as `_read_data` returns them.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from scenarios.coding.frame_code import FrameCode, frame_code
from scenarios.constellation import Constellation
from scenarios.errors import InputError
from scenarios.observation import Knowledge, Observation, observe, walk_of
from scenarios.priors import VoxelPrior, make_prior
from scenarios.room.geometry import Geometry
from scenarios.scenario import Shape
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.direct_paths import channel_scale, free_space, received_scale
from sweep.files.entries import one_polarisation, polarisation_note, with_antennas
from sweep.files.frame_shapes import FrameShape, read_true_symbols, read_variables
from sweep.files.limits import MAX_ELEMENTS, shape_text
from sweep.files.misfit import on_the_axes
from sweep.files.positions import (
    read_geometry,
    read_grid,
    read_origin,
    read_positions,
    read_reflectivity,
)
from sweep.files.room_file import read_seen, read_solid, read_true_scene, split_snapshots, squeezed
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values

EIGHTH_TURN = complex(np.exp(0.25j * np.pi))  # takes QPSK from the axes to the diagonals
MAX_SYMBOL_ERROR = 0.01  # between a file's true symbol and the constellation's point


class FrameFile(NamedTuple):
    """A frame from a file, and how it was changed to follow this tool's conventions."""

    observation: Observation
    v: np.ndarray | None  # the truth, if the file has it
    X: np.ndarray | None
    # The file's symbols times this lie on the constellation, as those above do.
    turn: complex = 1
    seen: np.ndarray | None = None  # with `v` and a grid: the occupied voxels that a link sees
    scale: complex = 1  # by which the file's Y was divided, to have the path gains of free space
    origin: np.ndarray = np.zeros(3)  # from which a room's positions count
    order: Literal["C", "F"] = "C"  # in which the voxels run through the grid
    notes: tuple[str, ...] = ()  # on what was left out
    # More of the truth, if the file has it, with the shapes that a `Frame` has.
    G: np.ndarray | None = None
    information: np.ndarray | None = None
    solid: np.ndarray | None = None  # the true shapes, in cells of 2.5 cm from the room's corner

    @property
    def exact(self) -> Observation:
        """What `genie` is given. A file holds nothing more exact than its observation."""
        return self.observation


def read_frame(path: Path) -> FrameFile:
    """Read a frame of the paper's model, with H, A and B, or one of a room, with positions."""
    with open_arrays(path, MAX_ELEMENTS) as file:
        if file.find("antenna_positions") and not file.find("A"):
            return _read_room_frame(file)
        return _read_matrix_frame(file)


def _read_matrix_frame(file: ArrayFile) -> FrameFile:
    shape = FrameShape.of(file)
    data = _read_data(file, shape, not_needed=())
    grid = _optional_grid(file, shape.sizes["V"])
    v = _true_coefficients(file, shape.sizes["V"])
    turn = _qpsk_turn(data)
    _turn_symbols(data, turn)
    carriers = list(zip(data["H"], data["A"], data["B"], strict=True))
    return FrameFile(
        observation=_observation(data, Knowledge.of_matrices(carriers, _visible(data)), grid),
        v=v,
        X=data.get("X"),
        turn=turn,
        seen=None if v is None or grid is None else read_seen(file, v, grid),
        order="F" if file.from_matlab and file.shape("v") == grid else "C",
        G=data.get("G"),
        information=data.get("information"),
    )


def _read_room_frame(file: ArrayFile) -> FrameFile:
    """Read one snapshot, or a walk. The first snapshot shows the conventions of all."""
    views = split_snapshots(file)
    room = read_geometry(views[0], read_grid(file), read_reflectivity(file))
    origin = read_origin(file)
    snapshots = [_read_room_data(view, room) for view in views]
    truth = read_true_scene(file)

    notes = []
    ports = one_polarisation(room, snapshots[0]["Y"])
    if not ports.all():
        notes.append(polarisation_note(ports))
        room = with_antennas(room, ports)
        for data in snapshots:
            _keep_antennas(data, ports)
    scale = _rescale(snapshots, room)
    turn = _qpsk_turn(snapshots[0])
    observations = []
    for view, data in zip(views, snapshots, strict=True):
        _turn_symbols(data, turn)
        geometry = replace(room, user_positions=read_positions(view, "user_positions") - origin)
        H = data["H"] if "H" in data else geometry.direct()
        known = Knowledge(H, geometry.hops, _visible(data), geometry)
        observations.append(_observation(data, known, room.grid, lazy=len(views) > 1))

    def of_all_snapshots(name: str) -> np.ndarray | None:
        if name not in snapshots[0]:
            return None
        stack = np.array([data[name] for data in snapshots])
        return stack if len(stack) > 1 else stack[0]

    return FrameFile(
        observation=walk_of(len(observations), observations.__getitem__),
        v=truth.v if truth else None,
        X=of_all_snapshots("X"),
        turn=turn,
        seen=truth.seen if truth else None,
        scale=scale,
        origin=origin,
        notes=tuple(notes),
        G=of_all_snapshots("G"),
        information=of_all_snapshots("information"),
        solid=read_solid(file),
    )


def _read_room_data(file: ArrayFile, geometry: Geometry) -> dict[str, np.ndarray]:
    shape = FrameShape.of(file)
    if len(geometry.frequencies) != shape.sizes["K"]:
        raise InputError(
            f"Y has {shape.sizes['K']} subcarriers and frequencies has "
            f"{len(geometry.frequencies)}. Give Y as K×M×T, and a frequency for each."
        )
    shape.sizes["M"] = len(geometry.antenna_positions)
    shape.sizes["U"] = len(geometry.user_positions)
    shape.sizes["V"] = len(geometry.voxel_centres)
    return _read_data(file, shape, not_needed=("H", "A", "B"))


def _read_data(
    file: ArrayFile, shape: FrameShape, not_needed: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Read one snapshot's variables, with the truth X, G and `information` if the file has it."""
    data = read_variables(file, shape, not_needed)
    X = read_true_symbols(file, shape)
    if X is not None:
        data["X"] = X
    # A saved workspace may hold anything under the name G, so only one that fits is the channel.
    K, M, U = (shape.sizes[axis] for axis in "KMU")
    name = file.find("G")
    if name and file.variables[name].load and squeezed(file.shape("G")) == squeezed((K, M, U)):
        G = file.read_one("G", allow_nan=True).reshape(K, M, U).astype(complex)
        if np.isfinite(G).all():
            data["G"] = G
    code = _code(data)
    if code and file.find("information"):
        data["information"] = _read_information(file, (U, code.codewords, code.k))
    return data


def _code(data: dict[str, np.ndarray]) -> FrameCode | None:
    """Return the LDPC code of a file that has a `code_rate`."""
    if "code_rate" not in data:
        return None
    K, _, T = data["Y"].shape
    return frame_code(
        rate=_scalar(data, "code_rate"),
        iterations=_integer_parameter(data, "decoder_iterations"),
        subcarriers=K,
        data_slots=T - data["Xp"].shape[2],
        bits_per_symbol=_constellation(data).bits,
    )


def _read_information(file: ArrayFile, shape: tuple[int, int, int]) -> np.ndarray:
    bits = file.read_one("information")
    if squeezed(bits.shape) != squeezed(shape) or not np.isin(bits, (0, 1)).all():
        raise InputError(
            f"information is {shape_text(bits.shape)}; expected {shape_text(shape)} zeros and ones "
            "(users by codewords by information bits)."
        )
    return (bits.reshape(shape) != 0).astype(np.uint8)


def _keep_antennas(data: dict[str, np.ndarray], kept: np.ndarray) -> None:
    for name, axis in (("Y", 1), ("H", 1), ("G", 1), ("visible", 0)):
        if name in data:
            data[name] = data[name].compress(kept, axis)


def _rescale(snapshots: list[dict[str, np.ndarray]], geometry: Geometry) -> complex:
    """Bring a room's signals to the scale of free space, which its voxels' paths have.

    Return the factor by which Y was divided. `geometry` is that of the first snapshot.
    """
    first = snapshots[0]
    states_h = "H" in first
    if states_h and np.array_equal(first["H"], geometry.direct()):
        free = first["H"]
    else:
        free = free_space(geometry)
    scale = received_scale(first["Y"], first["Xp"], free, geometry, states_h)
    if scale == 1:
        return scale
    scaled = ["Y"]
    if states_h and channel_scale(first["H"], free, geometry, states_h) != 1:
        scaled.append("H")
    if "G" in first and channel_scale(first["G"], free, geometry, states_h) != 1:
        scaled.append("G")
    for data in snapshots:
        data |= {name: data[name] / scale for name in scaled if name in data}
        data["N0"] = data["N0"] / abs(scale) ** 2
    return scale


def _optional_grid(file: ArrayFile, voxels: int) -> Shape | None:
    """Read `grid` if it is one. A saved workspace may hold anything under that name."""
    variable = file.variables.get("grid")
    if not variable or not variable.load or math.prod(variable.shape) != 3:
        return None
    sides = variable.load().ravel()
    if sides.dtype.kind == "c" or not (sides >= 1).all() or sides.prod(dtype=float) != voxels:
        return None
    x, y, z = map(int, sides)
    return (x, y, z) if x * y * z == voxels else None


def _true_coefficients(file: ArrayFile, voxels: int) -> np.ndarray | None:
    """Read (V,) the true scene, in the order of the columns of A."""
    name = file.find("v")
    size = math.prod(file.shape("v"))
    # A scalar V beside the matrices is their size, not the scene.
    if not name or (name != "v" and size <= 1):
        return None
    if size != voxels:
        raise InputError(
            f"{name} is {shape_text(file.shape('v'))}; expected {voxels} voxel values."
        )
    # In MATLAB, it is v(:) that meets the columns of A.
    return file.read_one(name).ravel("F" if file.from_matlab else "C") * 1.0


def _scalar(data: dict[str, np.ndarray], name: str) -> float:
    value = complex(data[name])
    if value.imag:
        raise InputError(f"{name} is {value:g}; expected a real number.")
    return value.real


def _integer_parameter(data: dict[str, np.ndarray], name: str) -> int:
    """Check a variable as the sweep's parameter of that name, or return that one's default."""
    declared = PARAMETERS[name]
    if name not in data:
        return int(declared.default)
    return int(parse_values(declared, _scalar(data, name))[0])


def _constellation(data: dict[str, np.ndarray]) -> Constellation:
    return Constellation(_integer_parameter(data, "modulation"))


def _visible(data: dict[str, np.ndarray]) -> np.ndarray | None:
    return np.ascontiguousarray(data["visible"] != 0) if "visible" in data else None


def _prior(data: dict[str, np.ndarray]) -> VoxelPrior:
    occupancy = _scalar(data, "occupancy")
    if not 0 <= occupancy <= 1:
        raise InputError(f"occupancy is {occupancy:g}; expected a share from 0 to 1.")
    if data.get("complex_voxels"):
        kind = "complex"
    elif "voxel_levels" in data:
        kind = "levels"
    else:
        kind = "binary"
    return make_prior(kind, occupancy, _integer_parameter(data, "voxel_levels"))


def _observation(
    data: dict[str, np.ndarray], known: Knowledge, grid: Shape | None, lazy: bool = False
) -> Observation:
    N0 = _scalar(data, "N0")
    if N0 <= 0:
        raise InputError(f"N0 is {N0:g}; expected the noise variance, above 0, not in dB.")
    return observe(
        Y=data["Y"],
        Xp=data["Xp"],
        known=known,
        N0=N0,
        prior=_prior(data),
        constellation=_constellation(data),
        grid=grid,
        code=_code(data),
        lazy=lazy,
    )


def _turn_symbols(data: dict[str, np.ndarray], turn: complex) -> None:
    if turn != 1:
        data |= {name: data[name] * turn for name in ("Y", "Xp", "X") if name in data}


def _qpsk_turn(data: dict[str, np.ndarray]) -> complex:
    """Return the factor that brings the file's symbols onto the constellation.

    MATLAB's pskmod(x, 4) puts QPSK on the axes, where ours is on the diagonals.
    """
    X = data.get("X")
    constellation = _constellation(data)
    is_qpsk = constellation.order == 4
    if X is None:
        if is_qpsk and on_the_axes(data["Y"], data["Xp"], data.get("H"), _scalar(data, "N0")):
            return EIGHTH_TURN
        return 1
    for turn in (1, EIGHTH_TURN) if is_qpsk else (1,):
        if abs(X * turn - constellation.nearest(X * turn)).max() <= MAX_SYMBOL_ERROR:
            return turn
    raise InputError(
        f"X is not {constellation.order}-QAM of unit mean energy. "
        "Scale it, or add a scalar `modulation` of 4, 16 or 64."
    )
