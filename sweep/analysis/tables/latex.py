"""A summary as a LaTeX table, which needs no package."""

import re
import unicodedata
from collections.abc import Sequence

import pyarrow as pa

from sweep.analysis.captions import false_alarm_note
from sweep.analysis.figures.style import LABELS
from sweep.analysis.select import Row
from sweep.analysis.tables.text import count_columns, point_cells
from sweep.analysis.uncertainty import explanation, reading
from sweep.messages import notify, printable
from sweep.stats.metrics import Metric
from sweep.storage.stored import Stored

# Brackets and stars are put in braces, since after \\ they would be its arguments.
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r'\texttt{"}',
        "`": r"\textasciigrave{}",
        "°": r"$^\circ$",
        "×": r"$\times$",
        "−": "$-$",
        "\n": " ",
    }
)
MAX_NAMED_CHARACTERS = 20  # in the note on characters that pdfLaTeX lacks


def escaped(text: str) -> str:
    """Escape text so that it prints as it was typed, and can run no command."""
    safe = printable(unicodedata.normalize("NFC", text)).translate(_ESCAPES)
    return re.sub(r"-(?=-)", "-{}", safe)  # TeX would join hyphens into a dash


def note_foreign_characters(latex: str) -> None:
    """Tell the user of characters beyond Latin-1, which pdfLaTeX may not typeset."""
    foreign = "".join(dict.fromkeys(re.findall(r"[^\x00-\xff]", latex)))
    if foreign:
        notify(
            f"Note: pdfLaTeX may lack {foreign[:MAX_NAMED_CHARACTERS]}. "
            "Use XeLaTeX, with a font that has them."
        )


def latex_table(run: Stored, table: pa.Table, metrics: Sequence[Metric], cautious: bool) -> str:
    """Write a summary's rows as a float that spans two columns."""
    axes, *points = point_cells(run, table)
    counts = count_columns(table)
    heading = [name if name in run.manifest.options else LABELS.get(name, name) for name in axes]
    heading += ["Solver", *map(str.capitalize, counts), *(metric.label for metric in metrics)]
    alignment = "r" * len(axes) + "l" + "r" * len(counts) + "l" * len(metrics)

    metric_columns = [name for metric in metrics for name in metric.columns]
    rows = table.select(["solver", *counts, *metric_columns]).to_pylist()
    body = []
    any_marked = False
    for point, row in zip(points, rows, strict=True):
        words = [*point, row["solver"], *(str(row[name]) for name in counts)]
        results = [_result_cell(row, metric, cautious) for metric in metrics]
        any_marked |= any("*" in result for result in results)
        body.append(_line([*map(_word_cell, words), *results]))

    caption = "Brackets: " + explanation(metrics, cautious, "*" if any_marked else None)
    caption = " ".join([caption, *false_alarm_note(run, metrics)])
    title = run.manifest.specification.get("title", "").rstrip(".")
    if title:
        caption = f"{title}. {caption}"
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{escaped(caption)}}}",
        r"\smallskip\renewcommand{\arraystretch}{1.25}\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _line([_word_cell(word) for word in heading]),
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    latex = "\n".join(lines) + "\n"
    note_foreign_characters(latex)
    return latex


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _word_cell(text: str) -> str:
    is_negative_number = re.fullmatch(r"-[\d.]+", text)
    return f"${text}$" if is_negative_number else escaped(text)


def _result_cell(row: Row, metric: Metric, cautious: bool) -> str:
    read = reading(row, metric, cautious)
    if read is None:
        return "--"
    formula = metric.text(read.value)
    if read.bounded:
        low, high = metric.text(read.low, brief=True), metric.text(read.high, brief=True)
        formula += rf"\ [{low},\,{high}]"
    if read.marked:
        formula += "^{*}"
    formula = re.sub(r"e([+-]\d+)", lambda power: rf"{{\times}}10^{{{int(power[1])}}}", formula)
    return f"${formula}$"
