"""The chart of detection curves: the share of occupied voxels found, against false alarms."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.errors import InputError
from sweep.analysis.captions import failure_note, joined, repetition_note
from sweep.analysis.figures.appearance import Appearance
from sweep.analysis.figures.chart import Chart, ChartPanel, ChartPoint, Curve, LegendEntry, Scale
from sweep.analysis.figures.curves import legend_entries, series_styles
from sweep.analysis.figures.panels import Panels, panel_title, panels_across
from sweep.analysis.figures.scales import with_ends
from sweep.analysis.figures.style import look
from sweep.analysis.select import Row
from sweep.analysis.uncertainty import MetricReading
from sweep.stats import roc
from sweep.storage.stored import Stored

CHANCE = "chance"
# What a user can label besides solvers and axes, with the usual texts.
ROC_NAMES = {"false_alarm": "False-alarm rate", "pd": "Probability of detection", CHANCE: CHANCE}
RATES_PER_DECADE = 10
LINEAR_RATES = 50
MARGIN = 0.02  # beyond 0 and 1, on a linear scale

JobKey = tuple[str, str]  # a point and a solver


def roc_chart(layout: Panels, appearance: Appearance) -> Chart:
    """Chart a curve for each row. The layout's chosen axes are the solver and the series."""
    groups = layout.split(layout.rows, layout.others)
    layout.refuse_crowded(len(groups), layout.others)
    styles = series_styles(layout, layout.chosen[1:], by_color=True)
    detections = _detections(layout.run, layout.rows)
    x, y = _scales(appearance, min(one.lowest_false_alarm for one in detections.values()))

    panels = []
    for panel_assignments, rows in groups.items():
        curves = []
        for assignments, group in layout.split(rows, layout.chosen[1:]).items():
            series = styles[assignments]
            for row in group:
                if _key(row) not in detections:
                    continue
                style = look(row["solver"], list(layout.run.manifest.solvers))
                curve = Curve(
                    name=", ".join([row["solver"], *assignments]),
                    points=_points(detections[_key(row)], row, x, y),
                    style=style._replace(color=series.color or style.color),
                    series=series,
                    banded=True,
                )
                if curve.points:
                    curves.append(curve)
        diagonal = [(rate, rate) for rate in _rates(x, lowest=max(x.limits[0], 0)) if y.holds(rate)]
        title = panel_title(panel_assignments, appearance)
        panels.append(ChartPanel(title=title, x=x, y=y, curves=curves, reference=diagonal))

    legend = legend_entries(layout, panels, styles, appearance)
    return Chart(
        panels=panels,
        across=panels_across(len(panels)),
        legend=[*legend, LegendEntry(appearance.text(CHANCE), linestyle=":")],
        caption=_caption(layout, detections),
        title=appearance.title,
    )


def _key(row: Row) -> JobKey:
    return row["point"], row["solver"]


def _detections(run: Stored, rows: Sequence[Row]) -> dict[JobKey, roc.Detections]:
    """Pool the frames of each job that has both occupied and empty voxels on record."""
    pooled = {_key(row): run.rows.detections(_key(row)) for row in rows}
    usable = {
        key: one
        for key, one in pooled.items()
        if one.occupied_voxels and one.lowest_false_alarm < 1
    }
    if not usable:
        raise InputError(
            f"These rows of {run.name} have no detection curve. It needs a true scene with empty "
            "and occupied voxels, and score=auc in every trial. Launch with score=auc, and with "
            "--redo SOLVER if the trials are stored already."
        )
    return usable


def _scales(appearance: Appearance, lowest_rate: float) -> tuple[Scale, Scale]:
    """By default the false alarms are logarithmic, down to the lowest rate that is measured."""
    kinds = appearance.xscale or "log", appearance.scales.get("pd", "linear")
    if "db" in kinds:
        raise InputError("A detection curve's scales are log or linear, and not db.")
    lowest = min(lowest_rate, 0.1)
    scales = []
    for name, kind in zip(("false_alarm", "pd"), kinds, strict=True):
        limits = (lowest, 1.0) if kind == "log" else (-MARGIN, 1 + MARGIN)
        label = appearance.text(name, ROC_NAMES[name])
        scales.append(Scale(label=label, limits=limits, log=kind == "log"))
    x, y = scales
    return with_ends(x, appearance.xlim, "--xlim"), with_ends(y, appearance.ylim, "--ylim")


def _rates(x: Scale, lowest: float) -> list[float]:
    """Return false-alarm rates from `lowest` to the scale's end, dense on either kind of scale."""
    highest = min(x.limits[1], 1)
    if lowest >= highest:
        return []
    rates = set() if x.log else set(np.linspace(lowest, highest, LINEAR_RATES).tolist())
    if lowest > 0:
        count = 2 + math.ceil(RATES_PER_DECADE * math.log10(highest / lowest))
        rates |= set(np.geomspace(lowest, highest, count).tolist())
    return sorted(rates)


def _points(detections: roc.Detections, row: Row, x: Scale, y: Scale) -> list[ChartPoint]:
    rates = _rates(x, lowest=max(x.limits[0], detections.lowest_false_alarm))
    if not rates:
        return []
    points = []
    for rate, pd, low, high in zip(rates, *roc.curve(detections, rates), strict=True):
        if pd > 0 or not y.log:
            point = ChartPoint(
                MetricReading(rate, rate, rate, bounded=False), MetricReading(pd, low, high), row
            )
            points.append(point)
    return points


def _caption(layout: Panels, detections: Mapping[JobKey, roc.Detections]) -> str:
    sentences = [
        "One threshold serves all frames of a curve. Bands: the 95% confidence interval at each "
        "false-alarm rate per empty voxel. A curve begins at five false alarms in all its frames."
    ]
    lacking = [row["solver"] for row in layout.rows if _key(row) not in detections]
    if lacking:
        sentences.append(
            f"Some points of {joined(list(dict.fromkeys(lacking)))} have no curve: their trials "
            "lack score=auc, or occupied voxels."
        )
    repeated = repetition_note(layout.run, layout.solvers, layout.axis_names)
    return " ".join(sentences + repeated + failure_note([*layout.rows, *layout.failed_rows]))
