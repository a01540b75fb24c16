"""The mirror images of a place in a room that spans 0 to its sides."""

from functools import cache
from itertools import product

import numpy as np


@cache
def image_indices(bounces: int) -> np.ndarray:
    """(n, 3): along each axis, the signed number of reflections. The fewest come first."""
    steps = product(range(-bounces, bounces + 1), repeat=3)
    indices = sorted(
        (n for n in steps if sum(map(abs, n)) <= bounces), key=lambda n: sum(map(abs, n))
    )
    return np.array(indices)


def mirrored(places: np.ndarray, indices: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Image n of x is at n·L + x for an even n, and at (n + 1)·L − x for an odd one."""
    odd = indices % 2
    return np.asarray((indices + odd) * room + (1 - 2 * odd) * places)
