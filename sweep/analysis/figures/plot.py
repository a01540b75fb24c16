"""`plot`: any metric of a run against any axis, or against another metric."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from matplotlib.figure import Figure

from scenarios.errors import InputError
from sweep.analysis.choice import chosen_metrics, has_detection_curves, quantities
from sweep.analysis.figures.appearance import (
    SCALES,
    Appearance,
    GivenEnds,
    GivenLabels,
    parse_ends,
    parse_labels,
    parse_scale,
    parse_scales,
    unreadable_formula,
)
from sweep.analysis.figures.chart import Chart, HeatMap
from sweep.analysis.figures.curves import ALL_EMPTY, curve_chart
from sweep.analysis.figures.drawing import add_footnote, draw_chart, draw_heat_map
from sweep.analysis.figures.heatmap import heat_map
from sweep.analysis.figures.panels import lay_out
from sweep.analysis.figures.pgfplots import pgfplots_text
from sweep.analysis.figures.roc import ROC_NAMES, roc_chart
from sweep.analysis.figures.style import metric_label, picture_format, plain, save
from sweep.analysis.outdated import warn_if_outdated
from sweep.analysis.pooling import Locations, pooled
from sweep.analysis.select import Filter, at_false_alarm, columns_of, narrow
from sweep.files.atomic import write_bytes
from sweep.messages import notify
from sweep.parameters.declared import fold, match
from sweep.stats.metrics import SECONDS, Metric
from sweep.storage.columns import worlds_of
from sweep.storage.stored import Stored

MAX_ROWS_PLOTTED_UNASKED = 5000  # of a summary, at the end of a launch
# Arguments of `plot` that were filters in release 1.2, if a run had an option of that name.
_FORMER_FILTERS = ("roc", "label", "scale", "xscale", "xlim", "ylim")


@dataclass(frozen=True, kw_only=True)
class PlotRequest:
    """What to draw, as the user gave it. `plot` explains each field."""

    x: str | None = None
    y: str | Iterable[str] | None = None
    series: str | None = None
    heatmap: str | None = None
    along: str | None = None
    roc: bool | None = None
    title: str | None = None
    cautious: bool = False
    label: GivenLabels = None
    scale: str | Iterable[str] | None = None
    xscale: str | None = None
    xlim: GivenEnds = None
    ylim: GivenEnds = None


class Plot(NamedTuple):
    """A figure, what it shows, and its place in the run folder if the user names none."""

    figure: Figure
    drawing: Chart | HeatMap
    path: Path


def plot(
    run: Locations,
    *filters: Filter,
    x: str | None = None,
    y: str | Iterable[str] | None = None,
    series: str | None = None,
    heatmap: str | None = None,
    title: str | None = None,
    out: str | os.PathLike[str] | None = None,
    cautious: bool = False,
    along: str | None = None,
    footnote: bool = False,
    roc: bool | None = None,
    false_alarm: float | None = None,
    label: GivenLabels = None,
    scale: str | Iterable[str] | None = None,
    xscale: str | None = None,
    xlim: GivenEnds = None,
    ylim: GivenEnds = None,
    **more_filters: Any,
) -> Figure:
    r"""Draw metrics against a swept axis or another metric, with their 95 % intervals.

    Solvers differ by colour. Nothing is averaged: each axis that is not `x`, `series` or
    `heatmap` gets a panel for each of its values.

    Args:
        run: A `Run` or its folder. A list of folders that differ only in their seeds is pooled.
        *filters: Keep only the points that match, such as "users=2" or {"users": 2}.
        x: The axis or the metric along the bottom. By default, the SNR if it varies.
        y: The metrics, as a list or separated by commas. By default the BER, and in a room the
            imaging scores too.
        series: An axis whose values get line styles, rather than panels.
        heatmap: An axis to run up the side of a heat map, whose colour is then the metric.
        title: The title of the figure.
        out: A file to write: .png, .svg, .pdf, or .tex for pgfplots.
        cautious: Draw the wider intervals that allow for rare frame failures.
        along: If `x` is a metric, the axis along which the points are joined and labelled.
        footnote: Write what the bars and markers mean into the picture, rather than print it.
        roc: Draw detection curves instead, from a run with score=auc or score=pd.
        false_alarm: The false-alarm rate at which `pd` is taken. By default, that of the launch.
        label: New texts for solvers, metrics, axes or their values, such as
            `{"bi-isac": "Proposed", "users=2": "$U=2$"}`. Dollar signs enclose a formula.
        scale: "log", "linear" or "db" for the metrics `y`, or a list with one for each.
        xscale: The same for `x`. An axis that is no metric can be "log" or "linear".
        xlim: The two ends of the x axis, in the units that it shows. None leaves an end as it is.
        ylim: The same for the y axis.
        **more_filters: Filters as keywords, such as solver="genie".

    Returns:
        The Matplotlib figure.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> run = sweep.launch("solver=genie", "grid=4", "snr_db=-10,0", trials=3, **quiet)
        >>> figure = sweep.plot(run, y="mse", scale="db", label={"genie": "Bound"}, out="mse.tex")
        >>> figure.axes[0].get_ylabel()
        'Voxel MSE (dB)'
    """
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
    folder, given = at_false_alarm(pooled(run), [*filters, more_filters], false_alarm)
    request, former_filters = _split_former_filters(folder, request)
    return publish(folder, [*given, former_filters], request, out, footnote).figure


def _split_former_filters(run: Stored, request: PlotRequest) -> tuple[PlotRequest, dict[str, Any]]:
    """Take an argument as a filter if the run has an option of its name, as release 1.2 did."""
    filters = {}
    for name in _FORMER_FILTERS:
        value = getattr(request, name)
        if name not in run.manifest.options or value is None or isinstance(value, Mapping):
            continue
        names_a_scale = name.endswith("scale") and value in SCALES
        if not names_a_scale or value in run.summary[name].to_pylist():
            filters[name] = value
    unset: dict[str, Any] = dict.fromkeys(filters)
    return replace(request, **unset), filters


def publish(
    run: Stored,
    filters: Iterable[Filter],
    request: PlotRequest,
    out: str | os.PathLike[str] | None,
    footnote: bool,
) -> Plot:
    """Draw a figure for a user, tell its caption, and write it to `out` if that is given."""
    as_latex = out is not None and picture_format(out, others=["tex"]) == "tex"
    appearance = _appearance(request)
    table = narrow(run, filters)
    drawing, path = _drawing(run, table, request, appearance, as_latex)
    warn_if_outdated(run, table)
    figure = _figure(drawing)
    if footnote:
        add_footnote(figure)
    elif drawing.caption:
        notify(drawing.caption)
    if out is not None:
        path = Path(out).expanduser()
        if as_latex:
            write_bytes(path, pgfplots_text(drawing, footnote).encode())
        else:
            save(figure, path)
    return Plot(figure, drawing, path)


def draw(run: Stored, filters: Iterable[Filter] = (), **fields: Any) -> Plot:
    """Draw a figure, and say nothing. `fields` are those of `PlotRequest`."""
    request = PlotRequest(**fields)
    table = narrow(run, filters)
    drawing, path = _drawing(run, table, request, _appearance(request), as_latex=False)
    return Plot(_figure(drawing), drawing, path)


def _figure(drawing: Chart | HeatMap) -> Figure:
    return draw_chart(drawing) if isinstance(drawing, Chart) else draw_heat_map(drawing)


def _appearance(request: PlotRequest) -> Appearance:
    """Read all of the request's look but its labels and scales, which depend on the figure."""
    return Appearance(
        cautious=request.cautious,
        title=plain(request.title or ""),
        xscale=None if request.xscale is None else parse_scale(request.xscale),
        xlim=parse_ends("--xlim", request.xlim),
        ylim=parse_ends("--ylim", request.ylim),
    )


