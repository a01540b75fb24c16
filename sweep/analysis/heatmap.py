"""An error rate over two axes: a panel for each solver."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sweep.analysis.layout import Layout, axis_label, is_bound, panel_grid, panel_title
from sweep.analysis.select import Row, in_order, shown
from sweep.analysis.style import LABELS, plain, styled

MOST_TICKS = 9
MOST_ANNOTATED = 7  # columns of cells


def draw_heatmap(layout: Layout, metric: str) -> Figure:
    by = [*layout.others, ("solver",)]
    panels = layout.split(layout.rows, by)
    layout.refuse_crowded(len(panels), by)
    seen = [row[metric] for row in layout.rows if not is_bound(row, metric)] or [1e-3, 1]
    scale = ScalarMappable(LogNorm(min(seen) / 1.2, max(seen) * 1.2), "viridis")
    with styled():
        figure, grid = panel_grid(len(panels), min(len(panels), 2), 0.3)
        for axes, (title, rows) in zip(grid, panels.items(), strict=True):
            _panel(axes, layout, rows, metric, scale)
            axes.set_title(panel_title(title.replace("solver=", "")))
        bounds = any(is_bound(row, metric) for row in layout.rows)
        label = LABELS[metric] + " (grey: no error seen)" * bounds
        figure.colorbar(scale, ax=grid, label=label, aspect=30)
    return figure


def _panel(axes: Axes, layout: Layout, rows: list[Row], metric: str, scale: ScalarMappable) -> None:
    names = [axis[0] for axis in layout.chosen]
    xs, ys = ({v: i for i, v in enumerate(in_order(r[n] for r in layout.rows))} for n in names)
    image = np.ones((len(ys), len(xs), 4))
    for row in rows:
        x, y, bound = xs[row[names[0]]], ys[row[names[1]]], is_bound(row, metric)
        image[y, x] = (0.88, 0.88, 0.88, 1) if bound else scale.to_rgba(row[metric])
        if len(xs) <= MOST_ANNOTATED and len(ys) <= 2 * MOST_ANNOTATED:
            text = f"<{row[f'{metric}_high']:.1e}" if bound else f"{row[metric]:.1e}"
            ink = "black" if image[y, x, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
            axes.text(x, y, text.replace("e-0", "e-"), ha="center", va="center", size=6, color=ink)
    axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
    for ruler, places, axis in zip((axes.xaxis, axes.yaxis), (xs, ys), layout.chosen, strict=True):
        values = list(places)[:: -(-len(places) // MOST_TICKS)]
        ruler.set_ticks([places[v] for v in values], [plain(shown(layout.run, v)) for v in values])
        ruler.set_label_text(axis_label(axis))
