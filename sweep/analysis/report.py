"""`report`: a run as one HTML file that needs nothing else."""

import base64
import os
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.analysis.choice import chosen_metrics
from sweep.analysis.cubes import Box
from sweep.analysis.curves import draw_curves
from sweep.analysis.failures import failure_cells
from sweep.analysis.marks import Mark
from sweep.analysis.panels import Panels, lay_out
from sweep.analysis.replay import rebuild, recompute, scene_layers
from sweep.analysis.run import Location, stored
from sweep.analysis.select import Row, columns_of, has, narrow, shown, varying
from sweep.analysis.style import render, styled
from sweep.analysis.tables import html_table, summary_cells, summary_notes
from sweep.analysis.uncertainty import interval_text
from sweep.analysis.view import view_markup
from sweep.files.atomic import write_bytes
from sweep.messages import RunError, value_text
from sweep.stats.metrics import Metric
from sweep.storage.columns import rows_with
from sweep.storage.status import read_status
from sweep.storage.stored import Stored

MOST_ROWS = 2000
LONGEST_REPLAY = 30.0  # seconds


def report(run: Location, *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write the report to `out`, by default report.html in the run folder, and return its path."""
    folder = stored(run)
    table, manifest = narrow(folder), folder.manifest
    path = folder.path / "report.html" if out is None else Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} is not the name of a web page. End it in .html.")
    versions = ", ".join(f"{name} {number}" for name, number in manifest.versions.items())
    state, trials = read_status(folder.path)["state"], pc.sum(table["trials"]).as_py()
    page = Template(_asset("report.html")).substitute(
        title=escape(manifest.specification.get("title") or folder.path.resolve().name),
        facts=escape(f"{trials:,} trials, seed {manifest.seed}, state: {state}. {versions}."),
        curves=_curves(folder, table),
        scene=_scene(folder, table),
        summary=_summary(folder, table),
        view=_asset("view.js"),
        failures=_failures(folder, table),
        specification=_specification(folder),
    )
    write_bytes(path, page.encode(errors="replace"))
    return path


def _measured(run: Stored, table: pa.Table) -> list[Metric]:
    """Those that its worlds show come first."""
    every = run.manifest.metrics.values()
    metrics = dict.fromkeys([*chosen_metrics(run, table, None), *every])
    return [metric for metric in metrics if table[metric.name].null_count < len(table)]


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _curves(run: Stored, table: pa.Table) -> str:
    try:
        layout = lay_out(run, table, None, None)
        return "\n".join(_figure(layout, metric) for metric in _measured(run, table))
    except InputError as error:
        return f"<p>For curves, use <code>isac-sweep plot</code>. {escape(str(error))}</p>"


def _figure(layout: Panels, metric: Metric) -> str:
    figure, marks = draw_curves(layout, [metric.name])
    image = base64.b64encode(render(figure, "svg")).decode()
    with styled():
        figure.set_layout_engine("none")  # keep the places that the SVG has
        spots = "\n".join(_spot(layout, mark) for mark in marks[: 2 * MOST_ROWS])
    width = f"width:{figure.get_figwidth() * 150:.0f}px"
    return (
        f'<figure style="{width}"><img alt="{escape(metric.label)}" '
        f'src="data:image/svg+xml;base64,{image}">\n{spots}</figure>'
    )


def _spot(layout: Panels, mark: Mark) -> str:
    figure, row = mark.axes.get_figure(root=True), mark.row
    assert figure is not None
    x, y = figure.transFigure.inverted().transform(
        mark.axes.transData.transform((mark.x, mark.read.value))
    )
    names = [name for axis in (*layout.chosen, *layout.others) for name in axis if name != "solver"]
    cautiously = f"cautiously [{interval_text(row, mark.metric, True).partition('[')[2]}, "
    text = (
        f"{row['solver']}  {layout.label(names, [row[name] for name in names])}\n"
        f"{mark.metric.label} {interval_text(row, mark.metric)}, "
        f"{cautiously * (mark.metric.limits is not None)}{row['trials']:,} trials"
    )
    place = f"left:{100 * (x + mark.shift / figure.get_figwidth()):.2f}%;top:{100 * (1 - y):.2f}%"
    return f'<span class="spot" tabindex="0" style="{place}" data-text="{escape(text)}"></span>'


def _scene(run: Stored, table: pa.Table) -> str:
    """The middle point's first trial, by its best solver. Users' solvers are never run for it."""
    rows = [row for row in table.slice(0, MOST_ROWS).to_pylist() if row["trials"] > row["failed"]]
    if not rows:
        return "<p>No trial has succeeded.</p>"
    if not (rows := [row for row in rows if row["voer"] is not None]):
        return "<p>These frames have no true scene to draw.</p>"
    usable = [
        r for r in rows if run.manifest.can_run(r["solver"]) and r["seconds"] < LONGEST_REPLAY
    ]
    choices = [r for r in usable if r["solver"] not in ("genie", "blind")] or usable or rows
    middle = choices[len(choices) // 2]["point"]
    row = min((r for r in choices if r["point"] == middle), key=lambda r: _imaging_loss(run, r))
    own = (pc.field("point") == row["point"]) & (pc.field("solver") == row["solver"])
    trial = run.trials(own & (pc.field("status") == "ok"), ["trial"])["trial"][0].as_py()
    try:
        frame, context, job = rebuild(run, row, trial)
        layers = scene_layers(frame, recompute(frame, context, job) if usable else None)
    except (InputError, RunError) as error:
        return f"<p>{escape(str(error))}</p>"
    names = (name for name in varying(run, table) if has(run, row, name))
    where = "".join(f", {name}={shown(run, name, row[name])}" for name in names)
    caption = f"{row['solver'] if usable else 'The true scene'}, trial {trial}{where}."
    view = view_markup(layers, Box.of_frame(layers, frame))
    return f"<p>{escape(caption)} Drag it, or use the arrow keys.</p>{view}"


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
    return f"<p>The rates leave out {failed:,} that failed.</p>" + html_table(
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
    foreign = {name for name, p in columns_of(run).items() if rows_with(run.summary, p) is False}
    entries = given.pop("axes", {}) | {
        name: v for name, v in given.items() if v not in (None, [], "")
    }
    body = ([name, listed(name, values)] for name, values in entries.items() if name not in foreign)
    return html_table([["name", "values in the latest launch"], *body])
