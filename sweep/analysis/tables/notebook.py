"""Runs and result tables as a notebook shows them."""

import sys
from collections.abc import Mapping
from html import escape
from weakref import finalize

import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis.choice import has_values
from sweep.analysis.tables.text import (
    Cells,
    html_paragraphs,
    html_table,
    summary_cells,
    summary_notes,
)
from sweep.messages import printable, value_text
from sweep.parameters.declared import PARAMETERS
from sweep.storage.file_names import file_names
from sweep.storage.stored import Stored

MAX_SHOWN_ROWS = 60
# For each living table that we returned, by its id(), the files of its run. An Arrow table takes
# no attributes, and a notebook's other tables must keep their look.
_files_of_table: dict[int, Mapping[str, str] | None] = {}


def displayable(table: pa.Table, files: Mapping[str, str] | None = None) -> pa.Table:
    """Make a notebook show this table by rows. Arrow's own form lists every column's type."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        _files_of_table[id(table)] = files
        finalize(table, _files_of_table.pop, id(table), None)
        formatter = shell.display_formatter.formatters["text/html"]
        if pa.Table not in formatter:
            formatter.for_type(pa.Table, _html_if_ours)
    return table


def _html_if_ours(table: pa.Table) -> str | None:
    if id(table) not in _files_of_table:
        return None
    return table_html(table, _files_of_table[id(table)])


def table_html(table: pa.Table, files: Mapping[str, str] | None = None) -> str:
    """Write a table's first rows as HTML, with files by name."""
    names_of_files = file_names(files or {})
    columns = _informative_columns(table, has_files=bool(names_of_files))
    cells = [columns]
    for row in table.select(columns).slice(0, MAX_SHOWN_ROWS).to_pylist():
        cells.append([_cell(value, names_of_files) for value in row.values()])
    return _first_rows_html(cells, len(table))


def _informative_columns(table: pa.Table, has_files: bool) -> list[str]:
    """Leave out the empty columns, and the parameters that are the same in all rows."""
    names = table.column_names
    parameters = set()
    if "solver" in names and "seed" in names:
        parameters = {*names[: names.index("seed") + 1], *PARAMETERS}
    redundant = {"point"}
    if has_files:
        redundant |= {f"{name}_name" for name in parameters}

    axes, results = [], []
    for name in names:
        if name in parameters:
            if name == "solver" or pc.count_distinct(table[name], "all").as_py() > 1:
                axes.append(name)
        elif name not in redundant and has_values(table, name):
            results.append(name)
    return axes + results


def run_html(run: Stored) -> str:
    """Write the first rows of a run's summary as HTML."""
    first_rows = run.summary.slice(0, MAX_SHOWN_ROWS)
    cells = summary_cells(run, first_rows)
    heading = f"<p>Run <code>{escape(printable(str(run.path)))}</code></p>"
    notes = html_paragraphs(summary_notes(run, first_rows, cells))
    return heading + _first_rows_html(cells, len(run.summary)) + notes


def _cell(value: object, names_of_files: Mapping[str, str]) -> str:
    if value is None:
        return "-"
    if isinstance(value, str):
        return names_of_files.get(value, value)
    if isinstance(value, float):
        return f"{value:.4g}"
    return value_text(value)


def _first_rows_html(cells: Cells, all_rows: int) -> str:
    html = html_table(cells)
    if all_rows > MAX_SHOWN_ROWS:
        html += f"<p>The first {MAX_SHOWN_ROWS} of {all_rows:,} rows.</p>"
    return html
