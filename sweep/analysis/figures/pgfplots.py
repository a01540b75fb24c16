"""A chart or a heat map as LaTeX: one tikzpicture, with its data, that needs only pgfplots.

The picture is as wide as the line that it stands in. Each panel is an `axis` of its own.
"""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.markers import MarkerStyle

from sweep.analysis.figures.chart import (
    REFERENCE_COLOR,
    Chart,
    ChartPanel,
    Curve,
    HeatMap,
    LegendEntry,
    Scale,
)
from sweep.analysis.figures.drawing import (
    EDGE_MARGIN,
    TICK_SLANT,
    color_mapping,
    legend_columns,
    ticks_of,
)
from sweep.analysis.figures.fonts import FORMULA, text_width, wrapped
from sweep.analysis.figures.marks import BAND_OPACITY, MARKERS_ON_A_BAND, label_corners
from sweep.analysis.figures.scales import STRIP_SHARE
from sweep.analysis.figures.style import COLUMN, PAGE, SMALL_TEXT_SIZE, TEXT_SIZE, plain
from sweep.analysis.tables.latex import escaped, note_foreign_characters
from sweep.messages import printable

# Millimetres.
MM_PER_INCH = 25.4
LEFT_ROOM = 14  # beside a panel, for its ticks and its label
RIGHT_ROOM = 3
BOTTOM_ROOM = 12
LINE_HEIGHT = 3.5
COLOR_BAR_ROOM = 20
COLOR_BAR_WIDTH = 2.5
AXIS_HEIGHTS = {1: 50, 2: 48, 3: 36}  # by the number of panels in a row
COLOR_BAR_STEPS = 48

# For each of Matplotlib's markers, the pgfplots mark that looks most like it, and its turn.
_MARKS = {
    "o": ("*", 0),
    "s": ("square*", 0),
    "D": ("square*", 45),
    "d": ("diamond*", 0),
    "^": ("triangle*", 0),
    "<": ("triangle*", 90),
    "v": ("triangle*", 180),
    ">": ("triangle*", 270),
    "p": ("pentagon*", 0),
}
# Those that pgfplots lacks are declared in the file, under these names.
_DECLARED_MARKS = {"h": "solid hexagon", "P": "solid plus", "X": "solid cross", "*": "solid star"}
DECLARED_MARK_RADIUS = 1.35  # mark sizes, at which they look as large as the others
_LINE_STYLES = {"-": "solid", "--": "dashed", "-.": "dashdotted", ":": "densely dotted"}
_ANCHORS = {
    (1, 1): "south west",
    (-1, 1): "south east",
    (1, -1): "north west",
    (-1, -1): "north east",
}
_STYLES = r"""\pgfplotsset{
  compat=1.16,
  panel/.style={
    scale only axis, anchor=north west, axis line style={thin},
    tick label style={font=\scriptsize}, label style={font=\footnotesize, align=center},
    title style={font=\footnotesize, align=center, yshift=-1.5mm},
    xlabel shift=-1mm, ylabel shift=-1.5mm, grid style={black!12}, unbounded coords=jump,
    clip mode=individual,
  },
  curve/.style={semithick, mark size=1.6pt},
  interval/.style={thin, solid, opacity=0.7, mark=-, mark size=1.4pt},
  band/.style={draw=none, fill opacity=BAND_OPACITY},
}""".replace("BAND_OPACITY", str(BAND_OPACITY))


def pgfplots_text(drawing: Chart | HeatMap, footnote: bool = False) -> str:
    r"""Return the content of a file to be \input in a figure."""
    environment = "figure" if drawing.across == 1 else "figure*"
    lines = [
        "% Made by isac-sweep. It needs \\usepackage{pgfplots}.",
        f"% \\input it in a {environment} environment.",
    ]
    if drawing.caption:
        lines += _comment(f"For the caption: {drawing.caption}")
    lines += [r"\begin{tikzpicture}", _STYLES]
    lines += _chart(drawing) if isinstance(drawing, Chart) else _heat_map(drawing)
    if drawing.title:
        lines.append(_paragraph(drawing.title, r"\small", side="north", anchor="south"))
    if footnote and drawing.caption:
        lines.append(
            _paragraph(plain(drawing.caption), r"\scriptsize", side="south", anchor="north")
        )
    lines.append(r"\end{tikzpicture}%")
    latex = "\n".join(lines) + "\n"
    note_foreign_characters(latex)
    return latex


