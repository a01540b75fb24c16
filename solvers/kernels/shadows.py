"""Which paths pass through a body or a box, and a Markov chain over scenes of boxes."""

import numpy as np

from solvers.kernels.jit import in_place_kernel, inlined, kernel, reordering_kernel


@kernel
def paths_through_bodies(
    vertices: np.ndarray, places: np.ndarray, radius: float, height: float
) -> np.ndarray:
    """Return [link, place, path]: whether the path passes through an upright cylinder there.

    `vertices` is [link, path, vertex, 3], and `places` [link, place, 2].
    """
    links, paths, corners, _ = vertices.shape
    hits = np.zeros((links, places.shape[1], paths), np.bool_)
    for link in range(links):
        for path in range(paths):
            for corner in range(corners - 1):
                x, y, z = vertices[link, path, corner]
                dx = vertices[link, path, corner + 1, 0] - x
                dy = vertices[link, path, corner + 1, 1] - y
                dz = vertices[link, path, corner + 1, 2] - z
                if min(z, z + dz) >= height:
                    continue
                # The part of the segment that is below the top.
                first = (height - z) / dz if z > height else 0.0
                last = (height - z) / dz if z + dz > height else 1.0
                scale = 1 / (dx * dx + dy * dy + 1e-12)
                for place in range(places.shape[1]):
                    px = places[link, place, 0] - x
                    py = places[link, place, 1] - y
                    nearest = min(max((px * dx + py * dy) * scale, first), last)
                    if (px - nearest * dx) ** 2 + (py - nearest * dy) ** 2 < radius**2:
                        hits[link, place, path] = True
    return hits


# A box is a row of seven numbers: its centre on the floor, its half sides, its turn about z, its
# top, and its lift. Its bottom is at lift·top if the lift is positive, and on the floor otherwise.
X, Y, HALF_LENGTH, HALF_WIDTH, TURN, TOP, LIFT = range(7)
# The prior is a row too. `solvers.mapping.boxes` fills it.
ROOM_X, ROOM_Y, MEAN_COUNT, HALF_SIDE, HALF_SIDE_SPREAD, HEIGHT, HEIGHT_SPREAD = range(7)
MAX_HEIGHT, MIN_LIFT, ALIGNED_SHARE, ALIGNED_STD, FIRST_BOX_COST = range(7, 12)
PRIOR_SIZE = 12
LANES = 64  # paths in a block, which are tested together
QUARTER_TURN = np.pi / 2
BIRTH_SHARE = 0.15  # of the proposals; as many remove a box
MIN_STEP_M = 0.02  # a step's deviation is drawn between this and ten times as much


@inlined
def _bottom(box: np.ndarray) -> float:
    return box[LIFT] * box[TOP] if box[LIFT] > 0 else -1.0


@inlined
def _may_meet(box: np.ndarray, bounds: np.ndarray) -> bool:
    """Tell whether a box can reach into `bounds`, the low and the high corner of a block."""
    reach = np.sqrt(box[HALF_LENGTH] ** 2 + box[HALF_WIDTH] ** 2)
    return (
        bounds[0, 2] < box[TOP]
        and bounds[0, 0] - reach < box[X] < bounds[1, 0] + reach
        and bounds[0, 1] - reach < box[Y] < bounds[1, 1] + reach
    )


@reordering_kernel
def mark_hits(
    box: np.ndarray, segments: np.ndarray, first: np.ndarray, bounds: np.ndarray, hits: np.ndarray
) -> None:
    """Set `hits` [block, lane] to 1 for the paths that meet a box, and to 0 for the others.

    `segments` [row, 6, lane] has each segment's midpoint and half its vector. The paths of a block
    have theirs in the rows from first[block] to first[block + 1]. A segment misses the box if one
    of six axes separates them: the box's three, and their cross products with the segment.
    """
    cos, sin = np.float32(np.cos(box[TURN])), np.float32(np.sin(box[TURN]))
    x0, y0 = np.float32(box[X]), np.float32(box[Y])
    z0 = np.float32((box[TOP] + _bottom(box)) / 2)
    a, b = np.float32(box[HALF_LENGTH]), np.float32(box[HALF_WIDTH])
    c = np.float32((box[TOP] - _bottom(box)) / 2)
    for block in range(len(bounds)):
        for lane in range(LANES):
            hits[block, lane] = 0
        if not _may_meet(box, bounds[block]):
            continue
        for row in range(first[block], first[block + 1]):
            for lane in range(LANES):
                east, north = segments[row, 0, lane] - x0, segments[row, 1, lane] - y0
                x, y = cos * east + sin * north, cos * north - sin * east
                z = segments[row, 2, lane] - z0
                east, north = segments[row, 3, lane], segments[row, 4, lane]
                dx, dy = cos * east + sin * north, cos * north - sin * east
                dz = segments[row, 5, lane]
                hits[block, lane] |= np.int32(
                    (abs(x) <= a + abs(dx))
                    & (abs(y) <= b + abs(dy))
                    & (abs(z) <= c + abs(dz))
                    & (abs(y * dz - z * dy) <= b * abs(dz) + c * abs(dy))
                    & (abs(z * dx - x * dz) <= c * abs(dx) + a * abs(dz))
                    & (abs(x * dy - y * dx) <= a * abs(dy) + b * abs(dx))
                )


