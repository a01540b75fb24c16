"""A summary as a LaTeX table, which needs no package."""

import re
import unicodedata
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis.figures.style import LABELS
from sweep.analysis.select import Row
from sweep.analysis.tables.text import beside, point_cells
from sweep.analysis.uncertainty import explanation, reading
from sweep.messages import notify, printable
from sweep.stats.metrics import Metric
from sweep.storage.stored import Stored

# Brackets and stars are braced, since after \\ they would be its arguments.
_ESCAPES = str.maketrans(
    {c: "\\" + c for c in "#$%&_{}"}
    | {c: "{" + c + "}" for c in "[]*"}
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


def escaped(text: str) -> str:
    """It prints as it was typed, and can run no command."""
    safe = printable(unicodedata.normalize("NFC", text)).translate(_ESCAPES)
    return re.sub(r"-(?=-)", "-{}", safe)


def latex_table(run: Stored, table: pa.Table, metrics: Sequence[Metric], cautious: bool) -> str:
    names, *points = point_cells(run, table)
    counts = ["trials"] + ["failed"] * bool(pc.sum(table["failed"]).as_py())
    axes = (name if name in run.manifest.options else LABELS.get(name, name) for name in names)
    words = [[*axes, "Solver", *map(str.capitalize, counts), *(metric.label for metric in metrics)]]
    rows = table.select(["solver", *counts, *(n for m in metrics for n in m.columns)]).to_pylist()
    words += beside(points, [[str(row[name]) for name in ("solver", *counts)] for row in rows])
    results = [[_result(row, metric, cautious) for metric in metrics] for row in rows]
    heading, *body = (
        " & ".join(row) + r" \\"
        for row in beside([list(map(_word, row)) for row in words], [[], *results])
    )
    marked = any("*" in cell for row in results for cell in row)
    title = run.manifest.specification.get("title", "").rstrip(".")
    caption = (
        f"{title}. " * bool(title)
        + "Brackets: "
        + explanation(metrics, cautious, "*" * marked or None)
    )
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{escaped(caption)}}}",
        r"\smallskip\renewcommand{\arraystretch}{1.25}\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{{'r' * len(names)}l{'r' * len(counts)}{'l' * len(metrics)}}}",
        r"\hline",
        heading,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        r"\end{table*}",
        "",
    ]
    text = "\n".join(lines)
    if foreign := "".join(dict.fromkeys(re.findall(r"[^\x00-\xff]", text))):
        notify(f"Note: pdfLaTeX may lack {foreign[:20]}. Use XeLaTeX, with a font that has them.")
    return text


def _word(text: str) -> str:
    return f"${text}$" if re.fullmatch(r"-[\d.]+", text) else escaped(text)


def _result(row: Row, metric: Metric, cautious: bool) -> str:
    if (read := reading(row, metric, cautious)) is None:
        return "--"
    low, high = (metric.text(end, brief=True) for end in (read.low, read.high))
    ends = rf"\ [{low},\,{high}]" * read.bounded
    text = f"${metric.text(read.value)}{ends}{'^{*}' * read.marked}$"
    return re.sub(r"e([+-]\d+)", lambda power: rf"{{\times}}10^{{{int(power[1])}}}", text)