def _comment(text: str) -> list[str]:
    return [f"% {line}" for line in textwrap.wrap(printable(text).replace("^^", "^ ^"), 98)]


def _text(text: str) -> str:
    """Turn a chart's text into LaTeX. The formulas in a user's label stay as they were typed."""
    lines = []
    for line in text.split("\n"):
        words = [escaped(part.replace(r"\$", "$")) for part in FORMULA.split(line)]
        formulas = [*FORMULA.findall(line), ""]
        lines.append("".join(part + formula for part, formula in zip(words, formulas, strict=True)))
    return r"\\".join(lines)


def _number(value: float) -> str:
    return f"{value:.8g}"


def _color(color: Any) -> str:
    red, green, blue = (round(255 * part) for part in to_rgb(color))
    return f"{{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _paragraph(text: str, font: str, side: str, anchor: str) -> str:
    """Centre a text above or below all that has been drawn, in lines as long as the picture."""
    style = rf"anchor={anchor}, font={font}, align=flush center, text width=\linewidth-8mm"
    place = rf"0.5\linewidth,0 |- current bounding box.{side}"
    return rf"\node[{style}] at ({place}) {{{_text(text)}}};"


def _strip_place(scale: Scale) -> float:
    """Return where zero is drawn. The log scale of pgfplots has no linear part to hold it."""
    assert scale.strip is not None
    decades = max(math.log10(scale.limits[1] / scale.strip.edge), 1)
    return float(scale.strip.edge / 10 ** (STRIP_SHARE * decades))


def _limits(scale: Scale) -> tuple[float, float]:
    low, high = scale.limits
    if scale.log and scale.strip:
        depth = scale.strip.edge / _strip_place(scale)
        low = scale.strip.edge / depth**1.5
    return low, high


def _place(scale: Scale, value: float) -> float:
    """Return where a value is drawn: zero in the strip, and nothing far outside the limits.

    TeX cannot compute with a distance of more than a few metres.
    """
    if scale.log and scale.strip and value < scale.strip.edge:
        zero, edge = _strip_place(scale), scale.strip.edge
        return float(zero * (edge / zero) ** (max(value, 0) / edge))
    low, high = _limits(scale)
    if scale.log:
        reach = (high / low) ** 10
        return min(max(value, low / reach), high * reach)
    reach = 10 * (high - low)
    return min(max(value, low - reach), high + reach)


def _share(scale: Scale, value: float) -> float:
    """Return how far along the scale a value is drawn, from 0 to 1."""
    places = np.array([*_limits(scale), _place(scale, value)])
    low, high, place = np.log(places) if scale.log else places
    return float((place - low) / (high - low))


def _scale_options(side: str, scale: Scale, room: float) -> str:
    """Return the options of an axis for its side "x" or "y", whose label gets `room` inches."""
    low, high = _limits(scale)
    options = [
        f"{side}mode={'log' if scale.log else 'normal'}",
        f"{side}min={_number(low)}",
        f"{side}max={_number(high)}",
        f"{side}label={{{_text(wrapped(scale.label, TEXT_SIZE, room))}}}",
    ]
    ticks = [tick for tick in ticks_of(scale) or () if low <= _place(scale, tick.place) <= high]
    if ticks:
        places = ",".join(_number(_place(scale, tick.place)) for tick in ticks)
        texts = ",".join(f"{{{_text(tick.text)}}}" for tick in ticks)
        options += [f"{side}tick={{{places}}}", f"{side}ticklabels={{{texts}}}"]
        options.append(f"scaled {side} ticks=false")
    elif not scale.log and 1e-3 < max(abs(low), abs(high)) < 1e5:
        number_format = "/pgf/number format/fixed, /pgf/number format/precision=6"
        options += [f"scaled {side} ticks=false", f"{side}ticklabel style={{{number_format}}}"]
    if scale.slanted and side == "x":
        options.append(f"xticklabel style={{rotate={TICK_SLANT}, anchor=north east}}")
    return ", ".join(options)


