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
from sweep.paper.claims import Jobs
from sweep.paper.folders import Sweep
from sweep.paper.readings import EQUAL, MATCHED, OWN_CONVENTION
from sweep.paper.theory import SIDES, fit_gap, relative_complexity

_USERS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
_MOVING = {"mse": (-15, 0), "ser": (-5, 15)}  # the SNRs over which the baseline study shows each


def rate_figure(sweep: Sweep, x: str, y: str) -> Figure:
    """Of the sweep's own points: its folder may hold others too."""
    axes = {name: values for name, values in sweep.spec.axes.items() if name != "solver"}
    return draw(sweep.run, [axes], x=x, y=y)[0]


def baseline_figure(sweep: Sweep) -> Figure:
    """A column for each energy convention, against the SNR that the baseline has."""
    if EQUAL.name not in sweep.others:
        return rate_figure(sweep, "snr_db", "mse,ser")
    titles = {None: OWN_CONVENTION, EQUAL: EQUAL.label, MATCHED: MATCHED.label}
    rows = [
        Sweep.row(*sweep.place(job, reading)) | {"snr_db": job.values["snr_db"], "column": column}
        for column, reading in enumerate(titles)
        for job in sweep.jobs
    ]
    for row in rows:
        row |= {
            name: None for name, (low, high) in _MOVING.items() if not low <= row["snr_db"] <= high
        }
    scored = [row for row in rows if row["trials"] > row["failed"]]
    figure, _ = draw_curves(Panels(sweep.run, scored, [("snr_db",)], [("column",)]), list(_MOVING))
    with styled():
        panels = product(_MOVING.values(), titles.values())
        for axes, ((low, high), title) in zip(figure.axes, panels, strict=True):
            axes.set(title=title.capitalize(), xticks=range(low, high + 1, 5))
            axes.set_xlim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    return figure


def angle_figure() -> Figure:
    # No edge is a multiple of 15°, where a grid has many exact angles.
    edges, degrees = np.arange(-2.5, 185, 5), np.linspace(0, 180, 181)
    with styled():
        figure = new_figure(PAGE, 2.1)
        for axes, side in zip(figure.subplots(1, len(SIDES), sharey=True), SIDES, strict=True):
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
    """Median times, which other work on the machine moves little."""
    jobs, ratios = Jobs(sweep.jobs), np.linspace(0, 1, 101)
    with styled():
        figure, (formula, measured) = panel_grid(2, 2, 0.2)
        for users, color, marker in zip(jobs.values("users"), _USERS, "osD^", strict=False):
            style = SolverStyle(color, marker)._asdict()
            label = f"{users} user{'s' * (users > 1)}"
            formula.plot(
                ratios, relative_complexity(ratios, users), label=label, markevery=20, **style
            )
            al, bi = (
                [np.median(sweep.values(job, "seconds")) for job in jobs.of(solver, users=users)]
                for solver in ("al-isac", "bi-isac")
            )
            measured.plot(jobs.values("pilot_ratio"), np.divide(al, bi), **style)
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
    """Means over the same trials, since rare failures would raise a curve that had more.

    A trial that has stopped keeps its last value.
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
                if not (traces := trials.filter(own)[f"trace_{metric}"].drop_null().to_pylist()):
                    continue  # a user's solver that keeps no history
                length = max(row["iterations"], *map(len, traces))
                padded = np.array([t + t[-1:] * (length - len(t)) for t in traces], float)
                draw_trace(axes, metric, padded.mean(0), look(solver, solvers), plain(solver))
            axes.set_title(f"Damping: voxels {row['damping_v']:g}, symbols {row['damping_x']:g}")
            axes.set_xticks(np.arange(4) * row["iterations"])  # where AL-ISAC's modules begin
        for panels_of_metric in (grid[:3], grid[3:]):
            _share_scale(panels_of_metric)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _share_scale(panels: list[Axes]) -> None:
    """Down to the lowest trace. With one at zero, each keeps the place that it has for zero."""
    values = np.concatenate([line.get_ydata() for axes in panels for line in axes.lines])
    low, high = np.nanmin(values), np.nanmax(values)
    for axes in panels if low > 0 else ():
        axes.set(yscale="log", ylim=(low / 2, high * 2))
