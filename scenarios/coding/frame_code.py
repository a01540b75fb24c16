"""How a user's data in one frame form codewords of the LDPC code."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from scenarios.coding.ldpc import MAX_INFORMATION_BITS, LdpcCode, choose_base_graph
from scenarios.errors import InputError

MIN_RATE = 0.2  # that of base graph 2 with all its rows; a lower one only repeats bits
MAX_RATE = 0.95  # above it, a 5G receiver need not even try to decode (TS 38.214, section 5.1.3)
MIN_INFORMATION_BITS = 12  # 5G has other codes for fewer


@dataclass(frozen=True, kw_only=True)
class FrameCode:
    """The code of one user's data symbols, over all subcarriers of a frame.

    The symbols form one codeword, or as few as the standard's largest size allows. A codeword
    fills all subcarriers of a slot before the next slot, as in 5G. There is no CRC.
    """

    rate: float  # information bits per coded bit, as asked for
    iterations: int  # the most that the decoder runs
    subcarriers: int
    data_slots: int
    bits_per_symbol: int

    @property
    def symbols(self) -> int:
        """A user's data symbols in the frame."""
        return self.subcarriers * self.data_slots

    @property
    def codewords(self) -> int:
        """A user's codewords in the frame."""
        return math.ceil(self._wanted_bits / MAX_INFORMATION_BITS[self._base_graph])

    @property
    def k(self) -> int:
        """The information bits of a codeword."""
        return self._wanted_bits // self.codewords

    @property
    def ldpc(self) -> LdpcCode:
        """The code of all codewords. Their lengths differ by one symbol at most."""
        longest = math.ceil(self.symbols / self.codewords) * self.bits_per_symbol
        return LdpcCode(k=self.k, n=longest, base_graph=self._base_graph)

    @property
    def places(self) -> np.ndarray:
        """(K, data slots, bits): where each bit of a label is, in a user's codewords end to end."""
        return _places(self)

    @property
    def _wanted_bits(self) -> int:
        return int(self.rate * self.symbols * self.bits_per_symbol + 0.5)

    @property
    def _base_graph(self) -> int:
        return choose_base_graph(self._wanted_bits, self.rate)

    def encode(self, information: np.ndarray) -> np.ndarray:
        """Return the labels' bits (K, U, data slots, bits) for information (U, codewords, k)."""
        words = self.ldpc.encode(information.reshape(-1, self.k))
        return self.label_bits(words)

    def label_bits(self, words: np.ndarray) -> np.ndarray:
        """Lay all users' codewords (U × codewords, length) out as (K, U, data slots, bits)."""
        by_user = words.reshape(len(words) // self.codewords, -1)
        return by_user[:, self.places].swapaxes(0, 1)


@lru_cache(256)
def frame_code(
    *, rate: float, iterations: int, subcarriers: int, data_slots: int, bits_per_symbol: int
) -> FrameCode:
    """Return the code for a frame of this size, or say what would have to change."""
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(
            f"The LDPC code has no code_rate={rate:g}. Give a rate from {MIN_RATE} to {MAX_RATE}."
        )
    code = FrameCode(
        rate=rate,
        iterations=iterations,
        subcarriers=subcarriers,
        data_slots=data_slots,
        bits_per_symbol=bits_per_symbol,
    )
    if _is_decodable(code):
        return code

    longer = code
    while not _is_decodable(longer):
        longer = replace(longer, data_slots=longer.data_slots + 1)
    advice = f"Raise slots until {longer.data_slots} of them carry data"
    other_rate = _nearest_decodable_rate(code)
    if other_rate:
        advice += f", or use code_rate={other_rate:g}"
    if code._wanted_bits < MIN_INFORMATION_BITS:
        cause = f"a codeword needs at least {MIN_INFORMATION_BITS} information bits"
    else:
        cause = "too few parity bits would be sent to decode it, even without noise"
    raise InputError(
        f"A user's {code.symbols * bits_per_symbol} bits in a frame are too few for the LDPC code "
        f"at code_rate={rate:g}: {cause}. {advice}."
    )


def _is_decodable(code: FrameCode) -> bool:
    if code._wanted_bits < MIN_INFORMATION_BITS:
        return False
    shortest = code.symbols // code.codewords * code.bits_per_symbol
    return code.ldpc.recovers_unsent_bits(shortest)


def _nearest_decodable_rate(code: FrameCode) -> float | None:
    """Return the nearest rate in whole per cent that works for this frame, if there is one."""
    rates = [percent / 100 for percent in range(round(100 * MIN_RATE), round(100 * MAX_RATE) + 1)]
    for rate in sorted(rates, key=lambda rate: abs(rate - code.rate)):
        if _is_decodable(replace(code, rate=rate)):
            return rate
    return None


@lru_cache(8)
def _places(code: FrameCode) -> np.ndarray:
    ldpc = code.ldpc
    by_codeword = []
    for word in range(code.codewords):
        # The later codewords take the symbols that are left over (TS 38.212, section 5.4.2.1).
        symbols = (code.symbols + word) // code.codewords
        by_codeword.append(word * ldpc.length + ldpc.sent_bits(symbols, code.bits_per_symbol))
    places = np.concatenate(by_codeword)

    # In 5G a symbol's bits alternate between its real and its imaginary part, the most reliable
    # first (TS 38.211, section 5.1). Our labels have all bits of the real part first.
    places = np.hstack([places[:, 0::2], places[:, 1::2]])
    places = places.reshape(code.data_slots, code.subcarriers, -1).swapaxes(0, 1).copy()
    places.flags.writeable = False  # all frames share it
    return places
