"""Named numeric arrays, from NumPy and MATLAB files."""

import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import (
    MAX_FILE_BYTES,
    Budget,
    Variable,
    check_file,
    check_variable_count,
    reading,
)
from sweep.files.matlab_hdf5 import list_hdf5
from sweep.files.matlab_v5 import FILE_HEADER_BYTES, list_v5

MAX_NAMES_SHOWN = 20  # of a file's variables, in a message
MAX_NPY_HEADER_BYTES = 2**16
_HDF5_SIGNATURE = b"\x89HDF"
_HDF5_VERSION = (b"\0\2IM", b"\2\0MI")  # some releases of MATLAB call such a file 7.0
# Formats of MATLAB and Octave that are not read. Version 4 has no signature, but begins with a
# type, two sides, a flag for complex, and the name's length.
_UNREAD_MATLAB_FORMATS = {
    rb"# Created by Octave|# name:": "in Octave's text format",
    rb"Octave-1-": "in Octave's binary format",
    rb"\x1f\x8b": "compressed with gzip",
    rb"(?s).\0\0\0.{8}[\0\1]\0{3}[\2-@]\0{3}[A-Za-z]": "a MATLAB v4 file",
}
_TOUCHSTONE_SUFFIX = re.compile(r"\.(?:[syzhg]\d+p|snp|ts)", re.I)
_TOUCHSTONE_OPTIONS = re.compile(rb"^#\s*[kmg]?hz\s+[syzhg]\s", re.I | re.M)


