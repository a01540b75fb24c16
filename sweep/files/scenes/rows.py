"""Lines of numbers in text, read a block at a time."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.messages import notify


class NumberRows(NamedTuple):
    """Rows of unequal lengths: row i is values[starts[i] : starts[i + 1]]."""

    values: np.ndarray
    starts: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    def part(self, first: int, count: int) -> "NumberRows":
        """Return `count` rows, from the row `first` on."""
        if not 0 <= count < len(self.starts) - first:
            raise ValueError("it holds fewer lines than it declares")
        return NumberRows(self.values, self.starts[first : first + count + 1])

    def columns(self) -> np.ndarray:
        """Return (n, 3) the first three numbers of each row."""
        if (self.lengths < 3).any():
            raise ValueError("a point lacks a coordinate")
        return np.column_stack([self.values[self.starts[:-1] + axis] for axis in range(3)])


def parse_rows(blocks: Iterable[bytes]) -> NumberRows:
    """Parse blocks of whole lines. Blank lines are no rows, and a # begins a comment."""
    values = [np.zeros(0)]
    lengths = [np.zeros(1, int)]
    for block in blocks:
        if b"#" in block:
            block = re.sub(rb"#.*", b"", block)
        words = block.split()
        try:
            values.append(np.fromiter(map(float, words), float, len(words)))
        except ValueError as error:
            word = str(error).partition(": b")[2][:40]
            raise ValueError(f"{word} is not a number; decimals need a point") from None
        counts = _words_per_line(block)
        lengths.append(counts[counts > 0])
    return NumberRows(np.concatenate(values), np.cumsum(np.concatenate(lengths)))


def _words_per_line(block: bytes) -> np.ndarray:
    """Count with NumPy, since a loop over a large file's lines would be slow."""
    characters = np.frombuffer(b" " + block + b"\n", np.uint8)
    is_space = characters <= ord(" ")
    word_starts = np.flatnonzero(is_space[:-1] & ~is_space[1:])
    line_ends = np.flatnonzero(characters == ord("\n"))
    return np.diff(np.searchsorted(word_starts, line_ends), prepend=0)


def as_integers(values: np.ndarray) -> np.ndarray:
    """Convert indices or counts to int32, and refuse those that are not whole numbers."""
    if values.dtype.kind == "f":
        is_whole = (abs(values) < 2**31) & (np.rint(values) == values)
        if not is_whole.all():
            raise ValueError("an index or a count is not a whole number")
    return values.astype(np.int32)


def index_ranges(starts: np.ndarray, counts: np.ndarray, step: int = 1) -> np.ndarray:
    """Join the ranges that have `counts[i]` indices from `starts[i]` on, `step` apart."""
    before = np.cumsum(counts, dtype=np.int64) - counts
    return np.repeat(starts - before * step, counts) + np.arange(counts.sum()) * step


def note_unfinished_line(path: Path, data: bytes) -> None:
    """Note a last line without a line break: text that is cut in a number is still well formed."""
    tail = data[-1024:].replace(b"\0", b"").rstrip(b"\x1a")
    last_line = re.split(rb"[\r\n]", tail)[-1]
    if last_line.partition(b"#")[0].strip():
        notify(f"Note: {path} does not end with a line break. Check that it is not cut short.")
