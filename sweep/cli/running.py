"""The commands that run trials."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sweep
from sweep.cli.options import (
    Address,
    Cpus,
    Format,
    Formats,
    Out,
    OwnSolvers,
    Quiet,
    Redo,
    Seed,
    Serial,
    Sources,
    Trials,
    emit,
    given,
    number,
)
from sweep.messages import RunError, counted, duration, notify, size_text, value_text

MAX_PRINTED_POSITIONS = 8  # of a layout's APs, and of its users, in a plan
MAX_PRINTED_VALUES = 12  # of an axis, in a plan
_OUTCOMES = {
    "always met": "the target is met over the whole range; extend the range",
    "out of range": "the target is not reached within the range; extend the range",
    "error floor": "the rate levels off above the target",
    "undecided": "max_trials is too few to bound the crossing within the range",
    "time budget": "the search ran out of time; the same command continues it",
    "failed": "every trial at one of its points failed",
}
RetryFailed = Annotated[bool, Option("--retry-failed", help="Run failed trials again.")]
Plots = Annotated[bool, Option(help="Plot the main metrics at the end.")]


def launch(
    sources: Sources = None,
    out: Out = None,
    trials: Trials = None,
    seed: Seed = None,
    cpus: Cpus = None,
    address: Address = None,
    serial: Serial = False,
    fail_fast: Annotated[
        bool, Option("--fail-fast", help="Stop at the first failed trial.")
    ] = False,
    retry_failed: RetryFailed = False,
    redo: Redo = None,
    plots: Plots = True,
    quiet: Quiet = False,
) -> None:
    """Run a Monte Carlo sweep, or resume one.

    With no arguments, it runs the quick-start sweep. An example:

    \b
    isac-sweep launch snr_db=-5:5:15 solver=bi-isac --trials 200 --out runs/a
    """
    run = sweep.launch(
        *sources or (),
        given(trials=trials, seed=seed),
        out=out,
        cpus=cpus,
        address=address,
        serial=serial,
        fail_fast=fail_fast,
        retry_failed=retry_failed,
        redo=redo or (),
        progress=not quiet,
        plots=plots,
    )
    _finish(run)


def _finish(run: "sweep.Run") -> None:
    """End `launch` or `tune`: print the results, say where they are, and fail if trials did."""
    from sweep.analysis.run import stored
    from sweep.cli.ending import print_results

    print_results(stored(run), run.summary)
    notify(f"Results are in {run.path}. Next: isac-sweep summary, plot, compare or report.")
    _fail_if(run.status.get("failed", 0), run.path, " Run them again with --retry-failed.")


def _fail_if(failed: int, path: Path, advice: str = "") -> None:
    """End with status 1 if any trial failed."""
    if failed:
        raise RunError(
            f"{counted(failed, 'trial')} failed, and the rates leave them out. "
            f"`isac-sweep status {path}` shows why.{advice}"
        )


def plan(
    sources: Sources = None,
    trials: Trials = None,
    seed: Seed = None,
    cpus: Cpus = None,
    measure: Annotated[
        bool | None,
        Option(help="Time a few trials. By default, sweeps of up to 10,000 points are timed."),
    ] = None,
) -> None:
    """Estimate a sweep's size, run time and memory without running it."""
    from sweep.commands.plan import MAX_TIMED_POINTS
    from sweep.storage.file_names import file_names

    result = sweep.plan(*sources or (), given(trials=trials, seed=seed), cpus=cpus, measure=measure)
    files = file_names(result.files)
    lines = [[name, _axis_text(values, files)] for name, values in result.axes.items()]
    for file_id, layout in result.layouts.items():
        lines += [["", ""], [files[file_id], "x, y, z in metres"]]
        lines += [*_position_cells("AP", layout.aps), *_position_cells("user", layout.users)]
    time = _range_text(map(duration, result.seconds))
    lines += [
        ["", ""],
        ["points", f"{result.points:,}"],
        ["trials", f"{_range_text(map(number, result.trials))}, over all solvers"],
        ["time", f"about {time} on {counted(result.cpus, 'CPU')}"],
        ["memory", f"about {size_text(result.memory)} per worker"],
    ]
    emit(None, Format.table, lambda: lines)
    if result.unmeasured:
        note = f"Not timed, so from a rough model: {', '.join(result.unmeasured)}."
        if measure is None and result.points > MAX_TIMED_POINTS:
            note += " Add --measure to time them."
        notify(note)


def _axis_text(values: list[Any], files: dict[str, str]) -> str:
    def text(value: Any) -> str:
        return files.get(value) or value_text(value)

    if len(values) <= MAX_PRINTED_VALUES:
        return ", ".join(map(text, values))
    return f"{', '.join(map(text, values[:4]))}, …, {text(values[-1])} ({len(values):,} values)"


def _range_text(ends: Iterable[str]) -> str:
    """Return "A to B", or "A" if both ends read the same."""
    return " to ".join(dict.fromkeys(ends))


def _position_cells(kind: str, nodes: Any) -> Iterator[list[str]]:
    """`nodes` is None, or holds for each AP or user a position, or those of its antennas."""
    if nodes is None:
        return
    for index, node in enumerate(nodes[:MAX_PRINTED_POSITIONS], 1):
        centre = node.reshape(-1, 3).mean(axis=0)
        text = ", ".join(f"{round(x, 4) + 0:g}" for x in centre)  # adding zero turns -0 into 0
        if node.ndim > 1:
            text += f" (centre of {len(node):,} antennas)"
        yield [f"  {kind} {index}", text]
    if len(nodes) > MAX_PRINTED_POSITIONS:
        yield ["  …", f"{len(nodes):,} {kind}s in all"]


