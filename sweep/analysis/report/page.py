"""`report`: a run as one HTML file that needs nothing else."""

import base64
import os
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from scenarios.errors import InputError
from sweep.analysis.captions import chance_level, constant, constant_sentences, what_varies
from sweep.analysis.choice import chosen_metrics
from sweep.analysis.failures import failure_cells
from sweep.analysis.figures.curves import draw_curves
from sweep.analysis.figures.marks import Mark
from sweep.analysis.figures.panels import Panels, lay_out
from sweep.analysis.figures.style import PAGE, new_figure, render, styled
from sweep.analysis.pictures.cubes import SceneBox
from sweep.analysis.pictures.still import draw_scenes
from sweep.analysis.pooling import Locations, pooled, seeds_text
from sweep.analysis.replay import rebuild, recompute, scene_layers
from sweep.analysis.report.view import view_markup
from sweep.analysis.select import Row, columns_of, has, narrow, shown, varying
from sweep.analysis.tables.text import html_table, summary_cells, summary_notes
from sweep.analysis.uncertainty import explanation, interval_text
from sweep.files.atomic import write_bytes
from sweep.messages import RunError, value_text
from sweep.stats.metrics import Metric
from sweep.storage.columns import rows_with
from sweep.storage.status import read_status
from sweep.storage.stored import Stored

MOST_ROWS = 2000
LONGEST_REPLAY = 30.0  # seconds


