"""What every reader checks before it allocates anything."""

import errno
import math
import os
import stat
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from scenarios.errors import InputError
from sweep.messages import one_line

MAX_FILE_BYTES = 2**31
MAX_ELEMENTS = 2**26  # in the arrays read from a frame or channel file, together
MAX_SCENE_ELEMENTS = 256**3
MAX_VARIABLES = 1000
_SYSTEM_FAULTS = (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ENOMEM)


def check_file(path: Path, most: int) -> int:
    """The size of a regular file of at most `most` bytes."""
    try:
        info = os.stat(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    if not stat.S_ISREG(info.st_mode):
        raise InputError(f"{path} is not a regular file. Give the path of a file.")
    if info.st_size > most:
        raise InputError(
            f"{path} has {info.st_size:,} bytes; the limit is {most:,}. Use less data."
        )
    return info.st_size


def read_bytes(path: Path, most: int) -> bytes:
    check_file(path, most)
    with reading(path, "file"):
        return path.read_bytes()


class Budget:
    """The elements that a file may still declare."""

    def __init__(self, most: int) -> None:
        self.most, self._left = most, most

    def spend(self, name: str, shape: Sequence[int]) -> int:
        if len(shape) > 8 or any(side < 0 for side in shape):
            raise ValueError(f"{name} has an impossible shape")
        # An empty array still costs its other sides: a sparse one holds an index per column.
        self._left -= math.prod(max(int(side), 1) for side in shape)
        if self._left < 0:
            raise InputError(
                f"{name} is declared as {shape_text(shape)}; the limit is {self.most:,} elements "
                "in all. Use less data."
            )
        return math.prod(map(int, shape))


def shape_text(shape: Sequence[object]) -> str:
    return "×".join(map(str, shape)) or "a scalar"


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in any error. Libraries raise all manner of types on a damaged one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied. Make it readable.") from None
    except Exception as error:
        cause = one_line(error)[:200] or type(error).__name__
        if package := _failed_import(error):
            raise InputError(
                f"Reading {path} needs the package {package}, which fails to import ({cause}). "
                "The file is not at fault. Upgrade or reinstall that package."
            ) from None
        if isinstance(error, MemoryError):
            raise InputError(
                f"The memory ran out while reading {path}. Free some, or use less data."
            ) from None
        if isinstance(error, OSError) and error.errno in _SYSTEM_FAULTS:
            raise InputError(f"Cannot read {path}: {error.strerror}. Try again.") from None
        raise InputError(
            f"{path} is truncated, damaged or not a {kind} ({cause}). Copy or export it again."
        ) from None


def _failed_import(error: Exception) -> str | None:
    """The package, if any. One that was built for another NumPy raises a ValueError."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_code.co_name == "<module>":
            return str(frame.f_globals.get("__name__")).partition(".")[0]
    if isinstance(error, ImportError):
        return (error.name or "that reads this format").partition(".")[0]
    return None
