"""The data symbols, given the channel: Y = G·X + noise, with a noise variance per antenna."""

from functools import cache
from typing import NamedTuple

import numpy as np

from scenarios.constellation import Constellation
from solvers.kernels.detection import enumerate_slots, propagate_slots


class Detection(NamedTuple):
    mean: np.ndarray  # (U, D) posterior mean of X
    second: np.ndarray  # (U, U) posterior mean of X·Xᴴ
    decisions: np.ndarray  # (U, D) the points whose every bit is the likelier one


@cache
def _candidates(constellation: Constellation, users: int) -> tuple[np.ndarray, np.ndarray]:
    index = np.indices([len(constellation.amplitudes)] * 2 * users, np.uint8).reshape(2 * users, -1)
    return index, constellation.amplitudes[index]


def detect(
    Y: np.ndarray, G: np.ndarray, noise: np.ndarray, constellation: Constellation, most: int
) -> Detection:
    """Exact while a slot has at most `most` possible symbol vectors; by EP beyond."""
    U, amplitudes = G.shape[1], constellation.amplitudes
    weighted = G.conj().T / noise
    gram, matched = weighted @ G, weighted @ Y
    Q = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]])
    Z = np.ascontiguousarray(np.vstack([matched.real, matched.imag]).T)
    marginals = np.zeros((*Z.shape, len(amplitudes)))
    if constellation.order**U <= most:
        index, S = _candidates(constellation, U)
        mass = np.zeros(S.shape[1])
        enumerate_slots(Z, (S * (Q @ S)).sum(0), index, S, marginals, mass)
        R = (S * mass) @ S.T
    else:
        R = np.zeros_like(Q)
        propagate_slots(Z, Q, amplitudes, marginals, R)

    half = constellation.bits // 2
    weights = 1 << np.arange(half)
    ones = marginals @ (constellation.gray[:, None] & weights > 0)
    labels, mean = ((ones > 0.5) @ weights).T, (marginals @ amplitudes).T
    return Detection(
        mean[:U] + 1j * mean[U:],
        R[:U, :U] + R[U:, U:] + 1j * (R[U:, :U] - R[:U, U:]),
        constellation.points[labels[:U] << half | labels[U:]],
    )
