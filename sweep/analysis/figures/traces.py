"""MSE and SER against the iteration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep.analysis.figures.style import LABELS, SolverStyle

LOWEST = {"mse": 1e-7, "ser": 1e-5}


def draw_trace(
    axes: Axes, metric: str, values: Sequence[Any], style: SolverStyle, label: str
) -> None:
    """A log scale that turns linear at the bottom, so that zero has a place."""
    y = np.array(values, float)
    step = max(len(y) // 8, 1)
    marked = [i for i in range(len(y) - 1, -1, -step) if not np.isnan(y[i])]
    axes.plot(np.arange(1, len(y) + 1), y, markevery=marked, label=label, **style._asdict())
    axes.set_yscale("symlog", linthresh=LOWEST[metric], linscale=0.6)
    drawn = np.concatenate([np.array(line.get_ydata(), float) for line in axes.lines])
    top = 3 * np.nanmax([*drawn, 1e-2])
    least = np.nanmin([*drawn, top / 15])
    bottom = least / 2 if least > 2 * LOWEST[metric] else -0.3 * LOWEST[metric]
    axes.set(xlabel="Iteration", ylabel=LABELS[metric], ylim=(bottom, top))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.grid(True)
