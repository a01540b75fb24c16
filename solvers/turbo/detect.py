"""The data symbols, given the channel: Y = G·X + noise, with a noise variance per antenna.

With W = Gᴴ·diag(1/noise), a slot's 2·U real and imaginary parts s have the log-likelihood
2·z·s − s·Q·s, where z and Q are the real forms of W·y and W·G. Each part takes one of the
constellation's amplitudes. D is the number of slots.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from scenarios.constellation import Constellation
from solvers.kernels import detection, enumeration
from solvers.kernels.lanes import WIDTH, padded, padded_empty

MAX_FLOAT32_POWER = 1e5  # trace of W·G, up to which float32 gives a log-likelihood to about 0.01
CERTAIN_DISTANCE = 1e-7  # from a symbol's mean to its decision, below which it is certain
RELATIVE_LOADING = 1e-13  # of Q's diagonal: it covers the rounding errors


class Detection(NamedTuple):
    """The posterior of a subcarrier's data."""

    mean: np.ndarray  # (U, D) posterior mean of X
    second: np.ndarray  # (U, U) posterior mean of X·Xᴴ
    decisions: np.ndarray  # (U, D) the points whose every bit is the likelier one
    llr: np.ndarray | None = None  # (U, D, bits) as `Estimate.llr`, if it was asked for


def stack_detections(each: Sequence[Detection]) -> Detection:
    """One for all subcarriers: each field gains a first axis."""
    return Detection(
        mean=np.array([one.mean for one in each]),
        second=np.array([one.second for one in each]),
        decisions=np.array([one.decisions for one in each]),
        llr=None if each[0].llr is None else np.array([one.llr for one in each]),
    )


def detect(
    Y: np.ndarray,
    G: np.ndarray,
    noise: np.ndarray,
    constellation: Constellation,
    most: int,
    *,
    float32: bool = True,
    llr: bool = False,
) -> Detection:
    """The posterior of X (U, D), from Y (M, D), G (M, U) and noise (M,).

    It is exact while a slot has at most `most` possible symbol vectors, and approximate beyond.
    `float32` allows the quicker kernel, wherever it has the digits. `llr` adds the bits' ratios.
    """
    U = G.shape[1]
    weighted = G.conj().T / noise
    gram = weighted @ G
    matched = weighted @ Y
    enumerable = constellation.order**U <= most
    if enumerable and float32:
        power = gram.trace().real
        if power <= MAX_FLOAT32_POWER:
            return _detect_in_float32(gram, matched, constellation, llr)
        # What is certain at a lower SNR is certain at this one.
        lower = MAX_FLOAT32_POWER / power
        found = _detect_in_float32(lower * gram, lower * matched, constellation, llr)
        if abs(found.mean - found.decisions).max() < CERTAIN_DISTANCE:
            return found
    return _detect_in_float64(gram, matched, constellation, enumerable, llr)


def detect_given(
    Y: np.ndarray,
    G: np.ndarray,
    noise: np.ndarray,
    constellation: Constellation,
    most: int,
    X: np.ndarray,
    known: np.ndarray,
) -> Detection:
    """As `detect`, where the symbols X (U, D) are certain wherever `known` (U, D) is true.

    Those are cancelled from Y, and the other users are detected in what is left.
    """
    mean = np.where(known, X, 0).astype(complex)
    decisions = mean.copy()
    covariance = np.zeros((len(X), len(X)), complex)  # summed over the slots
    rest = Y - G @ mean
    for pattern in np.unique(known, axis=1).T:  # slots in which the same users are known
        users = np.flatnonzero(~pattern)
        slots = np.flatnonzero((pattern == known.T).all(1))
        if len(users) == 0:
            continue
        found = detect(rest[:, slots], G[:, users], noise, constellation, most)
        mean[np.ix_(users, slots)] = found.mean
        decisions[np.ix_(users, slots)] = found.decisions
        covariance[np.ix_(users, users)] += found.second - found.mean @ found.mean.conj().T
    return Detection(mean, mean @ mean.conj().T + covariance, decisions)


def _detect_in_float32(
    gram: np.ndarray, matched: np.ndarray, constellation: Constellation, llr: bool
) -> Detection:
    """By enumeration. `solvers.kernels.enumeration` describes the arrays."""
    U, slots = matched.shape
    amplitudes = constellation.amplitudes
    index, half = _half_candidates(constellation, U)
    side = len(half)

    energy = np.zeros((side, side), np.float32)
    Z = np.zeros((2 * U + 1, padded(slots)), np.float32)
    enumeration.tabulate(gram, matched, half, energy, Z)

    marginals = np.zeros((2 * U, len(amplitudes), padded(slots)), np.float32)
    mass = np.zeros((side, side))
    enumeration.weigh(Z, energy, index, half, padded_empty(4, side, WIDTH), marginals, mass)

    symbols = np.empty((2, U, slots), complex)
    second = np.zeros((U, U), complex)
    enumeration.summarise(marginals, mass, half, amplitudes, constellation.points, symbols, second)

    ratios = None
    if llr:
        by_slot = marginals[..., :slots].transpose(2, 0, 1).astype(float)
        ratios = _bit_ratios(by_slot, np.full(slots, enumeration.MIN_LOG_WEIGHT), constellation)
    return Detection(mean=symbols[0], second=second, decisions=symbols[1], llr=ratios)


