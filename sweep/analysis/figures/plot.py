"""`plot`: any metric of a run against any axis, or against another metric."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
from matplotlib.figure import Figure

from scenarios.errors import InputError
from sweep.analysis.choice import chosen_metrics, quantities
from sweep.analysis.figures.curves import draw_curves
from sweep.analysis.figures.heatmap import draw_heatmap
from sweep.analysis.figures.panels import lay_out
from sweep.analysis.figures.style import add_footnote, entitle, picture_format, save
from sweep.analysis.pooling import Locations, pooled
from sweep.analysis.select import Filter, columns_of, narrow
from sweep.messages import notify
from sweep.parameters.declared import fold, match
from sweep.stats.metrics import SECONDS, Metric
from sweep.storage.columns import worlds_of
from sweep.storage.stored import Stored

MOST_OBVIOUS = 5000  # rows of a summary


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
    **more_filters: Any,
) -> Figure:
    """Draw the metrics `y` against `x`, and save the figure if `out` names a PNG, SVG or PDF.

    By default `y` is the BER, and in a room the imaging scores too.
    Solvers differ by colour and the axis `series` by line style; every other axis gets panels.
    With `heatmap`, that axis runs up the side and the metric is the colour. Bars are 95% confidence
    intervals; the `cautious` ones also allow for rare frame failures that no trial has shown.
    If `x` is a metric too, the points are joined and labelled `along` an axis.
    What bars and markers mean is printed, or with `footnote` written in the picture.
    """
    if out is not None:
        picture_format(out)
    given = [*filters, more_filters]
    figure, _ = draw(pooled(run), given, x, y, series, heatmap, title, cautious, along, footnote)
    if out is not None:
        save(figure, out)
    return figure


def draw(
    run: Stored,
    filters: Iterable[Filter] = (),
    x: str | None = None,
    y: str | Iterable[str] | None = None,
    series: str | None = None,
    heatmap: str | None = None,
    title: str | None = None,
    cautious: bool = False,
    along: str | None = None,
    footnote: bool | None = None,
) -> tuple[Figure, Path]:
    """The figure, and its place in the run folder if no other is given.

    `footnote` puts the caption in the picture, or if False on the terminal; None does neither.
    """
    table = narrow(run, filters)
    against = None
    if x and not match(x, columns_of(run)) and fold(x) in map(fold, quantities(run)):
        (against,), x = chosen_metrics(run, table, x, [SECONDS]), along
    elif along:
        raise InputError("--along is for one metric against another. Give a metric as --x.")
    if heatmap and against:
        raise InputError("A heat map has an axis on each side. Give an axis as --x.")
    if y is None:
        chosen = _usual(run, table, against, alone=bool(heatmap))
    else:
        chosen = chosen_metrics(run, table, y, [SECONDS])
    metrics = [metric.name for metric in chosen]
    if heatmap and (series or len(metrics) > 1):
        raise InputError("A heat map shows one metric and no series. Give one --y and no --series.")
    series = None if series == "solver" else series  # solvers are always series
    layout = lay_out(run, table, x, heatmap or series)
    if heatmap:
        figure = draw_heatmap(layout, chosen[0], cautious)
    else:
        figure, _ = draw_curves(layout, metrics, cautious, against)
    if title:
        entitle(figure, title)
    if footnote:
        add_footnote(figure)
    elif footnote is not None and figure.get_label():
        notify(str(figure.get_label()))
    names = [axis[0] for axis in layout.chosen][: 1 + bool(heatmap)]
    names = [against.name] if against else names
    return figure, run.place(f"plots/{'-'.join(metrics)}-vs-{'-'.join(names)}.png")


def _usual(run: Stored, table: pa.Table, against: Metric | None, alone: bool) -> list[Metric]:
    """A room's usual metrics; elsewhere the first of them, which is the BER if there is one."""
    if not (usual := [metric for metric in chosen_metrics(run, table, None) if metric != against]):
        raise InputError("These rows have neither error rates nor image scores. Choose a --y.")
    return usual[:1] if alone or not all(world.geometry for world in worlds_of(table)) else usual


def write_obvious_plots(run: Stored) -> list[Path]:
    try:
        if len(run.summary) > MOST_OBVIOUS:
            raise InputError("There are too many points. Choose some with `isac-sweep plot`.")
        return [save(*draw(run, y=m.name)) for m in chosen_metrics(run, run.summary, None)]
    except InputError as error:
        notify(f"No plots were drawn. {error}")
        return []
