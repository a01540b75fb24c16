"""Runs and result tables as a notebook shows them."""

import sys
from collections.abc import Mapping
from html import escape
from weakref import finalize

import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis.filenames import file_names
from sweep.analysis.tables.text import Cells, html_table, summary_cells, summary_notes
from sweep.messages import printable, value_text
from sweep.parameters.declared import PARAMETERS
from sweep.storage.stored import Stored

MOST_ROWS = 60
_ours: dict[int, Mapping[str, str] | None] = {}  # by a living table's id, the files of its run


def displayable(table: pa.Table, files: Mapping[str, str] | None = None) -> pa.Table:
    """A notebook will show this table by rows. Arrow's own form lists every column's type."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        _ours[id(table)] = files
        finalize(table, _ours.pop, id(table), None)
        formatter = shell.display_formatter.formatters["text/html"]
        if pa.Table not in formatter:
            formatter.for_type(
                pa.Table, lambda one: table_html(one, _ours[id(one)]) if id(one) in _ours else None
            )
    return table


def table_html(table: pa.Table, files: Mapping[str, str] | None = None) -> str:
    """Without empty columns or the parameters that are the same in all rows; files by name."""
    names, named = table.column_names, file_names(files or {})
    given = set()
    if {"solver", "seed"} <= set(names):
        given = {*names[: names.index("seed") + 1], *PARAMETERS}
    repeated = {"point", *(f"{name}_name" for name in given if named)}
    varied = [
        n
        for n in names
        if n in given and (pc.count_distinct(table[n], "all").as_py() > 1 or n == "solver")
    ]
    filled = [n for n in names if n not in given | repeated and table[n].null_count < len(table)]
    rows = table.select(varied + filled).slice(0, MOST_ROWS).to_pylist()
    body = ([_text(value, named) for value in row.values()] for row in rows)
    return _html([varied + filled, *body], len(table))


def run_html(run: Stored) -> str:
    first = run.summary.slice(0, MOST_ROWS)
    cells = summary_cells(run, first)
    notes = (f"<p>{escape(note)}</p>" for note in summary_notes(run, first, cells))
    heading = f"<p>Run <code>{escape(printable(str(run.path)))}</code></p>"
    return heading + _html(cells, len(run.summary)) + "".join(notes)


def _text(value: object, files: Mapping[str, str]) -> str:
    if isinstance(value, str):
        return files.get(value, value)
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else value_text(value)


def _html(cells: Cells, rows: int) -> str:
    return html_table(cells) + f"<p>The first {MOST_ROWS} of {rows:,} rows.</p>" * (
        rows > MOST_ROWS
    )
