"""The message passing algorithm (MPA) of SCMA, all resources at once, with a slot in each lane.

Messages are probabilities, scaled to a largest value of 1.
"""

import numpy as np

from solvers.kernels.jit import in_place_kernel, inlined
from solvers.kernels.lanes import WIDTH, clamped_exp, fill, larger, load, store

LABELS = 4  # codewords of a user
# Floors on probabilities, which keep their products within float32.
MIN_TO_RESOURCE = 1e-9
MIN_BELIEF = 1e-24


@inlined
def label_of(combination: int, place: int) -> int:
    """A combination has the labels of a resource's places as its base-4 digits, lowest first."""
    return (combination >> (2 * place)) & 3


@inlined
def _rescale(message: np.ndarray, least: float) -> None:
    """Bring the largest probability to 1, and raise the others to at least `least`."""
    largest = fill(0)
    for a in range(LABELS):
        largest = larger(largest, load(message, (a, 0)))
    scale = 1 / largest
    for a in range(LABELS):
        store(message, (a, 0), larger(load(message, (a, 0)) * scale, least))


@in_place_kernel
def flood(
    matched: np.ndarray,
    energy: np.ndarray,
    users: np.ndarray,
    iterations: int,
    likelihood: np.ndarray,
    messages: np.ndarray,
    beliefs: np.ndarray,
) -> None:
    """Set beliefs[tile, user, label, lane] to the posterior, up to a factor.

    A tile is one `Lanes` of slots. users[r, i] is the user in place i of resource r, or −1.
    The combination c of labels on that resource has the log-likelihood

        Σ_i matched[r, i, label_of(c, i), slot] − energy[r, c].

    `likelihood` (R, 4^L, WIDTH) and `messages` (2, R, L, 4, WIDTH) are scratch space.
    """
    R, L = users.shape
    to_resource = messages[0]
    to_user = messages[1]
    for tile in range(len(beliefs)):
        belief = beliefs[tile]
        for r in range(R):  # each combination's likelihood
            best = fill(-np.inf)
            for c in range(energy.shape[1]):
                score = fill(-energy[r, c])
                for i in range(L):
                    score += load(matched, (r, i, label_of(c, i), tile * WIDTH))
                store(likelihood, (r, c, 0), score)
                best = larger(best, score)
            for c in range(energy.shape[1]):
                store(likelihood, (r, c, 0), clamped_exp(load(likelihood, (r, c, 0)) - best))
        for step in range(iterations):
            for r in range(R):
                for i in range(L):  # a user sends its belief, without this resource's message
                    for a in range(LABELS):
                        others = fill(1)
                        if step > 0 and users[r, i] >= 0:
                            last = load(to_user, (r, i, a, 0))
                            others = load(belief, (users[r, i], a, 0)) / last
                        store(to_resource, (r, i, a, 0), others)
                        store(to_user, (r, i, a, 0), fill(0))
                    _rescale(to_resource[r, i], MIN_TO_RESOURCE)
                for c in range(energy.shape[1]):  # the resource's marginal of each place
                    joint = load(likelihood, (r, c, 0))
                    for i in range(L):
                        joint *= load(to_resource, (r, i, label_of(c, i), 0))
                    for i in range(L):
                        at = (r, i, label_of(c, i), 0)
                        store(to_user, at, load(to_user, at) + joint)
            for user in range(len(belief)):  # a belief is the product of the user's messages
                for a in range(LABELS):
                    store(belief, (user, a, 0), fill(1))
            for r in range(R):
                for i in range(L):
                    user = users[r, i]
                    if user >= 0:
                        for a in range(LABELS):
                            message = load(to_user, (r, i, a, 0)) / load(to_resource, (r, i, a, 0))
                            store(to_user, (r, i, a, 0), message)
                            store(belief, (user, a, 0), load(belief, (user, a, 0)) * message)
                        _rescale(belief[user], MIN_BELIEF)
