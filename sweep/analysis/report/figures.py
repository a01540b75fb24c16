"""The report's figures, as HTML: its curves with their tips, and its scene."""

import base64
from collections.abc import Sequence
from html import escape

import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenarios.errors import InputError
from sweep.analysis.captions import (
    chance_level,
    constant_sentence,
    false_alarm_note,
    is_constant,
    repetition_note,
)
from sweep.analysis.choice import has_detection_curves
from sweep.analysis.figures.appearance import Appearance
from sweep.analysis.figures.chart import ChartPoint
from sweep.analysis.figures.curves import draw_curves
from sweep.analysis.figures.drawing import draw_chart
from sweep.analysis.figures.panels import Panels, lay_out
from sweep.analysis.figures.roc import roc_chart
from sweep.analysis.figures.style import PAGE, new_figure, render, styled
from sweep.analysis.pictures.cubes import SceneBox, image_scene, true_scene
from sweep.analysis.pictures.still import draw_scenes
from sweep.analysis.pooling import seeds_text
from sweep.analysis.replay import rebuild, recompute
from sweep.analysis.report.view import view_markup
from sweep.analysis.select import Row, has, shown, varying
from sweep.analysis.uncertainty import ends_text, explanation, interval_text, reading
from sweep.messages import RunError
from sweep.stats.metrics import Metric
from sweep.storage.stored import Stored

MAX_TIPS = 4000  # in one figure
MAX_SCENE_CANDIDATES = 2000  # rows of the summary, among which the scene is chosen
MAX_REPLAY_SECONDS = 30.0
PICTURE_DPI = 200
CSS_PIXELS_PER_INCH = 150
_REFERENCES = ("genie", "bound", "blind")  # shown only if there is no other solver
VOXEL_KEY = (
    "Found voxels are occupied and in the image, missed ones are occupied but not in it, and "
    "false ones are in it but empty. No link from a user to an AP reaches an unseen voxel."
)


def paragraph(sentences: Sequence[str]) -> str:
    """Join sentences into an HTML paragraph, or into nothing if there are none."""
    return f"<p>{escape(' '.join(sentences))}</p>" if sentences else ""


def curves_html(run: Stored, table: pa.Table, metrics: Sequence[Metric]) -> str:
    """Give each metric that varies a figure, and each of the others a sentence."""
    varied = [metric for metric in metrics if not is_constant(table, metric)]
    constants = [constant_sentence(table, metric) for metric in metrics if metric not in varied]
    try:
        layout = lay_out(run, table, x=None, second=None)
        figures = [_curve_figure(layout, metric) for metric in varied]
    except InputError as error:
        advice = f"<p>For curves, use <code>isac-sweep plot</code>. {escape(str(error))}</p>"
        return advice + paragraph(constants)
    caption = []
    if varied:
        caption = [
            f"Bars: {explanation(varied, cautious=False, mark='Hollow markers')}",
            "Markers that coincide are nested. Point at a marker for its value and intervals.",
        ]
    caption += chance_level(layout.rows, metrics) + false_alarm_note(run, metrics)
    caption += repetition_note(run, layout.solvers, layout.axis_names)
    return "\n".join([paragraph(caption), *figures, paragraph(constants)])


def roc_html(run: Stored, table: pa.Table) -> str:
    """Draw the detection curves, if the run has them."""
    if not has_detection_curves(run, table):
        return ""
    try:
        chart = roc_chart(lay_out(run, table, x="solver", second=None), Appearance())
    except InputError as error:
        return paragraph(["For detection curves, use isac-sweep plot --roc.", str(error)])
    figure = draw_chart(chart)
    return _figure_html(figure, _image(figure, "svg", "ROC")) + paragraph([chart.caption])


def _figure_html(figure: Figure, image: str, overlay: str = "") -> str:
    width = figure.get_figwidth() * CSS_PIXELS_PER_INCH
    return f'<figure style="width:{width:.0f}px">{image}{overlay}</figure>'


def _image(figure: Figure, format: str, name: str) -> str:
    content = base64.b64encode(render(figure, format, PICTURE_DPI)).decode()
    kind = "svg+xml" if format == "svg" else format
    return f'<img alt="{escape(name)}" src="data:image/{kind};base64,{content}">'


def _curve_figure(layout: Panels, metric: Metric) -> str:
    figure, chart = draw_curves(layout, [metric.name])
    image = _image(figure, "svg", metric.label)
    figure.set_layout_engine("none")  # keep the places that the image has
    markers = []
    for axes, panel in zip(figure.axes, chart.panels, strict=True):
        markers += [(axes, point) for curve in panel.curves for point in curve.points]
    spots = [_spot(layout, metric, axes, point) for axes, point in markers[:MAX_TIPS]]
    return _figure_html(figure, image, overlay="\n" + "\n".join(spots))


