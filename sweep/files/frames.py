"""Frame files, which `solve` reads and `replay` writes, and the estimates that `solve` writes."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.constellation import Constellation
from scenarios.errors import InputError
from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.priors import DiscretePrior, make_prior
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.limits import MAX_ELEMENTS, shape_text
from sweep.spec.parameters import PARAMETERS
from sweep.spec.values import parse_values
from sweep.storage.atomic import replacing

FORMATS = ("npz", "mat")
# In an order in which each matrix fixes the sizes that the later ones must have.
_REQUIRED = {"Y": "MT", "H": "MU", "A": "MV", "B": "VU", "Xp": "UP", "N0": "", "occupancy": ""}
_OPTIONAL = {"visible": "MUV", "modulation": "", "voxel_levels": "", "complex_voxels": ""}
_LEGEND = {"M": "antennas", "T": "slots", "U": "users", "V": "voxels", "P": "pilot slots"}


class FrameFile(NamedTuple):
    observation: Observation
    v: np.ndarray | None  # the truth, if the file has it
    X: np.ndarray | None


def read_frame(path: Path) -> FrameFile:
    with open_arrays(path, MAX_ELEMENTS) as file:
        sizes: dict[str, int] = {}
        found = {}
        for name, axes in (_REQUIRED | _OPTIONAL).items():
            if spelt := file.find(name):
                found[name] = spelt, _fit(file, spelt, axes, sizes)
            elif name in _REQUIRED:
                raise file.missing(name, _expected(axes, sizes))
        if sizes["P"] >= sizes["T"]:
            raise InputError(
                f"Xp has {sizes['P']} pilot slots and Y only {sizes['T']} slots. "
                "Y must hold the pilot slots and then at least one data slot."
            )
        arrays = file.read([spelt for spelt, _ in found.values()])
        data = {n: x.reshape(found[n][1]) for n, x in zip(found, arrays, strict=True)}
        observation = _observation(data)
        return FrameFile(observation, *_truth(file, sizes, observation.constellation))


def _expected(axes: str, sizes: dict[str, int]) -> str:
    if not axes:
        return "a scalar"
    legend = " by ".join(_LEGEND[axis] for axis in axes)
    return f"{shape_text([sizes.get(axis, axis) for axis in axes])} ({legend})"


def _fit(file: ArrayFile, name: str, axes: str, sizes: dict[str, int]) -> tuple[int, ...]:
    """The shape to give a variable. Axes of length 1 may have been dropped, or added."""
    shape, load = file.variables[name]
    if load is None:
        file.read([name])
    fitted = (*shape, *[1] * len(axes))[: len(axes)]
    if len(shape) == 1 and len(axes) == 2 and sizes.get(axes[0]) == 1:
        fitted = (1, *shape)
    pairs = list(zip(axes, fitted, strict=True))
    if math.prod(fitted) != math.prod(shape) or any(
        sizes.get(a, n) != n or not n for a, n in pairs
    ):
        swapped = len(axes) == len(shape) == 2 and sizes.get(axes[0]) == shape[1]
        raise InputError(
            f"{name} is {shape_text(shape)}; expected {_expected(axes, sizes)}."
            + " Transpose it." * swapped
        )
    sizes.update(pairs)
    return fitted


def _observation(data: dict[str, np.ndarray]) -> Observation:
    def scalar(name: str) -> float:
        value = complex(data[name])
        if value.imag:
            raise InputError(f"{name} is {value:g}; expected a real number.")
        return value.real

    def parameter(name: str) -> int:
        declared = PARAMETERS[name]
        return int(parse_values(declared, scalar(name))[0] if name in data else declared.default)

    if scalar("N0") <= 0:
        raise InputError(
            f"N0 is {scalar('N0'):g}; expected the noise variance, above 0, not in dB."
        )
    if not 0 <= scalar("occupancy") <= 1:
        raise InputError(f"occupancy is {scalar('occupancy'):g}; expected a share from 0 to 1.")
    kind = "levels" if "voxel_levels" in data else "binary"
    kind = "complex" if data.get("complex_voxels") else kind
    Y, H, A, B, Xp = (np.ascontiguousarray(data[n], complex) for n in ("Y", "H", "A", "B", "Xp"))
    return Observation(
        Y=Y, H=H, A=A, B=B, Xp=Xp, N0=scalar("N0"),
        prior=make_prior(kind, scalar("occupancy"), parameter("voxel_levels")),
        constellation=Constellation(parameter("modulation")),
        visible=data["visible"] != 0 if "visible" in data else None,
    )  # fmt: skip


def _truth(
    file: ArrayFile, sizes: dict[str, int], constellation: Constellation
) -> tuple[np.ndarray | None, np.ndarray | None]:
    (U, T, P, V), v, X = (sizes[axis] for axis in "UTPV"), None, None
    # A scalar V beside the matrices is their size, not the scene.
    if (name := file.find("v")) and (name == "v" or math.prod(file.variables[name].shape) > 1):
        if math.prod(shape := file.variables[name].shape) != V:
            raise InputError(f"{name} is {shape_text(shape)}; expected {V} voxel values.")
        v = file.read([name])[0].ravel("F" if file.from_matlab else "C") * 1.0
    if name := file.find("X"):
        X = file.read([name])[0]
        X = X.reshape(U, -1) if X.ndim == 1 and X.size in (U, T - P, T) and not X.size % U else X
        if X.shape not in ((U, T - P), (U, T)):
            expected = f"{U}×{T - P} (users by data slots), or {U}×{T} with the pilots"
            raise InputError(f"{name} is {shape_text(X.shape)}; expected {expected}.")
        X = X[:, P - T :].astype(complex)
        if abs(X - constellation.nearest(X)).max() > 0.01:
            raise InputError(
                f"{name} is not {constellation.order}-QAM of unit mean energy. "
                "Scale it, or add a scalar `modulation` of 4, 16 or 64."
            )
    return v, X


def write_frame(path: Path, frame: Frame) -> None:
    obs = frame.observation
    arrays = {name: getattr(obs, name) for name in (*_REQUIRED, "visible")}
    arrays |= {"v": frame.v, "X": frame.X, "modulation": obs.constellation.order}
    if not isinstance(obs.prior, DiscretePrior):
        arrays["complex_voxels"] = 1
    elif obs.prior.levels > 1:
        arrays["voxel_levels"] = obs.prior.levels
    write_arrays(path, arrays)


def write_arrays(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """As .npz or as a MATLAB v5 file, by the path's suffix."""
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .npz or .mat.")
    with replacing(path) as file:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)  # type: ignore[arg-type]
