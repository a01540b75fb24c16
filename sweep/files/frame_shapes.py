"""The variables of a frame file, whose shapes are checked against one another before reading."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from scenarios.errors import InputError
from sweep.files.arrays import ArrayFile
from sweep.files.limits import shape_text

_LEGEND = {
    "K": "subcarriers",
    "M": "antennas",
    "T": "slots",
    "U": "users",
    "V": "voxels",
    "P": "pilot slots",
}
# Each variable's axes, in an order in which each matrix fixes sizes that the later ones must have.
_MATRICES = {"Y": "MT", "H": "MU", "A": "MV", "B": "VU", "Xp": "UP"}
_REQUIRED = _MATRICES | {"N0": "", "occupancy": ""}
_OPTIONAL = {
    "visible": "MUV",
    "modulation": "",
    "voxel_levels": "",
    "complex_voxels": "",
    "code_rate": "",
    "decoder_iterations": "",
}


@dataclass
class FrameShape:
    """What is known so far of a frame's sizes."""

    sizes: dict[str, int]  # by the letters of `_LEGEND`
    subcarriers_last: bool  # whether they run along the last axis, and not the first

    @classmethod
    def of(cls, file: ArrayFile) -> "FrameShape":
        """Find the number of subcarriers, and the axis of Y that has them."""
        Y = file.shape("Y")
        if len(Y) != 3:
            return cls({"K": 1}, subcarriers_last=False)
        is_last = Y[2] == 1 or _agreement(file, last=True) > _agreement(file, last=False)
        return cls({"K": Y[2] if is_last else Y[0]}, subcarriers_last=is_last)

    def describe(self, axes: str) -> str:
        """Say which shape a variable with these axes should have."""
        if not axes:
            return "a scalar"
        legend = " by ".join(_LEGEND[axis] for axis in axes)
        return f"{shape_text([self.sizes.get(axis, axis) for axis in axes])} ({legend})"

    def fit(self, name: str, shape: tuple[int, ...], axes: str) -> tuple[int, ...]:
        """Check a variable's shape, learn the sizes that it fixes, and return the shape to give it.

        Axes of length 1 may have been dropped, or added.
        """
        fitted = (*shape, 1, 1, 1)[: len(axes)]
        if len(shape) == 1 and len(axes) == 2 and self.sizes.get(axes[0]) == 1:
            fitted = (1, *shape)
        found = dict(zip(axes, fitted, strict=True))
        agrees = all(size and self.sizes.get(axis, size) == size for axis, size in found.items())
        if not agrees or math.prod(fitted) != math.prod(shape):
            message = f"{name} is {shape_text(shape)}; expected {self.describe(axes)}."
            if len(axes) == len(shape) == 2 and self.sizes.get(axes[0]) == shape[1]:
                message += " Transpose it."
            raise InputError(message)
        self.sizes |= found
        return fitted


def _agreement(file: ArrayFile, last: bool) -> int:
    """Count the sizes of H and Xp that agree with Y's, if its subcarriers are last or first."""
    Y, H, Xp = (file.shape(name) for name in ("Y", "H", "Xp"))
    subcarrier_axis = -1 if last else 0
    antennas = Y[0] if last else Y[1]
    count = sum(len(one) == 3 and one[subcarrier_axis] == Y[subcarrier_axis] for one in (H, Xp))
    if not H or H[0 if last or len(H) < 3 else 1] == antennas:
        count += 1
    return count


def read_variables(
    file: ArrayFile, frame: FrameShape, not_needed: Collection[str]
) -> dict[str, np.ndarray]:
    """Read each matrix as a stack over the subcarriers. One without that axis holds for all."""
    spellings = {}
    shapes = {}
    for name, axes in (_REQUIRED | _OPTIONAL).items():
        spelling = file.find(name)
        if not spelling:
            if name in _REQUIRED and name not in not_needed:
                raise file.missing(name, frame.describe(axes))
            continue
        if file.variables[spelling].load is None:
            file.read([spelling])  # which says why it cannot be read
        shape = file.shape(name)
        if name in _MATRICES and _is_stack(shape, frame):
            axes = f"{axes}K" if frame.subcarriers_last else f"K{axes}"
        spellings[name] = spelling
        shapes[name] = frame.fit(spelling, shape, axes)
    if frame.sizes["P"] >= frame.sizes["T"]:
        raise InputError(
            f"Xp has {frame.sizes['P']} pilot slots and Y only {frame.sizes['T']} slots. "
            "Y must hold the pilot slots and then at least one data slot."
        )
    data = {}
    for name, array in zip(spellings, file.read(spellings.values()), strict=True):
        array = array.reshape(shapes[name])
        data[name] = _as_stack(array, frame, file) if name in _MATRICES else array
    return data


def _is_stack(shape: tuple[int, ...], frame: FrameShape) -> bool:
    """Tell whether a matrix has an axis of subcarriers, and not only a spare one of length 1."""
    if len(shape) != 3:
        return False
    return frame.sizes["K"] > 1 or (shape[2] > 1 and not frame.subcarriers_last)


def _as_stack(array: np.ndarray, frame: FrameShape, file: ArrayFile) -> np.ndarray:
    """Return a complex matrix for each subcarrier, along the first axis."""
    if array.ndim == 3:
        stack = np.moveaxis(array, -1, 0) if frame.subcarriers_last else array
        return np.ascontiguousarray(stack, complex)
    K = frame.sizes["K"]
    if K > 1:
        file.budget.spend("A matrix for every subcarrier", (K - 1, *array.shape))
    return np.repeat(np.ascontiguousarray(array, complex)[None], K, axis=0)


def read_true_symbols(file: ArrayFile, frame: FrameShape) -> np.ndarray | None:
    """Read the true data X as (K, U, T − P), or (U, T − P) with one subcarrier."""
    if not file.find("X"):
        return None
    K, U, T, P = (frame.sizes[axis] for axis in "KUTP")
    X = file.read_one("X")
    if X.ndim == 3 and frame.subcarriers_last:
        X = np.moveaxis(X, -1, 0)
    if X.ndim == 3 and len(X) == 1:
        X = X[0]
    if X.ndim == 1 and X.size in (U, T - P, T) and X.size % U == 0:
        X = X.reshape(U, -1)  # of one user, or of one slot
    band = (K,) if K > 1 else ()
    if X.shape not in ((*band, U, T - P), (*band, U, T)):
        expected = f"{U}×{T - P} (users by data slots), or {U}×{T} with the pilots"
        if K > 1:
            expected += f", for each of {K} subcarriers"
        raise InputError(f"{file.find('X')} is {shape_text(file.shape('X'))}; expected {expected}.")
    return X[..., P - T :].astype(complex)
