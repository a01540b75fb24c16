"""What a scene file holds (voxels, a mesh or points), and its fit to a grid."""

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
LARGEST = 1e100  # coordinate


class Fitted(NamedTuple):
    voxels: np.ndarray  # boolean, [x, y, z]
    guess: str = ""  # for a note, after the file's name: what the user may want otherwise


class SiteShape(NamedTuple):
    name: str
    faces: int  # how many of the mesh's faces, in turn, are its own
    bsdf: Element | None  # its material, which only a traced run reads


@dataclass(frozen=True, eq=False)
class Content(ABC):
    _: KW_ONLY
    up: str = "z"  # unless the user says otherwise
    companions: tuple[Path, ...] = ()  # the other files that were read

    @property
    @abstractmethod
    def extent(self) -> np.ndarray:
        """(3,) in voxels, or in the file's own unit."""

    @abstractmethod
    def _stretched(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        """Turned by `axes`, and made to span `shape`."""

    def _cells(self, extent: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """(3,) the cells that `extent` spans when it is as large as fits."""
        return (extent * (grid[extent > 0] / extent[extent > 0]).min() + 0.5).astype(int).clip(1)

    def span(
        self, grid: Shape, up: str, room: tuple[float, ...] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(3,) each: the first of the cells that `fit` spans, and their number."""
        extent, sides = self.extent[AXES[up]], np.array(grid)
        count = self._cells(extent * sides / room if room else extent, sides)
        return (sides - count) // 2 * [1, 1, 0], count

    def fit(
        self, grid: Shape, up: str, fill: str = "auto", room: tuple[float, ...] | None = None
    ) -> Fitted:
        """As large as fits, centred on the floor, with its proportions kept.

        They are kept in metres if the grid spans a `room`; otherwise cells are cubes.
        """
        (left, front, _), (x, y, z) = (cells.tolist() for cells in self.span(grid, up, room))
        voxels = np.zeros(grid, bool)
        stretched = self._stretched(AXES[up], (x, y, z), fill)
        voxels[left : left + x, front : front + y, :z] = stretched.voxels
        return stretched._replace(voxels=voxels)


@dataclass(frozen=True, eq=False)
class Voxels(Content):
    cells: np.ndarray  # boolean, [x, y, z]

    @property
    def extent(self) -> np.ndarray:
        return np.array(self.cells.shape)

    def _stretched(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        """A coarser cell is occupied if any voxel in it is, so that thin parts survive."""
        voxels = self.cells.transpose(axes)
        for axis, (old, new) in enumerate(zip(voxels.shape, shape, strict=True)):
            if new < old:
                firsts = np.ceil(np.arange(new) * old / new - 0.5).astype(int)
                voxels = np.logical_or.reduceat(voxels, firsts, axis)
            else:
                voxels = voxels.take((2 * np.arange(new) + 1) * old // (2 * new), axis)
        return Fitted(filled(voxels, fill))


@dataclass(frozen=True, eq=False)
class Points(Content):
    """The outermost points lie at the centres of cells, so a list of indices is its own voxels."""

    points: np.ndarray  # (n, 3)

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.array([self.points.min(0), self.points.max(0)], float)

    @property
    def extent(self) -> np.ndarray:
        return _sides(self.bounds)

    def _cells(self, extent: np.ndarray, grid: np.ndarray) -> np.ndarray:
        limiting = (extent > 0) & (grid > 1)
        scale = ((grid - 1)[limiting] / extent[limiting]).min() if limiting.any() else 0
        return np.asarray((extent * scale + 1.5).clip(max=grid).astype(int))

    def _stretched(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        voxels, last = np.zeros(shape, bool), np.array(shape) - 1
        scale = last / np.where(self.extent > 0, self.extent, 1)[axes]
        for first in range(0, len(self.points), 2**20):
            offsets = (self.points[first : first + 2**20] - self.bounds.mean(0))[:, axes]
            places = np.round(offsets * scale, 6)  # in cells, from the middle
            # A point between two cells takes the one nearer the middle, and both if it is there.
            steps = np.ceil(abs(places) + last / 2 - 0.5).clip(np.ceil(last / 2), last).astype(int)
            for sides in np.ndindex(*np.where((places == 0).any(0), 2, 1)):
                above = np.where(places == 0, sides, places > 0)
                voxels[tuple(np.where(above, steps, last - steps).T)] = True
        return Fitted(filled(voxels, fill))


@dataclass(frozen=True, eq=False)
class Mesh(Content):
    vertices: np.ndarray  # (n, 3)
    faces: np.ndarray  # (m, 3) int32, each triangle's corners
    shapes: tuple[SiteShape, ...] = ()

    @property
    def is_site(self) -> bool:
        """A ray tracer's scene, in which one shell around everything is a room."""
        return bool(self.shapes)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Of the vertices that faces use."""
        used = np.zeros(len(self.vertices), bool)
        used[self.faces] = True
        columns = (column[used] for column in self.vertices.T)
        return np.array([(column.min(), column.max()) for column in columns], float).T

    @property
    def extent(self) -> np.ndarray:
        return _sides(self.bounds)

    def _stretched(self, axes: list[int], shape: Shape, fill: str) -> Fitted:
        from sweep.files.scenes.solids import voxelise  # Numba is slow to import

        back = np.argsort(axes)
        voxels, guess = voxelise(
            self.vertices, self.faces, self.bounds, np.take(shape, back), fill, self.is_site
        )
        return Fitted(voxels.transpose(axes), guess)


def _sides(bounds: np.ndarray) -> np.ndarray:
    sides = bounds[1] - bounds[0]
    return np.where(sides > 1 / LARGEST, sides, 0)


def filled(voxels: np.ndarray, fill: str) -> np.ndarray:
    if fill == "auto":
        return voxels
    from scipy.ndimage import binary_erosion, binary_fill_holes

    return np.asarray(
        binary_fill_holes(voxels) if fill == "solid" else voxels & ~binary_erosion(voxels)
    )


def check_coordinates(places: np.ndarray) -> None:
    if not places.size:
        raise InputError(
            "It holds no faces and no points. Export it with its surfaces as polygons."
        )
    if not -LARGEST < float(places.min()) <= float(places.max()) < LARGEST:
        raise ValueError("it holds coordinates that are not finite")


def cloud(points: np.ndarray) -> Points:
    """Depth cameras write NaN for a pixel with no return."""
    missing = np.isnan(points).all(1)
    points = points[~missing] if missing.any() else points
    check_coordinates(points)
    return Points(points)
