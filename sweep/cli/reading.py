"""The commands that read a run folder. None starts Ray."""

import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sweep
from scenarios.errors import InputError
from sweep.cli.arguments import split_folders
from sweep.cli.options import (
    RUNS_HELP,
    Filters,
    Format,
    Formats,
    RunFolder,
    RunFolders,
    emit,
    emit_summary,
    number,
    wrapped,
)
from sweep.messages import RunError, notify
from sweep.stats.metrics import METRICS, QUANTITIES

Picture = Annotated[Path | None, Option(help="A .png, .svg or .pdf; by default in RUN/plots.")]
Metrics = Annotated[
    str | None,
    Option(
        help=f"Any of {', '.join(METRICS)} or your own, separated by commas. By default, "
        "BER and VOER, or in a room BER and the imaging scores, and your own."
    ),
]
Cautious = Annotated[
    bool, Option("--cautious", help="Show wider intervals that allow for rare frame failures.")
]


class SummaryFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    latex = "latex"
    mat = "mat"


def status(run: RunFolder, format: Formats = Format.table) -> None:
    """Show the progress of a running or stopped sweep."""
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
    run: RunFolders,
    filters: Filters = None,
    format: Annotated[
        SummaryFormat,
        Option(case_sensitive=False, help="csv, json and mat include every column."),
    ] = SummaryFormat.table,
    metrics: Metrics = None,
    cautious: Cautious = False,
    out: Annotated[
        Path | None, Option(help="The .mat file to write; by default, RUN/summary.mat.")
    ] = None,
) -> None:
    """Print each point's error rates and scores, with 95% confidence intervals."""
    from sweep.analysis.choice import printed_metrics
    from sweep.analysis.filenames import with_names
    from sweep.analysis.pooling import pooled
    from sweep.analysis.select import narrow
    from sweep.analysis.tables.latex import latex_table
    from sweep.analysis.tables.text import csv_text, json_pieces
    from sweep.storage.columns import applicable

    if out and (out.suffix.lower() != ".mat" or format not in ("table", "mat")):
        raise InputError(
            "--out is for --format mat, and must end in .mat. The other formats are printed: "
            "save them with > FILE."
        )
    runs, filters = split_folders(run, filters)
    folder = pooled(runs)
    table = applicable(narrow(folder, filters))
    chosen = printed_metrics(folder, table, metrics)
    if out or format is SummaryFormat.mat:
        from sweep.analysis.tables.matfile import mat_bytes
        from sweep.files.atomic import write_bytes

        out = out.expanduser() if out else folder.place("summary.mat")
        write_bytes(out, mat_bytes(with_names(folder, table)))
        print(out)
    elif format is SummaryFormat.latex:
        sys.stdout.write(latex_table(folder, table, chosen, cautious))
    elif format is SummaryFormat.table:
        emit_summary(folder, table, metrics, cautious)
    elif format is SummaryFormat.json:
        sys.stdout.writelines(json_pieces(with_names(folder, table)))
    else:
        sys.stdout.write(csv_text(with_names(folder, table)))


def plot(
    run: RunFolders,
    filters: Filters = None,
    x: Annotated[
        str | None,
        Option(metavar="AXIS|METRIC", help="The swept parameter, or the metric, on the x axis."),
    ] = None,
    y: Annotated[
        str | None,
        Option(
            help=f"Any of {', '.join(QUANTITIES)} or your own; by default ber, "
            "and in a room its scores."
        ),
    ] = None,
    series: Annotated[
        str | None,
        Option(metavar="AXIS", help="Give each value of this parameter a line style, not a panel."),
    ] = None,
    heatmap: Annotated[
        str | None,
        Option(metavar="AXIS", help="Draw a heat map, with this parameter on the y axis."),
    ] = None,
    along: Annotated[
        str | None,
        Option(metavar="AXIS", help="If --x is a metric, join the points along this parameter."),
    ] = None,
    title: Annotated[str | None, Option(help="The figure's title.")] = None,
    cautious: Cautious = False,
    out: Picture = None,
    footnote: Annotated[
        bool, Option("--footnote", help="Explain the error bars and markers in the picture.")
    ] = False,
) -> None:
    """Plot a metric against a swept parameter or another metric.

    The other swept parameters get a panel for each value.
    """
    from sweep.analysis.figures.plot import draw
    from sweep.analysis.figures.style import save
    from sweep.analysis.pooling import pooled

    runs, filters = split_folders(run, filters)
    figure, usual = draw(
        pooled(runs), filters, x, y, series, heatmap, title, cautious, along, footnote
    )
    print(save(figure, out or usual))


