"""SCMA codebooks: each user spreads a two-bit codeword over a few of the resources.

A codebook is an array [resource, user, codeword], and is zero where a user has no resource.
"""

import math
from functools import cache
from itertools import combinations

import numpy as np

# As in the published codebook. The decoder's cost is exponential in it.
MAX_USERS_PER_RESOURCE = 3

# The codebook of the 1st 5G Algorithm Innovation Competition. On a resource, a user sends
# (p, q, −q, −p) for its four codewords, with one of these pairs (p, q).
_COMPETITION_PAIRS = {
    "a": (0.7851, -0.2243),
    "b": (-0.1815 - 0.1318j, -0.6351 - 0.4615j),
    "c": (-0.6351 + 0.4615j, 0.1815 - 0.1318j),
    "d": (0.1392 - 0.1759j, 0.4873 - 0.6156j),
    "e": (-0.0055 - 0.2242j, -0.0193 - 0.7848j),
    ".": (0, 0),
}
# A string for each resource, with a letter for each user.
_COMPETITION_LAYOUT = (".ac.e.", "b.d..a", ".b.a.d", "a..ec.")
_COMPETITION_USERS = 6
_COMPETITION_SPREAD = 2
# For other sizes, a user alternates between these amplitudes from one resource to its next.
_AMPLITUDES = np.array([(3, -1, 1, -3), (1, 3, -3, -1)])


def competition_codebook() -> np.ndarray:
    """Return the codebook for 4 resources and 6 users as published, with the energy 1/3."""
    codebook = np.zeros((len(_COMPETITION_LAYOUT), _COMPETITION_USERS, 4), complex)
    for resource, letters in enumerate(_COMPETITION_LAYOUT):
        for user, letter in enumerate(letters):
            p, q = _COMPETITION_PAIRS[letter]
            codebook[resource, user] = (p, q, -q, -p)
    return codebook


@cache
def make_codebook(users: int, spread: int) -> np.ndarray:
    """Return a codebook with unit energy on each of a user's `spread` resources."""
    if spread == _COMPETITION_SPREAD and users <= _COMPETITION_USERS:
        codebook = competition_codebook()[:, :users]
    else:
        codebook = _rotated_codebook(users, spread)
    codebook = codebook[codebook.any((1, 2))]  # without the resources that nobody uses
    energy = np.mean(abs(codebook) ** 2, axis=2, keepdims=True)
    return codebook / np.sqrt(np.where(energy > 0, energy, 1))


def _rotated_codebook(users: int, spread: int) -> np.ndarray:
    """Build a codebook of any size: the i-th of d users on a resource is turned by π·i/d."""
    used = _assign_resources(users, spread)
    half_turns = (used.cumsum(1) - 1) / used.sum(1, keepdims=True)
    amplitudes = _AMPLITUDES[(used.cumsum(0) - 1) % 2]
    return (used * np.exp(1j * np.pi * half_turns))[..., None] * amplitudes


def _assign_resources(users: int, spread: int) -> np.ndarray:
    """Give each user a distinct subset of the fewest resources, as a mask [resource, user]."""
    resources = max(spread, math.ceil(users * spread / MAX_USERS_PER_RESOURCE))
    while math.comb(resources, spread) < users:
        resources += 1

    used = np.zeros((resources, users), bool)
    taken = set()
    for user in range(users):
        by_load = np.argsort(used.sum(1), kind="stable").tolist()
        subsets = map(frozenset, combinations(by_load, spread))
        lightest = next(subset for subset in subsets if subset not in taken)
        taken.add(lightest)
        used[list(lightest), user] = True
    return used
