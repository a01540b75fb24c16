"""The image method: mirror images of a point in a room that spans 0 to its sides.

An image has an index along each axis: its number of reflections there, which is negative if the
last of them is in the wall at 0.
"""

from functools import cache
from itertools import product

import numpy as np


def _reflections(index: tuple[int, ...]) -> int:
    return sum(abs(n) for n in index)


@cache
def image_indices(bounces: int) -> np.ndarray:
    """(n, 3): the indices of all images with up to `bounces` reflections. The fewest come first."""
    candidates = product(range(-bounces, bounces + 1), repeat=3)
    indices = [index for index in candidates if _reflections(index) <= bounces]
    return np.array(sorted(indices, key=_reflections))


def mirrored(places: np.ndarray, indices: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Image n of x is at n·L + x for an even n, and at (n + 1)·L − x for an odd one."""
    odd = indices % 2
    return np.asarray((indices + odd) * room + (1 - 2 * odd) * places)


def mirrored_directions(directions: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Turn directions at an image into those at the real point, or the other way round."""
    return np.asarray(directions * (1 - 2 * (indices % 2)))
