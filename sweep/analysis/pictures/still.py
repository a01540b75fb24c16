"""A still picture of voxel scenes, in parallel projection from above a corner."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from scenarios.room.geometry import Geometry
from sweep.analysis.figures.style import plain
from sweep.analysis.pictures.cubes import (
    NODES,
    PAINTS,
    PANES,
    SHADES,
    SQUARE,
    STATED,
    STATED_COLOR,
    TILT,
    WALL_EDGE,
    Layers,
    SceneBox,
    best_turn,
    solid,
)

_RING: dict[str, Any] = {"color": STATED_COLOR, "marker": "o", "ms": 5, "mfc": "none", "mew": 0.9}


class _Camera:
    def __init__(self, turn: float) -> None:
        level = np.array([np.cos(turn), np.sin(turn), 0])
        self.corner = np.where(level < 0, -1, 1)  # the signs of x, y and z towards it
        self.towards = level * np.cos(TILT) + (0, 0, np.sin(TILT))
        right = np.cross((0, 0, 1), level)
        self._screen = np.array([right, np.cross(self.towards, right)]).T

    def __call__(self, points: Any) -> np.ndarray:
        return np.asarray(points) @ self._screen


def draw_scenes(
    figure: FigureBase, scenes: Mapping[str, Layers], geometry: Geometry | SceneBox | None = None
) -> None:
    """Side by side, each under its title. With a `geometry`, in metres, with APs and users."""
    first, keys = next(iter(scenes.values())), dict[str, Any]()
    box = geometry if isinstance(geometry, SceneBox) else SceneBox.of(first, geometry)
    camera = _Camera(best_turn(first))
    panels = figure.subplots(1, len(scenes), squeeze=False).flat
    for axes, (title, layers) in zip(panels, scenes.items(), strict=True):
        axes.set(aspect="equal", title=plain(title))
        axes.set_axis_off()
        _walls(axes, box, camera)
        _rulers(axes, box, camera)
        _cubes(axes, layers, box, camera)
        _nodes(axes, box, camera)
        axes.margins(0.02)
        axes.autoscale_view()
        for name, voxels in layers.items() if len(layers) > 1 else ():
            color, opacity, _ = PAINTS[name]
            patch = Patch(facecolor=(color, opacity), edgecolor="#555555", linewidth=0.4)
            keys[f"{name} ({voxels.sum():,})"] = patch
    for name in box.nodes:
        keys[name] = Line2D([], [], color=NODES[name][0], marker=NODES[name][1], ms=5, ls="")
    if box.stated is not None:
        keys[STATED] = Line2D([], [], ls="", **_RING)
    if keys:
        figure.legend(
            list(keys.values()),
            list(keys),
            loc="outside lower center",
            ncols=len(keys),
            handlelength=1,
            handleheight=1,
            handletextpad=0.5,
        )


def draw_plan(figure: FigureBase, title: str, occupied: np.ndarray, box: SceneBox) -> None:
    """A flat grid from above. Nodes that are far from it get a second, wider view."""
    low, (color, *_) = np.array(box.origin[:2]), PAINTS["occupied"]
    edges = [low[i] + np.linspace(0, box.sides[i], occupied.shape[i] + 1) for i in (0, 1)]
    off = abs(np.vstack(list(box.nodes.values())) - box.sides / 2)[:, :2]
    panels = figure.subplots(1, 1 + int((off > box.sides[:2]).any()), squeeze=False)[0]
    for axes in panels:
        axes.pcolormesh(
            *edges, occupied.any(2).T, cmap=ListedColormap([PANES[1], color]), vmin=0, vmax=1
        )
        axes.set(aspect="equal", xlabel="x" + box.unit, ylabel="y" + box.unit)
        axes.locator_params(nbins=5)
        axes.use_sticky_edges = axes is not panels[-1]
    for name, places in box.nodes.items():
        color, marker = NODES[name]
        panels[-1].plot(*(places[:, :2] + low).T, marker, color=color, ms=3, label=name)
    if box.stated is not None:
        panels[-1].plot(*(box.stated[:, :2] + low).T, ls="", label=STATED, **_RING)
    figure.suptitle(plain(title))
    figure.legend(loc="outside lower center", ncols=3)


def _walls(axes: Axes, box: SceneBox, camera: _Camera) -> None:
    """The floor and the two far sides, ruled at the ticks. Only a closed room's are filled."""
    far, panes, rules = (camera.corner < 0) * box.sides, [], []
    for axis in range(3):
        pane = np.roll(SQUARE, axis, axis=1) * box.sides
        pane[:, axis] = far[axis]
        panes.append(camera(pane))
        for along in {0, 1, 2} - {axis}:
            for tick in box.ticks(along):
                rule = pane[[0, 2]]
                rule[:, along] = tick
                rules.append(camera(rule))
    if box.closed:
        axes.add_collection(PolyCollection(panes, fc=PANES, ec=WALL_EDGE, lw=1.6, zorder=0))
        # The ceiling and the near walls would hide the room, so only their edges are drawn.
        top = (camera.corner > 0) * box.sides
        edges = [camera([top, np.where(along, far, top)]) for along in np.eye(3, dtype=bool)]
        axes.add_collection(LineCollection(edges, colors=WALL_EDGE, lw=0.6, alpha=0.6, zorder=2.5))
    else:
        axes.add_collection(PolyCollection(panes[2:], fc=PANES[2], ec="#B8BCC4", lw=0.6, zorder=0))
    axes.add_collection(LineCollection(rules, colors="#00000014", lw=0.5, zorder=0.5))


