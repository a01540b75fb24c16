"""The scale of a metric, along either side of a panel."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from scenarios.scenario import Scenario
from sweep.analysis.figures.panels import negligible
from sweep.analysis.figures.style import metric_label, plain
from sweep.analysis.select import Row
from sweep.analysis.uncertainty import reading
from sweep.stats.metrics import Metric

Side = Literal["x", "y"]


def set_scale(
    panels: Sequence[Axes], rows: Sequence[Row], metric: Metric, cautious: bool, side: Side = "y"
) -> None:
    """One scale for all. Bars may run off the low end: after one error, they span decades."""
    reads = [(row, read) for row in rows if (read := reading(row, metric, cautious))]
    empty = [empty_rate(row) for row, _ in reads if metric.name == "voer" and row.get("occupancy")]
    top = max([*(read.high for _, read in reads), *empty])
    sized = [read.value for row, read in reads if not negligible(row, metric)]
    for axes in panels:
        axes.set(**{f"{side}label": plain(metric_label(metric))})
        axes.grid(True)
        if not metric.log:
            from_zero = metric.best == 0
            bottom = 0 if from_zero else min(read.low for _, read in reads)
            margin = 0.05 * (top - bottom or abs(top) or 1)
            axes.set(**{f"{side}lim": (bottom - margin, top + margin)})
        elif len(sized) == len(reads):
            ends = min(min(sized + empty) / 2, top / 8), top * 1.5
            axes.set(**{f"{side}scale": "log", f"{side}lim": ends})
        else:
            least = min([*sized, *empty, *(r.high for _, r in reads if not sized and r.high), 1])
            _log_above_zero(axes, side, least, max(top, least))


def _log_above_zero(axes: Axes, side: Side, least: float, top: float) -> None:
    """A log scale over a shaded linear strip, so that a point with no errors is the lowest."""
    first, last = math.floor(math.log10(least)), math.ceil(math.log10(top))
    edge, decades = 10.0**first, 10.0 ** np.arange(first, last + 1)
    ruler, shade = (axes.xaxis, axes.axvspan) if side == "x" else (axes.yaxis, axes.axhspan)
    scale = axes.set_xscale if side == "x" else axes.set_yscale
    scale("symlog", linthresh=edge, linscale=0.1 * max(math.log10(top / edge), 1))
    ruler.set_ticks([0, *decades[:: 1 + len(decades) // 9]])
    ruler.set_minor_locator(FixedLocator(np.outer(decades, range(2, 10)).ravel().tolist()))
    axes.set(**{f"{side}lim": (-0.45 * edge, max(top * 1.5, edge * 10))})
    shade(-edge, edge, color="#f3f3f3", linewidth=0, zorder=0)


def empty_rate(row: Row) -> float:
    """The VOER of answering that every voxel is empty."""
    if not row.get("occupancy"):
        return math.nan
    scenario = Scenario(grid=row["grid"], occupancy=row["occupancy"])
    return scenario.occupied / scenario.voxels or math.nan
