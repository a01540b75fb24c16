"""A mesh on a lattice of points, which tells its inside from its outside.

The lattice is finer than the grid, and its points include the cells' centres. A *link* joins two
neighbouring points. Links that no face crosses connect the points into *regions*.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scenarios.errors import InputError
from sweep.files.scenes import raster

MIN_POINTS_PER_SIDE = 32  # where MAX_POINTS allows
MAX_POINTS = 2**19
MAX_LINES_TESTED = 4 * 10**9  # about a minute
SNAP_TOLERANCE = 1e-3  # of a cell: a corner this near a boundary is on it, and was only rounded
OUTSIDE = 0  # the number of the region around the mesh
MIN_DOUBLED_SHARE = 0.9  # of the outermost faces, from which all count as written twice
MIN_BALANCED_SHARE = 0.95  # of the lines through a mesh, from which its winding is trusted


class AxisLinks(NamedTuple):
    """The links along one axis, which is the last of these arrays. `raster` explains the fields."""

    crossings: np.ndarray
    inward: np.ndarray
    moment: np.ndarray


class Lattice(NamedTuple):
    """A mesh's crossings of the lattice, and the regions that they leave."""

    points_per_cell: np.ndarray  # (3,) odd, so that a cell's centre is a point
    vertices: np.ndarray  # (n, 3) the mesh's, in the integers of `raster`
    links: list[AxisLinks]  # by axis
    padded_regions: np.ndarray  # each point's region, with a layer of OUTSIDE around the lattice

    @property
    def regions(self) -> np.ndarray:
        """Each point's region."""
        return self.padded_regions[1:-1, 1:-1, 1:-1]

    def at_centres(self, values: np.ndarray) -> np.ndarray:
        """Pick the cells' centres from an array that has a value for each point."""
        return values[tuple(slice(count // 2, None, count) for count in self.points_per_cell)]


def make_lattice(
    vertices: np.ndarray, faces: np.ndarray, bounds: np.ndarray, shape: np.ndarray
) -> Lattice:
    """Lay a lattice over a mesh, whose box `bounds` (2, 3) is stretched over `shape` cells."""
    points_per_cell = np.ceil(MIN_POINTS_PER_SIDE / shape).astype(int)
    points_per_cell[points_per_cell % 2 == 0] += 1
    while (points_per_cell * shape).prod() > MAX_POINTS:
        points_per_cell[points_per_cell.argmax()] -= 2
    snapped = _snap(vertices, bounds, shape, points_per_cell)
    if raster.lines_tested(snapped, faces) > MAX_LINES_TESTED:
        raise InputError("The mesh has too many long triangles for this grid. Simplify it.")
    links = []
    for axis in range(3):
        across, up, along = np.roll(points_per_cell * shape, -1 - axis)
        fields = np.zeros((across, up, along + 1, 3), np.int64)
        raster.cross_lines(snapped, faces, axis, fields)
        links.append(
            AxisLinks(
                crossings=fields[..., raster.CROSSINGS],
                inward=fields[..., raster.INWARD],
                moment=fields[..., raster.MOMENT],
            )
        )
    return Lattice(points_per_cell, snapped, links, _label_regions(links))


def _snap(
    vertices: np.ndarray, bounds: np.ndarray, shape: np.ndarray, points_per_cell: np.ndarray
) -> np.ndarray:
    """Round the vertices to integers. Measured from the middle, they round alike in a mirror."""
    snapped = np.empty(vertices.shape, np.int32)
    for axis, (low, high) in enumerate(bounds.T):
        half_cells = shape[axis] / 2
        cell_side = points_per_cell[axis] * raster.UNIT
        half_extent = (high - low) / 2 or 1
        offsets = (vertices[:, axis].astype(float) - (low + high) / 2) / half_extent
        cells = offsets.clip(-1, 1) * half_cells
        boundaries = np.rint(cells + half_cells) - half_cells
        cells = np.where(abs(cells - boundaries) < SNAP_TOLERANCE, boundaries, cells)
        snapped[:, axis] = np.rint(cells * cell_side) + half_cells * cell_side
    return snapped


def along_axis(array: np.ndarray, axis: int) -> np.ndarray:
    """Return a view with `axis` last, as that axis's links have it."""
    return array.transpose(np.roll(range(3), -1 - axis))


def link_ends(padded: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return views of the values before and after each link, from an array padded by one."""
    lines = along_axis(padded, axis)[1:-1, 1:-1]
    return lines[..., :-1], lines[..., 1:]


def _label_regions(links: list[AxisLinks]) -> np.ndarray:
    points = np.array(links[2].crossings.shape) - [0, 0, 1]
    # The points stand at even indices, and the links between them. The padding is all linked.
    graph = np.zeros(2 * points + 3, bool)
    graph[::2, ::2, ::2] = True
    for axis, line in enumerate(links):
        along_axis(graph, axis)[::2, ::2, 1::2] = True
        along_axis(graph, axis)[2:-2:2, 2:-2:2, 1::2] = line.crossings == 0
    labels, _ = ndimage.label(graph)
    return np.asarray(labels[::2, ::2, ::2] - 1)


def vote_inside(lattice: Lattice) -> tuple[Lattice, np.ndarray]:
    """Count for each point the lines through it that say inside, less those that say outside.

    Faces that are wound consistently give a winding number, which is right for overlapping parts
    too. Others give a parity. A line that enters and never leaves says nothing. The lattice comes
    back with `inward` zero if the winding is of no use, and with double faces counted once.
    """
    is_doubled = _has_double_faces(lattice)
    is_wound = not is_doubled and _is_wound_consistently(lattice)
    links = lattice.links
    if is_doubled:
        links = [line._replace(crossings=(line.crossings + 1) // 2) for line in links]
    if not is_wound:
        links = [line._replace(inward=np.zeros_like(line.inward)) for line in links]
    votes = np.zeros(lattice.regions.shape, int)
    for axis, line in enumerate(links):
        depth = line.inward.cumsum(2) if is_wound else line.crossings.cumsum(2) % 2
        ends_outside = depth[..., -1:] == 0
        along_axis(votes, axis)[...] += np.where(depth[..., :-1], 1, -1) * ends_outside
    return lattice._replace(links=links), votes


def _has_double_faces(lattice: Lattice) -> bool:
    """Tell whether both sides of each face are written, as SketchUp and ModelNet do."""
    outermost = 0
    cancelling = 0
    for axis, line in enumerate(lattice.links):
        before, after = link_ends(lattice.padded_regions, axis)
        is_outermost = ((before == OUTSIDE) | (after == OUTSIDE)) & (line.crossings > 0)
        outermost += int(np.count_nonzero(is_outermost))
        cancelling += int(np.count_nonzero(is_outermost & (line.inward == 0) & (line.moment == 0)))
    return cancelling > MIN_DOUBLED_SHARE * outermost


def _is_wound_consistently(lattice: Lattice) -> bool:
    """Tell whether lines that pass through the mesh enter it as often as they leave it."""
    passing = 0
    balanced = 0
    for line in lattice.links:
        totals = line.crossings.sum(2)
        passes = (totals > 0) & (totals % 2 == 0)
        passing += int(np.count_nonzero(passes))
        balanced += int(np.count_nonzero(passes & (line.inward.sum(2) == 0)))
    return balanced >= MIN_BALANCED_SHARE * passing
