"""The commands that read a run folder. None starts Ray."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sweep
from sweep.cli.options import Filters, Format, Formats, RunFolder, emit, number
from sweep.messages import RunError, notify
from sweep.stats.metrics import METRICS, QUANTITIES

Picture = Annotated[Path | None, Option(help="A .png, .svg or .pdf; by default in RUN/plots.")]
Metrics = Annotated[
    str | None, Option(help=f"Any of {', '.join(METRICS)}, with commas; by default, the world's.")
]
Cautious = Annotated[
    bool, Option("--cautious", help="Show the intervals that allow for a lost frame not yet seen.")
]


class SummaryFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    latex = "latex"


def status(run: RunFolder, format: Formats = Format.table) -> None:
    """Show how far a live or stopped run has come."""
    import pyarrow as pa

    from sweep.analysis.failures import failure_cells
    from sweep.analysis.run import stored
    from sweep.analysis.summary import status as status_of
    from sweep.display.progress import progress_text

    opened = sweep.open_run(run)
    state = status_of(opened)
    trials, failed = state["stored"], state["stored_failed"]
    lines = [["state", state["state"].replace("_", " ")]]
    if "done" in state:
        lines.append(["latest launch", progress_text(state)])
    lines.append(["in the folder", f"{trials:,} trials, {failed:,} failed"])
    emit(pa.Table.from_pylist([state]), format, lambda: lines)
    if failed and format is Format.table:
        print()
        emit(None, format, lambda: failure_cells(stored(opened), 10))
    if state["state"] not in ("running", "finished"):
        notify("The same launch command continues it.")


def summary(
    run: RunFolder,
    filters: Filters = None,
    format: Annotated[
        SummaryFormat, Option(case_sensitive=False, help="csv and json hold every column.")
    ] = SummaryFormat.table,
    metrics: Metrics = None,
    cautious: Cautious = False,
) -> None:
    """Print each point's error rates and scores, with 95% intervals."""
    from sweep.analysis.latex import latex_table
    from sweep.analysis.run import stored
    from sweep.analysis.select import chosen_metrics, narrow
    from sweep.analysis.tables import csv_text, json_pieces, summary_cells, summary_notes
    from sweep.storage.columns import applicable

    folder = stored(run)
    table = applicable(narrow(folder, filters or ()))
    chosen = chosen_metrics(folder, table, metrics)
    if format is SummaryFormat.latex:
        sys.stdout.write(latex_table(folder, table, chosen, cautious))
    elif format is SummaryFormat.table:
        cells = summary_cells(folder, table, metrics, cautious)
        emit(table, Format.table, lambda: cells)
        for note in summary_notes(table, cells):
            notify(note, "dim")
    elif format is SummaryFormat.json:
        sys.stdout.writelines(json_pieces(table))
    else:
        sys.stdout.write(csv_text(table))


def plot(
    run: RunFolder,
    filters: Filters = None,
    x: Annotated[str | None, Option(metavar="AXIS", help="By default, the obvious one.")] = None,
    y: Annotated[
        str | None,
        Option(help=f"Any of {', '.join(QUANTITIES)}; by default ber, and in a room its scores."),
    ] = None,
    series: Annotated[
        str | None, Option(metavar="AXIS", help="Show this axis by line style, not by panels.")
    ] = None,
    heatmap: Annotated[
        str | None, Option(metavar="AXIS", help="Draw a heat map, with this axis up the side.")
    ] = None,
    title: Annotated[str | None, Option(help="A heading.")] = None,
    cautious: Cautious = False,
    out: Picture = None,
) -> None:
    """Draw a metric against an axis. Other axes get panels."""
    from sweep.analysis.plot import draw
    from sweep.analysis.run import stored
    from sweep.analysis.style import save

    figure, usual = draw(stored(run), filters or (), x, y, series, heatmap, title, cautious)
    print(save(figure, out or usual))


def compare(
    run: RunFolder,
    first: Annotated[str, Argument(help="The solver that the verdict is about.")],
    second: Annotated[str, Argument(help="The solver to compare it with.")],
    filters: Filters = None,
    metrics: Metrics = None,
    format: Formats = Format.table,
) -> None:
    """Compare two solvers, trial by trial, at each point."""
    from sweep.analysis.run import stored
    from sweep.analysis.tables import beside, point_cells

    table = sweep.compare(run, first, second, *filters or (), metrics=metrics)
    rows = table.select(["solver", *table.column_names[table.column_names.index("versus") :]])
    rows = rows.to_pylist()
    names = rows[0]["solver"], rows[0]["versus"]
    heading = ["metric", "trials", *names, "difference [95% interval]", f"{names[0]} is"]
    cells = [heading, *map(_difference_cells, rows)]
    emit(table, format, lambda: beside(point_cells(stored(run), table), cells))


def _difference_cells(row: dict[str, Any]) -> list[str]:
    metric = METRICS[row["metric"]]
    rates = [metric.text(row[name]) for name in ("first", "second")]
    full, brief = ("+.2e", "+.1e") if metric.log else ("+.3f", "+.3f")
    ends = (number(row[name], brief) for name in ("low", "high"))
    difference = f"{number(row['difference'], full)} [{', '.join(ends)}]"
    return [row["metric"], str(row["trials"]), *rates, difference, row["verdict"]]


def report(
    run: RunFolder,
    out: Annotated[Path | None, Option(help="By default, RUN/report.html.")] = None,
) -> None:
    """Write one self-contained HTML page about a run."""
    print(sweep.report(run, out=out))


def replay(
    run: RunFolder,
    filters: Filters = None,
    trial: Annotated[int, Option(metavar="N", help="The trial's number.")] = 0,
    out: Picture = None,
    export: Annotated[
        Path | None, Option(help="Write the frame as .npz or .mat, for solve.")
    ] = None,
    traces: Annotated[bool, Option(help="Also draw the MSE and the SER by iteration.")] = True,
) -> None:
    """Recompute a stored trial, confirm its counts and draw it."""
    from sweep.analysis.style import save

    result = sweep.replay(run, *filters or (), trial=trial, out=out, export=export, traces=traces)
    row = result.stored
    lines = [
        [name, number(row[name], ".6g"), number(n, ".6g")] for name, n in result.counts.items()
    ]
    emit(None, Format.table, lambda: [["", "stored", "recomputed"], *lines])
    if out is None:
        solver = "".join(c if c.isalnum() else "-" for c in row["solver"])
        out = save(result.figure, run / "plots" / f"replay-{solver}-{row['point'][:8]}-{trial}.png")
    notify(f"Picture: {out}" + (f"\nFrame: {export}" if export else ""))
    if row["status"] == "failed":
        raise RunError(f"The stored trial failed ({row['error']}), and this time it did not.")
    if not result.matches:
        raise RunError(
            "The counts differ. Another version or another kind of CPU can cause that, "
            "and so can a solver that is not deterministic."
        )
    print("The counts match.")
