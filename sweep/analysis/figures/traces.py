"""The MSE or the SER against the iteration."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep.analysis.figures.scales import MAX_DECADES
from sweep.analysis.figures.style import LABELS, SolverStyle

# Where the log scale turns linear, so that zero has a place, unless smaller values are drawn.
LINEAR_BELOW = {"mse": 1e-7, "ser": 1e-5}
MARKERS_PER_TRACE = 8


def draw_trace(
    axes: Axes,
    metric: str,
    values: Sequence[Any],
    style: SolverStyle,
    label: str,
    snapshots: Sequence[int] | None = None,
) -> None:
    """Add one solver's trace to a panel, and fit the scale to all the traces that it now has.

    The values are those after each iteration, or on a walk, after these numbers of `snapshots`.
    """
    trace = np.array(values, float)
    step = max(len(trace) // MARKERS_PER_TRACE, 1)
    from_the_last = range(len(trace) - 1, -1, -step)
    axes.plot(
        snapshots or np.arange(1, len(trace) + 1),
        trace,
        markevery=[index for index in from_the_last if not np.isnan(trace[index])],
        label=label,
        color=style.color,
        marker=style.marker,
    )

    drawn = np.concatenate([np.array(line.get_ydata(), float) for line in axes.lines])
    top = 3 * np.nanmax([*drawn, 1e-2])
    least_positive = max(drawn[drawn > 0].min(initial=top), top / 10**MAX_DECADES)
    edge = min(LINEAR_BELOW[metric], 10.0 ** math.floor(math.log10(least_positive)))
    least = np.nanmin([*drawn, top / 15])  # so that the scale spans more than a decade
    bottom = least / 2 if least > 2 * edge else -0.3 * edge
    axes.set_yscale("symlog", linthresh=edge, linscale=0.6)
    axes.set(
        xlabel="Snapshots" if snapshots else "Iteration", ylabel=LABELS[metric], ylim=(bottom, top)
    )
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.grid(True)
