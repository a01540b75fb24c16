"""Solids as upright prisms: boxes turned by any angle, and round things as polygons."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.room.boxes import TOUCH_DEPTH_M, Lines, cells_touched, span
from scenarios.scenario import Shape

ROUND_SIDES = 16  # of the polygon that stands for a circle; it is within 2 % of the radius


@dataclass(frozen=True, eq=False)
class Prism:
    """A convex outline on the floor plan, between two heights. All are in metres."""

    outline: np.ndarray  # (n, 2) anticlockwise
    bottom: float
    top: float

    @cached_property
    def bounds(self) -> np.ndarray:
        """(2, 3): the box around it."""
        return np.array([[*self.outline.min(0), self.bottom], [*self.outline.max(0), self.top]])

    def moved(self, angle: float, offset: np.ndarray) -> "Prism":
        """The prism turned anticlockwise about the origin, and then shifted along the floor."""
        return Prism(turned(self.outline, angle) + offset, self.bottom, self.top)

    @cached_property
    def planes(self) -> tuple[np.ndarray, np.ndarray]:
        """The faces' outward normals (n + 2, 3) and offsets. Inside, normals @ point < offsets."""
        side_normals, side_offsets = edge_lines(self.outline)
        normals = np.zeros((len(side_normals) + 2, 3))
        normals[:-2, :2] = side_normals
        normals[-2:, 2] = -1, 1
        return normals, np.append(side_offsets, [-self.bottom, self.top])

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each of `points` (n, 3) is inside, or on the surface."""
        normals, offsets = self.planes
        return np.asarray((points @ normals.T <= offsets).all(1))


Piece = tuple[Prism, ...]  # of furniture: parts that may touch, but do not overlap


def turned(points: np.ndarray, angle: float) -> np.ndarray:
    """Turn `points` (n, 2) anticlockwise about the origin."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return points @ np.array([[cosine, sine], [-sine, cosine]])


def rectangle(x: tuple[float, float], y: tuple[float, float]) -> np.ndarray:
    """The outline between two values of x and two of y."""
    (left, right), (near, far) = sorted(x), sorted(y)
    return np.array([[left, near], [right, near], [right, far], [left, far]])


def ellipse(x_radius: float, y_radius: float) -> np.ndarray:
    """The outline of a polygon whose corners are on an ellipse about the origin."""
    angles = 2 * np.pi * (np.arange(ROUND_SIDES) + 0.5) / ROUND_SIDES
    return np.column_stack([x_radius * np.cos(angles), y_radius * np.sin(angles)])


def edge_lines(outline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's outward unit normal (n, 2) and offset. Inside, normals @ point < offsets."""
    edges = np.roll(outline, -1, axis=0) - outline
    normals = np.column_stack([edges[:, 1], -edges[:, 0]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return normals, (normals * outline).sum(1)


def bounds_of(piece: Piece) -> np.ndarray:
    """(2, 3): the box around all parts of a piece."""
    bounds = np.array([part.bounds for part in piece])
    return np.array([bounds[:, 0].min(0), bounds[:, 1].max(0)])


def misses_pieces(starts: np.ndarray, ends: np.ndarray, pieces: Sequence[Piece]) -> np.ndarray:
    """Whether each straight line from `starts` to `ends`, both (n, 3), misses every piece."""
    free = np.ones(len(starts), bool)
    if not pieces:
        return free
    lines = Lines(starts, ends)
    for piece in pieces:
        # The boxes around the piece and around its parts rule out most lines cheaply.
        (meets_box,) = lines.meet(bounds_of(piece)[None])
        near = np.flatnonzero(meets_box & free)
        if not len(near):
            continue
        part_boxes = np.array([part.bounds for part in piece])
        meets_part_box = Lines(starts[near], ends[near]).meet(part_boxes)
        for part, meets in zip(piece, meets_part_box, strict=True):
            tested = near[meets & free[near]]
            if len(tested):
                free[tested] = _misses_prism(starts[tested], ends[tested], part)
    return free


def _misses_prism(starts: np.ndarray, ends: np.ndarray, prism: Prism) -> np.ndarray:
    """Clip each line by all faces' planes, and see whether anything is left of it."""
    normals, offsets = prism.planes
    depth = (offsets - TOUCH_DEPTH_M)[:, None] - normals @ starts.T  # [plane, line], inside if > 0
    approach = normals @ (ends - starts).T
    approach[approach == 0] = 1e-12
    crossing = depth / approach  # as a share of the way along the line
    enters = np.where(approach < 0, crossing, 0).max(0, initial=0)
    leaves = np.where(approach > 0, crossing, 1).min(0, initial=1)
    return np.asarray(enters >= leaves)


class Footprint(NamedTuple):
    """An outline on a grid of the floor plan. The masks cover only the cells in `window`."""

    window: tuple[slice, ...]
    touched: np.ndarray  # cells that overlap the outline
    centres: np.ndarray  # cells whose centre is inside it
    covered: np.ndarray  # cells that lie wholly inside it


def footprint(outline: np.ndarray, cell: np.ndarray, shape: Sequence[int]) -> Footprint:
    """Lay an outline on a grid of `shape` (2,) cells with the sides `cell` (2,)."""
    first, end = cells_touched(outline.min(0), outline.max(0), cell)
    first, end = first.clip(0, shape), end.clip(0, shape)
    centres = (np.moveaxis(np.indices(end - first), 0, -1) + first + 0.5) * cell
    normals, offsets = edge_lines(outline)
    beyond = centres @ normals.T - offsets  # [x, y, edge]
    reach = abs(normals) @ cell / 2  # of a cell from its centre, along each normal
    return Footprint(
        window=span(first, end),
        touched=(beyond < reach).all(2),
        centres=(beyond <= 0).all(2),
        covered=(beyond < -reach).all(2),
    )


def piece_surface_voxels(pieces: Sequence[Piece], cell: np.ndarray, grid: Shape) -> np.ndarray:
    """[x, y, z]: the voxels that a part's face passes through, other than a face on the floor."""
    scene = np.zeros(grid, bool)
    for piece in pieces:
        for part in piece:
            plan = footprint(part.outline, cell[:2], grid[:2])
            first, end = cells_touched(part.bounds[0], part.bounds[1], cell)
            shell = np.repeat(plan.touched[..., None], end[2] - first[2], axis=2)
            lowest_inside = 1 if part.bottom > 0 else 0
            shell[plan.covered, lowest_inside:-1] = False
            scene[*plan.window, first[2] : end[2]] |= shell
    return scene
