"""The commands that read a run folder. None starts Ray.

Each imports what it needs itself, so that `--help` starts at once.
"""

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

MAX_FAILURE_MESSAGES = 10  # that `status` shows
POINT_ID_DIGITS = 8  # in the name of a replay's picture
LOOK_PANEL = "Labels, scales and limits"  # a group of options in `plot --help`

Metrics = Annotated[
    str | None,
    Option(
        help="Built-in metrics or your own, such as ber,ser,mse or iou,f_score. By default, "
        "BER and VOER, or in a room BER and the imaging scores, and your own."
    ),
]
Cautious = Annotated[
    bool, Option("--cautious", help="Show wider intervals that allow for rare frame failures.")
]
FalseAlarm = Annotated[
    float | None,
    Option(metavar="RATE", help="Take pd at this false-alarm rate, and not at that of the launch."),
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

    from sweep.analysis.run import stored
    from sweep.analysis.summary import status as status_of
    from sweep.analysis.tables.text import failure_cells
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
        emit(None, format, lambda: failure_cells(stored(opened), MAX_FAILURE_MESSAGES))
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
    false_alarm: FalseAlarm = None,
    out: Annotated[
        Path | None, Option(help="The .mat file to write; by default, RUN/summary.mat.")
    ] = None,
) -> None:
    """Print each point's error rates and scores, with 95% confidence intervals."""
    from sweep.analysis.choice import printed_metrics
    from sweep.analysis.outdated import warn_if_outdated
    from sweep.analysis.pooling import pooled
    from sweep.analysis.select import at_false_alarm, narrow
    from sweep.analysis.tables.latex import latex_table
    from sweep.analysis.tables.text import csv_text, json_pieces
    from sweep.files.atomic import write_bytes
    from sweep.storage.columns import applicable

    if out and (out.suffix.lower() != ".mat" or format not in ("table", "mat")):
        raise InputError(
            "--out is for --format mat, and must end in .mat. The other formats are printed: "
            "save them with > FILE."
        )
    runs, filters = split_folders(run, filters)
    folder, given = at_false_alarm(pooled(runs), filters, false_alarm)
    table = applicable(narrow(folder, given))
    chosen = printed_metrics(folder, table, metrics)
    warn_if_outdated(folder, table)
    if out or format is SummaryFormat.mat:
        from sweep.analysis.tables.matfile import mat_bytes

        out = out.expanduser() if out else folder.place("summary.mat")
        write_bytes(out, mat_bytes(table))
        print(out)
    elif format is SummaryFormat.latex:
        sys.stdout.write(latex_table(folder, table, chosen, cautious))
    elif format is SummaryFormat.table:
        emit_summary(folder, table, metrics, cautious)
    elif format is SummaryFormat.json:
        sys.stdout.writelines(json_pieces(table))
    else:
        sys.stdout.write(csv_text(table))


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
            help="Metrics, such as ber,voer, or seconds. By default ber, and in a room its scores."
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
    roc: Annotated[
        bool, Option("--roc", help="Draw detection curves, from a run with score=auc or score=pd.")
    ] = False,
    cautious: Cautious = False,
    false_alarm: FalseAlarm = None,
    out: Annotated[
        Path | None,
        Option(help="A .png, .svg or .pdf, or .tex for pgfplots; by default a .png in RUN/plots."),
    ] = None,
    title: Annotated[
        str | None, Option(help="The figure's title.", rich_help_panel=LOOK_PANEL)
    ] = None,
    label: Annotated[
        list[str] | None,
        Option(
            metavar="OLD=NEW",
            help="Rename a solver, a metric, an axis or a NAME=VALUE. $...$ is a formula.",
            rich_help_panel=LOOK_PANEL,
        ),
    ] = None,
    scale: Annotated[
        str | None,
        Option(
            metavar="log|linear|db",
            help="The scale of the metrics in --y, or one for each, separated by commas.",
            rich_help_panel=LOOK_PANEL,
        ),
    ] = None,
    xscale: Annotated[
        str | None,
        Option(metavar="log|linear|db", help="The scale of --x.", rich_help_panel=LOOK_PANEL),
    ] = None,
    xlim: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="The ends of the x axis.", rich_help_panel=LOOK_PANEL),
    ] = None,
    ylim: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="The ends of the y axis.", rich_help_panel=LOOK_PANEL),
    ] = None,
    footnote: Annotated[
        bool,
        Option(
            "--footnote",
            help="Explain the error bars and markers in the picture.",
            rich_help_panel=LOOK_PANEL,
        ),
    ] = False,
) -> None:
    """Plot a metric against a swept parameter or another metric.

    The other swept parameters get a panel for each value.
    """
    from sweep.analysis.figures.plot import PlotRequest, publish
    from sweep.analysis.figures.style import save
    from sweep.analysis.pooling import pooled
    from sweep.analysis.select import at_false_alarm

    request = PlotRequest(
        x=x,
        y=y,
        series=series,
        heatmap=heatmap,
        along=along,
        roc=roc,
        title=title,
        cautious=cautious,
        label=label,
        scale=scale,
        xscale=xscale,
        xlim=xlim,
        ylim=ylim,
    )
    runs, filters = split_folders(run, filters)
    folder, given = at_false_alarm(pooled(runs), filters, false_alarm)
    drawn = publish(folder, given, request, out, footnote)
    if out is None:
        save(drawn.figure, drawn.path)
    print(drawn.path)


