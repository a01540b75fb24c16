"""A still picture of voxel scenes, in parallel projection from above a corner."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import FigureBase
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from scenarios.room.geometry import Geometry
from sweep.analysis.figures.fonts import text_width, wrapped
from sweep.analysis.figures.style import SMALL_TEXT_SIZE, TEXT_SIZE, TITLE_SIZE, plain
from sweep.analysis.pictures.cubes import (
    NODES,
    PAINTS,
    PANES,
    SHADES,
    STATED,
    STATED_COLOR,
    TILT,
    WALL_EDGE,
    Layers,
    SceneBox,
    SceneView,
    best_turn,
    solid,
    unit_square,
)
from sweep.analysis.pictures.outlines import Outline, outlines_of
from sweep.analysis.pictures.surfaces import surface_image

_RING: dict[str, Any] = {
    "color": STATED_COLOR,
    "marker": "o",
    "markersize": 5,
    "markerfacecolor": "none",
    "markeredgewidth": 0.9,
}
OUTLINE_WIDTH = 0.7  # points
EDGE_SHADE = 0.6  # the brightness of a cube's edges, relative to its faces
TITLE_SHARE = 0.9  # of a panel's width that its title may take
SHADOW_COLOR = "#D6D2CB"
LEGEND_KEY_ROOM = 0.35  # inches: a key, with the gaps around it
MAX_VECTOR_TRIANGLES = 2000  # the shadow of more is drawn as pixels, to keep a file small
TICK_OFFSET = 8  # points, from a ruler to its numbers
NAME_OFFSET = 24  # points, from a ruler to its name

# The order of drawing, from the back to the front.
_PANES = 0
_SHADOW = 0.2
_RULES = 0.5
_FAR_NODES = 1
_CUBES = 2
_NEAR_EDGES = 2.5
_NEAR_NODES = 3
_HIDDEN_NODES = 4  # faintly, so that a node behind cubes can still be found
_RINGS = 5


class _Camera:
    """A parallel projection from the direction `turn`, the angle to the x axis in radians."""

    def __init__(self, turn: float) -> None:
        level = np.array([np.cos(turn), np.sin(turn), 0])
        self.corner = np.where(level < 0, -1, 1)  # the signs of x, y and z towards the camera
        self.towards = level * np.cos(TILT) + (0, 0, np.sin(TILT))
        right = np.cross((0, 0, 1), level)
        self._to_screen = np.array([right, np.cross(self.towards, right)]).T

    def project(self, points: Any) -> np.ndarray:
        """Map points (..., 3) to the screen (..., 2)."""
        return np.asarray(points) @ self._to_screen

    def near_corner(self, box: SceneBox) -> np.ndarray:
        return np.where(self.corner > 0, box.sides, 0)

    def far_corner(self, box: SceneBox) -> np.ndarray:
        return np.where(self.corner < 0, box.sides, 0)


def draw_scenes(
    figure: FigureBase,
    scenes: Mapping[str, SceneView | Layers],
    geometry: Geometry | SceneBox | None = None,
    turn: float | None = None,
) -> None:
    """Draw scenes side by side, each under its title.

    A `geometry` adds metres, APs and users. The camera's `turn` by default suits the first scene.
    """
    shown = [
        scene if isinstance(scene, SceneView) else SceneView(scene) for scene in scenes.values()
    ]
    box = geometry if isinstance(geometry, SceneBox) else SceneBox.of(shown[0].layers, geometry)
    camera = _Camera(best_turn(shown[0].layers) if turn is None else turn)
    panels = figure.subplots(1, len(scenes), squeeze=False).flat
    title_width = TITLE_SHARE * _inches_wide(figure) / len(scenes)
    for axes, title, scene in zip(panels, scenes, shown, strict=True):
        axes.set(aspect="equal", title=wrapped(plain(title), TEXT_SIZE, title_width))
        axes.set_axis_off()
        _draw_walls(axes, box, camera)
        _draw_rulers(axes, box, camera)
        if scene.triangles is None:
            _draw_cubes(axes, scene.layers, box, camera)
        else:
            _draw_surfaces(axes, scene.triangles, camera)
        for outline in outlines_of(scene, box):
            _draw_outline(axes, outline, camera)
        _draw_nodes(axes, box, camera)
        axes.use_sticky_edges = False  # an image would leave no margin
        axes.margins(0.02)
        axes.autoscale_view()
    _draw_legend(figure, shown, box)


def _inches_wide(figure: Any) -> float:
    """Return the width of a figure or of a subfigure."""
    return float(figure.bbox.width / figure.dpi)


def _draw_legend(figure: FigureBase, scenes: Sequence[SceneView], box: SceneBox) -> None:
    keys: dict[str, Artist] = {}
    for scene in scenes:
        if len(scene.layers) > 1:
            for name, voxels in scene.layers.items():
                paint = PAINTS[name]
                keys[f"{name} ({voxels.sum():,})"] = Patch(
                    facecolor=(paint.color, paint.opacity), edgecolor="#555555", linewidth=0.4
                )
    for name in box.nodes:
        keys[name] = Line2D([], [], markersize=5, linestyle="", **NODES[name]._asdict())
    if box.stated is not None:
        keys[STATED] = Line2D([], [], linestyle="", **_RING)
    for scene in scenes:
        for outline in outlines_of(scene, box):
            keys[outline.name] = Line2D([], [], color=outline.color)
    if keys:
        widths = [text_width(name, SMALL_TEXT_SIZE) + LEGEND_KEY_ROOM for name in keys]
        rows = math.ceil(sum(widths) / _inches_wide(figure))
        figure.legend(
            list(keys.values()),
            list(keys),
            loc="outside lower center",
            ncols=math.ceil(len(keys) / rows),
            handlelength=1,
            handleheight=1,
            handletextpad=0.5,
        )


def draw_plan(figure: FigureBase, title: str, occupied: np.ndarray, box: SceneBox) -> None:
    """Draw a flat grid from above. Nodes that are far from it get a second, wider view."""
    low = np.array(box.origin[:2])
    edges = [
        low[axis] + np.linspace(0, box.sides[axis], occupied.shape[axis] + 1) for axis in (0, 1)
    ]
    from_centre = abs(np.vstack(list(box.nodes.values())) - box.sides / 2)[:, :2]
    views = 2 if (from_centre > box.sides[:2]).any() else 1
    panels = figure.subplots(1, views, squeeze=False)[0]
    colors = ListedColormap([PANES[1], PAINTS["occupied"].color])
    for axes in panels:
        axes.pcolormesh(*edges, occupied.any(2).T, cmap=colors, vmin=0, vmax=1)
        axes.set(aspect="equal", xlabel="x" + box.unit, ylabel="y" + box.unit)
        axes.locator_params(nbins=5)

    widest = panels[-1]
    widest.use_sticky_edges = False  # so that it has a margin around the nodes
    for name, places in box.nodes.items():
        x, y = (places[:, :2] + low).T
        widest.plot(x, y, linestyle="", markersize=3, label=name, **NODES[name]._asdict())
    if box.stated is not None:
        x, y = (box.stated[:, :2] + low).T
        widest.plot(x, y, linestyle="", label=STATED, **_RING)
    figure.suptitle(wrapped(plain(title), TITLE_SIZE, TITLE_SHARE * _inches_wide(figure)))
    figure.legend(loc="outside lower center", ncols=3)


def _draw_walls(axes: Axes, box: SceneBox, camera: _Camera) -> None:
    """Draw the floor and the two far sides, ruled at the ticks. Only a closed room's are filled."""
    near, far = camera.near_corner(box), camera.far_corner(box)
    panes, rules = [], []
    for axis in range(3):
        pane = unit_square(axis) * box.sides
        pane[:, axis] = far[axis]
        panes.append(camera.project(pane))
        for along in {0, 1, 2} - {axis}:
            for tick in box.ticks(along):
                rule = pane[[0, 2]]  # two opposite corners
                rule[:, along] = tick
                rules.append(camera.project(rule))

    if box.closed:
        axes.add_collection(PolyCollection(panes, fc=PANES, ec=WALL_EDGE, lw=1.6, zorder=_PANES))
        # The ceiling and the near walls would hide the room, so only their edges are drawn.
        edges = [camera.project([near, np.where(along, far, near)]) for along in np.eye(3)]
        axes.add_collection(
            LineCollection(edges, colors=WALL_EDGE, lw=0.6, alpha=0.6, zorder=_NEAR_EDGES)
        )
    else:
        floor = PolyCollection([panes[2]], fc=PANES[2], ec="#B8BCC4", lw=0.6, zorder=_PANES)
        axes.add_collection(floor)
    axes.add_collection(LineCollection(rules, colors="#00000014", lw=0.5, zorder=_RULES))


