"""Generated scenes: which voxels of the grid are occupied."""

from collections.abc import Callable

import numpy as np

from scenarios.room.boxes import office_boxes, surface_voxels
from scenarios.scenario import Scenario

BOX_SIDES = (0.25, 0.75)  # metres
STANDING = 0.8  # share of the boxes that stand on the floor
WALL_GAP = 0.5  # metres that the others keep from the walls, where users and APs are
CROWDED = 0.2  # occupancy beyond which there is no room for that gap


def scattered(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """Voxels anywhere. A larger count adds to the same voxels."""
    return (rng.permutation(scenario.voxels) < scenario.occupied).reshape(scenario.shape)


def solids(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """Up to three face-connected boxes and ellipsoids, which may touch."""
    shape, count, scene = scenario.shape, scenario.occupied, np.zeros(scenario.voxels, bool)
    cells = np.indices(shape).reshape(3, -1).T
    objects = min(int(rng.integers(1, 4)), max(count // 4, 1))
    for index in range(objects):
        offsets = abs(cells - rng.integers(shape)) * rng.uniform(0.6, 1.6, 3)
        # Both norms grow with every step away from the centre, so the nearest cells are connected.
        distance = (offsets ** rng.choice([2, 8])).sum(1)
        order = np.lexsort((offsets.sum(1), distance))
        scene[order[~scene[order]][: (count + index) // objects]] = True
    return scene.reshape(shape)


def furniture(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """Solid boxes, which may overlap. The last is filled from below until the count is reached."""
    shape, left = np.array(scenario.shape), scenario.occupied
    scene, cell = np.zeros(scenario.shape, bool), np.array(scenario.room) / shape
    gap = np.minimum(np.round(WALL_GAP / cell), shape // 4).astype(int) * [1, 1, 0]
    while left:
        standing = rng.random() < STANDING
        margin = gap * (not standing and scenario.occupancy <= CROWDED)
        size = np.round(rng.uniform(*BOX_SIDES, 3) / cell).clip(1, shape - 2 * margin).astype(int)
        corner = (rng.integers(shape) - size // 2).clip(margin, shape - margin - size)
        corner[2] *= not standing
        box = scene[tuple(map(slice, corner, corner + size))].T
        free = np.argwhere(~box)[:left]
        box[tuple(free.T)], left = True, left - len(free)
    return scene


def office(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """The surfaces of tables and cabinets that stand off the grid."""
    room = np.array(scenario.room)
    boxes = office_boxes(rng, room, scenario.occupancy)
    return surface_voxels(boxes, room / scenario.shape, scenario.shape)


# In the grid's shape. All but the last give exactly `scenario.occupied` voxels.
GENERATORS: dict[str, Callable[[np.random.Generator, Scenario], np.ndarray]] = {
    "random": scattered,
    "objects": solids,
    "furniture": furniture,
    "office": office,
}
