"""The commands that read a run folder. None starts Ray."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sweep
from sweep.cli.options import Filters, Format, Formats, RunFolder, emit, number
from sweep.messages import RunError, notify
from sweep.stats.metrics import METRICS, QUANTITIES, Metric

Picture = Annotated[Path | None, Option(help="A .png, .svg or .pdf; by default in RUN/plots.")]
Metrics = Annotated[
    str | None,
    Option(
        help=f"Any of {', '.join(METRICS)} or your own, with commas. By default, "
        "the world's and your own."
    ),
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
    from sweep.analysis.choice import printed_metrics
    from sweep.analysis.filenames import with_names
    from sweep.analysis.latex import latex_table
    from sweep.analysis.run import stored
    from sweep.analysis.select import narrow
    from sweep.analysis.tables import csv_text, json_pieces, summary_cells, summary_notes
    from sweep.storage.columns import applicable

    folder = stored(run)
    table = applicable(narrow(folder, filters or ()))
    chosen = printed_metrics(folder, table, metrics)
    if format is SummaryFormat.latex:
        sys.stdout.write(latex_table(folder, table, chosen, cautious))
    elif format is SummaryFormat.table:
        cells = summary_cells(folder, table, metrics, cautious)
        emit(table, Format.table, lambda: cells)
        for note in summary_notes(folder, table, cells):
            notify(note, "dim")
    elif format is SummaryFormat.json:
        sys.stdout.writelines(json_pieces(with_names(folder, table)))
    else:
        sys.stdout.write(csv_text(with_names(folder, table)))


def plot(
    run: RunFolder,
    filters: Filters = None,
    x: Annotated[
        str | None, Option(metavar="AXIS|METRIC", help="By default, the obvious axis.")
    ] = None,
    y: Annotated[
        str | None,
        Option(
            help=f"Any of {', '.join(QUANTITIES)} or your own; by default ber, "
            "and in a room its scores."
        ),
    ] = None,
    series: Annotated[
        str | None, Option(metavar="AXIS", help="Show this axis by line style, not by panels.")
    ] = None,
    heatmap: Annotated[
        str | None, Option(metavar="AXIS", help="Draw a heat map, with this axis up the side.")
    ] = None,
    along: Annotated[
        str | None, Option(metavar="AXIS", help="With a metric as --x, join points along this.")
    ] = None,
    title: Annotated[str | None, Option(help="A heading.")] = None,
    cautious: Cautious = False,
    out: Picture = None,
) -> None:
    """Draw a metric against an axis, or against another metric. Other axes get panels."""
    from sweep.analysis.plot import draw
    from sweep.analysis.run import stored
    from sweep.analysis.style import save

    figure, usual = draw(stored(run), filters or (), x, y, series, heatmap, title, cautious, along)
    print(save(figure, out or usual))


def compare(
    run: RunFolder,
    first: Annotated[str, Argument(help="What the verdict is about: a solver, or AXIS=VALUE.")],
    second: Annotated[str, Argument(help="Another solver, or another value of that axis.")],
    filters: Filters = None,
    metrics: Metrics = None,
    format: Formats = Format.table,
) -> None:
    """Compare two solvers, or two values of an axis, trial by trial.

    \b
    isac-sweep compare runs/a bi-isac al-isac
    isac-sweep compare runs/a layout=a.yaml layout=b.yaml
    """
    from sweep.analysis.compare import comparison_of
    from sweep.analysis.run import stored
    from sweep.analysis.tables import beside, point_cells

    folder = stored(run)
    comparison = comparison_of(folder, first, second, filters or (), metrics)
    rows, known = comparison.results.to_pylist(), folder.manifest.metrics
    axis, names = rows[0]["compared"], [rows[0]["first_value"], rows[0]["second_value"]]
    cells = point_cells(folder, comparison.points)
    if axis != "solver":
        names = [f"{axis}={name}" for name in names]
        cells = beside(cells, [["solver"], *([row["versus"]] for row in rows)])
    heading = ["metric", "trials", *names, "difference [95% interval]", f"{names[0]} is"]
    body = (_difference_cells(row, known[row["metric"]]) for row in rows)
    cells = beside(cells, [[*heading, "wins", "losses", "sign_p"], *body])
    others = [row["also_differs"] or "-" for row in rows]
    if len(set(others)) > 1:
        cells = beside(cells, [["also differs"], *([text] for text in others)])
    emit(comparison.table(folder), format, lambda: cells)
    if format is Format.table and not all(row["trials"] for row in rows):
        notify("-: the two share no trial in which that metric was measured.", "dim")
    if len(set(others)) == 1 and others[0] != "-":
        notify(f"The two also differ in {others[0]}.", "dim")


def _difference_cells(row: dict[str, Any], metric: Metric) -> list[str]:
    if not row["trials"]:
        return [metric.name, "0", *"-" * 7]
    rates = [metric.text(row[name]) for name in ("first", "second")]
    full, brief = ("+.2e", "+.1e") if metric.log else ("+.3f", "+.3f")
    if metric.limits is None:  # a user's own, of any size
        full = brief = "+.3g"
    ends = (number(row[name], brief) for name in ("low", "high"))
    difference = f"{number(row['difference'], full)} [{', '.join(ends)}]"
    signs = (number(row[name], ".2g") for name in ("wins", "losses", "sign_p"))
    return [metric.name, str(row["trials"]), *rates, difference, row["verdict"], *signs]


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
