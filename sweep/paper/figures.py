"""The figures of `reproduce`."""

from itertools import product

import numpy as np
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenarios.angles import fit_mixture, grid_angles
from sweep.analysis.figures.curves import draw_curves
from sweep.analysis.figures.panels import Panels, panel_grid
from sweep.analysis.figures.plot import draw
from sweep.analysis.figures.style import LABELS, PAGE, SolverStyle, look, new_figure, plain, styled
from sweep.analysis.figures.traces import draw_trace
from sweep.messages import counted
from sweep.paper.claims import Jobs
from sweep.paper.folders import Sweep
from sweep.paper.readings import EQUAL_ENERGY, EQUAL_RESOURCES, PRESET_ENERGY_LABEL
from sweep.paper.theory import GRID_SIDES, fit_gap, relative_complexity

_COLOURS_BY_USERS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
# In the baseline study, each metric is drawn over the SNRs, in dB, at which it changes.
_SNR_RANGES = {"mse": (-15, 0), "ser": (-5, 15)}


def rate_figure(sweep: Sweep, x: str, y: str) -> Figure:
    """Draw the metrics `y` against `x`, at the sweep's own points: its folder may hold others."""
    axes = {name: values for name, values in sweep.spec.axes.items() if name != "solver"}
    return draw(sweep.run, [axes], x=x, y=y)[0]


def baseline_figure(sweep: Sweep) -> Figure:
    """A column for each energy convention, against the SNR that the baseline has."""
    if EQUAL_ENERGY.name not in sweep.others:
        return rate_figure(sweep, "snr_db", "mse,ser")
    titles = {
        None: PRESET_ENERGY_LABEL,
        EQUAL_ENERGY: EQUAL_ENERGY.label,
        EQUAL_RESOURCES: EQUAL_RESOURCES.label,
    }
    rows = []
    for column, reading in enumerate(titles):
        for job in sweep.jobs:
            holder, changed_job = sweep.place(job, reading)
            row = holder.row(changed_job) | {"snr_db": job.values["snr_db"], "column": column}
            for metric, (low, high) in _SNR_RANGES.items():
                if not low <= row["snr_db"] <= high:
                    row[metric] = None
            rows.append(row)
    scored = [row for row in rows if row["trials"] > row["failed"]]
    figure, _ = draw_curves(
        Panels(sweep.run, scored, [("snr_db",)], [("column",)]), list(_SNR_RANGES)
    )
    with styled():
        panels = product(_SNR_RANGES.values(), titles.values())
        for axes, ((low, high), title) in zip(figure.axes, panels, strict=True):
            axes.set(title=title.capitalize(), xticks=range(low, high + 1, 5))
            axes.set_xlim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    return figure


def angle_figure() -> Figure:
    """The histogram of each grid's scattering angles, with the fitted mixture."""
    edges = np.arange(-2.5, 185, 5)  # none is a multiple of 15°, where a grid has many exact angles
    degrees = np.linspace(0, 180, 181)
    with styled():
        figure = new_figure(PAGE, 2.1)
        for axes, side in zip(
            figure.subplots(1, len(GRID_SIDES), sharey=True), GRID_SIDES, strict=True
        ):
            shape = (side, side, side)
            axes.hist(grid_angles(shape), edges.tolist(), density=True, color="#bcd", label="grid")
            density = -np.diff(fit_mixture(shape).share_above(degrees))
            axes.plot(degrees[1:] - 0.5, density, color="#D55E00", label="two-beta fit")
            title = f"{side}×{side}×{side}, gap {fit_gap(side):.3f}"
            axes.set(title=title, xlabel="Scattering angle (°)", xticks=range(0, 181, 60))
        figure.axes[0].set_ylabel("Density (1/°)")
        figure.axes[-1].legend()
    return figure


def complexity_figure(sweep: Sweep) -> Figure:
    """AL-ISAC's cost over Bi-ISAC's, by the paper's formula and as measured."""
    jobs = Jobs(sweep.jobs)
    ratios = np.linspace(0, 1, 101)

    def median_seconds(solver: str, users: int) -> np.ndarray:
        """At each pilot ratio. Other work on the machine moves a median little."""
        chosen = jobs.of(solver, users=users)
        return np.array([np.median(sweep.values(job, "seconds")) for job in chosen])

    with styled():
        figure, (formula, measured) = panel_grid(2, 2, 0.2)
        for users, color, marker in zip(
            jobs.values("users"), _COLOURS_BY_USERS, "osD^", strict=False
        ):
            style = SolverStyle(color, marker)._asdict()
            label = counted(users, "user")
            formula.plot(
                ratios, relative_complexity(ratios, users), label=label, markevery=20, **style
            )
            time_ratio = median_seconds("al-isac", users) / median_seconds("bi-isac", users)
            measured.plot(jobs.values("pilot_ratio"), time_ratio, **style)
        for axes, title in (
            (formula, "The paper's formula"),
            (measured, "Our measured times"),
        ):
            axes.axhline(1, color="#777777", linestyle=":")
            axes.set(title=title, xlabel=LABELS["pilot_ratio"], xlim=(0, 1), ylim=(0, 2.1))
            axes.grid(True)
        formula.set_ylabel("AL-ISAC's cost over Bi-ISAC's")
        figure.legend(loc="outside upper center", ncols=4)
    return figure


def convergence_figure(sweep: Sweep) -> Figure:
    """The MSE and SER against the iteration, for each pair of dampings.

    All curves average the same trials, since rare failures would raise a curve that had more.
    """
    jobs = Jobs(sweep.jobs)
    shared = min(map(sweep.count, jobs.of("al-isac") + jobs.of("bi-isac")))
    trials = sweep.run.trials((pc.field("status") == "ok") & (pc.field("trial") < shared))
    solvers = list(sweep.run.manifest.solvers)
    with styled():
        figure, grid = panel_grid(6, 3, 0.35)
        panels = [(m, sweep.row(job)) for m in ("mse", "ser") for job in jobs.of("bi-isac")]
        for axes, (metric, row) in zip(grid, panels, strict=False):
            for solver in solvers:
                own = pc.field("solver") == solver
                for name in ("damping_v", "damping_x"):
                    own &= pc.field(name) == row[name]
                traces = trials.filter(own)[f"trace_{metric}"].drop_null().to_pylist()
                if not traces:
                    continue  # a user's solver that keeps no history
                mean = _mean_trace(traces, row["iterations"])
                draw_trace(axes, metric, mean.tolist(), look(solver, solvers), plain(solver))
            axes.set_title(f"Damping: voxels {row['damping_v']:g}, symbols {row['damping_x']:g}")
            axes.set_xticks(np.arange(4) * row["iterations"])  # where AL-ISAC's modules begin
        for panels_of_metric in (grid[:3], grid[3:]):
            _share_scale(panels_of_metric)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _mean_trace(traces: list[list[float | None]], iterations: int) -> np.ndarray:
    """The mean at each iteration. A trial that has stopped keeps its last value."""
    length = max(iterations, *(len(trace) for trace in traces))
    padded = [np.pad(np.array(trace, float), (0, length - len(trace)), "edge") for trace in traces]
    return np.mean(padded, axis=0)


def _share_scale(panels: list[Axes]) -> None:
    """Give the panels one logarithmic scale. If a trace reaches zero, each keeps its own."""
    values = np.concatenate([line.get_ydata() for axes in panels for line in axes.lines])
    low = np.nanmin(values)
    high = np.nanmax(values)
    if low <= 0:
        return
    for axes in panels:
        axes.set(yscale="log", ylim=(low / 2, high * 2))