def _rulers(axes: Axes, box: SceneBox, camera: _Camera) -> None:
    """Along the floor's near edges, and up the edge where the x ruler meets a wall."""
    near, far = (camera.corner > 0) * box.sides, (camera.corner < 0) * box.sides
    edges = (0, near[1], 0), (near[0], 0, 0), (far[0], near[1], 0)
    outwards = camera(np.array([(0, 1, 0), (1, 0, 0), (-1, 0, 0)]) * camera.corner)
    outwards *= ((1, 4), (1, 2), (1, 0))  # so that no number is taken for the next ruler's
    for axis, (start, outward) in enumerate(zip(edges, outwards, strict=True)):
        along, outward = np.eye(3)[axis], outward / np.hypot(*outward)
        texts = [
            (tick, f"{round(tick + box.origin[axis], 8) + 0:.10g}", 8, 6.5)
            for tick in box.ticks(axis)
            if tick or axis < 2
        ]
        for at, text, points, size in (
            *texts,
            (box.sides[axis] / 2, "xyz"[axis] + box.unit, 24, 7),
        ):
            axes.annotate(
                text,
                tuple(camera(start + at * along)),
                tuple(points * outward),
                size=size,
                textcoords="offset points",
                ha="center",
                va="center",
                color="#444444",
                rotation=90 * (axis == 2 and len(text) > 4 and points > 8),
                annotation_clip=False,
            )


def _cubes(axes: Axes, layers: Layers, box: SceneBox, camera: _Camera) -> None:
    """The faces turned towards the camera, from the back to the front, over their shadow."""
    filled = solid(layers)
    cell = box.sides / filled.shape
    under = np.argwhere(filled.any(2, keepdims=True))[:, None] + np.roll(SQUARE, 2, axis=1)
    shadow = PolyCollection(list(camera(under * cell)), fc="#D6D2CB", ec="face", lw=0.2, zorder=0.2)
    axes.add_collection(shadow)
    corners, depths, colors = [], [], []
    for (name, voxels), axis in product(layers.items(), range(3)):
        (color, opacity, size), sign = PAINTS[name], camera.corner[axis]
        ahead = np.roll(np.pad(voxels, 1), -sign, axis)[1:-1, 1:-1, 1:-1]
        centres = np.argwhere(voxels if size < 1 else voxels & ~ahead) + 0.5
        face = np.roll(np.add(SQUARE, (sign > 0, 0, 0)), axis, axis=1) - 0.5
        corners.append(camera((centres[:, None] + size * face) * cell))
        depths.append(centres * cell @ camera.towards)
        colors.append(
            np.tile((*np.multiply(SHADES[axis], to_rgb(color)), opacity), (len(centres), 1))
        )
    order = np.argsort(np.concatenate(depths), kind="stable")
    fills, width = np.concatenate(colors)[order], min(6 / max(filled.shape), 0.5)
    polygons = list(np.concatenate(corners)[order])
    axes.add_collection(
        PolyCollection(polygons, fc=fills, ec=fills * (0.6, 0.6, 0.6, 1), lw=width, zorder=2)
    )


def _nodes(axes: Axes, box: SceneBox, camera: _Camera) -> None:
    """Each stands on a pole, which shows where it is above the floor. One behind cubes is faint."""
    for name, places in box.nodes.items():
        color, marker = NODES[name]
        for place in places:
            pole = camera([place * (1, 1, 0), place]).T
            behind = (place - box.sides / 2)[:2] @ camera.towards[:2] < 0
            style: dict[str, Any] = {"color": color, "zorder": 1 if behind else 3}
            axes.plot(*pole, lw=0.6, alpha=0.55, marker=".", markevery=[0], ms=3, **style)
            head: dict[str, Any] = {"marker": marker, "ms": 6, "mec": "white", "mew": 0.7}
            axes.plot(*camera(place), **head, **style)
            axes.plot(*camera(place), **head, color=color, alpha=0.3, zorder=4)
    if box.stated is not None:
        for pair in zip(box.nodes["user"], box.stated, strict=True):
            axes.plot(*camera(pair).T, lw=0.7, markevery=[1], zorder=5, **_RING)
