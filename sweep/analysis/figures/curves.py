"""The chart of metrics against one axis, or against another metric."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from scenarios.errors import InputError
from sweep.analysis.captions import (
    chance_level,
    failure_note,
    false_alarm_note,
    repetition_note,
)
from sweep.analysis.choice import quantities
from sweep.analysis.figures.appearance import Appearance
from sweep.analysis.figures.chart import (
    SERIES,
    Chart,
    ChartPanel,
    ChartPoint,
    Curve,
    LegendEntry,
    Series,
)
from sweep.analysis.figures.drawing import draw_chart
from sweep.analysis.figures.panels import (
    Panels,
    axis_label,
    group_texts,
    is_numeric,
    panel_title,
    panels_across,
)
from sweep.analysis.figures.scales import (
    AxisScale,
    MetricScale,
    axis_scale,
    empty_rate,
    metric_scale,
)
from sweep.analysis.figures.style import look
from sweep.analysis.select import Axis, Row, in_order, shown
from sweep.analysis.uncertainty import MetricReading, explanation
from sweep.messages import counted
from sweep.stats.metrics import SECONDS, Metric

ALL_EMPTY = "all empty"  # the legend's name for the VOER of calling every voxel empty
SERIES_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
SERIES_LEGEND_COLOR = "#555555"

SeriesStyles = Mapping[tuple[str, ...], Series]  # by the name=value of a series


def draw_curves(layout: Panels, metrics: Sequence[str]) -> tuple[Figure, Chart]:
    """Draw metrics against the layout's first axis, with the usual appearance."""
    chosen = [quantities(layout.run)[name] for name in metrics]
    chart = curve_chart(layout, chosen, Appearance())
    return draw_chart(chart), chart


def curve_chart(
    layout: Panels, metrics: Sequence[Metric], appearance: Appearance, against: Metric | None = None
) -> Chart:
    """Chart each metric against the layout's first axis, in panels of its own.

    With `against`, that metric is on the x axis, and the points are joined along the first axis.
    """
    groups = layout.split(layout.rows, layout.others)
    layout.refuse_crowded(len(groups), layout.others)
    # Bars both ways hide a line's style, so then the series of a single solver differ by colour.
    styles = series_styles(layout, layout.chosen[1:], by_color=against is not None)

    panels = []
    hidden = 0
    for metric in metrics:
        drawn = _rows_with(layout, [metric, against] if against else [metric])
        y = metric_scale(layout.run, drawn, metric, appearance, "y")
        x: AxisScale | MetricScale
        if against:
            x = metric_scale(layout.run, drawn, against, appearance, "x")
        else:
            x = axis_scale(layout, appearance)
        hidden += sum(_is_hidden(row, x, y) for row in drawn)
        for assignments, rows in groups.items():
            panel = ChartPanel(
                title=panel_title(assignments, appearance),
                x=x.scale,
                y=y.scale,
                curves=_curves(layout, rows, x, y, styles, appearance),
                reference=_all_empty_line(rows, x, y),
                x_is_metric=against is not None,
            )
            panels.append(panel)

    if not any(panel.curves for panel in panels):
        raise InputError(
            "Every point is zero, which lies below the limits. Leave the lower one out."
        )

    legend = legend_entries(layout, panels, styles, appearance)
    if any(panel.reference for panel in panels):
        legend.append(LegendEntry(appearance.text(ALL_EMPTY), linestyle=":"))
    if against and layout.chosen[0][0] != "solver":
        legend.append(LegendEntry(f"Labels: {axis_label(layout.chosen[0], appearance)}"))
    shown_metrics = [against, *metrics] if against else metrics
    return Chart(
        panels=panels,
        across=panels_across(len(groups), len(metrics)),
        legend=legend,
        caption=_caption(layout, shown_metrics, panels, hidden, appearance.cautious),
        title=appearance.title,
    )


def series_styles(layout: Panels, axes: Sequence[Axis], by_color: bool) -> SeriesStyles:
    """Give each value of the series' axis a line style, and with `by_color` a colour if it can."""
    keys = list(layout.split(layout.rows, axes))
    if len(keys) > len(SERIES):
        raise InputError(
            f"{axes[0][0]} has {len(keys)} values, but there are only {len(SERIES)} line styles. "
            "Keep fewer with a filter, or leave out --series to get a panel for each."
        )
    styles = list(SERIES)
    if by_color and len(keys) > 1 and len(layout.solvers) == 1:
        styles = [
            series._replace(fillstyle="full", color=color)
            for series, color in zip(SERIES, SERIES_COLORS, strict=True)
        ]
    return dict(zip(keys, styles, strict=False))


def _rows_with(layout: Panels, metrics: Sequence[Metric]) -> list[Row]:
    """Return the rows that have all of the metrics. Raise InputError if there are none."""
    rows = [row for row in layout.rows if all(row[metric.name] is not None for metric in metrics)]
    if not rows:
        names = " and ".join(metric.name for metric in metrics)
        raise InputError(f"No point has {names}. See `isac-sweep summary {layout.run.name}`.")
    return rows


