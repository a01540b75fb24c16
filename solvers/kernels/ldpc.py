"""The sum-product decoder of a lifted LDPC code, which updates one row of the graph at a time.

Beliefs and messages are odds P(0)/P(1) and not their logarithms. Combining them is then a product,
and tanh(LLR/2) is (odds − 1)/(odds + 1), so the exact algorithm needs no exp, log or tanh. The
loops over the Z checks of a row are independent, and the compiler vectorises them.
"""

import math

import numpy as np

from solvers.kernels.jit import inlined, kernel

# The largest log-odds of a message, and of a bit from the channel: the checks could not overturn a
# wrong bit that was surer than they can be.
MAX_LLR = 20.0
# That of a filler bit, which is known. A bit has at most 30 messages, so its odds stay within
# exp(±650), which float64 holds.
FILLER_LLR = 50.0
_MAX_TANH = math.tanh(MAX_LLR / 2)
# The most entries in a row of either base graph.
MAX_ROW_DEGREE = 19


@kernel
def decode_words(
    odds: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    iterations: int,
    valid: np.ndarray,
) -> None:
    """Turn the channel's `odds` (words, columns, Z) into posterior odds, in place.

    The graph is as in `TannerGraph`. A word's iterations end once it meets all its parity checks,
    and then `valid` (words,) is set.
    """
    Z = odds.shape[2]
    inverse_messages = np.empty((len(columns), Z))  # 1 / odds, from each check to each of its bits
    # For the entries of one row, by check:
    bits = np.empty((MAX_ROW_DEGREE, Z))  # the odds of the entry's bit
    tanh = np.empty((MAX_ROW_DEGREE, Z))  # tanh(LLR/2) of the bit, without the check's message
    before = np.empty((MAX_ROW_DEGREE + 1, Z))  # the product of `tanh` over earlier entries
    after = np.empty((MAX_ROW_DEGREE + 1, Z))  # and over later ones

    for word in range(len(odds)):
        beliefs = odds[word]
        for entry in range(len(columns)):
            _fill(inverse_messages[entry], 1.0)
        for _ in range(iterations):
            for row in range(len(row_starts) - 1):
                first = row_starts[row]
                degree = row_starts[row + 1] - first
                _fill(before[0], _MAX_TANH)
                for e in range(degree):
                    _rotate(beliefs[columns[first + e]], shifts[first + e], bits[e])
                    _remove_message(bits[e], inverse_messages[first + e], tanh[e])
                    _multiply(before[e], tanh[e], before[e + 1])
                _fill(after[degree], 1.0)
                for e in range(degree - 1, -1, -1):
                    _add_message(bits[e], inverse_messages[first + e], before[e], after[e + 1])
                    _multiply(after[e + 1], tanh[e], after[e])
                    _rotate(bits[e], Z - shifts[first + e], beliefs[columns[first + e]])
            if _meets_checks(beliefs, row_starts, columns, shifts, bits[0], bits[1]):
                valid[word] = True
                break


# Each loop over the checks stands alone. With more arrays in one, LLVM does not vectorise it.


@inlined
def _fill(target: np.ndarray, value: float) -> None:
    for z in range(len(target)):
        target[z] = value


@inlined
def _multiply(first: np.ndarray, second: np.ndarray, product: np.ndarray) -> None:
    for z in range(len(product)):
        product[z] = first[z] * second[z]


@inlined
def _rotate(source: np.ndarray, shift: int, target: np.ndarray) -> None:
    """Set target[z] to source[(z + shift) mod Z]."""
    # With unsigned indices Numba does not test for negative ones, which would prevent SIMD.
    wrapped = np.uint64(shift)
    rest = np.uint64(len(source)) - wrapped
    for z in range(rest):
        target[z] = source[wrapped + z]
    for z in range(wrapped):
        target[rest + z] = source[z]


@inlined
def _remove_message(odds: np.ndarray, inverse_message: np.ndarray, tanh: np.ndarray) -> None:
    """Take a check's last message out of its bit's `odds`, and find tanh(LLR/2) of the rest."""
    for z in range(len(odds)):
        extrinsic = odds[z] * inverse_message[z]
        odds[z] = extrinsic
        tanh[z] = (extrinsic - 1.0) / (extrinsic + 1.0)


@inlined
def _add_message(
    odds: np.ndarray, inverse_message: np.ndarray, before: np.ndarray, after: np.ndarray
) -> None:
    """Form a check's new message from its other bits, and put it into its bit's `odds`."""
    for z in range(len(odds)):
        others = before[z] * after[z]
        # Twice the probabilities that the other bits have an even and an odd sum.
        even = 1.0 + others
        odd = 1.0 - others
        # The message is even / odd. One division gives both it and its inverse.
        reciprocal = 1.0 / (even * odd)
        odds[z] *= even * even * reciprocal
        inverse_message[z] = odd * odd * reciprocal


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
    for row in range(len(row_starts) - 1):
        _fill(signs, 1.0)
        for entry in range(row_starts[row], row_starts[row + 1]):
            _rotate(beliefs[columns[entry]], shifts[entry], rotated)
            for z in range(len(signs)):
                signs[z] *= np.sign(rotated[z] - 1.0)
        for z in range(len(signs)):
            if signs[z] <= 0:
                return False
    return True