class _Grid:
    """Where the panels of a picture stand. The first one's top is at height zero."""

    def __init__(
        self, across: int, titles: Sequence[str], x: Scale, y: Scale, beside: float = 0
    ) -> None:
        self.across = across
        self.beside = beside  # millimetres that are kept free at the right
        self.line_inches = COLUMN if across == 1 else PAGE
        self.height = AXIS_HEIGHTS[across]
        self.left = LEFT_ROOM
        if y.ticks:
            widest = max(text_width(tick.text, SMALL_TEXT_SIZE) for tick in y.ticks)
            self.left = max(LEFT_ROOM, math.ceil(widest * MM_PER_INCH + 2 * LINE_HEIGHT))
        cell = (self.line_inches * MM_PER_INCH - beside) / across
        self.width_inches = (cell - self.left - RIGHT_ROOM) / MM_PER_INCH

        self.titles = [wrapped(title, TEXT_SIZE, self.width_inches) for title in titles]
        self.title_room = LINE_HEIGHT * max(len(title.splitlines()) for title in self.titles)
        self.row_height = self.height + self.title_room + BOTTOM_ROOM
        if x.slanted and x.ticks:
            widest = max(text_width(tick.text, SMALL_TEXT_SIZE) for tick in x.ticks)
            self.row_height += widest * MM_PER_INCH * math.sin(math.radians(TICK_SLANT))

    def begin_axis(self, index: int, x: Scale, y: Scale, more: str) -> list[str]:
        """Open the axis of the panel with this number."""
        row, column = divmod(index, self.across)
        beside = self.beside / self.across
        left = rf"{column / self.across:.4f}\linewidth{self.left - column * beside:+.1f}mm"
        width = rf"{1 / self.across:.4f}\linewidth-{self.left + RIGHT_ROOM + beside:.1f}mm"
        return [
            rf"\begin{{axis}}[panel, {more}, title={{{_text(self.titles[index])}}},",
            f"  at={{({left},{-row * self.row_height:.1f}mm)}}, "
            f"width={width}, height={self.height}mm,",
            f"  {_scale_options('x', x, self.width_inches)},",
            f"  {_scale_options('y', y, self.height / MM_PER_INCH + EDGE_MARGIN)}]",
        ]


def _chart(chart: Chart) -> list[str]:
    first = chart.panels[0]
    grid = _Grid(chart.across, [panel.title for panel in chart.panels], first.x, first.y)
    lines = []
    markers = {curve.style.marker for panel in chart.panels for curve in panel.curves}
    for marker in sorted(markers & _DECLARED_MARKS.keys()):
        lines += _declare_mark(marker)
    for index, panel in enumerate(chart.panels):
        lines += grid.begin_axis(index, panel.x, panel.y, "grid=major")
        lines += _strips(panel)
        if panel.reference:
            style = f"densely dotted, semithick, color={_color(REFERENCE_COLOR)}"
            lines.append(rf"\addplot[{style}] {_coordinates(panel, panel.reference)};")
        for curve in panel.curves:
            lines += _curve(panel, curve)
        lines += _point_labels(panel)
        lines.append(r"\end{axis}")
    return lines + _legend(chart.legend, grid)


def _strips(panel: ChartPanel) -> list[str]:
    (left, right), (bottom, top) = _limits(panel.x), _limits(panel.y)
    far_corners = []
    if panel.x.strip:
        far_corners.append((panel.x.strip.edge, top))
    if panel.y.strip:
        far_corners.append((right, panel.y.strip.edge))
    return [
        rf"\fill[black, opacity=0.05] {_at(left, bottom)} rectangle {_at(*corner)};"
        for corner in far_corners
    ]


def _at(x: float, y: float) -> str:
    return f"(axis cs:{_number(x)},{_number(y)})"


def _coordinates(panel: ChartPanel, places: Iterable[tuple[float, float]]) -> str:
    """List places on the panel's scales. NaN breaks the line that joins them."""
    pairs = [f"({_number(_place(panel.x, x))},{_number(_place(panel.y, y))})" for x, y in places]
    return "coordinates {" + "\n    ".join(textwrap.wrap(" ".join(pairs), 94)) + "}"


