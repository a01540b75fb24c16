"""Writing a file so that readers see all of it or none."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from scenarios.errors import InputError

TEMPORARY = ".writing-"


class WriteError(InputError):
    """A file could not be written. Any earlier file of that name is as it was."""


@contextmanager
def writing(path: Path, verb: str = "write") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot {verb} {path}: {error.strerror or error}. Check the path, its permissions "
            "and the free space."
        ) from None


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that becomes `path` once complete. Until then it is in `scratch`, or beside `path`.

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
            os.replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, content: bytes, scratch: Path | None = None) -> None:
    with replacing(path, scratch) as file:
        file.write(content)
