"""Lines of numbers in text, read a block at a time."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.messages import notify


class NumberRows(NamedTuple):
    """Row i is values[starts[i] : starts[i + 1]]. Blank lines are no rows."""

    values: np.ndarray
    starts: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    def part(self, first: int, count: int) -> "NumberRows":
        if not 0 <= count < len(self.starts) - first:
            raise ValueError("it holds fewer lines than it declares")
        return NumberRows(self.values, self.starts[first : first + count + 1])

    def columns(self, indices: Iterable[int] = (0, 1, 2)) -> np.ndarray:
        indices = list(indices)
        if (self.lengths <= max(indices)).any():
            raise ValueError("a point lacks a coordinate")
        return np.column_stack([self.values[self.starts[:-1] + index] for index in indices])


def parse_rows(blocks: Iterable[bytes]) -> NumberRows:
    """What follows a # on a line is a comment."""
    values, lengths = [np.zeros(0)], [np.zeros(1, int)]
    for block in blocks:
        block = re.sub(rb"#.*", b"", block) if b"#" in block else block
        words, letters = block.split(), np.frombuffer(b" " + block + b"\n", np.uint8)
        try:
            values.append(np.fromiter(map(float, words), float, len(words)))
        except ValueError as error:
            word = str(error).partition(": b")[2][:40]
            raise ValueError(f"{word} is not a number; decimals need a point") from None
        firsts = np.flatnonzero((letters[:-1] <= 32) & (letters[1:] > 32))
        counts = np.diff(np.searchsorted(firsts, np.flatnonzero(letters == 10)), prepend=0)
        lengths.append(counts[counts > 0])
    return NumberRows(np.concatenate(values), np.cumsum(np.concatenate(lengths)))


def whole(values: np.ndarray) -> np.ndarray:
    """Indices or counts."""
    if values.dtype.kind == "f" and not ((abs(values) < 2**31) & (np.rint(values) == values)).all():
        raise ValueError("an index or a count is not a whole number")
    return values.astype(np.int32)


def runs(starts: np.ndarray, counts: np.ndarray, step: int = 1) -> np.ndarray:
    """counts[i] places from starts[i], `step` apart, for each i in turn."""
    before = np.cumsum(counts, dtype=np.int64) - counts
    return np.repeat(starts - before * step, counts) + np.arange(counts.sum()) * step


def ends_open(data: bytes) -> bool:
    """Whether the last line is unfinished, and more than a comment."""
    last = re.split(rb"[\r\n]", data[-1024:].replace(b"\0", b"").rstrip(b"\x1a"))[-1]
    return bool(last.partition(b"#")[0].strip())


def note_open_end(path: Path, data: bytes) -> None:
    """Text that is cut inside its last number is still well formed."""
    if ends_open(data):
        notify(f"Note: {path} does not end with a line break. Check that it is not cut short.")
