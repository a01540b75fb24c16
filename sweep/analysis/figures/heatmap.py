"""A metric over two axes: a panel for each solver."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from sweep.analysis.captions import chance_level
from sweep.analysis.figures.panels import Panels, axis_label, negligible, panel_grid, panel_title
from sweep.analysis.figures.style import metric_label, plain, styled
from sweep.analysis.select import Row, in_order, shown
from sweep.analysis.uncertainty import Reading, marking, reading
from sweep.stats.metrics import Metric

MOST_TICKS = 9
MOST_ANNOTATED = 7  # columns of cells


def draw_heatmap(layout: Panels, metric: Metric, cautious: bool = False) -> Figure:
    by = [*layout.others, ("solver",)]
    rows = [row for row in layout.rows if row[metric.name] is not None]
    panels = layout.split(rows, by)
    layout.refuse_crowded(len(panels), by)
    sized = [row[metric.name] for row in rows if not negligible(row, metric)] or [1e-3, 1]
    least, most = min(sized), max(sized)
    norm = (
        Normalize(least, most) if metric.limits is None else Normalize(0, metric.best or most or 1)
    )
    norm = LogNorm(least / 1.2, most * 1.2) if metric.log else norm
    scale = ScalarMappable(norm, "viridis")
    with styled():
        figure, grid = panel_grid(len(panels), min(len(panels), 2), 0.3)
        for axes, (title, own) in zip(grid, panels.items(), strict=True):
            _panel(axes, layout, own, metric, scale, cautious)
            axes.set_title(panel_title(title.replace("solver=", "")))
        label = plain(metric_label(metric)) + " (grey: no error seen)" * any(
            negligible(r, metric) for r in rows
        )
        figure.colorbar(scale, ax=grid, label=label, aspect=30)
    texts = "".join(text.get_text() for axes in grid for text in axes.texts)
    note = "Brackets: the cautious 95% bound." if cautious else marking("*")
    notes = [note] * ("*" in texts or "\n" in texts) + chance_level(rows, [metric])
    figure.set_label(" ".join(notes))
    return figure


def _panel(
    axes: Axes,
    layout: Panels,
    rows: list[Row],
    metric: Metric,
    scale: ScalarMappable,
    cautious: bool,
) -> None:
    names = [axis[0] for axis in layout.chosen]
    xs, ys = ({v: i for i, v in enumerate(in_order(r[n] for r in layout.rows))} for n in names)
    image = np.ones((len(ys), len(xs), 4))
    for row in rows:
        x, y, read = xs[row[names[0]]], ys[row[names[1]]], reading(row, metric, cautious)
        assert read is not None
        grey = negligible(row, metric)
        image[y, x] = (0.88, 0.88, 0.88, 1) if grey else scale.to_rgba(row[metric.name])
        if len(xs) <= MOST_ANNOTATED and len(ys) <= 2 * MOST_ANNOTATED:
            ink = "black" if image[y, x, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
            text = _cell(read, metric, cautious)
            axes.text(x, y, text, ha="center", va="center", size=6, color=ink)
    axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
    for ruler, places, axis in zip((axes.xaxis, axes.yaxis), (xs, ys), layout.chosen, strict=True):
        values = list(places)[:: -(-len(places) // MOST_TICKS)]
        labels = [plain(shown(layout.run, axis[0], value)) for value in values]
        ruler.set_ticks([places[value] for value in values], labels)
        ruler.set_label_text(axis_label(axis))


def _cell(read: Reading, metric: Metric, cautious: bool) -> str:
    cautious = cautious and read.bounded and metric.limits is not None
    value, bound = (
        metric.text(x, brief=True) for x in (read.value, max(read.low, read.high, key=metric.loss))
    )
    return (value + f"\n[{bound}]" * cautious + "*" * read.marked).replace("e-0", "e-")