@reordering_kernel
def _likelihood_change(
    weights: np.ndarray, cover: np.ndarray, old: np.ndarray, new: np.ndarray
) -> float:
    """Return the change of the sum of the blocked paths' `weights`, if `old` hits become `new`.

    `cover` counts the boxes that each path meets.
    """
    total = np.float32(0)
    for path in range(len(weights)):
        if cover[path] == old[path]:  # no other box blocks it
            total += weights[path] * np.float32(new[path] - old[path])
    return float(total)


@inlined
def _log_prior(box: np.ndarray, prior: np.ndarray) -> float:
    """Return the logarithm of one box's prior density, but for a constant."""
    inside = 0 < box[X] < prior[ROOM_X] and 0 < box[Y] < prior[ROOM_Y]
    has_size = box[HALF_LENGTH] > 0 and box[HALF_WIDTH] > 0 and 0 < box[TOP] < prior[MAX_HEIGHT]
    if not (inside and has_size and prior[MIN_LIFT] <= box[LIFT] < 1):
        return -np.inf
    total = 0.0
    for half_side in (box[HALF_LENGTH], box[HALF_WIDTH]):
        off = np.log(half_side / prior[HALF_SIDE]) / prior[HALF_SIDE_SPREAD]
        total -= off**2 / 2 + np.log(half_side)
    off = np.log(box[TOP] / prior[HEIGHT]) / prior[HEIGHT_SPREAD]
    total -= off**2 / 2 + np.log(box[TOP])
    off = ((box[TURN] + QUARTER_TURN / 2) % QUARTER_TURN - QUARTER_TURN / 2) / prior[ALIGNED_STD]
    aligned = np.exp(-(off**2) / 2) / (np.sqrt(2 * np.pi) * prior[ALIGNED_STD])
    share = prior[ALIGNED_SHARE]
    return total + np.log(share * aligned + (1 - share) / QUARTER_TURN)


@inlined
def _log_odds_of_one_more(count: int, prior: np.ndarray) -> float:
    """Return the prior's log P(count + 1 boxes) / P(count boxes)."""
    geometric = np.log(prior[MEAN_COUNT] / (prior[MEAN_COUNT] + 1))
    return geometric - prior[FIRST_BOX_COST] if count == 0 else geometric


@in_place_kernel
def _draw_box(box: np.ndarray, prior: np.ndarray) -> None:
    """Fill `box` with a draw from the prior."""
    box[X] = prior[ROOM_X] * np.random.random()
    box[Y] = prior[ROOM_Y] * np.random.random()
    box[HALF_LENGTH] = prior[HALF_SIDE] * np.exp(prior[HALF_SIDE_SPREAD] * np.random.randn())
    box[HALF_WIDTH] = prior[HALF_SIDE] * np.exp(prior[HALF_SIDE_SPREAD] * np.random.randn())
    box[TOP] = prior[HEIGHT] * np.exp(prior[HEIGHT_SPREAD] * np.random.randn())
    box[LIFT] = prior[MIN_LIFT] + (1 - prior[MIN_LIFT]) * np.random.random()
    if np.random.random() < prior[ALIGNED_SHARE]:
        box[TURN] = prior[ALIGNED_STD] * np.random.randn()
    else:
        box[TURN] = QUARTER_TURN * np.random.random()