def _is_solver(run: Path, word: str) -> bool:
    """A folder may have a solver's name. ./NAME is then the folder."""
    from sweep.spec.spec import find_solver
    from sweep.storage.manifest import read_manifest

    try:
        solvers = list(read_manifest(run.expanduser()).solvers)
        return Path(word).name == word and bool(find_solver(word, solvers))
    except InputError:
        return False


def compare(
    run: RunFolders,
    first: Annotated[str, Argument(help="The side to be judged: a solver, or NAME=VALUE.")],
    second: Annotated[str, Argument(help="Another solver, or another value of that parameter.")],
    filters: Filters = None,
    metrics: Metrics = None,
    format: Formats = Format.table,
    cautious: Cautious = False,
) -> None:
    """Compare two solvers, or two values of a parameter, on the same trials.

    It gives the difference of the means with its 95% confidence interval, the trials that FIRST
    won and lost, and the p-value of their sign test.

    \b
    isac-sweep compare runs/a bi-isac al-isac
    isac-sweep compare runs/a layout=a.yaml layout=b.yaml
    """
    from sweep.analysis.comparison.compare import comparison_of
    from sweep.analysis.comparison.findings import finding, finding_cells, headline
    from sweep.analysis.pooling import pooled
    from sweep.analysis.tables.text import beside, point_cells
    from sweep.analysis.uncertainty import marking

    runs, words = split_folders(run, [first, second, *(filters or ())], partial(_is_solver, run))
    if len(words) < 2:
        raise InputError(
            "After the folders, name the two sides: two solvers, or such as snr_db=5 snr_db=0."
        )
    folder = pooled(runs)
    comparison = comparison_of(folder, words[0], words[1], words[2:], metrics)
    rows, cells = comparison.results.to_pylist(), point_cells(folder, comparison.points)
    if rows[0]["compared"] != "solver":
        cells = beside(cells, [["solver"], *([row["versus"]] for row in rows)])
    keys = len(cells[0]) + 1  # with the metric
    cells = beside(cells, finding_cells(rows, cautious))
    others = [row["also_differs"] or "-" for row in rows]
    if len(set(others)) > 1:
        cells = beside(cells, [["also differs"], *([text] for text in others)])
    if format is Format.table:
        print(wrapped(headline(comparison.results, cautious)), end="\n\n")
    emit(comparison.table(folder), format, lambda: cells, keys)
    if format is Format.table and any(finding(row, cautious).marked for row in rows):
        notify(
            f"{marking('*')} With --cautious, which allows for them, the mean is undecided.", "dim"
        )
    if format is Format.table and not all(row["trials"] for row in rows):
        notify("-: the two share no trial in which that metric was measured.", "dim")
    if len(set(others)) == 1 and others[0] != "-":
        notify(f"The two also differ in {others[0]}.", "dim")


def report(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help=RUNS_HELP)],
    out: Annotated[Path | None, Option(help="By default, RUN/report.html.")] = None,
) -> None:
    """Write a run's figures and tables as one HTML page."""
    print(sweep.report(runs, out=out))


def replay(
    run: RunFolder,
    filters: Filters = None,
    trial: Annotated[int, Option(metavar="N", help="The trial's number.")] = 0,
    out: Picture = None,
    export: Annotated[
        Path | None, Option(help="Save the frame as a .npz or .mat file, which `solve` reads.")
    ] = None,
    traces: Annotated[bool, Option(help="Also draw the MSE and the SER by iteration.")] = True,
) -> None:
    """Rerun one trial, check its error counts and draw it."""
    from sweep.analysis.figures.style import save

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
