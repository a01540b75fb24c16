"""The LDPC code of 5G NR. Sections are those of 3GPP TS 38.212.

The parity-check matrix is a *base graph* whose entries are each *lifted* to a Z × Z identity
matrix, shifted cyclically. A codeword has a block of Z bits for each column of the graph: first
the information bits, padded with filler bits that are zero, and then the parity bits. Rate
matching sends as many of them as there is room for, but never the first two blocks.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

# By base graph: its columns of information bits, and its rows (section 5.3.2).
INFORMATION_COLUMNS = {1: 22, 2: 10}
ROWS = {1: 46, 2: 42}
# By base graph: the most information bits in a codeword (section 5.2.2).
MAX_INFORMATION_BITS = {1: 8448, 2: 3840}
# A lifting size is one of these times a power of two. Each has its own shifts (table 5.3.2-1).
LIFTING_BASES = (2, 3, 5, 7, 9, 11, 13, 15)
MAX_LIFTING_SIZE = 384
# The first rows share their parity columns. Each later row brings one parity column of its own.
CORE_ROWS = 4
# The first columns are not sent (section 5.3.2).
PUNCTURED_COLUMNS = 2


class TannerGraph(NamedTuple):
    """The rows of the base graph that a code uses, as a list of entries sorted by row.

    Parity check z of a row involves, for each of its entries, bit (z + shift) mod Z of the column.
    """

    row_starts: np.ndarray  # (rows + 1,) where each row's entries start, and then their end
    columns: np.ndarray  # (entries,)
    shifts: np.ndarray  # (entries,)
    bits: np.ndarray  # (entries, Z) the places in the codeword of the bits that the checks involve


@dataclass(frozen=True)
class LdpcCode:
    """A code with `k` information bits, of whose codewords at most `n` bits are sent."""

    k: int
    n: int
    base_graph: int  # 1 or 2

    @property
    def lifting_size(self) -> int:
        """Z, the smallest that has room for the information bits (section 5.2.2)."""
        return _lifting(self.k, self.base_graph)[0]

    @property
    def first_parity_bit(self) -> int:
        """The filler bits lie between bit `k` and this one."""
        return INFORMATION_COLUMNS[self.base_graph] * self.lifting_size

    @property
    def rows(self) -> int:
        """How many rows are needed. The parity bits of the others are never sent."""
        Z = self.lifting_size
        parity_bits = self.n - self.k + PUNCTURED_COLUMNS * Z
        return min(max(math.ceil(parity_bits / Z), CORE_ROWS), ROWS[self.base_graph])

    @property
    def length(self) -> int:
        """The bits of a codeword before rate matching, without those of the unused rows."""
        return self.first_parity_bit + self.rows * self.lifting_size

    @property
    def graph(self) -> TannerGraph:
        return _tanner_graph(self)

    def encode(self, information: np.ndarray) -> np.ndarray:
        """Return the codewords (words, length) of the information bits (words, k)."""
        graph, Z = self.graph, self.lifting_size
        words = np.zeros((len(information), self.length), np.uint8)
        words[:, : self.k] = information

        def checks(first_row: int, end_row: int) -> np.ndarray:
            """(words, Z): the sum modulo 2 of these rows' checks, over the bits known so far."""
            bits = graph.bits[graph.row_starts[first_row] : graph.row_starts[end_row]]
            return np.bitwise_xor.reduce(words[:, bits], axis=1)

        # In the sum of the core rows, all parity columns cancel but for one entry of the first.
        shifts = graph.shifts[: graph.row_starts[CORE_ROWS]]
        in_first_column = graph.columns[: len(shifts)] == self.first_parity_bit // Z
        uncancelled = np.bitwise_xor.reduce(shifts[in_first_column])
        first_block = self.first_parity_bit + (np.arange(Z) + uncancelled) % Z
        words[:, first_block] = checks(0, CORE_ROWS)

        # Now the last entry of each row is its only unknown. The last core row has none left.
        for row in range(self.rows):
            if row != CORE_ROWS - 1:
                last_entry = graph.row_starts[row + 1] - 1
                words[:, graph.bits[last_entry]] = checks(row, row + 1)
        return words

    def sent_bits(self, symbols: int, bits_per_symbol: int) -> np.ndarray:
        """Return the places in the codeword of the bits that are sent, (symbols, bits_per_symbol).

        This is the bit selection of section 5.4.2.1 at redundancy version 0, which repeats the
        codeword if it is too short, and then the interleaver of section 5.4.2.2.
        """
        information = np.arange(PUNCTURED_COLUMNS * self.lifting_size, self.k)
        parity = np.arange(self.first_parity_bit, self.length)
        selected = np.resize(np.concatenate([information, parity]), symbols * bits_per_symbol)
        return selected.reshape(bits_per_symbol, symbols).T

    def recovers_unsent_bits(self, sent: int) -> bool:
        """Whether belief propagation finds every bit from the first `sent`, if there is no noise.

        A short code of a high rate may send so few parity bits that it does not.
        """
        graph = self.graph
        known = np.zeros(self.length, bool)
        known[self.sent_bits(sent, 1)] = True
        known[self.k : self.first_parity_bit] = True
        entries_in_row = np.diff(graph.row_starts)
        while not known.all():
            unknown = ~known[graph.bits]
            unknown_in_check = np.add.reduceat(unknown, graph.row_starts[:-1], dtype=int)
            solvable = unknown & (np.repeat(unknown_in_check, entries_in_row, axis=0) == 1)
            if not solvable.any():
                return False
            known[graph.bits[solvable]] = True
        return True


def choose_base_graph(information_bits: int, rate: float) -> int:
    """Return the base graph for so many bits in all, at this code rate (section 6.2.2)."""
    if information_bits <= 292 or rate <= 0.25:
        return 2
    if information_bits <= 3824 and rate <= 0.67:
        return 2
    return 1


@cache
def _lifting(k: int, base_graph: int) -> tuple[int, int]:
    """Return the lifting size for `k` information bits, and the index of its set of shifts."""
    # Short codes of graph 2 leave some of their information columns to filler bits.
    if base_graph == 1 or k > 640:
        columns = INFORMATION_COLUMNS[base_graph]
    elif k > 560:
        columns = 9
    elif k > 192:
        columns = 8
    else:
        columns = 6

    large_enough = []
    for index, size in enumerate(LIFTING_BASES):
        while size * columns < k:
            size *= 2
        if size <= MAX_LIFTING_SIZE:
            large_enough.append((size, index))
    return min(large_enough)


@cache
def _table() -> np.ndarray:
    """Return a row for each entry of both graphs: its graph, row and column, and eight shifts."""
    text = files("scenarios.coding").joinpath("base_graphs.txt").read_text("utf-8")
    return np.loadtxt(text.splitlines(), dtype=np.int64)


@lru_cache(32)
def _tanner_graph(code: LdpcCode) -> TannerGraph:
    Z, shift_set = _lifting(code.k, code.base_graph)
    table = _table()
    entries = table[(table[:, 0] == code.base_graph) & (table[:, 1] < code.rows)]
    columns = entries[:, 2].copy()
    shifts = entries[:, 3 + shift_set] % Z
    graph = TannerGraph(
        row_starts=np.searchsorted(entries[:, 1], np.arange(code.rows + 1)),
        columns=columns,
        shifts=shifts,
        bits=Z * columns[:, None] + (np.arange(Z) + shifts[:, None]) % Z,
    )
    for array in graph:
        array.flags.writeable = False  # all frames share it
    return graph
