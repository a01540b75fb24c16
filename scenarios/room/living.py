"""The furniture of `scene=living`: eight kinds of piece, and where they stand.

A piece is drawn with its width along x and its back towards −y, and is then turned and placed.
All sizes are in metres. No part is thinner than 3 cm, so that each shows in cells of 2.5 cm.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from scenarios.room.boxes import FULL_HEIGHT_M, piece_count
from scenarios.room.prisms import Piece, Prism, bounds_of, edge_lines, ellipse, rectangle, turned

BOARD_M = 0.03  # the thickness of a shelf's boards
WALL_GAP_M = 0.02  # behind a piece that stands against a wall
PIECE_GAPS_M = (0.65, 0.1)  # between two pieces: enough to walk through, or else the least
PLACES_TRIED = 50  # for each of those gaps; a piece for which none has space is left out
MAX_LEFT_OUT = 4  # pieces, after which the room counts as full
FULL_WIDTH_M = 2.5  # a bed fits; in a narrower room, the pieces shrink in proportion
MAX_LIVING_PIECES = 200  # every path is tested against each, so more would take seconds a frame


def _block(x: tuple[float, float], y: tuple[float, float], z: tuple[float, float]) -> Prism:
    return Prism(rectangle(x, y), bottom=z[0], top=z[1])


def _cylinder(radius: float, z: tuple[float, float]) -> Prism:
    return Prism(ellipse(radius, radius), bottom=z[0], top=z[1])


def _on_legs(width: float, depth: float, z: tuple[float, float], leg: float) -> list[Prism]:
    """A block between the heights `z`, on four square legs that are set in by half their side."""
    parts = [_block((0, width), (0, depth), z)]
    for x, y in product((leg / 2, width - 1.5 * leg), (leg / 2, depth - 1.5 * leg)):
        parts.append(_block((x, x + leg), (y, y + leg), (0, z[0])))
    return parts


def table(rng: np.random.Generator) -> list[Prism]:
    width, depth, height = rng.uniform((1.0, 0.7, 0.72), (1.8, 0.95, 0.78))
    return _on_legs(width, depth, z=(height - 0.04, height), leg=0.06)


def round_table(rng: np.random.Generator) -> list[Prism]:
    radius, height = rng.uniform((0.4, 0.72), (0.6, 0.76))
    foot = _cylinder(radius / 2, z=(0, 0.04))
    column = _cylinder(0.05, z=(0.04, height - 0.04))
    top = _cylinder(radius, z=(height - 0.04, height))
    return [foot, column, top]


def chair(rng: np.random.Generator) -> list[Prism]:
    side, seat, height = rng.uniform((0.42, 0.44, 0.82), (0.5, 0.48, 0.98))
    back = _block((0, side), (0, 0.04), (seat, height))
    return [*_on_legs(side, side, z=(seat - 0.04, seat), leg=0.04), back]


def sofa(rng: np.random.Generator) -> list[Prism]:
    width, depth, seat, height = rng.uniform((1.6, 0.85, 0.4, 0.78), (2.2, 0.95, 0.46, 0.9))
    padding, arm_height = 0.18, 0.62
    back = _block((0, width), (0, padding), (seat, height))
    left_arm = _block((0, padding), (padding, depth), (seat, arm_height))
    right_arm = _block((width - padding, width), (padding, depth), (seat, arm_height))
    return [*_on_legs(width, depth, z=(0.08, seat), leg=0.06), back, left_arm, right_arm]


def bed(rng: np.random.Generator) -> list[Prism]:
    width, length, mattress, height = rng.uniform((0.9, 2.0, 0.48, 0.85), (1.6, 2.1, 0.58, 1.1))
    headboard = _block((0, width), (0, 0.05), (mattress, height))
    return [*_on_legs(width, length, z=(0.2, mattress), leg=0.07), headboard]


def shelves(rng: np.random.Generator) -> list[Prism]:
    width, depth, height = rng.uniform((0.7, 0.28, 1.1), (1.2, 0.4, 2.0))
    inner = (BOARD_M, width - BOARD_M)
    parts = [
        _block((0, BOARD_M), (0, depth), (0, height)),
        _block((width - BOARD_M, width), (0, depth), (0, height)),
        _block(inner, (0, BOARD_M), (0, height)),
    ]
    board_spacing = 0.38
    for bottom in np.linspace(0.06, height - BOARD_M, round(height / board_spacing) + 1):
        parts.append(_block(inner, (BOARD_M, depth), (bottom, bottom + BOARD_M)))
    return parts


def cabinet(rng: np.random.Generator) -> list[Prism]:
    width, depth, height = rng.uniform((0.6, 0.4, 0.8), (1.3, 0.6, 2.0))
    return [_block((0, width), (0, depth), (0, height))]


def floor_lamp(rng: np.random.Generator) -> list[Prism]:
    radius, height = rng.uniform((0.16, 1.45), (0.24, 1.75))
    foot = _cylinder(0.15, z=(0, 0.03))
    pole = _cylinder(0.02, z=(0.03, height - 0.3))
    shade = _cylinder(radius, z=(height - 0.3, height))
    return [foot, pole, shade]


class Kind(NamedTuple):
    draw: Callable[[np.random.Generator], list[Prism]]
    wall_chance: float  # that it stands with its back against a wall


KINDS = (
    Kind(table, wall_chance=0.2),
    Kind(round_table, wall_chance=0),
    Kind(chair, wall_chance=0.2),
    Kind(sofa, wall_chance=0.5),
    Kind(bed, wall_chance=0.7),
    Kind(shelves, wall_chance=0.7),
    Kind(cabinet, wall_chance=0.6),
    Kind(floor_lamp, wall_chance=0.2),
)


def living_scale(room: np.ndarray) -> np.ndarray:
    """(3,): the factors by which the pieces shrink in a small room."""
    width = room[:2].min() / FULL_WIDTH_M
    return np.asarray(np.minimum([width, width, room[2] / FULL_HEIGHT_M], 1))


def living_pieces(rng: np.random.Generator, room: np.ndarray, occupancy: float) -> list[Piece]:
    """Draw `scene=living`. Each kind comes once, in a random order, before any comes again."""
    scale = living_scale(room)
    pieces: list[Piece] = []
    taken = np.zeros((0, 4, 2))  # the rectangles that they stand in
    waiting: list[int] = []
    left_out = 0
    for _ in range(piece_count(room, occupancy, scale, MAX_LIVING_PIECES)):
        if not waiting:
            waiting = rng.permutation(len(KINDS)).tolist()
        kind = KINDS[waiting.pop()]
        piece = _centred_and_scaled(kind.draw(rng), scale)
        low, high = bounds_of(piece)
        outline = rectangle((low[0], high[0]), (low[1], high[1]))
        pose = _free_pose(rng, outline, kind.wall_chance, room, taken)
        if pose is None:
            left_out += 1
            if left_out == MAX_LEFT_OUT:
                break
        else:
            angle, centre = pose
            pieces.append(tuple(part.moved(angle, centre) for part in piece))
            taken = np.append(taken, [turned(outline, angle) + centre], axis=0)
    return pieces


def _free_pose(
    rng: np.random.Generator,
    outline: np.ndarray,
    wall_chance: float,
    room: np.ndarray,
    taken: np.ndarray,
) -> tuple[float, np.ndarray] | None:
    """An angle and a centre at which `outline` is clear of those `taken`, if one is found."""
    scale = living_scale(room)[0]
    for gap in np.repeat(PIECE_GAPS_M, PLACES_TRIED):
        against_wall = rng.random() < wall_chance
        pose = _draw_pose(rng, outline, room[:2], against_wall, WALL_GAP_M * scale)
        if pose is None:
            continue
        angle, centre = pose
        placed = turned(outline, angle) + centre
        nearest_first = np.linalg.norm(taken.mean(1) - centre, axis=1).argsort()
        if all(_gap(placed, other) >= gap * scale for other in taken[nearest_first]):
            return pose
    return None


def _centred_and_scaled(parts: list[Prism], scale: np.ndarray) -> Piece:
    middle = bounds_of(tuple(parts)).mean(0)[:2]
    return tuple(
        Prism((part.outline - middle) * scale[:2], part.bottom * scale[2], part.top * scale[2])
        for part in parts
    )


def _draw_pose(
    rng: np.random.Generator, outline: np.ndarray, floor: np.ndarray, against_wall: bool, gap: float
) -> tuple[float, np.ndarray] | None:
    """An angle and a centre at which `outline` is inside the room; None if that angle has none."""
    wall = int(rng.integers(4))  # y = 0, the largest x, the largest y, x = 0
    angle = wall * np.pi / 2 if against_wall else rng.uniform(0, 2 * np.pi)
    lowest = turned(outline, angle).max(0) + gap
    highest = floor - lowest
    if (lowest > highest).any():
        return None
    centre = rng.uniform(lowest, highest)
    if against_wall:
        axis = 1 - wall % 2
        centre[axis] = lowest[axis] if wall in (0, 3) else highest[axis]
    return angle, centre


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    """The widest gap between two convex outlines along an edge's normal; negative if they meet."""
    gaps = []
    for one, other in ((first, second), (second, first)):
        normals, offsets = edge_lines(one)
        gaps.append((other @ normals.T - offsets).min(0).max())
    return float(max(gaps))