def _detect_in_float64(
    gram: np.ndarray, matched: np.ndarray, constellation: Constellation, enumerable: bool, llr: bool
) -> Detection:
    """By enumeration, or approximately."""
    U, slots = matched.shape
    Q = np.empty((2 * U, 2 * U))
    Q[:U, :U] = Q[U:, U:] = gram.real
    Q[:U, U:] = -gram.imag
    Q[U:, :U] = gram.imag
    Z = np.empty((slots, 2 * U))
    Z[:, :U] = matched.real.T
    Z[:, U:] = matched.imag.T
    if enumerable:
        marginals, R, log_floor = _enumerate(Z, Q, constellation)
    else:
        marginals, R, log_floor = _approximate(Z, Q, constellation.amplitudes)

    part_bits = constellation.bits // 2
    bit_values = 1 << np.arange(part_bits)
    carries_bit = (constellation.gray[:, None] & bit_values) > 0  # [amplitude, bit]
    part_labels = ((marginals @ carries_bit > 0.5) @ bit_values).T  # [part, slot]
    part_means = (marginals @ constellation.amplitudes).T
    return Detection(
        mean=part_means[:U] + 1j * part_means[U:],
        second=R[:U, :U] + R[U:, U:] + 1j * (R[U:, :U] - R[:U, U:]),
        decisions=constellation.points[(part_labels[:U] << part_bits) | part_labels[U:]],
        llr=_bit_ratios(marginals, log_floor, constellation) if llr else None,
    )


class _RealPosterior(NamedTuple):
    marginals: np.ndarray  # [slot, part, amplitude]
    second: np.ndarray  # Σ E[s·sᵀ] over the slots
    log_floor: np.ndarray  # [slot]: the log-probability of a candidate that may have been skipped


def _enumerate(Z: np.ndarray, Q: np.ndarray, constellation: Constellation) -> _RealPosterior:
    """The exact posterior, over every candidate s."""
    index, S = _candidates(constellation, len(Q))
    marginals = np.zeros((*Z.shape, len(constellation.amplitudes)))
    mass = np.zeros(S.shape[1])
    detection.enumerate_slots(Z, (S * (Q @ S)).sum(0), index, S, marginals, mass)
    return _RealPosterior(marginals, (S * mass) @ S.T, np.full(len(Z), detection.MIN_LOG_WEIGHT))


def _approximate(Z: np.ndarray, Q: np.ndarray, amplitudes: np.ndarray) -> _RealPosterior:
    """By a list search where few candidates are likely and by EP where many are, each at its best.

    Both cost a polynomial in the users and the modulation order.
    """
    loaded = Q + (1 + RELATIVE_LOADING * Q.max()) * np.eye(len(Q))
    order = _search_order(loaded)
    pairs = np.ix_(order, order)
    Z = np.ascontiguousarray(Z[:, order])
    # The lower triangular root with rootᵀ·root = loaded: Cholesky's, with the order reversed.
    root = np.ascontiguousarray(np.linalg.cholesky(loaded[pairs][::-1, ::-1]).T[::-1, ::-1])

    marginals = np.zeros((*Z.shape, len(amplitudes)))
    second = np.zeros_like(Q)
    radii = np.full(len(Z), -detection.MIN_LOG_WEIGHT)  # which EP's slots keep
    detection.search_slots(Z @ np.linalg.inv(root), root, amplitudes, marginals, second, radii)
    detection.propagate_slots(Z, Q[pairs], amplitudes, marginals, second)
    back = np.argsort(order)
    return _RealPosterior(marginals[:, back], second[np.ix_(back, back)], -radii)


def _search_order(precision: np.ndarray) -> np.ndarray:
    """The parts in turn: next is always the one that is best known, given those before it."""
    covariance = np.linalg.inv(precision)
    left = np.ones(len(precision), bool)
    order = []
    while left.any():
        best = np.where(left, covariance.diagonal(), np.inf).argmin()
        order.append(best)
        left[best] = False
        row = covariance[best]
        covariance = covariance - np.outer(row, row) / row[best]
    return np.array(order)


def _bit_ratios(
    marginals: np.ndarray, log_floor: np.ndarray, constellation: Constellation
) -> np.ndarray:
    """(U, D, bits): log P(1)/P(0) of each bit, from marginals[slot, part, amplitude].

    A bit's other value may belong only to candidates that were skipped. So both values gain the
    probability of such a candidate, exp(log_floor[slot]), which bounds the ratio.
    """
    shifts = np.arange(constellation.bits // 2)[::-1]
    ones = (constellation.gray[:, None] >> shifts) & 1  # [amplitude, bit], the highest bit first
    floor = np.exp(log_floor)[:, None, None]
    ratios = np.log((marginals @ ones + floor) / (marginals @ (1 - ones) + floor))
    real, imag = np.split(ratios.swapaxes(0, 1), 2)
    return np.concatenate([real, imag], axis=2)


@cache
def _candidates(constellation: Constellation, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Every vector of n amplitudes, as columns: their indices, and their values."""
    index = np.indices([len(constellation.amplitudes)] * n, np.uint8).reshape(n, -1)
    return index, constellation.amplitudes[index]


@cache
def _half_candidates(constellation: Constellation, users: int) -> tuple[np.ndarray, np.ndarray]:
    """As `_candidates`, for the users' real parts alone, and as rows."""
    index, values = _candidates(constellation, users)
    return index.T.copy(), values.T.copy()
