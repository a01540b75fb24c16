"""Arrow tables as text: cells for people, CSV or JSON for programs."""

import io
import json
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import write_csv

from sweep.analysis.choice import gaps, printed_metrics
from sweep.analysis.select import has, rows_of, shown, varying
from sweep.analysis.uncertainty import interval_name, interval_text, marking
from sweep.storage.stored import Stored

Cells = list[list[str]]  # the first row is the heading
SUPPORT = (
    "VOER counts voxels wrongly called empty or occupied. The paper's also counts an occupied "
    "voxel with a wrong value; here only the MSE does."
)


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
    return "".join(json_pieces(table))


def json_pieces(table: pa.Table) -> Iterator[str]:
    """As text, a large table takes several times its size."""
    yield "[\n"
    for start in range(0, len(table), 1000):
        rows = table.slice(start, 1000).to_pylist()
        yield ",\n" * bool(start) + ",\n".join(map(json.dumps, rows))
    yield "\n]\n"


def markdown(cells: Cells) -> str:
    rows = [cells[0], ["---"] * len(cells[0]), *cells[1:]]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def html_table(cells: Cells) -> str:
    rows = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for number, row in enumerate(cells)
        for tag in ["td" if number else "th"]
    )
    return '<div class="wide"><table>' + "\n".join(rows) + "</table></div>"


def point_cells(run: Stored, table: pa.Table, skip: Sequence[str] = ()) -> Cells:
    """The columns that tell the table's points apart."""
    names = [name for name in varying(run, table) if name not in skip]
    rows = rows_of(table, names) if names else [{}] * len(table)
    return [names, *([shown(run, n, r[n]) if has(run, r, n) else "-" for n in names] for r in rows)]


def beside(left: Cells, right: Cells) -> Cells:
    return [a + b for a, b in zip(left, right, strict=True)]


def summary_cells(
    run: Stored, table: pa.Table, metrics: str | Iterable[str] | None = None, cautious: bool = False
) -> Cells:
    """By default with the metrics that the table's worlds show, and the user's own."""
    columns = {name: table[name].to_pylist() for name in ("solver", "trials")}
    if pc.sum(table["failed"]).as_py():
        columns["failed"] = table["failed"].to_pylist()
    for metric in printed_metrics(run, table, metrics):
        rows = table.select(metric.columns).to_pylist()
        heading = f"{metric.name} [{interval_name(metric, cautious)}]"
        columns[heading] = [interval_text(row, metric, cautious) for row in rows]
    if set(stops := table["stop_reason"].to_pylist()) - {"max_trials", None}:
        columns["stop_reason"] = [reason or "-" for reason in stops]
    body = (list(map(str, row)) for row in zip(*columns.values(), strict=True))
    return beside(point_cells(run, table), [list(columns), *body])


def summary_notes(run: Stored, table: pa.Table, cells: Cells) -> list[str]:
    """What a reader of `summary_cells` must be told beside them."""
    notes, names = [], {heading.partition(" [")[0] for heading in cells[0] if " [" in heading}
    if any(cell.endswith("]*") for row in cells for cell in row):
        notes.append(f"{marking('*')} `summary --cautious` allows for them.")
    if "voer" in names and set(pc.unique(table["voxel_prior"]).to_pylist()) != {"binary"}:
        notes.append(SUPPORT)
    for metric in (metric for name, metric in run.manifest.metrics.items() if name in names):
        notes += (f"-: {reason}" for reason in gaps(run, table, metric))
    return list(dict.fromkeys(notes))