def _draw_rulers(axes: Axes, box: SceneBox, camera: _Camera) -> None:
    """Write numbers along the floor's near edges, and up the edge where x meets a wall."""
    near, far = camera.near_corner(box), camera.far_corner(box)
    starts = np.array([(0, near[1], 0), (near[0], 0, 0), (far[0], near[1], 0)])
    outwards = camera.project(np.array([(0, 1, 0), (1, 0, 0), (-1, 0, 0)]) * camera.corner)
    outwards[:, 1] *= (4, 2, 0)  # turned apart, so that no number is taken for another ruler's
    for axis, name in enumerate("xyz"):
        along = np.eye(3)[axis]
        outward = outwards[axis] / np.hypot(*outwards[axis])
        for tick in box.ticks(axis):
            if name != "z" or tick != 0:  # the x ruler has a number at the foot of z
                number = round(tick + box.origin[axis], 8) + 0  # adding zero turns -0 into 0
                place = camera.project(starts[axis] + tick * along)
                _write(axes, f"{number:.10g}", place, TICK_OFFSET * outward, size=6.5)
        middle = camera.project(starts[axis] + box.sides[axis] / 2 * along)
        rotation = 90 if name == "z" and box.unit else 0
        _write(axes, name + box.unit, middle, NAME_OFFSET * outward, size=7, rotation=rotation)


