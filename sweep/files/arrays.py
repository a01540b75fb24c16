"""Named numeric arrays, from NumPy and MATLAB files."""

import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import MAX_FILE_BYTES, MAX_VARIABLES, Budget, check_file, reading
from sweep.files.matlab import list_v5, list_v73
from sweep.files.variable import Variable

_HDF5_VERSION = (b"\0\2IM", b"\2\0MI")  # some releases of MATLAB call such a file 7.0
_OTHER_FORMATS = {
    (b"# Created by Octave", b"# name:"): "in Octave's text format",
    (b"Octave-1-",): "in Octave's binary format",
    (b"\x1f\x8b",): "compressed with gzip",
}


@dataclass
class ArrayFile:
    """Shapes come from headers, so that a caller can refuse a file before its data are read."""

    variables: dict[str, Variable]
    from_matlab: bool
    budget: Budget
    bookkeeping: dict[str, Variable]  # the arrays that MATLAB stores in place of its objects

    def find(self, name: str) -> str | None:
        """The file's spelling of `name`: the same, or else the only one in another case."""
        if name in self.variables:
            return name
        found = [other for other in self.variables if other.casefold() == name.casefold()]
        if len(found) > 1:
            raise InputError(f"{' and '.join(found)} could both be {name}. Rename one to {name}.")
        return found[0] if found else None

    def missing(self, name: str, expected: str) -> InputError:
        held = ", ".join(list(self.variables)[:20]) or "no variables"
        return InputError(f"{name} is missing: expected {expected}. The file holds {held}.")

    def read(self, names: Collection[str], gaps: bool = False) -> list[np.ndarray]:
        """With `gaps`, NaN is let through."""
        for name in names:
            if self.variables[name].load is None:
                raise InputError(
                    f"{name} is not a numeric array, and objects, structs, cells and text are not "
                    "read. Save each matrix as a variable of its own."
                )
            self.budget.spend(name, self.variables[name].shape)
        arrays = [load() for name in names if (load := self.variables[name].load)]
        for name, array in zip(names, arrays, strict=True):
            if gaps and np.isinf(array).any():
                raise InputError(f"{name} holds infinite values. Put NaN where nothing is known.")
            if not gaps and not np.isfinite(array).all():
                raise InputError(f"{name} holds NaN or infinite values. Remove them.")
        return arrays

    def real(self, name: str, expected: str) -> np.ndarray:
        """The variable `name`, in any letter case, as floats."""
        if not (spelt := self.find(name)):
            raise self.missing(name, expected)
        values = self.read([spelt])[0]
        if values.imag.any():
            raise InputError(f"{spelt} is complex; expected {expected}.")
        return values.real.astype(float)


@contextmanager
def open_arrays(path: Path, most_elements: int) -> Iterator[ArrayFile]:
    """The content decides the format, not the name. Errors raised inside name the file."""
    size = check_file(path, MAX_FILE_BYTES)
    with reading(path, ".npy, .npz or MATLAB file"), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        head = file.read(128)
        file.seek(0)
        bookkeeping: dict[str, Variable] = {}
        if head.startswith(b"\x93NUMPY"):
            variables = {path.stem: _npy(lambda: path.open("rb"), size)}
        elif head.startswith(b"PK"):
            variables = _npz(stack.enter_context(zipfile.ZipFile(file)))
        elif head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[124:] in _HDF5_VERSION:
            import h5py

            hdf5 = stack.enter_context(h5py.File(file))
            variables, bookkeeping = list_v73(hdf5, not head.startswith(b"\x89HDF"))
        elif head[126:] in (b"IM", b"MI"):
            variables, bookkeeping = list_v5(file, size)
        else:
            raise _other_format(head)
        from_matlab = not head.startswith((b"\x93", b"PK"))
        yield ArrayFile(variables, from_matlab, Budget(most_elements), bookkeeping)


def _other_format(head: bytes) -> Exception:
    kinds = [kind for starts, kind in _OTHER_FORMATS.items() if head.startswith(starts)]
    # Version 4 has no signature: a type, two sides, a flag for complex, and the name's length.
    if re.match(rb"(?s).\0\0\0.{8}[\0\1]\0{3}[\2-@]\0{3}[A-Za-z]", head):
        kinds.append("a MATLAB v4 file")
    if kinds:
        return InputError(f"It is {kinds[0]}, which is not read. Save it with -v7.")
    return ValueError("its first bytes are those of none; in Octave, save with -v7")


def _npz(archive: zipfile.ZipFile) -> dict[str, Variable]:
    members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
    if len(members) > MAX_VARIABLES:
        raise InputError(f"It holds over {MAX_VARIABLES:,} variables. Save only those needed.")
    if any(
        info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for info in members
    ):
        raise InputError("Its zip compression is not read. Save it with numpy.savez_compressed.")
    return {m.filename[:-4]: _npy(partial(archive.open, m), m.file_size) for m in members}


def _npy(opener: Callable[[], IO[bytes]], size: int) -> Variable:
    with opener() as file:
        start = file.read(12)
        if start[6:7] != b"\x01" and int.from_bytes(start[8:], "little") > 65_536:
            raise ValueError("an array's header is too long")
        file.seek(0)
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
        available = size - file.tell()

    def load() -> np.ndarray:
        if np.prod(shape, dtype=float) * dtype.itemsize > available:
            raise ValueError("an array has fewer values than its header declares")
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Variable(shape, load if dtype.kind in "biufc" else None)
