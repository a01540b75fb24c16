"""What a figure shows, apart from how it is drawn.

A `Chart` is built from a summary, and then drawn by Matplotlib or written as pgfplots. Its texts
have been through `plain`, or are a user's labels, in which $...$ is a formula.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sweep.analysis.figures.style import SolverStyle
from sweep.analysis.select import Row
from sweep.analysis.uncertainty import MetricReading

REFERENCE_COLOR = "#777777"
STRIP_COLOR = "#f3f3f3"


class Tick(NamedTuple):
    place: float
    text: str


class Strip(NamedTuple):
    """The shaded band at the low end of a logarithmic or dB scale, where zero has its place."""

    edge: float  # where the proper scale begins
    place: float  # of the points in it
    text: str  # the label of their tick


@dataclass(frozen=True, kw_only=True)
class Scale:
    """One side of a panel. A dB scale is a linear one, of values in dB."""

    label: str
    limits: tuple[float, float]
    log: bool = False
    ticks: list[Tick] | None = None  # None: the usual round numbers
    slanted: bool = False  # whether the ticks' labels are turned, to make room
    strip: Strip | None = None

    def holds(self, place: float) -> bool:
        return self.limits[0] <= place <= self.limits[1]


class Series(NamedTuple):
    """How the curves for one value of `--series` differ from the others, in Matplotlib's terms."""

    linestyle: Any
    fillstyle: Any
    color: str | None = None  # None: the solver's


SERIES = (
    Series("-", "full"),
    Series("--", "left"),
    Series("-.", "right"),
    Series((0, (1, 1)), "bottom"),
    Series((0, (6, 1, 1, 1, 1, 1)), "top"),
    Series((0, (8, 3)), "full"),
)


class ChartPoint(NamedTuple):
    """A marker and its bars, in the units of the panel's scales."""

    x: MetricReading  # a parameter's value has no interval
    y: MetricReading
    row: Row  # of the summary
    barred: bool = True
    label: str = ""  # written beside it

    @property
    def place(self) -> tuple[float, float]:
        return self.x.value, self.y.value

    @property
    def hollow(self) -> bool:
        return self.x.marked or self.y.marked


@dataclass(frozen=True, kw_only=True)
class Curve:
    """The points of one solver and series, in one panel."""

    name: str
    points: list[ChartPoint]
    style: SolverStyle
    series: Series = SERIES[0]
    joined: bool = True  # False if its points are in no order, and so get no line
    banded: bool = False  # whether it is dense, and its intervals are a band rather than bars


@dataclass(frozen=True, kw_only=True)
class ChartPanel:
    title: str
    x: Scale
    y: Scale
    curves: list[Curve]
    reference: list[tuple[float, float]] = field(default_factory=list)  # a dotted grey line
    x_is_metric: bool = False


class LegendEntry(NamedTuple):
    """A line and a marker, either of which may be absent, and what they stand for."""

    text: str
    color: str = REFERENCE_COLOR
    marker: str = ""
    linestyle: Any = ""
    fillstyle: Any = "full"


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Panels in reading order, `across` in a row, under one legend."""

    panels: list[ChartPanel]
    across: int
    legend: list[LegendEntry]
    caption: str
    title: str = ""


class HeatCell(NamedTuple):
    column: int
    row: int
    value: float
    color: tuple[float, float, float]
    text: str  # empty if there are too many cells to write in

    @property
    def ink(self) -> str:
        """The colour of text that can be read on it."""
        red, green, blue = self.color
        return "black" if 0.3 * red + 0.6 * green + 0.1 * blue > 0.5 else "white"


@dataclass(frozen=True, kw_only=True)
class HeatMap:
    """Panels of coloured cells, which stand at whole numbers on both scales."""

    panels: list[tuple[str, list[HeatCell]]]  # each with its title
    x: Scale
    y: Scale
    colors: Scale
    caption: str
    title: str = ""

    @property
    def across(self) -> int:
        return min(len(self.panels), 2)