def report(run: Locations, *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write the report to `out`, by default report.html in the run folder, and return its path.

    That of several pooled folders is by default pooled-report.html, in the working folder.
    """
    folder = pooled(run)
    table, manifest = narrow(folder), folder.manifest
    path = folder.place("report.html") if out is None else Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} is not the name of a web page. End it in .html.")
    versions = ", ".join(f"{name} {number}" for name, number in manifest.versions.items())
    state = " and ".join(sorted({read_status(one.path)["state"] for one in folder.members}))
    trials, seeds = pc.sum(table["trials"]).as_py(), seeds_text(folder)
    name = folder.path.resolve().name if len(folder.members) == 1 else f"Pooled runs, {seeds}"
    opening, scene = _scene(folder, table)
    page = Template(_asset("report.html")).substitute(
        title=escape(manifest.specification.get("title") or name),
        facts=escape(f"{what_varies(folder, table)} {trials:,} trials, {seeds}, state: {state}."),
        versions=escape(f"Made with {versions}."),
        opening=opening,
        curves=_curves(folder, table),
        scene=scene,
        summary=_summary(folder, table),
        view=_asset("view.js"),
        failures=_failures(folder, table),
        specification=_specification(folder),
    )
    write_bytes(path, page.encode(errors="replace"))
    return path


def _measured(run: Stored, table: pa.Table) -> list[Metric]:
    """Those that vary come first, and among them those that its worlds show."""
    every = run.manifest.metrics.values()
    metrics = dict.fromkeys([*chosen_metrics(run, table, None), *every])
    measured = (metric for metric in metrics if table[metric.name].null_count < len(table))
    return sorted(measured, key=lambda metric: constant(table, metric))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _curves(run: Stored, table: pa.Table) -> str:
    metrics = _measured(run, table)
    varied = [metric for metric in metrics if not constant(table, metric)]
    notes = constant_sentences(table, [metric for metric in metrics if metric not in varied])
    try:
        layout = lay_out(run, table, None, None)
        figures = [_figure(layout, metric) for metric in varied]
    except InputError as error:
        advice = f"<p>For curves, use <code>isac-sweep plot</code>. {escape(str(error))}</p>"
        return advice + _paragraph(notes)
    caption = [
        f"Bars: {explanation(varied, False, 'Hollow markers')}",
        "Markers that coincide are nested. Point at a marker for its value and intervals.",
    ]
    chance = chance_level(layout.rows, metrics)
    return "\n".join([_paragraph(caption * bool(varied) + chance), *figures, _paragraph(notes)])


def _paragraph(sentences: list[str]) -> str:
    return f"<p>{escape(' '.join(sentences))}</p>" * bool(sentences)


def _picture(figure: Figure, format: str, name: str) -> str:
    """An open <figure>. Thousands of voxels are smaller as a PNG."""
    image = base64.b64encode(render(figure, format, 200)).decode()
    kind = "svg+xml" if format == "svg" else format
    return (
        f'<figure style="width:{figure.get_figwidth() * 150:.0f}px">'
        f'<img alt="{escape(name)}" src="data:image/{kind};base64,{image}">'
    )


def _figure(layout: Panels, metric: Metric) -> str:
    figure, marks = draw_curves(layout, [metric.name])
    picture = _picture(figure, "svg", metric.label)
    with styled():
        figure.set_layout_engine("none")  # keep the places that the SVG has
        spots = "\n".join(_spot(layout, mark) for mark in marks[: 2 * MOST_ROWS])
    return f"{picture}\n{spots}</figure>"


def _spot(layout: Panels, mark: Mark) -> str:
    figure, row = mark.axes.get_figure(root=True), mark.row
    assert figure is not None
    x, y = figure.transFigure.inverted().transform(
        mark.axes.transData.transform((mark.x, mark.read.value))
    )
    names = [name for axis in (*layout.chosen, *layout.others) for name in axis if name != "solver"]
    cautiously = f"cautious interval [{interval_text(row, mark.metric, True).partition('[')[2]}, "
    text = (
        f"{row['solver']}  {layout.label(names, [row[name] for name in names])}\n"
        f"{mark.metric.label} {interval_text(row, mark.metric)}, "
        f"{cautiously * (mark.metric.limits is not None)}{row['trials']:,} trials"
    )
    place = f"left:{100 * x:.2f}%;top:{100 * (1 - y):.2f}%"
    return f'<span class="spot" tabindex="0" style="{place}" data-text="{escape(text)}"></span>'


def _scene(run: Stored, table: pa.Table) -> tuple[str, str]:
    """The picture that opens a room's report, and the view to turn.

    Both show the middle point's first trial, by its best solver. Users' solvers are never run.
    """
    rows = [row for row in table.slice(0, MOST_ROWS).to_pylist() if row["trials"] > row["failed"]]
    if not rows:
        return "", "<p>No trial has succeeded.</p>"
    if not (rows := [row for row in rows if row["voer"] is not None]):
        return "", "<p>These frames have no true scene to draw.</p>"
    usable = [
        r for r in rows if run.manifest.can_run(r["solver"]) and r["seconds"] < LONGEST_REPLAY
    ]
    choices = [r for r in usable if r["solver"] not in ("genie", "blind")] or usable or rows
    middle = choices[len(choices) // 2]["point"]
    row = min((r for r in choices if r["point"] == middle), key=lambda r: _imaging_loss(run, r))
    own = (pc.field("point") == row["point"]) & (pc.field("solver") == row["solver"])
    found = (
        (one, one.trials(own & (pc.field("status") == "ok"), ["trial"])) for one in run.members
    )
    source, trial = next((one, table["trial"][0].as_py()) for one, table in found if len(table))
    try:
        frame, context, job = rebuild(source, row, trial)
        layers = scene_layers(frame, recompute(frame, context, job) if usable else None)
    except (InputError, RunError) as error:
        return "", f"<p>{escape(str(error))}</p>"
    names = (name for name in varying(run, table) if has(run, row, name))
    where = "".join(f", {name}={shown(run, name, row[name])}" for name in names)
    where = f" of {seeds_text(source)}" * (source is not run) + where
    caption = f"{row['solver'] if usable else 'The true scene'}, trial {trial}{where}."
    box = SceneBox.of_frame(layers, frame)
    view = _paragraph([caption, "Drag it, or use the arrow keys."]) + view_markup(layers, box)
    if frame.geometry is None:
        return "", view
    scenes = {"True scene": scene_layers(frame, None)}
    scenes |= {f"Image by {row['solver']}": layers} if usable else {}
    with styled():
        figure = new_figure(PAGE, 3.3)
        draw_scenes(figure, scenes, box)
    key = (
        "Found voxels are occupied and in the image, missed ones are occupied but not in it, and "
        "false ones are in it but empty. No link from a user to an AP reaches an unseen voxel."
    )
    picture = _picture(figure, "png", " and ".join(scenes))
    return f"{picture}</figure>{_paragraph([caption, *[key] * bool(usable)])}", view


def _imaging_loss(run: Stored, row: Row) -> float:
    """In a room, finding nothing can have the best VOER."""
    metrics = run.manifest.metrics
    placed = row.get("chamfer_m") is not None and "f_score" in metrics
    metric = metrics["f_score" if placed else "voer"]
    return float(metric.loss(row[metric.name]))


def _summary(run: Stored, table: pa.Table) -> str:
    first = table.slice(0, MOST_ROWS)
    cells = summary_cells(run, first, [metric.name for metric in _measured(run, first)] or None)
    notes = [f"The first {MOST_ROWS:,} of {len(table):,} rows."] * (len(table) > MOST_ROWS)
    notes += summary_notes(run, first, cells)
    return html_table(cells) + "".join(f"<p>{escape(note)}</p>" for note in notes)


def _failures(run: Stored, table: pa.Table) -> str:
    if not (failed := pc.sum(table["failed"]).as_py()):
        return "<p>No trial failed.</p>"
    return f"<p>Failed trials: {failed:,}. The metrics leave them out.</p>" + html_table(
        failure_cells(run, 100)
    )


def _specification(run: Stored) -> str:
    def listed(name: str, values: object) -> str:
        if not isinstance(values, list):
            return value_text(values)
        return ", ".join(shown(run, name, value) for value in values[:40]) + ", …" * (
            len(values) > 40
        )

    given = dict(run.manifest.specification)
    if len(run.members) > 1:  # the number of trials and the stopping rule may differ too
        each = [member.manifest.specification for member in run.members]
        for name in (name for name in given if name not in ("axes", "zip")):
            values = [one.get(name) for one in each]
            given[name] = values if any(x != given[name] for x in values) else given[name]
    foreign = {name for name, p in columns_of(run).items() if rows_with(run.summary, p) is False}
    entries = given.pop("axes", {}) | {
        name: v for name, v in given.items() if v not in (None, [], "")
    }
    body = ([name, listed(name, values)] for name, values in entries.items() if name not in foreign)
    return html_table([["name", "values in the latest launch"], *body])
