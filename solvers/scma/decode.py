"""Decoding SCMA slots, given the channel."""

import numpy as np

from solvers.kernels.mpa import pass_messages


def decode(
    Y: np.ndarray,
    G: np.ndarray,
    noise: np.ndarray,
    users: np.ndarray,
    codewords: np.ndarray,
    iterations: int,
) -> np.ndarray:
    """Probabilities [user, slot, label], from Y (R, N, slots), G (R, N, L) and noise (R, N)."""
    R, L = users.shape
    digits = np.arange(4**L) >> 2 * np.arange(L)[:, None] & 3
    expected = G @ codewords[np.arange(R)[:, None, None], np.arange(L)[:, None], digits]
    weighted = expected.conj() / noise[..., None]
    energy = (weighted * expected).real.sum(1, keepdims=True)
    likelihood = 2 * (Y.swapaxes(1, 2) @ weighted).real - energy
    belief = np.zeros((Y.shape[2], users.max() + 1, 4))
    pass_messages(np.ascontiguousarray(likelihood.swapaxes(0, 1)), users, iterations, belief)
    weights = np.exp(belief - belief.max(2, keepdims=True))
    return (weights / weights.sum(2, keepdims=True)).swapaxes(0, 1)
