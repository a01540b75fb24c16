"""Arrow tables as text: cells for people, and CSV or JSON for programs."""

import io
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import write_csv

from sweep.analysis.captions import false_alarm_note
from sweep.analysis.choice import gaps, printed_metrics
from sweep.analysis.select import Row, distinct, has, rows_of, sets_itself, shown, total, varying
from sweep.analysis.uncertainty import interval_name, interval_text, marking
from sweep.storage.stored import Stored

Cells = list[list[str]]  # rows of text, of which the first is the heading

JSON_ROWS_PER_PIECE = 1000
VOER_NOTE = (
    "VOER counts voxels wrongly called empty or occupied. The paper's also counts an occupied "
    "voxel with a wrong value; here only the MSE does."
)


def csv_text(table: pa.Table) -> str:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    for index, column in enumerate(table.columns):
        if column.type == pa.string():
            harmless = pc.replace_substring_regex(column, r"^(\s*[=+@-])", r"'\1")
            harmless = pc.replace_substring_regex(harmless, r"\p{Cc}", " ")  # control characters
            table = table.set_column(index, table.field(index), harmless)
    text = io.BytesIO()
    write_csv(table, text)
    return text.getvalue().decode()


def json_text(table: pa.Table) -> str:
    """Write a JSON list with an object for each row."""
    return "".join(json_pieces(table))


def json_pieces(table: pa.Table) -> Iterator[str]:
    """Yield `json_text` piece by piece, since a large table takes far more memory as text."""
    yield "[\n"
    for start in range(0, len(table), JSON_ROWS_PER_PIECE):
        if start > 0:
            yield ",\n"
        rows = table.slice(start, JSON_ROWS_PER_PIECE).to_pylist()
        yield ",\n".join(map(json.dumps, rows))
    yield "\n]\n"


def markdown(cells: Cells) -> str:
    """Write cells as a Markdown table."""
    heading, *body = cells
    rule = ["---" for _ in heading]
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *body))


def html_table(cells: Cells) -> str:
    """Write cells as an HTML table."""
    heading, *body = cells
    rows = [_html_row(heading, "th")] + [_html_row(row, "td") for row in body]
    return '<div class="wide"><table>' + "\n".join(rows) + "</table></div>"


def _html_row(row: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"


def html_paragraphs(texts: Iterable[str]) -> str:
    """Write each text as an HTML paragraph."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def beside(left: Cells, right: Cells) -> Cells:
    """Join two tables with the same number of rows, side by side."""
    return [left_row + right_row for left_row, right_row in zip(left, right, strict=True)]


def column_cells(heading: str, values: Iterable[str]) -> Cells:
    """Make a table of one column."""
    return [[heading]] + [[value] for value in values]


def point_cells(run: Stored, table: pa.Table, skip: Sequence[str] = ()) -> Cells:
    """Return the columns that tell the table's points apart, except those in `skip`."""
    names = [name for name in varying(run, table) if name not in skip]
    if not names:
        return [[] for _ in range(1 + len(table))]
    rows = rows_of(table, names)
    return [names] + [[_value_cell(run, row, name) for name in names] for row in rows]


def _value_cell(run: Stored, row: Row, name: str) -> str:
    """A dash stands for what a row lacks. A variant shows the value that it sets itself."""
    if row[name] is None and not has(run, row, name):
        return "-"
    return shown(run, name, row[name])


def _variant_settings(run: Stored, table: pa.Table) -> list[str]:
    """Write what each row's variant sets, where no column shows it. Return [] if nothing."""
    own = {name for solver in distinct(table, "solver") for name in run.manifest.fixed(solver)}
    names = sorted((own & set(table.column_names)) - set(varying(run, table))) if own else []
    if not names:
        return []
    texts = []
    for row in rows_of(table, names):
        held = [name for name in names if sets_itself(run, row, name) and row[name] is not None]
        texts.append(" ".join(f"{name}={shown(run, name, row[name])}" for name in held) or "-")
    return texts


def count_columns(table: pa.Table) -> list[str]:
    """Name the counts of trials that a table shows: the failed ones only if there are any."""
    return ["trials", "failed"] if total(table, "failed") else ["trials"]


def summary_cells(
    run: Stored, table: pa.Table, metrics: str | Iterable[str] | None = None, cautious: bool = False
) -> Cells:
    """Lay out a summary for people, by default with its usual metrics and the user's own."""
    columns = {name: table[name].to_pylist() for name in ("solver", *count_columns(table))}
    for metric in printed_metrics(run, table, metrics):
        rows = table.select(metric.columns).to_pylist()
        heading = f"{metric.name} [{interval_name(metric, cautious)}]"
        columns[heading] = [interval_text(row, metric, cautious) for row in rows]
    stop_reasons = table["stop_reason"].to_pylist()
    if set(stop_reasons) - {"max_trials", None}:
        columns["stop_reason"] = [reason or "-" for reason in stop_reasons]
    settings = _variant_settings(run, table)
    if settings:
        columns["settings"] = settings
    body = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    return beside(point_cells(run, table), [list(columns), *body])


def summary_notes(run: Stored, table: pa.Table, cells: Cells) -> list[str]:
    """Return what a reader of `summary_cells` must be told beside them."""
    shown_metrics = {heading.partition(" [")[0] for heading in cells[0] if " [" in heading}
    notes = []
    if any(cell.endswith("]*") for row in cells for cell in row):
        notes.append(f"{marking('*')} `summary --cautious` allows for them.")
    if "voer" in shown_metrics and distinct(table, "voxel_prior") != ["binary"]:
        notes.append(VOER_NOTE)
    for name, metric in run.manifest.metrics.items():
        if name in shown_metrics:
            notes += false_alarm_note(run, [metric])
            notes += [f"-: {reason}" for reason in gaps(run, table, metric)]
    return list(dict.fromkeys(notes))


def failure_cells(run: Stored, most: int) -> Cells:
    """List the `most` commonest messages of a run's failed trials."""
    failed = run.trials(pc.field("status") == "failed", ["solver", "error"])
    counts = Counter(zip(failed["solver"].to_pylist(), failed["error"].to_pylist(), strict=True))
    body = [[solver, f"{count:,}", error] for (solver, error), count in counts.most_common(most)]
    return [["solver", "failed", "message"], *body]