def _curves(
    layout: Panels,
    rows: list[Row],
    x: AxisScale | MetricScale,
    y: MetricScale,
    styles: SeriesStyles,
    appearance: Appearance,
) -> list[Curve]:
    """Return one panel's curves: one for each series and solver that has a point in it."""
    along = layout.chosen[0][0]
    values = in_order(row[along] for row in layout.rows)
    rank = {value: index for index, value in enumerate(values)}
    curves = []
    for assignments, group in layout.split(rows, layout.chosen[1:]).items():
        group = sorted(group, key=lambda row: rank[row[along]])
        series = styles[assignments]
        for solver in layout.solvers:
            own_rows = [row for row in group if row["solver"] == solver]
            candidates = [_point(layout, row, x, y, appearance) for row in own_rows]
            points = [point for point in candidates if point is not None]
            if points:
                style = look(solver, list(layout.run.manifest.solvers))
                curve = Curve(
                    name=", ".join([solver, *assignments]),
                    points=points,
                    style=style._replace(color=series.color or style.color),
                    series=series,
                    joined=is_numeric(values),
                )
                curves.append(curve)
    return curves


def _point(
    layout: Panels, row: Row, x: AxisScale | MetricScale, y: MetricScale, appearance: Appearance
) -> ChartPoint | None:
    """Place a row, unless it lacks a metric that the panel shows."""
    y_read = y.read(row)
    if y_read is None:
        return None
    if isinstance(x, AxisScale):
        place = x.place(row)
        # With no error seen, a bar would tower over worse points. The hollow marker says enough.
        barred = not (y_read.marked and row[y.metric.name] == y.metric.best)
        return ChartPoint(MetricReading(place, place, place, bounded=False), y_read, row, barred)

    x_read = x.read(row)
    if x_read is None:
        return None
    along = layout.chosen[0][0]
    value = shown(layout.run, along, row[along])
    label = "" if along == "solver" else appearance.text(f"{along}={value}", value)
    return ChartPoint(x_read, y_read, row, label=label)


def _all_empty_line(
    rows: list[Row], x: AxisScale | MetricScale, y: MetricScale
) -> list[tuple[float, float]]:
    """Return the line of the VOER of calling every voxel empty, if the panel shows the VOER."""
    if y.metric.name != "voer" or not isinstance(x, AxisScale):
        return []
    places = set()
    for row in rows:
        rate = empty_rate(row)
        if rate is not None:
            places.add((x.place(row), y.place(rate)))
    levels = sorted({level for _, level in places})
    left, right = x.scale.limits
    if len(places) == len(levels) * len({place for place, _ in places}):
        # Each level holds all along the axis: there is one, or one for each series.
        gap = (float("nan"), float("nan"))
        return [end for level in levels for end in ((left, level), (right, level), gap)][:-1]
    return sorted(places)


def legend_entries(
    layout: Panels, panels: Sequence[ChartPanel], styles: SeriesStyles, appearance: Appearance
) -> list[LegendEntry]:
    """List the solvers that have a curve, and the series if there are several."""
    drawn = {curve.points[0].row["solver"] for panel in panels for curve in panel.curves}
    colors_are_series = any(series.color for series in styles.values())
    entries = []
    for solver in layout.solvers:
        if solver not in drawn:
            continue
        if colors_are_series:
            entries.append(LegendEntry(appearance.text(solver)))
        else:
            style = look(solver, list(layout.run.manifest.solvers))
            entries.append(LegendEntry(appearance.text(solver), style.color, style.marker, "-"))
    if len(styles) > 1:
        for assignments, series in styles.items():
            entry = LegendEntry(
                text=", ".join(group_texts(assignments, appearance)),
                color=series.color or SERIES_LEGEND_COLOR,
                marker="o",
                linestyle=series.linestyle,
                fillstyle=series.fillstyle,
            )
            entries.append(entry)
    return entries


def _is_hidden(row: Row, x: AxisScale | MetricScale, y: MetricScale) -> bool:
    """Say whether the user's limits cut off a row's metric, in the range of the axis shown."""
    if isinstance(x, AxisScale):
        return x.scale.holds(x.place(row)) and not y.shows(row)
    return not (x.shows(row) and y.shows(row))


def _caption(
    layout: Panels,
    metrics: Sequence[Metric],
    panels: Sequence[ChartPanel],
    hidden: int,
    cautious: bool,
) -> str:
    """Say what the bars and markers mean, and what the figure leaves out."""
    points = [point for panel in panels for curve in panel.curves for point in curve.points]
    sentences = []
    with_intervals = [metric for metric in metrics if metric is not SECONDS]
    if with_intervals:
        hollow = "Hollow markers" if any(point.hollow for point in points) else None
        sentences.append(f"Bars: {explanation(with_intervals, cautious, hollow)}")
    if hidden:
        sentences.append(f"Outside the limits, and not shown: {counted(hidden, 'point')}.")
    sentences += chance_level(layout.rows, metrics) + false_alarm_note(layout.run, metrics)
    sentences += repetition_note(layout.run, layout.solvers, layout.axis_names)
    return " ".join(sentences + failure_note([*layout.rows, *layout.failed_rows]))