def _line_style(linestyle: Any) -> str:
    if isinstance(linestyle, str):
        return _LINE_STYLES[linestyle]
    _, lengths = linestyle
    gaps = zip(lengths[::2], lengths[1::2], strict=True)
    return "dash pattern=" + " ".join(f"on {on}pt off {off}pt" for on, off in gaps)


def _mark_style(marker: str, color: str, hollow: bool = False) -> str:
    mark, turn = _MARKS[marker] if marker in _MARKS else (_DECLARED_MARKS[marker], 0)
    fill = "white" if hollow else _color(color)
    return f"mark={mark}, mark options={{solid, rotate={turn}, fill={fill}}}"


def _declare_mark(marker: str) -> list[str]:
    """Teach pgfplots one of Matplotlib's markers."""
    corners = np.array(MarkerStyle(marker).get_path().vertices)[:-1]  # the last repeats the first
    corners = DECLARED_MARK_RADIUS * corners / np.linalg.norm(corners, axis=1).max()
    points = [
        rf"\pgfpoint{{{x:.2f}\pgfplotmarksize}}{{{y:.2f}\pgfplotmarksize}}" for x, y in corners
    ]
    return [
        rf"\pgfdeclareplotmark{{{_DECLARED_MARKS[marker]}}}{{%",
        rf"  \pgfpathmoveto{{{points[0]}}}%",
        *(rf"  \pgfpathlineto{{{point}}}%" for point in points[1:]),
        r"  \pgfpathclose\pgfusepathqfillstroke}",
    ]


def _curve(panel: ChartPanel, curve: Curve) -> list[str]:
    """Write a curve's intervals, its line with its markers, and then its hollow markers."""
    color = f"color={_color(curve.style.color)}"
    lines = _comment(curve.name) + _intervals(panel, curve, color)

    style = _line_style(curve.series.linestyle) if curve.joined else "only marks"
    if curve.banded:
        style += f", mark repeat={max(len(curve.points) // MARKERS_ON_A_BAND, 1)}"
    mark = _mark_style(curve.style.marker, curve.style.color)
    lines += [
        rf"\addplot[curve, {color}, {style},",
        rf"  {mark}] table[row sep=\\] {{",
        r"  x y \\",
    ]
    for point in curve.points:
        drawn = _place(panel.x, point.x.value), _place(panel.y, point.y.value)
        line = rf"  {_number(drawn[0])} {_number(drawn[1])} \\"
        if drawn != point.place:
            line += f" % stands for {' '.join(map(_number, point.place))}"
        lines.append(line)
    lines.append("};")

    hollow = [point.place for point in curve.points if point.hollow]
    if hollow:
        mark = _mark_style(curve.style.marker, curve.style.color, hollow=True)
        lines += [
            rf"\addplot[curve, {color}, only marks, {mark}]",
            f"  {_coordinates(panel, hollow)};",
        ]
    return lines


def _intervals(panel: ChartPanel, curve: Curve, color: str) -> list[str]:
    """Write the ends of the intervals themselves, which TeX could not compute precisely."""
    if curve.banded:
        outline = [(point.x.value, point.y.high) for point in curve.points]
        outline += [(point.x.value, point.y.low) for point in reversed(curve.points)]
        fill = f"fill={_color(curve.style.color)}"
        return [rf"\addplot[band, {fill}]", f"  {_coordinates(panel, outline)} -- cycle;"]

    gap = (math.nan, math.nan)
    ends = []
    for point in curve.points:
        x, y = point.x, point.y
        if point.barred and y.bounded:
            ends += [(x.value, y.low), (x.value, y.high), gap]
        if x.bounded:
            ends += [(x.low, y.value), (x.high, y.value), gap]
    if not ends:
        return []
    style = "interval, mark=none" if panel.x_is_metric else "interval"
    return [rf"\addplot[{style}, {color}]", f"  {_coordinates(panel, ends[:-1])};"]


