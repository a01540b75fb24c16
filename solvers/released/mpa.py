"""The message passing algorithm (MPA) of revision 1 of the baseline, on log-probabilities."""

import numpy as np

from solvers.kernels.flooding import LABELS, label_of
from solvers.kernels.jit import kernel

MIN_LOG_MESSAGE = -100.0  # keeps a message finite
MIN_LOG_WEIGHT = -600.0  # keeps a weight from turning denormal
MIN_MASS = 1e-300  # keeps its logarithm finite


@kernel
def pass_messages(
    likelihood: np.ndarray, users: np.ndarray, iterations: int, belief: np.ndarray
) -> None:
    """Add each user's log-posterior, up to a constant, to belief[slot, user, label].

    likelihood[slot, r, c] is for the labels whose base-4 digits, lowest first, make up c; users[r]
    names the user of each digit, or −1. Resources take turns.
    """
    R, L = users.shape
    combinations = likelihood.shape[2]
    sent, received = np.empty((R, L, LABELS)), np.empty((L, LABELS))
    joint, mass = np.empty(combinations), np.empty((L, LABELS))
    for slot in range(len(likelihood)):
        sent[:] = 0.0
        for _ in range(iterations):
            for r in range(R):
                for i in range(L):
                    best = -np.inf
                    for a in range(LABELS):
                        received[i, a] = 0.0
                        if users[r, i] >= 0:
                            received[i, a] = belief[slot, users[r, i], a] - sent[r, i, a]
                        best = max(best, received[i, a])
                    for a in range(LABELS):
                        received[i, a] = max(received[i, a] - best, MIN_LOG_MESSAGE)
                        mass[i, a] = MIN_MASS
                best = -np.inf
                for c in range(combinations):
                    joint[c] = likelihood[slot, r, c]
                    for i in range(L):
                        joint[c] += received[i, label_of(c, i)]
                    best = max(best, joint[c])
                for c in range(combinations):
                    weight = np.exp(max(joint[c] - best, MIN_LOG_WEIGHT))
                    for i in range(L):
                        mass[i, label_of(c, i)] += weight
                for i in range(L):
                    if users[r, i] >= 0:
                        for a in range(LABELS):
                            message = np.log(mass[i, a]) - received[i, a]
                            belief[slot, users[r, i], a] += message - sent[r, i, a]
                            sent[r, i, a] = message
