"""Runs and result tables as a notebook shows them."""

import sys
from html import escape
from weakref import WeakValueDictionary

import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis.tables import Cells, html_table, summary_cells, summary_notes
from sweep.messages import printable, value_text
from sweep.storage.stored import Stored

MOST_ROWS = 60
_ours: WeakValueDictionary[int, pa.Table] = WeakValueDictionary()  # by id


def displayable(table: pa.Table) -> pa.Table:
    """A notebook will show this table by rows. Arrow's own form lists every column's type."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        _ours[id(table)] = table
        formatter = shell.display_formatter.formatters["text/html"]
        if pa.Table not in formatter:
            formatter.for_type(pa.Table, lambda one: table_html(one) if id(one) in _ours else None)
    return table


def table_html(table: pa.Table) -> str:
    """Without empty columns, and without the parameters that are the same in all rows."""
    names = table.column_names
    after = names.index("seed") + 1 if {"solver", "seed"} <= set(names) else 0
    varied = [n for n in names[:after] if pc.count_distinct(table[n]).as_py() > 1 or n == "solver"]
    filled = [n for n in names[after:] if table[n].null_count < len(table) and n != "point"]
    rows = table.select(varied + filled).slice(0, MOST_ROWS).to_pylist()
    return _html([varied + filled, *([_text(x) for x in row.values()] for row in rows)], len(table))


def run_html(run: Stored) -> str:
    first = run.summary.slice(0, MOST_ROWS)
    cells = summary_cells(run, first)
    notes = (f"<p>{escape(note)}</p>" for note in summary_notes(first, cells))
    heading = f"<p>Run <code>{escape(printable(str(run.path)))}</code></p>"
    return heading + _html(cells, len(run.summary)) + "".join(notes)


def _text(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else value_text(value)


def _html(cells: Cells, rows: int) -> str:
    return html_table(cells) + f"<p>The first {MOST_ROWS} of {rows:,} rows.</p>" * (
        rows > MOST_ROWS
    )
