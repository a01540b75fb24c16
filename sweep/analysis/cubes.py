"""Voxel scenes in 3D."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sweep.analysis.style import plain

COLORS = {
    "occupied": "#8FA3B0",
    "found": "#56B4E9",
    "false positive": "#D55E00",
    "missed": "#F0E442",
}
SHADES = (0.68, 0.84, 1.0)  # of the faces across x, y and z
_SQUARE = np.array([(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)])

Layers = Mapping[str, np.ndarray]  # boolean grids, under keys of COLORS


def judged(truth: np.ndarray, found: np.ndarray) -> Layers:
    return {"found": truth & found, "false positive": found & ~truth, "missed": truth & ~found}


def faces(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outer faces, [face, corner, axis], and the axis that each lies across."""
    corners, across = [], []
    for axis in range(3):
        origins = np.argwhere(np.diff(voxels, axis=axis, prepend=False, append=False))
        corners.append(origins[:, None] + np.roll(_SQUARE, axis, axis=1))
        across.append(np.full(len(origins), axis))
    return np.concatenate(corners), np.concatenate(across)


def draw_scenes(figure: FigureBase, scenes: Mapping[str, Layers]) -> None:
    """Side by side, each under its title; with a legend for those that are `judged`."""
    for number, (title, layers) in enumerate(scenes.items(), 1):
        axes = figure.add_subplot(1, len(scenes), number, projection="3d")
        shape, polygons, colors = next(iter(layers.values())).shape, [], []
        for name, voxels in layers.items():
            corners, across = faces(voxels)
            polygons.append(corners)
            colors.append(np.outer(np.take(SHADES, across), to_rgb(COLORS[name])))
        if len(corners := np.concatenate(polygons)):
            style = {"edgecolors": "#333333", "linewidths": 2.5 / max(*shape, 8)}
            cubes = Poly3DCollection(corners, facecolors=np.concatenate(colors), **style)
            axes.add_collection3d(cubes)
        for name, side in zip("xyz", shape, strict=True):
            axes.set(**{f"{name}lim": (0, side)})
            ruler = getattr(axes, f"{name}axis")
            ruler.set_major_locator(MaxNLocator(4, integer=True))
            ruler.set_label_text(name)
            ruler.labelpad = -5
        axes.tick_params(pad=-3)
        axes.set_box_aspect(shape, zoom=0.92)
        axes.set_title(plain(title))
        if len(layers) > 1:
            labels = [f"{name} ({voxels.sum():,})" for name, voxels in layers.items()]
            patches = [Patch(facecolor=COLORS[name], edgecolor="#333333") for name in layers]
            figure.legend(patches, labels, loc="outside lower center", ncols=3)
