"""The sum-product decoder of a lifted LDPC code, which updates one row of the graph at a time.

Beliefs and messages are odds P(0)/P(1) and not their logarithms. Combining them is then a product,
and tanh(LLR/2) is (odds − 1)/(odds + 1), so the exact algorithm needs no exp, log or tanh. The
loops over the Z checks of a row are independent, and the compiler vectorises them.
"""

import math

import numpy as np

from solvers.kernels.jit import inlined, kernel

# The largest log-odds of a bit from the channel, and of a message. A bit has at most 30 messages,
# so its odds stay within exp(±650), which float64 holds.
MAX_CHANNEL_LLR = 50.0
MAX_MESSAGE_LLR = 20.0
_MAX_TANH = math.tanh(MAX_MESSAGE_LLR / 2)


@kernel
def decode_words(
    odds: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    iterations: int,
) -> np.ndarray:
    """Turn the channel's `odds` (words, columns, Z) into posterior odds, in place.

    The graph is as in `TannerGraph`. Returns whether each word meets all its parity checks, which
    also ends its iterations.
    """
    words, _, Z = odds.shape
    widest = np.diff(row_starts).max()
    inverse_messages = np.empty((len(columns), Z))  # 1 / odds, from each check to each of its bits
    incoming = np.empty((widest, Z))
    tanh = np.empty((widest, Z))
    before = np.empty((widest + 1, Z))
    after = np.empty(Z)

    valid = np.zeros(words, np.bool_)
    for word in range(words):
        beliefs = odds[word]
        inverse_messages[:] = 1.0
        for _ in range(iterations):
            for row in range(len(row_starts) - 1):
                first, degree = row_starts[row], row_starts[row + 1] - row_starts[row]
                for e in range(degree):
                    _rotate(beliefs, columns[first + e], shifts[first + e], incoming, e)
                _update_checks(incoming, inverse_messages, first, degree, tanh, before, after)
                for e in range(degree):
                    _rotate(incoming, e, Z - shifts[first + e], beliefs, columns[first + e])
            if _meets_checks(beliefs, row_starts, columns, shifts, incoming, after):
                valid[word] = True
                break
    return valid


@inlined
def _rotate(source: np.ndarray, row: int, shift: int, target: np.ndarray, target_row: int) -> None:
    """Set target[target_row, z] to source[row, (z + shift) mod Z]."""
    # With unsigned indices Numba does not test for negative ones, which would prevent SIMD.
    wrapped = np.uint64(shift)
    rest = np.uint64(source.shape[1]) - wrapped
    for z in range(rest):
        target[target_row, z] = source[row, wrapped + z]
    for z in range(wrapped):
        target[target_row, rest + z] = source[row, z]


@inlined
def _update_checks(
    beliefs: np.ndarray,
    inverse_messages: np.ndarray,
    first: int,
    degree: int,
    tanh: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> None:
    """Replace one row's messages, in `inverse_messages` and in its bits' rotated `beliefs`.

    A message follows from the product of tanh(LLR/2) over the check's other bits: those `before`
    it times those `after` it.
    """
    Z = beliefs.shape[1]
    for z in range(Z):
        before[0, z] = _MAX_TANH
        after[z] = 1.0
    for e in range(degree):
        for z in range(Z):
            extrinsic = beliefs[e, z] * inverse_messages[first + e, z]
            beliefs[e, z] = extrinsic
            value = (extrinsic - 1.0) / (extrinsic + 1.0)
            tanh[e, z] = value
            before[e + 1, z] = before[e, z] * value
    for e in range(degree - 1, -1, -1):
        for z in range(Z):
            others = before[e, z] * after[z]
            after[z] *= tanh[e, z]
            # The message is even / odd. One division gives both it and its inverse.
            even, odd = 1.0 + others, 1.0 - others
            reciprocal = 1.0 / (even * odd)
            beliefs[e, z] *= even * even * reciprocal
            inverse_messages[first + e, z] = odd * odd * reciprocal


@inlined
def _meets_checks(
    beliefs: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    rotated: np.ndarray,
    signs: np.ndarray,
) -> bool:
    """Whether the likelier values of the bits meet every check. A bit with even odds meets none."""
    Z = beliefs.shape[1]
    for row in range(len(row_starts) - 1):
        for z in range(Z):
            signs[z] = 1.0
        for entry in range(row_starts[row], row_starts[row + 1]):
            _rotate(beliefs, columns[entry], shifts[entry], rotated, 0)
            for z in range(Z):
                signs[z] *= np.sign(rotated[0, z] - 1.0)
        for z in range(Z):
            if signs[z] <= 0:
                return False
    return True
