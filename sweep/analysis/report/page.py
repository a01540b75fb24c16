"""`report`: a run as one HTML file that needs nothing else."""

import os
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import pyarrow as pa

from scenarios.errors import InputError
from sweep.analysis.captions import is_constant, what_varies
from sweep.analysis.choice import chosen_metrics, has_values
from sweep.analysis.outdated import model_warning, warn_if_outdated
from sweep.analysis.pooling import Locations, pooled, seeds_text
from sweep.analysis.report.figures import curves_html, paragraph, roc_html, scene_html
from sweep.analysis.select import columns_of, listing, narrow, total
from sweep.analysis.tables.text import (
    failure_cells,
    html_paragraphs,
    html_table,
    summary_cells,
    summary_notes,
)
from sweep.files.atomic import write_bytes
from sweep.messages import value_text, values_text
from sweep.stats.metrics import Metric
from sweep.storage.columns import rows_with
from sweep.storage.status import read_status
from sweep.storage.stored import Stored

MAX_TABLE_ROWS = 2000
MAX_FAILURE_MESSAGES = 100
MAX_LISTED_VALUES = 40  # of one entry of the specification


def report(run: Locations, *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's figures and tables as one web page that works offline.

    Args:
        run: A `Run` or its folder. A list of folders that differ only in their seeds is pooled.
        out: The .html file to write. By default, report.html in the run folder, or for several
            folders, pooled-report.html in the working directory.

    Returns:
        The path of the page.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> run = sweep.launch("solver=genie", "grid=4", "snr_db=40", trials=2, **quiet)
        >>> sweep.report(run).name
        'report.html'
    """
    folder = pooled(run)
    table = narrow(folder)
    path = folder.place("report.html") if out is None else Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} is not the name of a web page. End it in .html.")
    versions = [f"{name} {number}" for name, number in folder.manifest.versions.items()]
    warn_if_outdated(folder, table)
    warning = model_warning(folder, table)
    opening, scene = scene_html(folder, table)
    page = Template(_asset("report.html")).substitute(
        title=escape(_title(folder)),
        facts=escape(_facts(folder, table)),
        warning=f'<p class="warning">{escape(warning)}</p>' if warning else "",
        opening=opening,
        curves=curves_html(folder, table, _measured_metrics(folder, table))
        + roc_html(folder, table),
        scene=scene,
        summary=_summary(folder, table),
        failures=_failures(folder, table),
        specification=_specification(folder),
        versions=escape(f"Made with {', '.join(versions)}."),
        view=_asset("view.js"),
    )
    write_bytes(path, page.encode(errors="replace"))
    return path


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _title(run: Stored) -> str:
    if run.manifest.specification.get("title"):
        return str(run.manifest.specification["title"])
    if len(run.members) > 1:
        return f"Pooled runs, {seeds_text(run)}"
    return run.path.resolve().name


def _facts(run: Stored, table: pa.Table) -> str:
    states = sorted({read_status(member.path)["state"] for member in run.members})
    size = f"{total(table, 'trials'):,} trials, {seeds_text(run)}"
    return f"{what_varies(run, table)} {size}, state: {' and '.join(states)}."


def _measured_metrics(run: Stored, table: pa.Table) -> list[Metric]:
    """Return all that any row has. Those that vary come first, and among them the usual ones."""
    every = dict.fromkeys([*chosen_metrics(run, table, None), *run.manifest.metrics.values()])
    measured = [metric for metric in every if has_values(table, metric.name)]
    return sorted(measured, key=lambda metric: is_constant(table, metric))


def _summary(run: Stored, table: pa.Table) -> str:
    first_rows = table.slice(0, MAX_TABLE_ROWS)
    names = [metric.name for metric in _measured_metrics(run, first_rows)]
    cells = summary_cells(run, first_rows, names or None)
    notes = summary_notes(run, first_rows, cells)
    if len(table) > MAX_TABLE_ROWS:
        notes.insert(0, f"The first {MAX_TABLE_ROWS:,} of {len(table):,} rows.")
    return html_table(cells) + html_paragraphs(notes)


def _failures(run: Stored, table: pa.Table) -> str:
    failed = total(table, "failed")
    if not failed:
        return paragraph(["No trial failed."])
    count = paragraph([f"Failed trials: {failed:,}. The metrics leave them out."])
    return count + html_table(failure_cells(run, MAX_FAILURE_MESSAGES))


def _specification(run: Stored) -> str:
    """Tabulate the axes and controls of the latest launch, except other worlds' parameters."""
    columns = columns_of(run)
    cells = [["name", "values in the latest launch"]]
    axes = run.manifest.specification.get("axes", {})
    for name, values in (axes | _controls(run)).items():
        if name in columns and rows_with(run.summary, columns[name]) is False:
            continue
        if name == "variants" and isinstance(values, dict):
            for variant, entry in values.items():
                settings = values_text(entry["settings"])
                cells.append([variant, f"{run.manifest.algorithm(variant)} {settings}".strip()])
        elif isinstance(values, list):
            cells.append([name, listing(run, name, values, MAX_LISTED_VALUES)])
        else:
            cells.append([name, value_text(values)])
    return html_table(cells)


def _controls(run: Stored) -> dict[str, Any]:
    """Return what was set besides the axes, for each pooled folder where they differ."""
    controls = {}
    for name, value in run.manifest.specification.items():
        if name == "axes":
            continue
        of_each = [member.manifest.specification.get(name) for member in run.members]
        if name != "zip" and any(other != value for other in of_each):
            controls[name] = of_each
        elif value not in (None, [], {}, ""):
            controls[name] = value
    return controls
