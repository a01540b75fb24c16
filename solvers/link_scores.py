"""Scores of a solver's soft outputs: its channel estimate and its log-likelihood ratios."""

import math

import numpy as np

from scenarios.coding.frame_code import FrameCode
from scenarios.constellation import Constellation

# The GMI's scale is sought between exp(∓ this) over the largest ratio and the smallest.
SCALE_MARGIN = 10.0
# To within this in its logarithm, which leaves the GMI within about 1e-8 bit.
SCALE_TOLERANCE = 1e-4


def channel_nmse(estimated: np.ndarray, true: np.ndarray) -> float:
    """Return ‖Ĝ − G‖² / ‖G‖² over all entries, or NaN if there is no channel."""
    power = float(np.sum(abs(true) ** 2))
    if power == 0:
        return math.nan
    return float(np.sum(abs(estimated.reshape(true.shape) - true) ** 2)) / power


def generalised_mutual_information(
    constellation: Constellation, llr: np.ndarray, X: np.ndarray
) -> float:
    """Return the bits per symbol that a bit-wise decoder could draw from these ratios.

    With z = +LLR for a bit that is 1 and −LLR for one that is 0, that is the largest value over
    s ≥ 0 of bits · (1 − mean log₂(1 + exp(−s·z))). Exact ratios have s = 1. The scale s forgives
    a solver that is too sure, or too unsure, of all bits alike.
    """
    from scipy.optimize import brentq  # slow to import
    from scipy.special import expit

    is_one = constellation.label_bits[constellation.labels(X)] == 1
    z = np.where(is_one, llr, -llr).ravel()
    if z.min() >= 0:  # with no wrong sign, s is infinite, and only ratios of zero cost a bit
        return constellation.bits * float(np.mean(z > 0))

    def slope(log_scale: float) -> float:
        """The GMI's derivative in s, up to a positive factor. It falls as s grows."""
        return float(z @ expit(-math.exp(log_scale) * z))

    sizes = abs(z[z != 0]).clip(min=1e-100)
    low = -math.log(sizes.max()) - SCALE_MARGIN
    high = -math.log(sizes.min()) + SCALE_MARGIN
    if slope(low) <= 0:
        return 0.0
    log_scale = high if slope(high) >= 0 else brentq(slope, low, high, xtol=SCALE_TOLERANCE)
    lost = np.logaddexp(0, -math.exp(log_scale) * z).mean() / math.log(2)
    return constellation.bits * max(1 - float(lost), 0.0)


def coded_errors(code: FrameCode, llr: np.ndarray, information: np.ndarray) -> dict[str, float]:
    """Decode the ratios, and count the wrong codewords and information bits.

    `information` is (U, codewords, k), after an axis of snapshots if there is a walk.
    """
    from solvers.coding.decoding import decode  # it imports Numba, which is slow

    sent = information.reshape(-1, *information.shape[-3:])
    by_snapshot = llr.reshape(len(sent), code.subcarriers, *llr.shape[-3:])
    decoded = np.array([decode(code, ratios).information for ratios in by_snapshot])
    wrong_bits = np.count_nonzero(decoded != sent, axis=-1)
    return {
        "codewords": wrong_bits.size,
        "codeword_errors": int(np.count_nonzero(wrong_bits)),
        "information_bits": sent.size,
        "information_bit_errors": int(wrong_bits.sum()),
    }
