"""Drawing a chart or a heat map with Matplotlib. Long texts are broken, so that none is clipped."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from sweep.analysis.figures.chart import (
    REFERENCE_COLOR,
    STRIP_COLOR,
    Chart,
    HeatMap,
    LegendEntry,
    Scale,
    Tick,
)
from sweep.analysis.figures.fonts import POINTS_PER_INCH, find_glyphs, text_width, wrapped
from sweep.analysis.figures.marks import draw_marks
from sweep.analysis.figures.panels import panel_grid, panel_height
from sweep.analysis.figures.scales import STRIP_SHARE
from sweep.analysis.figures.style import (
    NOTE_SIZE,
    SMALL_TEXT_SIZE,
    TEXT_SIZE,
    TITLE_SIZE,
    plain,
    styled,
)

COLOR_MAP = "viridis"
LINE_SPACING = 1.25  # font sizes
TICK_SLANT = 25  # degrees
MAX_DECADE_TICKS = 9
# Inches.
EDGE_MARGIN = 0.2  # the two sides of a figure together
AXIS_LABELS_ROOM = 0.65  # what a panel's ticks and label take from its width or height
COLOR_BAR_ROOM = 0.9
LEGEND_KEY_ROOM = 0.42  # the line beside an entry, with the gaps around it
MAX_TICK_WIDTH = 1.1


def draw_chart(chart: Chart) -> Figure:
    """Draw the panels, and the legend above them."""
    in_one_column = chart.across == 1
    with styled():
        figure, grid = panel_grid(len(chart.panels), chart.across, 0.55 if in_one_column else 0.35)
        width = figure.get_figwidth() / chart.across - AXIS_LABELS_ROOM
        height = panel_height(chart.across) - AXIS_LABELS_ROOM / 2
        for axes, panel in zip(grid, chart.panels, strict=True):
            axes.grid(True)
            set_scale(axes, "x", panel.x, room=width)
            set_scale(axes, "y", panel.y, room=height)
            axes.set_title(wrapped(panel.title, TEXT_SIZE, width))
            if panel.reference:
                x, y = np.transpose(panel.reference)
                axes.plot(x, y, color=REFERENCE_COLOR, linestyle=":", linewidth=1)
            draw_marks(axes, panel)
        _make_room_for_titles(figure, grid, chart.across)
        _draw_legend(figure, chart.legend, max_columns=3 if in_one_column else 7)
    _finish(figure, chart.title, chart.caption)
    return figure


def draw_heat_map(heat_map: HeatMap) -> Figure:
    """Draw the panels, and the colour bar beside them."""
    columns, rows = (round(scale.limits[1] + 0.5) for scale in (heat_map.x, heat_map.y))
    with styled():
        figure, grid = panel_grid(len(heat_map.panels), heat_map.across, 0.3)
        width = (figure.get_figwidth() - COLOR_BAR_ROOM) / heat_map.across - AXIS_LABELS_ROOM
        height = panel_height(heat_map.across) - AXIS_LABELS_ROOM / 2
        for axes, (title, cells) in zip(grid, heat_map.panels, strict=True):
            image = np.ones((rows, columns, 3))  # white, where a point has no result
            for cell in cells:
                image[cell.row, cell.column] = cell.color
                if cell.text:
                    axes.text(
                        cell.column,
                        cell.row,
                        cell.text,
                        ha="center",
                        va="center",
                        size=NOTE_SIZE,
                        color=cell.ink,
                    )
            axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
            set_scale(axes, "x", heat_map.x, room=width)
            set_scale(axes, "y", heat_map.y, room=height)
            axes.set_title(wrapped(title, TEXT_SIZE, width))
        _make_room_for_titles(figure, grid, heat_map.across)
        label = wrapped(heat_map.colors.label, TEXT_SIZE, figure.get_figheight() - AXIS_LABELS_ROOM)
        figure.colorbar(color_mapping(heat_map.colors), ax=grid, label=label, aspect=30)
    _finish(figure, heat_map.title, heat_map.caption)
    return figure


def color_mapping(scale: Scale) -> ScalarMappable:
    """Map the values of a heat map's scale to colours."""
    norm = LogNorm(*scale.limits) if scale.log else Normalize(*scale.limits)
    return ScalarMappable(norm, COLOR_MAP)


def ticks_of(scale: Scale) -> list[Tick] | None:
    """Return a scale's own ticks, or with a strip, the strip's and the round ones above it."""
    if scale.strip is None:
        return scale.ticks
    edge, top = scale.strip.edge, scale.limits[1]
    ticks = [Tick(scale.strip.place, scale.strip.text)]
    if scale.log:
        powers = range(round(math.log10(edge)), math.floor(math.log10(top)) + 1)
        step = 1 + len(powers) // MAX_DECADE_TICKS
        return ticks + [Tick(10.0**power, f"$10^{{{power}}}$") for power in powers[::step]]
    for place in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(edge, top):
        if edge <= place <= top:
            ticks.append(Tick(place, f"{place:g}".replace("-", "−")))
    return ticks