def _point_labels(panel: ChartPanel) -> list[str]:
    points = [point for curve in panel.curves for point in curve.points if point.label]
    shares = [(_share(panel.x, point.x.value), _share(panel.y, point.y.value)) for point in points]
    corners = label_corners([point.label for point in points], np.array(shares))
    lines = []
    for point, corner in zip(points, corners, strict=True):
        if corner is not None:
            place = _at(_place(panel.x, point.x.value), _place(panel.y, point.y.value))
            style = rf"anchor={_ANCHORS[corner]}, font=\tiny, inner sep=1.5pt"
            lines.append(rf"\node[{style}] at {place} {{{_text(point.label)}}};")
    return lines


def _legend(entries: Sequence[LegendEntry], grid: _Grid) -> list[str]:
    """Write the legend of all panels, as an invisible axis above them."""
    room = grid.line_inches - EDGE_MARGIN
    texts = [wrapped(entry.text, SMALL_TEXT_SIZE, 0.8 * room) for entry in entries]
    lines = [
        r"\begin{axis}[hide axis, scale only axis, width=1mm, height=1mm, anchor=south,",
        rf"  at={{(0.5\linewidth,{grid.title_room:.1f}mm)}}, xmin=0, xmax=1, ymin=0, ymax=1,",
        f"  legend columns={legend_columns(texts, room, len(texts))}, legend cell align=left,",
        r"  legend style={at={(0.5,1)}, anchor=south, draw=none, fill=none, font=\scriptsize,",
        r"    cells={align=left}, /tikz/every even column/.append style={column sep=2mm}}]",
    ]
    for entry, text in zip(entries, texts, strict=True):
        style = "empty legend"
        if entry.linestyle:
            style = f"curve, color={_color(entry.color)}, {_line_style(entry.linestyle)}"
        if entry.marker:
            style += f", {_mark_style(entry.marker, entry.color)}"
        lines += [rf"\addlegendimage{{{style}}}", rf"\addlegendentry{{{_text(text)}}}"]
    return [*lines, r"\end{axis}"]


def _heat_map(heat_map: HeatMap) -> list[str]:
    titles = [title for title, _ in heat_map.panels]
    grid = _Grid(heat_map.across, titles, heat_map.x, heat_map.y, beside=COLOR_BAR_ROOM)
    lines = []
    for index, (_, cells) in enumerate(heat_map.panels):
        lines += grid.begin_axis(
            index, heat_map.x, heat_map.y, "axis on top, tick style={draw=none}"
        )
        for cell in cells:
            corner = _at(cell.column - 0.5, cell.row - 0.5)
            opposite = _at(cell.column + 0.5, cell.row + 0.5)
            lines.append(
                rf"\fill[color={_color(cell.color)}] {corner} rectangle {opposite};"
                f" % {_number(cell.value)}"
            )
        for cell in cells:
            if cell.text:
                style = rf"{cell.ink}, font=\tiny, align=center"
                place = _at(cell.column, cell.row)
                lines.append(rf"\node[{style}] at {place} {{{_text(cell.text)}}};")
        lines.append(r"\end{axis}")
    return lines + _color_bar(heat_map.colors, grid)


def _color_bar(scale: Scale, grid: _Grid) -> list[str]:
    lines = [
        r"\begin{axis}[panel, axis on top, xmin=0, xmax=1, xtick=\empty, yticklabel pos=right,",
        rf"  at={{(\linewidth-{COLOR_BAR_ROOM}mm,0mm)}}, width={COLOR_BAR_WIDTH}mm, "
        f"height={grid.height}mm,",
        f"  {_scale_options('y', scale, grid.height / MM_PER_INCH + EDGE_MARGIN)}]",
    ]
    spaced = np.geomspace if scale.log else np.linspace
    levels = spaced(*scale.limits, COLOR_BAR_STEPS + 1)
    for level, color in zip(levels[:-1], color_mapping(scale).to_rgba(levels[:-1]), strict=True):
        # Each step reaches the top, so that no gap shows between two.
        rectangle = f"{_at(0, level)} rectangle {_at(1, levels[-1])}"
        lines.append(rf"\fill[color={_color(color)}] {rectangle};")
    return [*lines, r"\end{axis}"]
