"""The people who hold the users' antennas: where they stand, how they walk, and their bodies.

A person faces the way in which they walk, with the antenna in front. They need space for a body
even with bodies=false, so that the tracks are the same along that axis. Each has a random stream
of their own, and gives way to those with a lower number. So more users, like more snapshots, add
to the same tracks.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.room.boxes import FULL_HEIGHT_M
from scenarios.room.floor_plan import FloorPlan
from scenarios.room.layout import places_by_walls
from scenarios.room.prisms import Prism, ellipse

BODY_WIDTH_M = 0.44  # across the shoulders
BODY_DEPTH_M = 0.24
BODY_HEIGHT_M = 1.75
BODY_SETBACK_M = 0.35  # from the antenna to the body's centre
PERSON_RADIUS_M = 0.25  # kept free around the antenna and around the body's centre
HEADROOM_M = 2.0  # what hangs above this is no obstacle
HAND_HEIGHTS_M = (1.0, 1.5)  # of an antenna, for people who start anywhere on the floor
FULL_WIDTH_M = 2.0  # in a narrower room, people shrink in proportion

TURN_RMS_DEG = 50  # by which the heading drifts over a metre
DETOURS = np.radians(np.arange(-165, 181, 15))  # from the heading that a person would like
PLACES_TRIED = 32  # for someone who needs another place to start
LACK_RESOLUTION_M = 0.02  # two headings whose lack of space differs by less are equally good

# From starts and ends (n, 3): whether each straight line is free of the furniture.
Unblocked = Callable[[np.ndarray, np.ndarray], np.ndarray]


class People(NamedTuple):
    """All users at one snapshot."""

    positions: np.ndarray  # (U, 3) of their antennas
    headings: np.ndarray  # (U,) in radians from the x axis


def people_scale(room: np.ndarray) -> tuple[float, float]:
    """The factors by which people's width and height shrink in a small room."""
    return min(room[:2].min() / FULL_WIDTH_M, 1), min(room[2] / FULL_HEIGHT_M, 1)


def headroom(room: np.ndarray, positions: np.ndarray) -> float:
    """The height up to which the people with antennas at `positions` need free space."""
    return float(max(HEADROOM_M * people_scale(room)[1], positions[:, 2].max()))


def start_anywhere(
    plan: FloorPlan, room: np.ndarray, rngs: Sequence[np.random.Generator]
) -> np.ndarray:
    """(U, 3): antennas at the height of a hand, anywhere on the open floor, and apart."""
    width_scale, height_scale = people_scale(room)
    open_floor = plan.open_floor(PERSON_RADIUS_M * width_scale)
    elbow_room = 2 * (PERSON_RADIUS_M + BODY_SETBACK_M) * width_scale
    positions = np.zeros((len(rngs), 3))
    for user, rng in enumerate(rngs):
        places = _places_on(open_floor, plan, rng)
        nearest = _distance_to_nearest(places, positions[:user, :2])
        positions[user, :2] = places[np.minimum(nearest, elbow_room).argmax()]
        positions[user, 2] = rng.uniform(*HAND_HEIGHTS_M) * height_scale
    return positions