def _write(axes: Axes, text: str, place: np.ndarray, offset: np.ndarray, **style: Any) -> None:
    """Centre a text `offset` points away from a place on the screen."""
    axes.annotate(
        text,
        tuple(place),
        xytext=tuple(offset),
        textcoords="offset points",
        ha="center",
        va="center",
        color="#444444",
        annotation_clip=False,
        **style,
    )


def _draw_surfaces(axes: Axes, triangles: np.ndarray, camera: _Camera) -> None:
    """Draw true shapes over their shadow."""
    footprint = list(camera.project(triangles * (1, 1, 0)))
    shadow = PolyCollection(footprint, fc=SHADOW_COLOR, ec="face", lw=0.2, zorder=_SHADOW)
    shadow.set_rasterized(len(triangles) > MAX_VECTOR_TRIANGLES)
    axes.add_collection(shadow)
    image = surface_image(triangles, camera.project(triangles), triangles @ camera.towards)
    artist = AxesImage(axes, origin="lower", extent=image.extent, interpolation="hanning")
    artist.set(data=image.pixels, zorder=_CUBES)
    axes.add_image(artist)


def _draw_outline(axes: Axes, outline: Outline, camera: _Camera) -> None:
    """Draw lines over the cubes. Those on the floor only show faintly through them."""
    lines = list(camera.project(outline.lines))
    style: dict[str, Any] = {"colors": outline.color, "lw": OUTLINE_WIDTH, "label": outline.name}
    if outline.on_floor:
        axes.add_collection(LineCollection(lines, alpha=0.7, zorder=_FAR_NODES, **style))
    opacity = 0.15 if outline.on_floor else 0.9
    axes.add_collection(LineCollection(lines, alpha=opacity, zorder=_NEAR_EDGES, **style))


def _draw_cubes(axes: Axes, layers: Layers, box: SceneBox, camera: _Camera) -> None:
    """Draw the faces turned towards the camera, from the back to the front, over their shadow."""
    filled = solid(layers)
    cell = box.sides / filled.shape
    footprint = np.argwhere(filled.any(2, keepdims=True))[:, None] + unit_square(2)
    shadow = list(camera.project(footprint * cell))
    axes.add_collection(PolyCollection(shadow, fc=SHADOW_COLOR, ec="face", lw=0.2, zorder=_SHADOW))

    polygons, depths, colors = [], [], []
    for name, voxels in layers.items():
        paint = PAINTS[name]
        for axis in range(3):
            centres = _exposed(voxels, axis, camera.corner[axis], paint.size) + 0.5
            face = unit_square(axis) - 0.5
            face[:, axis] = camera.corner[axis] / 2
            polygons.append(camera.project((centres[:, None] + paint.size * face) * cell))
            depths.append(centres * cell @ camera.towards)
            color = (*np.multiply(SHADES[axis], to_rgb(paint.color)), paint.opacity)
            colors.append(np.tile(color, (len(centres), 1)))
    order = np.argsort(np.concatenate(depths), kind="stable")
    fills = np.concatenate(colors)[order]
    cubes = PolyCollection(
        list(np.concatenate(polygons)[order]),
        facecolors=fills,
        edgecolors=fills * (EDGE_SHADE, EDGE_SHADE, EDGE_SHADE, 1),
        linewidths=min(6 / max(filled.shape), 0.5),  # thinner, the finer the grid
        zorder=_CUBES,
    )
    axes.add_collection(cubes)


def _exposed(voxels: np.ndarray, axis: int, sign: int, size: float) -> np.ndarray:
    """Return the indices (n, 3) of the cubes that no neighbour covers on one side."""
    if size < 1:  # small cubes do not touch
        return np.argwhere(voxels)
    has_neighbour = np.roll(np.pad(voxels, 1), -sign, axis)[1:-1, 1:-1, 1:-1]
    return np.argwhere(voxels & ~has_neighbour)


def _draw_nodes(axes: Axes, box: SceneBox, camera: _Camera) -> None:
    """Draw each AP and user on a pole, which shows where it is above the floor."""
    for name, places in box.nodes.items():
        color, marker = NODES[name]
        head: dict[str, Any] = {"color": color, "marker": marker, "ms": 6, "mec": "w", "mew": 0.7}
        foot: dict[str, Any] = {"color": color, "marker": ".", "ms": 3, "markevery": [0]}
        for place in places:
            is_far = (place - box.sides / 2)[:2] @ camera.towards[:2] < 0
            zorder = _FAR_NODES if is_far else _NEAR_NODES
            pole = camera.project([place * (1, 1, 0), place])
            axes.plot(*pole.T, lw=0.6, alpha=0.55, zorder=zorder, **foot)
            axes.plot(*pole[1], zorder=zorder, **head)
            axes.plot(*pole[1], alpha=0.3, zorder=_HIDDEN_NODES, **head)
    if box.stated is not None:
        for true_and_stated in zip(box.nodes["user"], box.stated, strict=True):
            tie = camera.project(true_and_stated)
            axes.plot(*tie.T, lw=0.7, markevery=[1], zorder=_RINGS, **_RING)