@in_place_kernel
def _change_box(box: np.ndarray, prior: np.ndarray) -> None:
    """Change `box` at random, by a step that is as likely as its reverse."""
    step = MIN_STEP_M * 10 ** np.random.random() * np.random.randn()
    move = int(10 * np.random.random())
    if move < 6:  # shift one face, or with moves 4 and 5 two opposite ones
        axis = move % 2
        outwards = box[TURN] + axis * QUARTER_TURN + (np.pi if move in (2, 3) else 0)
        if move < 4:
            box[HALF_LENGTH + axis] += step
        box[X] += step * np.cos(outwards)
        box[Y] += step * np.sin(outwards)
    elif move == 6:
        box[TOP] += step
    elif move == 7:
        box[TURN] += 2 * step
    elif move == 8:
        box[LIFT] += 2 * step
    else:
        box[LIFT] = prior[MIN_LIFT] + (1 - prior[MIN_LIFT]) * np.random.random()


@kernel
def run_chain(
    segments: np.ndarray,
    first: np.ndarray,
    bounds: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    schedule: np.ndarray,
    steps: int,
    seed: int,
    scenes: np.ndarray,
) -> None:
    """Run a Metropolis chain that adds, removes and changes boxes, starting from none.

    A scene's log-likelihood is the sum of `weights` [block, lane] over the paths that it blocks.
    It is multiplied by each factor of `schedule` in turn, for so many `steps`. The scene after each
    is written to `scenes` [stage, box, 7], whose unused rows stay 0.
    """
    np.random.seed(seed)  # Numba's own generator, which NumPy's does not share
    most = scenes.shape[1]
    boxes = np.zeros((most, 7))
    hits = np.zeros((most, len(bounds), LANES), np.int32)
    cover = np.zeros(weights.size, np.int32)
    proposed = np.zeros(7)
    proposed_hits = np.zeros((len(bounds), LANES), np.int32)
    no_hits = np.zeros(weights.size, np.int32)
    flat_weights = weights.ravel()
    count = 0
    for stage in range(len(schedule)):
        for _ in range(steps):
            kind = np.random.random()
            is_birth = kind < BIRTH_SHARE
            is_death = kind > 1 - BIRTH_SHARE
            if count == (most if is_birth else 0):
                continue
            chosen = count if is_birth else int(count * np.random.random())
            if is_birth:
                _draw_box(proposed, prior)
                if _log_prior(proposed, prior) == -np.inf:
                    continue
                log_odds = _log_odds_of_one_more(count, prior)
            elif is_death:
                log_odds = -_log_odds_of_one_more(count - 1, prior)
            else:
                _copy(boxes[chosen], proposed)
                _change_box(proposed, prior)
                log_odds = _log_prior(proposed, prior) - _log_prior(boxes[chosen], prior)
                if log_odds == -np.inf:
                    continue

            old = hits[chosen].ravel()
            new = no_hits
            if not is_death:
                mark_hits(proposed, segments, first, bounds, proposed_hits)
                new = proposed_hits.ravel()
            log_odds += schedule[stage] * _likelihood_change(flat_weights, cover, old, new)
            if np.log(np.random.random()) >= log_odds:
                continue

            for path in range(len(cover)):
                cover[path] += new[path] - old[path]
            if is_death:  # the last box takes the free row
                count -= 1
                _copy(boxes[count], boxes[chosen])
                _copy(hits[count].ravel(), old)
                _copy(no_hits, hits[count].ravel())
            else:
                _copy(proposed, boxes[chosen])
                _copy(new, old)
                count += is_birth
        for box in range(count):
            _copy(boxes[box], scenes[stage, box])


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a row. This compiles far faster than a slice's assignment."""
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def add_scene(
    scene: np.ndarray, cell: np.ndarray, label: int, labels: np.ndarray, counts: np.ndarray
) -> None:
    """Add 1 to `counts` [x, y, z] within half a voxel of a box of `scene` [box, 7].

    `labels` marks the voxels that have been counted, with a `label` that is new for each scene.
    """
    for box in scene:
        cos, sin = np.cos(box[TURN]), np.sin(box[TURN])
        half_length = box[HALF_LENGTH] + (cell[0] * cos**2 + cell[1] * sin**2) / 2
        half_width = box[HALF_WIDTH] + (cell[0] * sin**2 + cell[1] * cos**2) / 2
        lowest = max(int(_bottom(box) / cell[2]), 0)
        highest = min(int(box[TOP] / cell[2]), counts.shape[2] - 1)
        for i in range(counts.shape[0]):
            east = (i + 0.5) * cell[0] - box[X]
            for j in range(counts.shape[1]):
                north = (j + 0.5) * cell[1] - box[Y]
                along, across = cos * east + sin * north, cos * north - sin * east
                if abs(along) > half_length or abs(across) > half_width:
                    continue
                for k in range(lowest, highest + 1):
                    if labels[i, j, k] != label:
                        labels[i, j, k] = label
                        counts[i, j, k] += 1
