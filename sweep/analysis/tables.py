"""Arrow tables as text: aligned for people, CSV or JSON for programs."""

import io
import json
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import write_csv

from sweep.analysis.select import Row, shown, varying
from sweep.messages import printable, rate_text
from sweep.storage.run import Stored

Cells = list[list[str]]  # the first row is the heading


def csv_text(table: pa.Table) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    for index, column in enumerate(table.columns):
        if column.type == pa.string():
            inert = pc.replace_substring_regex(column, r"^(\s*[=+@-])", r"'\1")
            inert = pc.replace_substring_regex(inert, r"\p{Cc}", " ")
            table = table.set_column(index, table.field(index), inert)
    text = io.BytesIO()
    write_csv(table, text)
    return text.getvalue().decode()


def json_text(table: pa.Table) -> str:
    return "[\n" + ",\n".join(map(json.dumps, table.to_pylist())) + "\n]\n"


def aligned(cells: Cells) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return printable("\n".join(lines)) + "\n"


def markdown(cells: Cells) -> str:
    rows = [cells[0], ["---"] * len(cells[0]), *cells[1:]]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def point_cells(run: Stored, table: pa.Table, skip: Sequence[str] = ()) -> Cells:
    """The columns that tell the table's points apart."""
    names = [name for name in varying(run, table) if name not in skip]
    blank = {name: "-" if name in run.manifest.options else "none" for name in names}
    columns = [
        [blank[n] if v is None else shown(run, v) for v in table[n].to_pylist()] for n in names
    ]
    return [names, *([column[i] for column in columns] for i in range(len(table)))]


def beside(left: Cells, right: Cells) -> Cells:
    return [a + b for a, b in zip(left, right, strict=True)]


def interval_text(row: Row, metric: str) -> str:
    rate, low, high = (row[metric + end] for end in ("", "_low", "_high"))
    return rate_text(rate, high) + (f" [{low:.1e}, {high:.1e}]" if rate else "")


def summary_cells(run: Stored, table: pa.Table, metrics: Sequence[str]) -> Cells:
    ends = [metric + end for metric in metrics for end in ("", "_low", "_high")]
    rows = table.select(["solver", "trials", "failed", "stop_reason", *ends]).to_pylist()
    counts = ["trials"] + ["failed"] * any(row["failed"] for row in rows)
    stops = ["stop_reason"] * any(row["stop_reason"] not in ("max_trials", None) for row in rows)
    heading = ["solver", *counts, *(f"{metric} [95% interval]" for metric in metrics), *stops]
    body = [
        [
            row["solver"],
            *(str(row[name]) for name in counts),
            *(interval_text(row, metric) for metric in metrics),
            *(row[name] or "-" for name in stops),
        ]
        for row in rows
    ]
    return beside(point_cells(run, table), [heading, *body])
