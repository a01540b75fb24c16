"""The look that all figures share, and saving one."""

import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from scenarios.errors import InputError
from sweep.analysis.figures.fonts import find_glyphs
from sweep.files.atomic import write_bytes
from sweep.messages import printable
from sweep.stats.metrics import QUANTITIES, Metric

COLUMN = 3.5  # inches: the width of one column of an IEEE journal
PAGE = 7.16  # inches: the width of both columns
PRINT_DPI = 300
SCREEN_DPI = 140
MARKER_SIZE = 3.6  # points
TITLE_SIZE = 9  # points
TEXT_SIZE = 8  # points: axis labels and the titles of panels
SMALL_TEXT_SIZE = 7  # points: legends and the labels of ticks
NOTE_SIZE = 6  # points: footnotes, and text inside a panel

# Each format's metadata. Without a date, the same figure gives the same file.
FORMATS: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_MATPLOTLIB_SETTINGS: dict[Any, Any] = {
    "font.size": TEXT_SIZE,
    "axes.titlesize": TEXT_SIZE,
    "figure.titlesize": TITLE_SIZE,
    "legend.fontsize": SMALL_TEXT_SIZE,
    "legend.frameon": False,
    "xtick.labelsize": SMALL_TEXT_SIZE,
    "ytick.labelsize": SMALL_TEXT_SIZE,
    "lines.linewidth": 1.1,
    "lines.markersize": MARKER_SIZE,
    "lines.markeredgewidth": 0.8,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "text.usetex": False,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts
    "svg.hashsalt": "isac-sweep",
}
LABELS = {name: metric.label for name, metric in QUANTITIES.items()} | {
    "snr_db": "SNR (dB)",
    "pilot_ratio": "Pilot ratio",
    "occupancy": "Occupancy",
    "critical_angle_deg": "Critical angle (°)",
    "subcarriers": "Subcarriers",
    "users": "Users",
    "aps": "APs",
    "antennas": "Antennas per AP",
    "slots": "Slots",
    "snapshots": "Snapshots",
    "iterations": "Iterations",
    "code_rate": "Code rate",
    "bandwidth_hz": "Bandwidth",
    "carrier_hz": "Carrier",
    "room_m": "Room (m)",
    "grid": "Grid",
    "tx_power_dbm": "Transmit power (dBm)",
    "noise_figure_db": "Noise figure (dB)",
    "f_score": "F-score (1-voxel tolerance)",
}


class SolverStyle(NamedTuple):
    """How a solver is drawn, the same in every figure."""

    color: str
    marker: str


# Okabe and Ito's colours, and some of Paul Tol's: all stay apart in colour blindness.
_BUILT_IN_STYLES = {
    "al-isac": SolverStyle("#0072B2", "o"),
    "bi-isac": SolverStyle("#D55E00", "s"),
    "scma-irs-mpa": SolverStyle("#CC79A7", "D"),
    "turbo-ep": SolverStyle("#009E73", "^"),
    "genie": SolverStyle("#000000", "v"),
    "bound": SolverStyle("#555555", "p"),
    "turbo-sbl": SolverStyle("#332288", "h"),
    "turbo-focus": SolverStyle("#117733", "X"),
    "turbo-map": SolverStyle("#CC3311", "o"),
    "backprojection": SolverStyle("#888888", "<"),
    "omp": SolverStyle("#AA4499", ">"),
    "blind": SolverStyle("#663300", "d"),
}
_OTHER_COLORS = ("#E69F00", "#56B4E9", "#882255", "#999933", "#44AA99", "#CC6677")
_OTHER_MARKERS = "P*Xpd"


def look(solver: str, solvers: Sequence[str] = ()) -> SolverStyle:
    """Return a solver's style. That of a user's solver or a variant goes by its place in a run."""
    if solver in _BUILT_IN_STYLES:
        return _BUILT_IN_STYLES[solver]
    others = [name for name in (*solvers, solver) if name not in _BUILT_IN_STYLES]
    place = others.index(solver)
    return SolverStyle(
        color=_OTHER_COLORS[place % len(_OTHER_COLORS)],
        marker=_OTHER_MARKERS[place % len(_OTHER_MARKERS)],
    )


def metric_label(metric: Metric) -> str:
    """Return the label of a metric's axis. A user's metric may have a built-in one's name."""
    return LABELS[metric.name] if metric is QUANTITIES.get(metric.name) else metric.label


def plain(text: str) -> str:
    """Escape a user's text, which Matplotlib must not take for a formula."""
    return printable(text).replace("$", r"\$")


@contextmanager
def styled() -> Iterator[None]:
    """Apply our Matplotlib settings, without changing those of the user's own figures."""
    with matplotlib.rc_context(_MATPLOTLIB_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `find_glyphs` says it better
        yield


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Without this, a notebook draws a figure only once pyplot has been used."""
        return render(self, "png", SCREEN_DPI)


def new_figure(width: float, height: float) -> Figure:
    """Make an empty figure of this size in inches. Its label, if set, is its caption."""
    return _NotebookFigure((width, height), layout="constrained")


def picture_format(path: str | os.PathLike[str], others: Sequence[str] = ()) -> str:
    """Return the format that a file's name asks for. `others` are allowed besides FORMATS."""
    choices = [*FORMATS, *others]
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in choices:
        listed = ", ".join(f".{choice}" for choice in choices)
        raise InputError(f"Cannot tell the format of {path}. Valid choices: {listed}.")
    return suffix


def render(figure: Figure, format: str, dpi: int = PRINT_DPI) -> bytes:
    """Return a figure as the content of a file, with its caption in the metadata."""
    find_glyphs(figure)
    metadata = dict(FORMATS[format])
    if figure.get_label():
        metadata["Subject" if format == "pdf" else "Description"] = figure.get_label()
    content = io.BytesIO()
    with styled():
        figure.savefig(content, format=format, dpi=dpi, metadata=metadata)
    return content.getvalue()


def save(figure: Figure, path: str | os.PathLike[str]) -> Path:
    """Write a figure in the format that the file's name asks for."""
    target = Path(path).expanduser()
    write_bytes(target, render(figure, picture_format(target)))
    return target