def _is_solver(run: Path, word: str) -> bool:
    """Say whether a word names one of the run's solvers. A folder of that name is ./NAME."""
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
    false_alarm: FalseAlarm = None,
) -> None:
    """Compare two solvers, or two values of a parameter, on the same trials.

    It gives the difference of the means with its 95% confidence interval, the trials that FIRST
    won and lost, and the p-value of their sign test.

    \b
    isac-sweep compare runs/a bi-isac al-isac
    isac-sweep compare runs/a layout=a.yaml layout=b.yaml
    """
    from sweep.analysis.comparison.compare import comparison_of
    from sweep.analysis.comparison.findings import comparison_cells, comparison_notes, headline
    from sweep.analysis.pooling import pooled
    from sweep.analysis.select import at_false_alarm

    runs, words = split_folders(run, [first, second, *(filters or ())], partial(_is_solver, run))
    if len(words) < 2:
        raise InputError(
            "After the folders, name the two sides: two solvers, or such as snr_db=5 snr_db=0."
        )
    first, second, *filters = words
    folder, given = at_false_alarm(pooled(runs), filters, false_alarm)
    comparison = comparison_of(folder, first, second, given, metrics)
    if format is not Format.table:
        emit(comparison.table(folder), format, list)
        for sentence in comparison.left_out:
            notify(sentence, "yellow")
        return
    findings = headline(comparison.results, cautious, folder.manifest.metrics)
    print(wrapped("\n".join([findings, *comparison.left_out])), end="\n\n")
    cells, key_columns = comparison_cells(folder, comparison, cautious)
    emit(None, format, lambda: cells, key_columns)
    for note in comparison_notes(folder, comparison.results, cautious):
        notify(note, "dim")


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
    out: Annotated[
        Path | None,
        Option(help="A .png, .svg or .pdf, or .gif to animate; by default a .png in RUN/plots."),
    ] = None,
    export: Annotated[
        Path | None, Option(help="Save the frame as a .npz or .mat file, which `solve` reads.")
    ] = None,
    traces: Annotated[bool, Option(help="Also draw the MSE and the SER by iteration.")] = True,
) -> None:
    """Rerun one trial, check its error counts and draw it."""
    from sweep.analysis.figures.style import save

    result = sweep.replay(run, *filters or (), trial=trial, out=out, export=export, traces=traces)
    row = result.stored
    cells = [["", "stored", "recomputed"]]
    for name, count in result.counts.items():
        cells.append([name, number(row.get(name), ".6g"), number(count, ".6g")])
    emit(None, Format.table, lambda: cells)
    if out is None:
        solver = "".join(letter if letter.isalnum() else "-" for letter in row["solver"])
        file_name = f"replay-{solver}-{row['point'][:POINT_ID_DIGITS]}-{trial}.png"
        out = save(result.figure, run / "plots" / file_name)
    notify(f"Picture: {out}")
    if export:
        notify(f"Frame: {export}")
    if row["status"] == "failed":
        raise RunError(f"The stored trial failed ({row['error']}), and this time it did not.")
    if not result.matches:
        raise RunError(
            "The counts differ. Another version or another kind of CPU can cause that, "
            "and so can a solver that is not deterministic."
        )
    print("The counts match.")
