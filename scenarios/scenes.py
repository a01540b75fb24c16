"""Generated scenes: which voxels of the grid are occupied."""

from collections.abc import Callable

import numpy as np

from scenarios.room.boxes import office_boxes, span, surface_voxels
from scenarios.room.living import living_pieces
from scenarios.room.prisms import piece_surface_voxels
from scenarios.scenario import Scenario

MAX_OBJECTS = 3  # of `scene=objects`
MIN_OBJECT_VOXELS = 4
OBJECT_STRETCHES = (0.6, 1.6)  # of the distance along each axis
OBJECT_NORMS = (2, 8)  # the powers that give an ellipsoid, and nearly a box

BOX_SIDES_M = (0.25, 0.75)  # of `scene=furniture`
STANDING_SHARE = 0.8  # of the boxes stand on the floor
WALL_GAP_M = 0.5  # that the others keep from the walls, where users and APs are
CROWDED_OCCUPANCY = 0.2  # the occupancy beyond which there is no space for that gap


def scattered(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """Voxels anywhere. A larger count adds to the same voxels."""
    return (rng.permutation(scenario.voxels) < scenario.occupied).reshape(scenario.shape)


def solids(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """Up to three face-connected boxes and ellipsoids, which may touch."""
    shape, count = scenario.shape, scenario.occupied
    scene = np.zeros(scenario.voxels, bool)
    cells = np.indices(shape).reshape(3, -1).T
    objects = min(int(rng.integers(1, MAX_OBJECTS + 1)), max(count // MIN_OBJECT_VOXELS, 1))
    for index in range(objects):
        centre = rng.integers(shape)
        offsets = abs(cells - centre) * rng.uniform(*OBJECT_STRETCHES, 3)
        # Both norms grow with every step away from the centre, so the nearest cells are connected.
        distance = (offsets ** rng.choice(OBJECT_NORMS)).sum(1)
        nearest_first = np.lexsort((offsets.sum(1), distance))
        still_empty = nearest_first[~scene[nearest_first]]
        scene[still_empty[: (count + index) // objects]] = True
    return scene.reshape(shape)


def furniture(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """Solid boxes, which may overlap. The last is filled from below until the count is reached."""
    shape = np.array(scenario.shape)
    cell = np.array(scenario.room) / shape
    wall_gap = np.minimum(np.round(WALL_GAP_M / cell), shape // 4).astype(int) * [1, 1, 0]
    scene, left = np.zeros(scenario.shape, bool), scenario.occupied
    while left:
        standing = rng.random() < STANDING_SHARE
        margin = 0 if standing or scenario.occupancy > CROWDED_OCCUPANCY else wall_gap
        size = np.round(rng.uniform(*BOX_SIDES_M, 3) / cell).clip(1, shape - 2 * margin).astype(int)
        corner = (rng.integers(shape) - size // 2).clip(margin, shape - margin - size)
        if standing:
            corner[2] = 0
        box = scene[span(corner, corner + size)].T  # a view with z first, to fill it from below
        added = np.argwhere(~box)[:left]
        box[tuple(added.T)] = True
        left -= len(added)
    return scene


def office(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """The surfaces of table tops and cabinets that stand off the grid."""
    room = np.array(scenario.room)
    boxes = office_boxes(rng, room, scenario.occupancy)
    return surface_voxels(boxes, room / scenario.shape, scenario.shape)


def living(rng: np.random.Generator, scenario: Scenario) -> np.ndarray:
    """The surfaces of a living room's furniture, turned by any angle."""
    room = np.array(scenario.room)
    pieces = living_pieces(rng, room, scenario.occupancy)
    return piece_surface_voxels(pieces, room / scenario.shape, scenario.shape)


# Each returns a mask in the grid's shape. The first three have exactly `scenario.occupied` voxels.
GENERATORS: dict[str, Callable[[np.random.Generator, Scenario], np.ndarray]] = {
    "random": scattered,
    "objects": solids,
    "furniture": furniture,
    "office": office,
    "living": living,
}