def threshold(
    target: Annotated[str, Option(metavar="METRIC=RATE", help="Such as ber=1e-3 or voer=1e-4.")],
    sources: Sources = None,
    resolution: Annotated[
        str | None,
        Option(
            metavar="WIDTH",
            help="How closely to locate the crossing; by default, 1/25 of the range.",
        ),
    ] = None,
    out: Out = None,
    trials: Trials = None,
    seed: Seed = None,
    cpus: Cpus = None,
    address: Address = None,
    serial: Serial = False,
    redo: Redo = None,
    format: Formats = Format.table,
    quiet: Quiet = False,
) -> None:
    """Find the SNR, or another value, at which a target is met.

    Give the range to search as START:END:

    \b
    isac-sweep threshold snr_db=-5:20 solver=turbo-ep --target ber=1e-3
    """
    from sweep.analysis.filenames import with_names
    from sweep.analysis.tables.text import beside, point_cells
    from sweep.storage.stored import Stored

    table = sweep.threshold(
        *sources or (),
        given(trials=trials, seed=seed),
        target=target,
        resolution=resolution,
        out=out,
        cpus=cpus,
        address=address,
        serial=serial,
        redo=redo or (),
        progress=not quiet,
    )
    path = Path(os.fsdecode(table.schema.metadata[b"run"]))
    rows = table.to_pylist()
    heading = ["solver", "outcome", f"{rows[0]['axis']} [interval]", "trials", "uniform grid"]
    cells = [heading, *map(_crossing_cells, rows)]
    run = Stored(path)
    cells = beside(point_cells(run, table), cells)
    emit(with_names(run, table), format, lambda: cells, cells[0].index("solver") + 1)
    for outcome in sorted({row["outcome"] for row in rows} - {"crossed"}):
        notify(f"{outcome}: {_OUTCOMES[outcome]}.")
    notify(f"Results are in {path}.")
    _fail_if(sum(row["failed"] for row in rows), path)


def _crossing_cells(row: dict[str, Any]) -> list[str]:
    value, low, high = (number(row[name], ".4g") for name in ("crossing", "low", "high"))
    place = "-" if row["crossing"] is None else f"{value} [{low}, {high}]"
    return [
        row["solver"],
        row["outcome"],
        place,
        number(row["trials"]),
        number(row["uniform_trials"]),
    ]


def tune(
    over: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="A setting or an option to search: a range such as damping_v=0.5:0.98 or "
            "loading=log:0.1:10, or a list. Repeat it for each name.",
        ),
    ],
    sources: Sources = None,
    metric: Annotated[str, Option(metavar="NAME", help="The metric to optimise.")] = "ber",
    budget: Annotated[
        str, Option(metavar="N", help="The search's trials for one solver at one point.")
    ] = "2000",
    out: Out = None,
    trials: Annotated[
        str | None, Option(metavar="N", help="The trials of the final test, per point.")
    ] = None,
    seed: Seed = None,
    cpus: Cpus = None,
    address: Address = None,
    serial: Serial = False,
    retry_failed: RetryFailed = False,
    redo: Redo = None,
    plots: Plots = True,
    quiet: Quiet = False,
) -> None:
    """Search the solvers' settings, and test the best on new frames.

    Each solver NAME is tuned at each point, and NAME-tuned then runs beside it:

    \b
    isac-sweep tune solver=bi-isac pilot_ratio=0.03 --metric voer \\
        --over damping_v=0.5:0.98 --over damping_x=0:0.97
    """
    run = sweep.tune(
        *sources or (),
        given(trials=trials, seed=seed),
        over=over,
        metric=metric,
        budget=budget,
        out=out,
        cpus=cpus,
        address=address,
        serial=serial,
        retry_failed=retry_failed,
        redo=redo or (),
        progress=not quiet,
        plots=plots,
    )
    _finish(run)


def reproduce(
    studies: Annotated[
        list[str] | None,
        Argument(
            help="Any of angles, complexity, baseline, convergence, pilots, occupancy, snr and "
            "blockage; by default, all."
        ),
    ] = None,
    out: Annotated[Path, Option(help="The folder for runs and figures.")] = Path("runs/paper"),
    solver: OwnSolvers = None,
    quick: Annotated[bool, Option("--quick", help="Run only 10 trials per point.")] = False,
    time_budget: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="The time for the whole command, such as 20min; by default 55min. What the "
            "figures leave is spent on unresolved points.",
        ),
    ] = None,
    redo: Redo = None,
    trials: Trials = None,
    seed: Seed = None,
    cpus: Cpus = None,
    address: Address = None,
    serial: Serial = False,
    format: Formats = Format.table,
    quiet: Quiet = False,
) -> None:
    """Rerun the paper's experiments and test its claims."""
    from sweep.paper.reproduce import claim_cells

    table = sweep.reproduce(
        *studies or (),
        out=out,
        solver=solver or (),
        quick=quick,
        cpus=cpus,
        address=address,
        serial=serial,
        redo=redo or (),
        progress=not quiet,
        **given(trials=trials, seed=seed, time_budget=time_budget),
    )
    emit(table, format, lambda: claim_cells(table))
