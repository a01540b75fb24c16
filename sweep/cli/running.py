"""The commands that run trials."""

from collections.abc import Iterator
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
    emit_summary,
    given,
    number,
)
from sweep.messages import RunError, duration, notify, size_text, value_text

MOST_PRINTED = 200  # rows of a summary, at the end of a launch
MOST_POSITIONS = 8  # of a layout's APs, and of its users, in a plan
_OUTCOMES = {
    "always met": "the target is met over the whole range; extend the range",
    "out of range": "the target is not reached within the range; extend the range",
    "error floor": "the rate levels off above the target",
    "undecided": "max_trials is too few to bound the crossing within the range",
    "time budget": "the search ran out of time; the same command continues it",
    "failed": "every trial at one of its points failed",
}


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
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Run failed trials again.")
    ] = False,
    redo: Redo = None,
    plots: Annotated[bool, Option(help="Plot the main metrics at the end.")] = True,
    quiet: Quiet = False,
) -> None:
    """Run a Monte Carlo sweep, or resume one.

    With no arguments, it runs the quick-start sweep. An example:

    \b
    isac-sweep launch snr_db=-5:5:15 solver=bi-isac --trials 200 --out runs/a
    """
    from sweep.analysis.run import stored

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
    if len(table := run.summary) <= MOST_PRINTED:
        emit_summary(stored(run), table)
    notify(f"Results are in {run.path}. Next: isac-sweep summary, plot, compare or report.")
    _fail_if(run.status.get("failed", 0), run.path, " Run them again with --retry-failed.")


def _fail_if(failed: int, path: Path, advice: str = "") -> None:
    if failed:
        raise RunError(
            f"{failed:,} trial{'s' * (failed > 1)} failed, and the rates leave them out. "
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
    from sweep.analysis.filenames import file_names

    result = sweep.plan(*sources or (), given(trials=trials, seed=seed), cpus=cpus, measure=measure)
    lines, files = [], file_names(result.files)
    for name, values in result.axes.items():
        texts = [files.get(value) or value_text(value) for value in (*values[:12], values[-1])]
        short = [*texts[:4], "…", f"{texts.pop()} ({len(values):,} values)"]
        lines.append([name, ", ".join(short if len(values) > 12 else texts)])
    for name, layout in result.layouts.items():
        lines += [["", ""], [files[name], "x, y, z in metres"], *_position_cells(layout)]
    time = " to ".join(dict.fromkeys(map(duration, result.seconds)))
    lines += [
        ["", ""],
        ["points", f"{result.points:,}"],
        ["trials", " to ".join(dict.fromkeys(map(number, result.trials))) + ", over all solvers"],
        ["time", f"about {time} on {result.cpus:,} CPU{'s' * (result.cpus > 1)}"],
        ["memory", f"about {size_text(result.memory)} per worker"],
    ]
    emit(None, Format.table, lambda: lines)
    if result.unmeasured:
        hint = " Add --measure to time them." * (measure is None and result.points > 10_000)
        notify(f"Not timed, so from a rough model: {', '.join(result.unmeasured)}.{hint}")


def _position_cells(layout: Any) -> Iterator[list[str]]:
    for kind, places in (("AP", layout.aps), ("user", layout.users)):
        for index, place in enumerate(() if places is None else places[:MOST_POSITIONS], 1):
            centre = ", ".join(f"{round(x, 4) + 0:g}" for x in place.reshape(-1, 3).mean(0))
            array = f" (centre of {len(place):,} antennas)" * (place.ndim > 1)
            yield [f"  {kind} {index}", centre + array]
        if places is not None and len(places) > MOST_POSITIONS:
            yield ["  …", f"{len(places):,} {kind}s in all"]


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
    """Find the SNR, or another parameter, at which each solver meets a target.

    Give the range to search as START:END:

    \b
    isac-sweep threshold snr_db=-5:20 solver=turbo-ep --target ber=1e-3
    """
    import os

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
    path, rows = Path(os.fsdecode(table.schema.metadata[b"run"])), table.to_pylist()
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