def _drawing(
    run: Stored, table: pa.Table, request: PlotRequest, appearance: Appearance, as_latex: bool
) -> tuple[Chart | HeatMap, Path]:
    """Build what the figure shows, and name its usual file."""
    series = None if request.series == "solver" else request.series  # solvers are always series
    if request.roc:
        if request.x or request.y or request.heatmap or request.along or request.cautious:
            raise InputError(
                "--roc has its own axes and intervals, and takes no --x, --y, --heatmap, --along "
                "or --cautious. Choose its curves with filters and --series."
            )
        layout = lay_out(run, table, "solver", series)
        labels = _labels(request.label, layout.names() | ROC_NAMES, as_latex)
        appearance = replace(appearance, labels=labels, scales=parse_scales(request.scale, ["pd"]))
        return roc_chart(layout, appearance), run.place("plots/roc.png")

    against = _metric_on_x(run, table, request)
    metrics = _metrics_on_y(run, table, request, against)
    layout = lay_out(run, table, request.along if against else request.x, request.heatmap or series)

    names = layout.names()
    for metric in [against, *metrics] if against else metrics:
        names[metric.name] = metric_label(metric)
    if "voer" in names:
        names[ALL_EMPTY] = ALL_EMPTY
    appearance = replace(
        appearance,
        labels=_labels(request.label, names, as_latex),
        scales=parse_scales(request.scale, [metric.name for metric in metrics]),
    )

    drawing: Chart | HeatMap
    if request.heatmap:
        drawing = heat_map(layout, metrics[0], appearance)
        sides = [axis[0] for axis in layout.chosen]
    else:
        drawing = curve_chart(layout, metrics, appearance, against)
        sides = [against.name if against else layout.chosen[0][0]]
    name = f"{'-'.join(metric.name for metric in metrics)}-vs-{'-'.join(sides)}"
    return drawing, run.place(f"plots/{name}.png")


