"""Generated scenes: which voxels of the grid are occupied."""

import math
from collections.abc import Callable

import numpy as np

Shape = tuple[int, int, int]


def scattered(rng: np.random.Generator, shape: Shape, count: int) -> np.ndarray:
    """`count` voxels anywhere. A larger count adds to the same voxels."""
    return (rng.permutation(math.prod(shape)) < count).reshape(shape)


def solids(rng: np.random.Generator, shape: Shape, count: int) -> np.ndarray:
    """`count` voxels in up to three face-connected boxes and ellipsoids, which may touch."""
    scene = np.zeros(math.prod(shape), bool)
    cells = np.indices(shape).reshape(3, -1).T
    objects = min(int(rng.integers(1, 4)), max(count // 4, 1))
    for index in range(objects):
        offsets = abs(cells - rng.integers(shape)) * rng.uniform(0.6, 1.6, 3)
        # Both norms grow with every step away from the centre, so the nearest cells are connected.
        distance = (offsets ** rng.choice([2, 8])).sum(1)
        order = np.lexsort((offsets.sum(1), distance))
        scene[order[~scene[order]][: (count + index) // objects]] = True
    return scene.reshape(shape)


GENERATORS: dict[str, Callable[[np.random.Generator, Shape, int], np.ndarray]] = {
    "random": scattered,
    "objects": solids,
}
