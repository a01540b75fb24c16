"""binvox: a header of keywords, then pairs of a value and its run length."""

from pathlib import Path

import numpy as np

from sweep.files.limits import MAX_SCENE_ELEMENTS, Budget, read_bytes, reading
from sweep.files.scenes.content import Voxels

MAX_BYTES = 72 * 2**20  # a full 256³ model fits
MAX_HEADER_BYTES = 2**16


def read_binvox(path: Path) -> Voxels:
    """Read a .binvox file."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "binvox file"):
        sides, start = _read_header(data)
        declared = Budget(MAX_SCENE_ELEMENTS).spend("The model", sides)
        pair_count = (len(data) - start) // 2
        values, run_lengths = np.frombuffer(data, np.uint8, 2 * pair_count, start).reshape(-1, 2).T
        held = int(run_lengths.sum(dtype=np.int64))
        if held != declared:
            raise ValueError(f"it holds {held:,} voxels of {declared:,}")
        # y runs fastest, then z, then x.
        cells = np.repeat(values != 0, run_lengths).reshape(sides)
        return Voxels(cells.transpose(0, 2, 1))


def _read_header(data: bytes) -> tuple[list[int], int]:
    """Return the model's three sizes, and the offset of the first byte after the header."""
    if not data.startswith(b"#binvox"):
        raise ValueError("it does not begin with #binvox")
    sides: list[int] = []
    start = 0
    while True:
        end = data.find(b"\n", start, MAX_HEADER_BYTES)
        if end < 0:
            raise ValueError("the header has no `data` line")
        words = data[start:end].lower().split()
        start = end + 1
        if words[:1] == [b"dim"]:
            sides = [int(word) for word in words[1:]]
        elif words == [b"data"]:
            break
    if len(sides) != 3:
        raise ValueError("the header has no `dim` line of three sizes")
    return sides, start