def set_scale(axes: Axes, side: str, scale: Scale, room: float) -> None:
    """Apply a scale to the side "x" or "y". Its label gets `room` inches."""
    ruler = axes.xaxis if side == "x" else axes.yaxis
    set_kind = axes.set_xscale if side == "x" else axes.set_yscale
    set_limits = axes.set_xlim if side == "x" else axes.set_ylim
    shade = axes.axvspan if side == "x" else axes.axhspan
    low, high = scale.limits
    if scale.log and scale.strip:
        # Logarithmic above the strip's edge and linear below it, so that zero has a place.
        edge = scale.strip.edge
        decades = math.log10(high / edge)
        set_kind("symlog", linthresh=edge, linscale=STRIP_SHARE * max(decades, 1))
        minor = np.outer(edge * 10.0 ** np.arange(math.ceil(decades)), range(2, 10))
        ruler.set_minor_locator(FixedLocator(minor.ravel().tolist()))
        low = -0.45 * edge  # room for a marker at zero
    elif scale.log:
        set_kind("log")
        if scale.ticks:
            ruler.set_minor_locator(NullLocator())
    if scale.strip:
        shade(low, scale.strip.edge, color=STRIP_COLOR, linewidth=0, zorder=0)

    ticks = ticks_of(scale)
    if ticks:
        places = [tick.place for tick in ticks]
        texts = [wrapped(tick.text, SMALL_TEXT_SIZE, MAX_TICK_WIDTH) for tick in ticks]
        if scale.slanted and side == "x":
            ruler.set_ticks(places, texts, rotation=TICK_SLANT, ha="right")
        else:
            ruler.set_ticks(places, texts)
    set_limits(low, high)
    ruler.set_label_text(wrapped(scale.label, TEXT_SIZE, room))


def _heighten(figure: Figure, lines: int, size: float) -> None:
    """Make room for more lines of text, so that the panels keep their size."""
    figure.set_figheight(figure.get_figheight() + lines * size * LINE_SPACING / POINTS_PER_INCH)


def _make_room_for_titles(figure: Figure, grid: Sequence[Axes], across: int) -> None:
    more_lines = max(axes.get_title().count("\n") for axes in grid)
    _heighten(figure, more_lines * math.ceil(len(grid) / across), TEXT_SIZE)


def legend_columns(texts: Sequence[str], width: float, max_columns: int) -> int:
    """Return how many of a legend's entries fit side by side in `width` inches."""
    widest = max(text_width(text, SMALL_TEXT_SIZE) for text in texts) + LEGEND_KEY_ROOM
    return max(min(max_columns, len(texts), int(width / widest)), 1)


def _draw_legend(figure: Figure, entries: Sequence[LegendEntry], max_columns: int) -> None:
    room = figure.get_figwidth() - EDGE_MARGIN
    texts = [wrapped(entry.text, SMALL_TEXT_SIZE, room - LEGEND_KEY_ROOM) for entry in entries]
    keys = [
        Line2D(
            [],
            [],
            color=entry.color,
            marker=entry.marker,
            linestyle=entry.linestyle,
            fillstyle=entry.fillstyle,
        )
        for entry in entries
    ]
    columns = legend_columns(texts, room, max_columns)
    has_dashes = any(entry.linestyle not in ("", "-", ":") for entry in entries)
    figure.legend(
        keys,
        texts,
        loc="outside upper center",
        ncols=columns,
        columnspacing=1.0,
        handletextpad=0.4,
        handlelength=3 if has_dashes else 2,
    )
    lines = math.ceil(sum(1 + text.count("\n") for text in texts) / columns)
    _heighten(figure, max(lines - 2, 0), SMALL_TEXT_SIZE)  # two lines have room already


def _finish(figure: Figure, title: str, caption: str) -> None:
    """Add the title, and keep the caption as the figure's label, outside the picture."""
    figure.set_label(caption)
    if title:
        with styled():
            title = wrapped(title, TITLE_SIZE, figure.get_figwidth() - EDGE_MARGIN)
            if figure.legends:  # the legend has taken the title's place, so it carries it
                figure.legends[0].set_title(title, FontProperties(size=TITLE_SIZE))
                figure.legends[0].get_title().set_multialignment("center")
            else:
                figure.suptitle(title)
        _heighten(figure, title.count("\n"), TITLE_SIZE)
    find_glyphs(figure)


def add_footnote(figure: Figure) -> None:
    """Write a figure's caption into the picture, under its panels."""
    if figure.get_label():
        with styled():
            caption = plain(str(figure.get_label()))
            lines = wrapped(caption, NOTE_SIZE, figure.get_figwidth() - EDGE_MARGIN)
            figure.supxlabel(lines, size=NOTE_SIZE, color="#444444")
        _heighten(figure, lines.count("\n"), NOTE_SIZE)