def _labels(given: GivenLabels, names: Mapping[str, str], as_latex: bool) -> dict[str, str]:
    """Read the user's labels. Only LaTeX is given a formula that Matplotlib cannot draw."""
    labels = parse_labels(given, names)
    formula = None if as_latex else unreadable_formula(labels.values())
    if formula:
        raise InputError(
            f"Matplotlib cannot draw the formula {formula}. Simplify it, write \\$ for a dollar "
            "sign, or leave it to LaTeX with --out FILE.tex."
        )
    return labels


def _metric_on_x(run: Stored, table: pa.Table, request: PlotRequest) -> Metric | None:
    """Return the metric that `x` names, or None if it names an axis."""
    x = request.x
    if not x or match(x, columns_of(run)) or fold(x) not in map(fold, quantities(run)):
        if request.along:
            raise InputError("--along is for one metric against another. Give a metric as --x.")
        return None
    if request.heatmap:
        raise InputError("A heat map has an axis on each side. Give an axis as --x.")
    return chosen_metrics(run, table, x, [SECONDS])[0]


def _metrics_on_y(
    run: Stored, table: pa.Table, request: PlotRequest, against: Metric | None
) -> list[Metric]:
    """Return those that `y` names. By default, a room's usual metrics, or else the first usual."""
    if request.y is not None:
        metrics = chosen_metrics(run, table, request.y, [SECONDS])
    else:
        metrics = [metric for metric in chosen_metrics(run, table, None) if metric != against]
        if not metrics:
            raise InputError("These rows have neither error rates nor image scores. Choose a --y.")
        if request.heatmap or not all(world.geometry for world in worlds_of(table)):
            metrics = metrics[:1]
    if request.heatmap and (request.series or len(metrics) > 1):
        raise InputError("A heat map shows one metric and no series. Give one --y and no --series.")
    return metrics


def write_obvious_plots(run: Stored) -> list[Path]:
    """Draw each of a run's usual metrics into its folder, or say why that is not possible."""
    paths = []
    try:
        if len(run.summary) > MAX_ROWS_PLOTTED_UNASKED:
            raise InputError("There are too many points. Choose some with `isac-sweep plot`.")
        for metric in chosen_metrics(run, run.summary, None):
            drawn = draw(run, y=metric.name)
            paths.append(save(drawn.figure, drawn.path))
        if has_detection_curves(run, run.summary):
            drawn = draw(run, roc=True)
            paths.append(save(drawn.figure, drawn.path))
    except InputError as error:
        notify(f"{'Not all plots were' if paths else 'No plots were'} drawn. {error}")
    return paths