@dataclass
class ArrayFile:
    """An open file. Shapes come from headers, so it can be refused before its data are read."""

    variables: dict[str, Variable]
    from_matlab: bool
    budget: Budget
    # The arrays that MATLAB stores in place of its objects.
    bookkeeping: dict[str, Variable] = field(default_factory=dict)

    def find(self, name: str) -> str | None:
        """Return the file's spelling of `name`: the same, or else the only one in another case."""
        if name in self.variables:
            return name
        found = [other for other in self.variables if other.casefold() == name.casefold()]
        if len(found) > 1:
            raise InputError(f"{' and '.join(found)} could both be {name}. Rename one to {name}.")
        return found[0] if found else None

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of the variable `name`, in any letter case; () if there is none."""
        spelling = self.find(name)
        return tuple(self.variables[spelling].shape) if spelling else ()

    def missing(self, name: str, expected: str) -> InputError:
        """Return the error for a variable that the file lacks."""
        held = ", ".join(list(self.variables)[:MAX_NAMES_SHOWN]) or "no variables"
        return InputError(f"{name} is missing: expected {expected}. The file holds {held}.")

    def read(self, names: Collection[str], allow_nan: bool = False) -> list[np.ndarray]:
        """Read variables, as the file spells them. All sizes are checked before any is loaded."""
        loaders = []
        for name in names:
            shape, load = self.variables[name]
            if load is None:
                raise InputError(
                    f"{name} is not a numeric array, and objects, structs, cells and text are not "
                    "read. Save each matrix as a variable of its own."
                )
            self.budget.spend(name, shape)
            loaders.append(load)
        arrays = [load() for load in loaders]
        for name, array in zip(names, arrays, strict=True):
            if not allow_nan and not np.isfinite(array).all():
                raise InputError(f"{name} holds NaN or infinite values. Remove them.")
        return arrays

    def read_one(self, name: str, allow_nan: bool = False) -> np.ndarray:
        """Read one variable that the file has, in any letter case."""
        return self.read([self.find(name) or name], allow_nan)[0]

    def real(self, name: str, expected: str) -> np.ndarray:
        """Read the variable `name`, in any letter case, as floats. `expected` is for errors."""
        spelling = self.find(name)
        if not spelling:
            raise self.missing(name, expected)
        values = self.read_one(spelling)
        if values.imag.any():
            raise InputError(f"{spelling} is complex; expected {expected}.")
        return values.real.astype(float)

    def scalar(self, name: str) -> float | None:
        """Read a real number, or return None if the file has no such variable."""
        if not self.find(name):
            return None
        values = self.real(name, "a scalar")
        if values.size != 1:
            raise InputError(f"{name} must be a scalar.")
        return float(values.item())


@contextmanager
def open_arrays(path: Path, max_elements: int) -> Iterator[ArrayFile]:
    """Open a file by its content, whatever its name. Errors that are raised inside name it."""
    size = check_file(path, MAX_FILE_BYTES)
    budget = Budget(max_elements)
    with reading(path, ".npy, .npz or MATLAB file"), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        head = file.read(FILE_HEADER_BYTES)
        file.seek(0)
        if head.startswith(b"\x93NUMPY"):
            variable = _npy_variable(lambda: path.open("rb"), size)
            yield ArrayFile({path.stem: variable}, from_matlab=False, budget=budget)
            return
        if head.startswith(b"PK"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            yield ArrayFile(_npz_variables(archive), from_matlab=False, budget=budget)
            return
        if head.startswith((b"MATLAB 7.3", _HDF5_SIGNATURE)) or head[124:] in _HDF5_VERSION:
            import h5py

            hdf5 = stack.enter_context(h5py.File(file))
            variables, bookkeeping = list_hdf5(hdf5, not head.startswith(_HDF5_SIGNATURE))
        elif head[126:] in (b"IM", b"MI"):
            variables, bookkeeping = list_v5(file, size)
        else:
            raise _other_format(path, file.read(2**16))
        yield ArrayFile(variables, from_matlab=True, budget=budget, bookkeeping=bookkeeping)


def _other_format(path: Path, head: bytes) -> Exception:
    """Return the error for a file that is not read, with its format's name if that is known."""
    for signature, kind in _UNREAD_MATLAB_FORMATS.items():
        if re.match(signature, head):
            return InputError(f"It is {kind}, which is not read. Save it with -v7.")
    if _TOUCHSTONE_SUFFIX.fullmatch(path.suffix) or _TOUCHSTONE_OPTIONS.search(head):
        return InputError(
            "It is a Touchstone file, which is not read, since it holds no positions. Load it with "
            "scikit-rf or MATLAB's sparameters, collect each link's S21 in G (subcarriers × "
            "antennas × users), and save that as .npz or .mat with frequencies, antenna_positions, "
            "user_positions and room. See docs/image.md."
        )
    if path.suffix.lower() in (".csv", ".tsv", ".txt", ".json", ".xlsx", ".pkl", ".pt"):
        return InputError(
            f"Channels and frames are not read from {path.suffix} files. Save the arrays with "
            "numpy.savez, or in MATLAB with save."
        )
    return ValueError("its first bytes are those of none; in Octave, save with -v7")


def _npz_variables(archive: zipfile.ZipFile) -> dict[str, Variable]:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    check_variable_count(len(members))
    variables = {}
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                "Its zip compression is not read. Save it with numpy.savez_compressed."
            )
        name = member.filename.removesuffix(".npy")
        variables[name] = _npy_variable(partial(archive.open, member), member.file_size)
    return variables


def _npy_variable(open_file: Callable[[], IO[bytes]], size: int) -> Variable:
    """Read the header of an .npy file of `size` bytes."""
    with open_file() as file:
        start = file.read(12)  # the signature, the version, and the header's length
        is_version_1 = start[6:7] == b"\x01"
        if not is_version_1 and int.from_bytes(start[8:], "little") > MAX_NPY_HEADER_BYTES:
            raise ValueError("an array's header is too long")
        file.seek(0)
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        available = size - file.tell()

    def load() -> np.ndarray:
        if np.prod(shape, dtype=float) * dtype.itemsize > available:
            raise ValueError("an array has fewer values than its header declares")
        with open_file() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Variable(shape, load if dtype.kind in "biufc" else None)
