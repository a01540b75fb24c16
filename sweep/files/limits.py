"""What every reader checks before it allocates anything, and how its errors name the file."""

import errno
import math
import os
import stat
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from sweep.messages import one_line

MAX_FILE_BYTES = 2**31
MAX_ELEMENTS = 2**26  # in the arrays read from a frame or channel file, together
MAX_SCENE_ELEMENTS = 256**3
MAX_VARIABLES = 1000
MAX_AXES = 8
_SYSTEM_FAULTS = (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class Variable(NamedTuple):
    """A variable of an array file, known by its header and not yet read."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray] | None  # None: it is not a numeric array


def check_file(path: Path, max_bytes: int) -> int:
    """Return the size of a regular file, and refuse one of over `max_bytes`."""
    try:
        info = os.stat(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    if not stat.S_ISREG(info.st_mode):
        raise InputError(f"{path} is not a regular file. Give the path of a file.")
    if info.st_size > max_bytes:
        raise InputError(
            f"{path} has {info.st_size:,} bytes; the limit is {max_bytes:,}. Use less data."
        )
    return info.st_size


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read a whole file, unless it has over `max_bytes`."""
    check_file(path, max_bytes)
    with reading(path, "file"):
        return path.read_bytes()


def check_variable_count(count: int) -> None:
    """Refuse an array file that has too many variables."""
    if count > MAX_VARIABLES:
        raise InputError(f"It holds over {MAX_VARIABLES:,} variables. Save only those needed.")


class Budget:
    """The number of elements that a file may still declare."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._left = limit

    def spend(self, name: str, shape: Sequence[int]) -> int:
        """Return the size of the array `name`, and refuse it if it exceeds what is left."""
        if len(shape) > MAX_AXES or any(side < 0 for side in shape):
            raise ValueError(f"{name} has an impossible shape")
        # An empty array still costs its other sides: a sparse one holds an index per column.
        self._left -= math.prod(max(int(side), 1) for side in shape)
        if self._left < 0:
            raise InputError(
                f"{name} is declared as {shape_text(shape)}; the limit is {self._limit:,} elements "
                "in all. Use less data."
            )
        return math.prod(map(int, shape))


def shape_text(shape: Sequence[object]) -> str:
    """Write a shape as 4×3, for a message."""
    return "×".join(map(str, shape)) or "a scalar"


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn any error into an `InputError` that names the file, which should be a `kind`.

    Libraries raise all manner of types on a damaged file.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        raise InputError(_explain(error, path, kind)) from None


def _explain(error: Exception, path: Path, kind: str) -> str:
    """Word an error, and blame the file only if nothing else is at fault."""
    if isinstance(error, PermissionError):
        return f"Cannot read {path}: permission denied. Make it readable."
    cause = one_line(error)[:200] or type(error).__name__
    package = _failed_import(error)
    if package:
        return (
            f"Reading {path} needs the package {package}, which fails to import ({cause}). "
            "The file is not at fault. Upgrade or reinstall that package."
        )
    if isinstance(error, MemoryError):
        return f"The memory ran out while reading {path}. Free some, or use less data."
    if isinstance(error, OSError) and error.errno in _SYSTEM_FAULTS:
        return f"Cannot read {path}: {error.strerror}. Try again."
    return f"{path} is truncated, damaged or not a {kind} ({cause}). Copy or export it again."


def _failed_import(error: Exception) -> str | None:
    """Return the package whose import raised `error`, if any.

    The error's type does not tell: a package that was built for another NumPy raises a ValueError.
    """
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_code.co_name == "<module>":
            return str(frame.f_globals.get("__name__")).partition(".")[0]
    if isinstance(error, ImportError):
        return (error.name or "that reads this format").partition(".")[0]
    return None