def _spot(layout: Panels, metric: Metric, axes: Axes, point: ChartPoint) -> str:
    """Return the invisible spot over a marker, which holds the text of its tip."""
    row = point.row
    facts = [f"{metric.label} {interval_text(row, metric)}"]
    cautious = reading(row, metric, cautious=True)
    if metric.limits is not None and cautious is not None:
        facts.append(f"cautious interval {ends_text(cautious, metric)}")
    facts.append(f"{row['trials']:,} trials")
    where = ", ".join(layout.assignments(row, layout.axis_names))
    text = f"{row['solver']}  {where}\n{', '.join(facts)}"

    x, y = (axes.transData - axes.figure.transFigure).transform(point.place)
    place = f"left:{100 * x:.2f}%;top:{100 * (1 - y):.2f}%"
    return f'<span class="spot" tabindex="0" style="{place}" data-text="{escape(text)}"></span>'


def scene_html(run: Stored, table: pa.Table) -> tuple[str, str]:
    """Return the still picture that opens a room's report, and the view that can be turned.

    Both show the middle point's first trial, by its best solver. Users' solvers are never run.
    """
    rows = table.slice(0, MAX_SCENE_CANDIDATES).to_pylist()
    rows = [row for row in rows if row["trials"] > row["failed"]]
    if not rows:
        return "", paragraph(["No trial has succeeded."])
    rows = [row for row in rows if row["voer"] is not None]
    if not rows:
        return "", paragraph(["These frames have no true scene to draw."])

    row = _shown_row(run, rows)
    folder, trial = _first_successful_trial(run, row)
    imaged = _can_replay(run, row)
    try:
        frame, context, job = rebuild(folder, row, trial)
        truth = true_scene(frame)
        image = image_scene(frame, recompute(frame, context, job)) if imaged else truth
    except (InputError, RunError) as error:
        return "", paragraph([str(error)])

    caption = f"{row['solver'] if imaged else 'The true scene'}, trial {trial}"
    if folder is not run:
        caption += f" of {seeds_text(folder)}"
    for name in varying(run, table):
        if has(run, row, name):
            caption += f", {name}={shown(run, name, row[name])}"
    caption += "."
    box = SceneBox.of_frame(image.layers, frame)
    view = paragraph([caption, "Drag it, or use the arrow keys."])
    view += view_markup(image._replace(triangles=truth.triangles), box)
    if frame.geometry is None:
        return "", view

    scenes = {"True scene": truth}
    if imaged:
        scenes[f"Image by {row['solver']}"] = image
    with styled():
        figure = new_figure(PAGE, 3.3)
        draw_scenes(figure, scenes, box)
    still = _image(figure, "png", " and ".join(scenes))  # thousands of voxels are large as SVG
    sentences = [caption, VOXEL_KEY] if imaged else [caption]
    return _figure_html(figure, still) + paragraph(sentences), view


def _can_replay(run: Stored, row: Row) -> bool:
    return bool(run.manifest.can_run(row["solver"]) and row["seconds"] < MAX_REPLAY_SECONDS)


def _shown_row(run: Stored, rows: list[Row]) -> Row:
    """Choose the best imager at the middle point, if possible one that uses the measurement."""
    replayable = [row for row in rows if _can_replay(run, row)]
    imagers = [
        row for row in replayable if run.manifest.algorithm(row["solver"]) not in _REFERENCES
    ]
    choices = imagers or replayable or rows
    middle = choices[len(choices) // 2]["point"]
    at_middle = [row for row in choices if row["point"] == middle]
    return min(at_middle, key=lambda row: _imaging_loss(run, row))


def _imaging_loss(run: Stored, row: Row) -> float:
    """Rate by the VOER, but in a room by the F-score: there, an empty image has a good VOER."""
    metrics = run.manifest.metrics
    in_a_room = row.get("chamfer_m") is not None and "f_score" in metrics
    metric = metrics["f_score" if in_a_room else "voer"]
    return float(metric.loss(row[metric.name]))


def _first_successful_trial(run: Stored, row: Row) -> tuple[Stored, int]:
    """Return the first folder in which a trial of the row succeeded, and that trial's number."""
    of_the_row = (pc.field("point") == row["point"]) & (pc.field("solver") == row["solver"])
    for folder in run.members:
        trials = folder.trials(of_the_row & (pc.field("status") == "ok"), ["trial"])
        if len(trials):
            return folder, trials["trial"][0].as_py()
    raise InputError(f"The trials in {run.name} changed while it was read. Try again.")
