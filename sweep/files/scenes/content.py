"""What a scene file holds (voxels, a mesh or points), and its fit to a grid.

A *cell* is a voxel of the sweep's grid, as opposed to a voxel in the file.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import Shape

# Rotations, never mirror images, that bring the named axis to z.
AXES = {"x": [1, 2, 0], "y": [2, 0, 1], "z": [0, 1, 2]}
MAX_COORDINATE = 1e100  # so that the product of three does not overflow
POINTS_PER_CHUNK = 2**20  # limits the memory that fitting a large scan takes


class Fitted(NamedTuple):
    """The cells that a scene occupies."""

    voxels: np.ndarray  # boolean, [x, y, z]
    note: str = ""  # what was assumed, if a user may want otherwise; it follows the file's name


class XmlShape(NamedTuple):
    """One shape of a Sionna or Mitsuba scene."""

    name: str
    face_count: int  # how many of the mesh's faces, in turn, are its own
    bsdf: Element | None  # its material, which only a traced run reads


@dataclass(frozen=True, eq=False)
class Content(ABC):
    """The geometry in a scene file, in the file's own axes and unit."""

    _: KW_ONLY
    up: str = "z"  # the axis that points up, unless the user says otherwise
    companions: tuple[Path, ...] = ()  # the other files that were read

    @property
    @abstractmethod
    def extent(self) -> np.ndarray:
        """(3,) the sides of the bounding box: in voxels, or in the file's own unit."""

    @abstractmethod
    def _stretch(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        """Reorder the axes as `axes` says, and stretch the scene over `shape` cells."""

    def _largest_fit(self, extent: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Return (3,) the number of cells that `extent` spans when it is as large as fits."""
        scale = (grid[extent > 0] / extent[extent > 0]).min()
        return (extent * scale + 0.5).astype(int).clip(min=1)

    def span(
        self, grid: Shape, up: str, room: tuple[float, ...] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the first of the cells that `fit` spans, and their number, each (3,)."""
        sides = np.array(grid)
        extent = self.extent[AXES[up]]
        if room:
            extent = extent * sides / room
        count = self._largest_fit(extent, sides)
        first = (sides - count) // 2
        first[2] = 0
        return first, count

    def fit(
        self, grid: Shape, up: str, fill: str = "auto", room: tuple[float, ...] | None = None
    ) -> Fitted:
        """Make the scene as large as fits the grid, centred on the floor, in its proportions.

        They are kept in metres if the grid spans a `room`; otherwise cells are cubes.
        """
        first, count = self.span(grid, up, room)
        left, front, _ = first.tolist()
        x, y, z = count.tolist()
        stretched = self._stretch(AXES[up], (x, y, z), fill)
        voxels = np.zeros(grid, bool)
        voxels[left : left + x, front : front + y, :z] = stretched.voxels
        return Fitted(voxels, stretched.note)


@dataclass(frozen=True, eq=False)
class Voxels(Content):
    """A voxel model."""

    cells: np.ndarray  # boolean, [x, y, z]

    @property
    def extent(self) -> np.ndarray:
        return np.array(self.cells.shape)

    def _stretch(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        voxels = self.cells.transpose(axes)
        for axis, (old, new) in enumerate(zip(voxels.shape, shape, strict=True)):
            if new < old:
                # A coarser cell is occupied if any voxel in it is, so that thin parts survive.
                firsts = np.ceil(np.arange(new) * old / new - 0.5).astype(int)
                voxels = np.logical_or.reduceat(voxels, firsts, axis)
            else:
                under_centres = (2 * np.arange(new) + 1) * old // (2 * new)
                voxels = voxels.take(under_centres, axis)
        return Fitted(apply_fill(voxels, fill))


@dataclass(frozen=True, eq=False)
class Points(Content):
    """A point cloud.

    The outermost points are fitted to the centres of cells, so a list of voxels' indices gives
    those voxels.
    """

    points: np.ndarray  # (n, 3)
    left_out: int = 0  # the file's points that are not finite

    @cached_property
    def bounds(self) -> np.ndarray:
        """(2, 3) the low and the high corner."""
        return np.array([self.points.min(0), self.points.max(0)], float)

    @property
    def extent(self) -> np.ndarray:
        return _sides(self.bounds)

    def _largest_fit(self, extent: np.ndarray, grid: np.ndarray) -> np.ndarray:
        limiting = (extent > 0) & (grid > 1)
        scale = ((grid - 1)[limiting] / extent[limiting]).min() if limiting.any() else 0
        return np.asarray((extent * scale + 1.5).clip(max=grid).astype(int))

    def _stretch(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        voxels = np.zeros(shape, bool)
        last = np.array(shape) - 1
        scale = last / np.where(self.extent > 0, self.extent, 1)[axes]
        middle = self.bounds.mean(0)
        for first in range(0, len(self.points), POINTS_PER_CHUNK):
            chunk = self.points[first : first + POINTS_PER_CHUNK]
            offsets = np.round((chunk - middle)[:, axes] * scale, 6)  # in cells
            _mark_cells(voxels, offsets)
        return Fitted(apply_fill(voxels, fill))


def _mark_cells(voxels: np.ndarray, offsets: np.ndarray) -> None:
    """Set the cells that hold the points `offsets` (n, 3), given in cells from the grid's middle.

    A point between two cells takes the one nearer the middle, and in the very middle both. So a
    mirrored cloud gives mirrored cells.
    """
    last = np.array(voxels.shape) - 1
    upper = np.ceil(abs(offsets) + last / 2 - 0.5).clip(np.ceil(last / 2), last).astype(int)
    lower = last - upper
    in_the_middle = offsets == 0
    choices_by_axis = np.where(in_the_middle.any(0), 2, 1)
    for choice in np.ndindex(*choices_by_axis):
        takes_upper = np.where(in_the_middle, choice, offsets > 0)
        voxels[tuple(np.where(takes_upper, upper, lower).T)] = True


@dataclass(frozen=True, eq=False)
class Mesh(Content):
    """A mesh of triangles."""

    vertices: np.ndarray  # (n, 3)
    faces: np.ndarray  # (m, 3) int32, each triangle's corners
    shapes: tuple[XmlShape, ...] = ()

    @property
    def is_tracer_scene(self) -> bool:
        """Whether it is a Sionna or Mitsuba scene, where one shell around everything is a room."""
        return bool(self.shapes)

    @cached_property
    def bounds(self) -> np.ndarray:
        """(2, 3) the low and the high corner of the vertices that faces use."""
        used = np.zeros(len(self.vertices), bool)
        used[self.faces] = True
        columns = (column[used] for column in self.vertices.T)
        return np.array([(column.min(), column.max()) for column in columns], float).T

    @property
    def extent(self) -> np.ndarray:
        return _sides(self.bounds)

    def _stretch(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        from sweep.files.scenes.solids import voxelise  # Numba is slow to import

        shape_in_own_axes = np.take(shape, np.argsort(axes))
        voxels, note = voxelise(
            self.vertices,
            self.faces,
            bounds=self.bounds,
            shape=shape_in_own_axes,
            fill=fill,
            shell_is_room=self.is_tracer_scene,
        )
        return Fitted(voxels.transpose(axes), note)


def _sides(bounds: np.ndarray) -> np.ndarray:
    """Return a box's sides, with 0 for one that is too small to divide by."""
    sides = bounds[1] - bounds[0]
    return np.where(sides > 1 / MAX_COORDINATE, sides, 0)


def apply_fill(voxels: np.ndarray, fill: str) -> np.ndarray:
    """Fill or hollow out the voxels [x, y, z], as the value `fill` of scene_fill asks."""
    if fill == "auto":
        return voxels
    from scipy.ndimage import binary_erosion, binary_fill_holes

    if fill == "solid":
        return np.asarray(binary_fill_holes(voxels))
    return np.asarray(voxels & ~binary_erosion(voxels))


def check_coordinates(points: np.ndarray) -> None:
    """Refuse a list of points or vertices that is empty, or not finite."""
    if not points.size:
        raise InputError(
            "It holds no faces and no points. Export it with its surfaces as polygons."
        )
    if not -MAX_COORDINATE < float(points.min()) <= float(points.max()) < MAX_COORDINATE:
        raise ValueError("it holds coordinates that are not finite")


def point_cloud(points: np.ndarray) -> Points:
    """Check the points (n, 3), and drop the NaN and infinities that mark a missing return."""
    is_finite = np.isfinite(points).all(1)
    left_out = len(points) - np.count_nonzero(is_finite)
    if left_out and not is_finite.any():
        raise InputError("It holds only coordinates that are not finite. Export it again.")
    if left_out:
        points = points[is_finite]
    check_coordinates(points)
    return Points(points, left_out=int(left_out))
