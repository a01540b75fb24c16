"""Decoding the codewords of one frame from the log-likelihood ratios of its bits."""

from dataclasses import dataclass

import numpy as np

from scenarios.coding.frame_code import FrameCode
from scenarios.constellation import Constellation
from solvers.kernels.ldpc import FILLER_LLR, MAX_LLR, decode_words


@dataclass(frozen=True, kw_only=True, eq=False)
class Decoded:
    """The decoder's decisions for all users."""

    code: FrameCode
    words: np.ndarray  # (U, codewords, length) every bit of each codeword, also the unsent ones
    meets_checks: np.ndarray  # (U, codewords); a short word may meet them and still be wrong
    data_shape: tuple[int, ...]  # that of the symbols whose ratios were decoded

    @property
    def information(self) -> np.ndarray:
        """(U, codewords, k) the information bits."""
        return self.words[..., : self.code.k]

    @property
    def X(self) -> np.ndarray:
        """The data symbols that carry the decided words."""
        bits = self.code.label_bits(self.words.reshape(-1, self.words.shape[-1]))
        return Constellation(2**self.code.bits_per_symbol).modulate(bits).reshape(self.data_shape)

    @property
    def valid(self) -> np.ndarray:
        """For each symbol of `X`, whether its codeword meets all parity checks."""
        codeword = self.code.places[..., 0] // self.words.shape[-1]  # (K, data slots)
        return self.meets_checks[:, codeword].swapaxes(0, 1).reshape(self.data_shape)


def decode(code: FrameCode, llr: np.ndarray) -> Decoded:
    """Decode the ratios log P(1)/P(0) of a frame, (U, data slots, bits) or (K, U, …)."""
    ldpc, places = code.ldpc, code.places.ravel()
    users, length = llr.shape[-3], ldpc.length
    finite = llr.clip(-MAX_LLR, MAX_LLR)
    by_user = finite.reshape(code.subcarriers, users, -1).swapaxes(0, 1).reshape(users, -1)

    # Undo the rate matching. A bit that was not sent has the ratio 0, and repeated ones add up.
    word_llr = np.empty((users, code.codewords * length))
    for user in range(users):
        word_llr[user] = np.bincount(places, by_user[user], minlength=word_llr.shape[1])
    word_llr = word_llr.reshape(-1, length).clip(-MAX_LLR, MAX_LLR)
    word_llr[:, ldpc.k : ldpc.first_parity_bit] = -FILLER_LLR  # filler bits are zero

    odds = np.exp(-word_llr)
    graph = ldpc.graph
    meets_checks = np.zeros(len(odds), bool)
    decode_words(
        odds.reshape(len(odds), -1, ldpc.lifting_size),
        graph.row_starts,
        graph.columns,
        graph.shifts,
        code.iterations,
        meets_checks,
    )
    return Decoded(
        code=code,
        words=(odds < 1).view(np.uint8).reshape(users, code.codewords, length),
        meets_checks=meets_checks.reshape(users, code.codewords),
        data_shape=llr.shape[:-1],
    )
