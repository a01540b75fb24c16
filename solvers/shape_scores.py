"""F-scores of an image against the furniture's true shapes, whatever the size of its voxels."""

import numpy as np

from scenarios.inputs import SOLID_CELL_M

# Each score's name, and how far a point may be from the other set and still count, in metres.
TOLERANCES_M = {"f_10cm": 0.1, "f_25cm": 0.25}
# Recall is taken over one in this many cells of the surface. This is part of the definition.
SURFACE_STRIDE = 5


def shape_f_scores(found: np.ndarray, room: np.ndarray, solid: np.ndarray) -> dict[str, float]:
    """Score the mask `found` [x, y, z] of a grid over `room` against the finer mask `solid`.

    Precision is the share of found voxels whose centres are in or near the furniture. Recall is
    the share of the furniture's surface that is near such a centre. Two empty sets agree.
    """
    from scipy.spatial import KDTree  # slow to import, and only a room needs it

    if not found.any() or not solid.any():
        return dict.fromkeys(TOLERANCES_M, float(found.any() == solid.any()))

    centres = (np.argwhere(found) + 0.5) * room / found.shape
    inside = (np.argwhere(solid) + 0.5) * SOLID_CELL_M
    surface = (np.argwhere(_surface(solid))[::SURFACE_STRIDE] + 0.5) * SOLID_CELL_M
    # Longer distances come out as infinite, which spares most of the search.
    reach = 2 * max(TOLERANCES_M.values())
    to_furniture, _ = KDTree(inside, balanced_tree=False).query(centres, distance_upper_bound=reach)
    to_found, _ = KDTree(centres).query(surface, distance_upper_bound=reach)

    scores = {}
    for name, tolerance in TOLERANCES_M.items():
        precision = float(np.mean(to_furniture <= tolerance))
        recall = float(np.mean(to_found <= tolerance))
        scores[name] = 2 * precision * recall / (precision + recall) if precision else 0.0
    return scores


def _surface(solid: np.ndarray) -> np.ndarray:
    """Return the solid cells with a face to the air, a wall or the ceiling, but not the floor."""
    padded = np.pad(solid, 1)
    padded[:, :, 0] = True
    enclosed = solid.copy()
    for axis in range(3):
        for step in (-1, 1):
            enclosed &= np.roll(padded, step, axis)[1:-1, 1:-1, 1:-1]
    return solid & ~enclosed
