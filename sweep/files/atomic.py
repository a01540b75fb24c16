"""Writing a file so that readers see all of it or none."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from scenarios.errors import InputError

TEMPORARY = ".writing-"  # begins the name of a file that is not yet complete
RENAME_RETRY_SECONDS = 5.0  # on Windows, a file that a reader has open cannot be replaced or moved
RENAME_PAUSE_SECONDS = 0.05
_WINDOWS_BUSY = (5, 32)  # "access denied", and "in use by another process"


class WriteError(InputError):
    """A file could not be written. Any earlier file of that name is as it was."""


@contextmanager
def writing(path: Path, verb: str = "write") -> Iterator[None]:
    """Turn an error of the operating system into a `WriteError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot {verb} {path}: {error.strerror or error}. Check the path, its permissions "
            "and the free space."
        ) from None


def rename(source: Path, target: Path) -> None:
    """Move a file or a folder, in place of any file at `target`. Wait for readers to let go."""
    deadline = time.monotonic() + RENAME_RETRY_SECONDS
    while True:
        try:
            os.replace(source, target)
            return
        except PermissionError as error:
            is_busy = getattr(error, "winerror", None) in _WINDOWS_BUSY  # only Windows sets it
            if not is_busy or time.monotonic() > deadline:
                raise
        time.sleep(RENAME_PAUSE_SECONDS)


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[IO[bytes]]:
    """Open a file that becomes `path` once complete. Until then it is in `scratch`, or beside it.

    With `scratch`, no folder is made: a run folder that was moved must not appear anew.
    """
    temporary = (scratch or path.parent) / f"{TEMPORARY}{secrets.token_hex(6)}"
    try:
        with writing(path):
            if scratch is None:
                path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            rename(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, content: bytes, scratch: Path | None = None) -> None:
    """Write a whole file, by way of `replacing`."""
    with replacing(path, scratch) as file:
        file.write(content)
