"""The look that all figures share, and saving one."""

import io
import os
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from scenarios.errors import InputError
from sweep.analysis.figures.fonts import find_glyphs
from sweep.files.atomic import write_bytes
from sweep.messages import printable
from sweep.stats.metrics import QUANTITIES, Metric

COLUMN, PAGE = 3.5, 7.16  # inches: one and two columns of an IEEE journal
SCREEN_DPI = 140
MARKER_SIZE = 3.6  # points
FORMATS: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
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
    "iterations": "Iterations",
    "bandwidth_hz": "Bandwidth",
    "carrier_hz": "Carrier",
    "room_m": "Room (m)",
    "grid": "Grid",
    "tx_power_dbm": "Transmit power (dBm)",
    "noise_figure_db": "Noise figure (dB)",
    "f_score": "F-score (1-voxel tolerance)",
}


class SolverStyle(NamedTuple):
    color: str
    marker: str


# Okabe and Ito's colours, and some of Paul Tol's: all stay apart in colour blindness.
_BUILT_IN = {
    "al-isac": SolverStyle("#0072B2", "o"),
    "bi-isac": SolverStyle("#D55E00", "s"),
    "scma-irs-mpa": SolverStyle("#CC79A7", "D"),
    "turbo-ep": SolverStyle("#009E73", "^"),
    "genie": SolverStyle("#000000", "v"),
    "turbo-sbl": SolverStyle("#332288", "h"),
    "turbo-focus": SolverStyle("#117733", "X"),
    "backprojection": SolverStyle("#888888", "<"),
    "omp": SolverStyle("#AA4499", ">"),
    "blind": SolverStyle("#663300", "d"),
}
_OTHER_COLORS, _OTHER_MARKERS = ("#E69F00", "#56B4E9", "#882255", "#999933"), "P*Xpd"


def look(solver: str, solvers: Sequence[str] = ()) -> SolverStyle:
    """A user's solver keeps the look of its place among the run's `solvers`."""
    if solver in _BUILT_IN:
        return _BUILT_IN[solver]
    place = [name for name in (*solvers, solver) if name not in _BUILT_IN].index(solver)
    return SolverStyle(_OTHER_COLORS[place % 4], _OTHER_MARKERS[place % 5])


def metric_label(metric: Metric) -> str:
    return LABELS[metric.name] if metric is QUANTITIES.get(metric.name) else metric.label


def plain(text: str) -> str:
    """Users' text, which Matplotlib must not take for a formula."""
    return printable(text).replace("$", r"\$")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `find_glyphs` says it better
        yield


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Without this, a notebook draws a figure only once pyplot has been used."""
        return render(self, "png", SCREEN_DPI)


def new_figure(width: float, height: float) -> Figure:
    return _Figure((width, height), layout="constrained")


def entitle(figure: Figure, title: str) -> None:
    """A legend at the top takes the place of a title, so it has to carry it."""
    with styled():
        if figure.legends:
            figure.legends[0].set_title(plain(title), FontProperties(size=9))
        else:
            figure.suptitle(plain(title))
    find_glyphs(figure)


def add_footnote(figure: Figure) -> None:
    """A figure's label is its caption, which is outside the picture unless this is called."""
    if caption := figure.get_label():
        lines = textwrap.fill(plain(str(caption)), round(20 * figure.get_figwidth()))
        with styled():
            figure.supxlabel(lines, size=6, color="#444444")


def picture_format(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. Valid choices: .png, .svg, .pdf.")
    return suffix


def render(figure: Figure, format: str, dpi: int = 300) -> bytes:
    content = io.BytesIO()
    find_glyphs(figure)
    caption = {"Subject" if format == "pdf" else "Description": figure.get_label()}
    metadata = FORMATS[format] | (caption if figure.get_label() else {})
    with styled():
        figure.savefig(content, format=format, dpi=dpi, metadata=metadata)
    return content.getvalue()


def save(figure: Figure, path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    write_bytes(target, render(figure, picture_format(target)))
    return target