def can_stand(plan: FloorPlan, room: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Whether there is space for a person at each of `positions` (n, 3). Walls do not count."""
    radius = PERSON_RADIUS_M * people_scale(room)[0]
    return plan.clearance(positions[:, :2]) >= radius


def another_start(plan: FloorPlan, room: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(3,): a place at which a person can stand, by a wall if one is found there."""
    places = plan.within_walls(places_by_walls(room, PLACES_TRIED, rng))
    free = np.flatnonzero(can_stand(plan, room, places))
    if len(free):
        return np.asarray(places[free[0]])
    open_floor = plan.open_floor(PERSON_RADIUS_M * people_scale(room)[0])
    if plan.clearance(open_floor).min() <= 0:
        raise InputError(
            "The scene leaves no floor on which a person can stand. Check scene_scale, "
            "scene_origin and scene_up, use a larger room_m, or place the users with a layout."
        )
    return np.append(_places_on(open_floor, plan, rng)[0], places[0, 2])


def start_outside_voxels(
    drawn: np.ndarray, voxels: np.ndarray, room: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(3,): the `drawn` place if its voxel is empty, or else another such place, if one is found.

    `voxels` is boolean, [x, y, z]. Places by the walls are tried first.
    """
    by_walls = places_by_walls(room, PLACES_TRIED, rng)
    anywhere = np.column_stack([rng.random((PLACES_TRIED, 2)) * room[:2], by_walls[:, 2]])
    places = np.vstack([drawn, by_walls, anywhere])
    cells = (places / room * voxels.shape).astype(int)
    return np.asarray(places[voxels[tuple(cells.T)].argmin()])


def _places_on(cells: np.ndarray, plan: FloorPlan, rng: np.random.Generator) -> np.ndarray:
    """(PLACES_TRIED, 2): random points in the `cells` of the plan, given by their centres."""
    offsets = rng.uniform(-0.5, 0.5, (PLACES_TRIED, 2)) * plan.cell
    return np.asarray(rng.choice(cells, PLACES_TRIED) + offsets)


def _distance_to_nearest(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each of `points` (n, 2) to the nearest of `others` (m, 2)."""
    return np.asarray(np.linalg.norm(points[:, None] - others, axis=2).min(1, initial=np.inf))


def _ahead(headings: np.ndarray) -> np.ndarray:
    """(n, 2): unit vectors."""
    return np.column_stack([np.cos(headings), np.sin(headings)])


def body_centres(people: People, room: np.ndarray) -> np.ndarray:
    """(U, 2): where each person's body stands."""
    setback = BODY_SETBACK_M * people_scale(room)[0]
    return np.asarray(people.positions[:, :2] - setback * _ahead(people.headings))


def bodies_of(people: People, room: np.ndarray, aps: np.ndarray) -> tuple[Prism, ...]:
    """An elliptic cylinder for each person.

    In a crowd, another's antenna can end up inside a body. That body is then left out, as it would
    cut the antenna off from everything.
    """
    width_scale, height_scale = people_scale(room)
    outline = ellipse(BODY_DEPTH_M / 2, BODY_WIDTH_M / 2) * width_scale
    at_origin = Prism(outline, bottom=0.0, top=BODY_HEIGHT_M * height_scale)
    poses = zip(people.headings, body_centres(people, room), strict=True)
    bodies = [at_origin.moved(heading, centre) for heading, centre in poses]
    nodes = np.vstack([people.positions, aps])
    return tuple(body for body in bodies if not body.holds(nodes).any())


def walk(
    *,
    starts: np.ndarray,
    step: float,
    plan: FloorPlan,
    room: np.ndarray,
    unblocked: Unblocked,
    rngs: Sequence[np.random.Generator],
) -> Iterator[People]:
    """Yield the people at each snapshot, without end. First they stand at `starts` (U, 3).

    Each then takes straight steps of `step` metres. The heading drifts at random, and turns where
    that is needed to keep clear of the furniture, the walls and the other people.
    """
    positions = starts.astype(float)
    headings = np.array([rng.uniform(0, 2 * np.pi) for rng in rngs])
    distance = 0.0  # for the first snapshot, people only turn until their bodies have space
    while True:
        for user, rng in enumerate(rngs):
            drift = np.radians(TURN_RMS_DEG) * np.sqrt(distance) * rng.standard_normal()
            tried = headings[user] + drift + _detours(rng)
            ends = positions[user] + distance * np.pad(_ahead(tried), ((0, 0), (0, 1)))
            others = People(positions[:user], headings[:user])
            best = _best_step(positions[user], People(ends, tried), others, plan, room, unblocked)
            if best is not None:
                positions[user], headings[user] = ends[best], tried[best]
        yield People(positions.copy(), headings.copy())
        while step == 0:
            yield People(positions.copy(), headings.copy())
        distance = step


def _detours(rng: np.random.Generator) -> np.ndarray:
    """The turns in the order in which they are tried: none first, and small ones mostly early.

    Someone who always took the smallest turn would end up following the walls.
    """
    return DETOURS[np.argsort(abs(DETOURS) * rng.uniform(0.1, 1, len(DETOURS)))]


def _best_step(
    start: np.ndarray,
    options: People,
    others: People,
    plan: FloorPlan,
    room: np.ndarray,
    unblocked: Unblocked,
) -> int | None:
    """The first of `options` with enough space, or else the one that lacks the least.

    An antenna never passes through furniture or a wall. None if every option would.
    """
    radius = PERSON_RADIUS_M * people_scale(room)[0]
    antennas, bodies = options.positions[:, :2], body_centres(options, room)

    distance = np.linalg.norm(antennas[0] - start[:2])
    samples = int(distance / plan.cell.min()) + 2
    way = np.linspace(start[:2], antennas, samples)  # [sample, option, 2]
    along_way = plan.clearance(way).min(0)

    possible = (plan.wall_distance(antennas) > 0) | (distance == 0)
    if distance > 0 and (along_way <= 0).any():  # the plan cannot tell, so test in three dimensions
        possible &= unblocked(np.broadcast_to(start, options.positions.shape), options.positions)
    if not possible.any():
        return None

    body_space = np.minimum(plan.clearance(bodies), plan.wall_distance(bodies))
    antenna_space = np.minimum(plan.clearance(antennas), plan.wall_distance(antennas))
    # Someone who starts in a tight place need not have more space on the way than there.
    space_needed_on_way = min(radius, float(plan.clearance(start[:2])))
    lack = (radius - body_space).clip(0) + (radius - antenna_space).clip(0)
    lack += (space_needed_on_way - along_way).clip(0)

    occupied = np.vstack([others.positions[:, :2], body_centres(others, room)])
    nearest = np.minimum(
        _distance_to_nearest(antennas, occupied), _distance_to_nearest(bodies, occupied)
    )
    crowding = (2 * radius - nearest).clip(0)
    # The last key counts most, and ties keep the options' order.
    return int(np.lexsort((crowding, lack // LACK_RESOLUTION_M, ~possible))[0])
