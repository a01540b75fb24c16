"""SCMA codebooks: each user spreads a two-bit codeword over a few of the resources."""

import math
from functools import cache
from itertools import combinations, count

import numpy as np

MOST_USERS_PER_RESOURCE = 3

# The codebook of the 1st 5G Algorithm Innovation Competition. A row is (p, q, −q, −p).
_ROWS = {
    "a": (0.7851, -0.2243),
    "b": (-0.1815 - 0.1318j, -0.6351 - 0.4615j),
    "c": (-0.6351 + 0.4615j, 0.1815 - 0.1318j),
    "d": (0.1392 - 0.1759j, 0.4873 - 0.6156j),
    "e": (-0.0055 - 0.2242j, -0.0193 - 0.7848j),
    ".": (0, 0),
}
_LAYOUT = (".ac.e.", "b.d..a", ".b.a.d", "a..ec.")  # a resource per string, a user per letter


def competition_codebook() -> np.ndarray:
    """[resource, user, codeword] for 4 resources and 6 users, as published: energy 1/3."""
    rows = [[_ROWS[name] for name in resource] for resource in _LAYOUT]
    return np.array([[(p, q, -q, -p) for p, q in resource] for resource in rows], complex)


@cache
def make_codebook(users: int, spread: int) -> np.ndarray:
    """[resource, user, codeword], with unit energy on each of a user's `spread` resources."""
    if spread == 2 and users <= 6:
        book = competition_codebook()[:, :users]
    else:
        used = _assign_resources(users, spread)
        turn = (used.cumsum(1) - 1) / used.sum(1, keepdims=True)
        rows = np.array([(3, -1, 1, -3), (1, 3, -3, -1)])[(used.cumsum(0) - 1) % 2]
        book = (used * np.exp(1j * np.pi * turn))[..., None] * rows
    book = book[book.any((1, 2))]
    energy = np.mean(abs(book) ** 2, axis=2, keepdims=True)
    return book / np.sqrt(np.where(energy > 0, energy, 1))


def _assign_resources(users: int, spread: int) -> np.ndarray:
    """[resource, user]: distinct subsets of the fewest resources that keep the loads low."""
    fewest = max(spread, math.ceil(users * spread / MOST_USERS_PER_RESOURCE))
    resources = next(r for r in count(fewest) if math.comb(r, spread) >= users)
    used, taken = np.zeros((resources, users), bool), set()
    for user in range(users):
        lightest = np.argsort(used.sum(1), kind="stable").tolist()
        subset = next(s for s in map(frozenset, combinations(lightest, spread)) if s not in taken)
        taken.add(subset)
        used[list(subset), user] = True
    return used
