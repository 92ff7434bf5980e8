"""Charts as SVG documents, drawn by Matplotlib."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts import figures
from osprey_gpu.charts.figures import Chart, Figure, HeatMap
from osprey_gpu.charts.marks import FEW_POINTS, Band, Bars, Boxes, Histogram, Line, Mark, Points, Span, floats
from osprey_gpu.charts.markup import INK, MUTED, RULE, Html, escape, printable, tag

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

PIXELS_PER_INCH = 96
TITLE_PIXELS = 26
NUMBERS_PIXELS = 72  # beside the plotted area, for an axis' numbers and title
CHARACTER_PIXELS = 6.5
KEY_PIXELS = 30  # of a legend's key, without its text
NAMED_POINT = "named-point"
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text, to be searched and edited
    "svg.hashsalt": "osprey-gpu",  # the same chart gives the same file
    "text.parse_math": False,  # a name may hold dollar signs
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titley": 1,  # spares the search for a free place, which measures every label
    "legend.frameon": False,
    "legend.handlelength": 1,
}


def to_svg(figure: Figure) -> Html:
    """A complete document, which a notebook draws and which can be saved as a file."""
    import matplotlib.figure
    import matplotlib.style

    text = io.StringIO()
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the viewer's fonts draw the text, not Matplotlib's
        canvas = matplotlib.figure.Figure()
        if isinstance(figure, Chart):
            _draw_chart(canvas.subplots(), figure)
        else:
            _draw_heat_map(canvas.subplots(), figure)
        canvas.suptitle(printable(figures.short_title(figure)), x=0, y=0.99, ha="left", weight="bold")
        canvas.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    # Without the XML prologue, and with its width in columns, it can stand in a page too.
    after_tag_name = text.getvalue().partition("<svg")[2]
    document = f'<svg class="columns{figure.columns}" role="img" aria-label="{escape(figure.title)}"{after_tag_name}'
    return Html(_with_point_names(document, figure) if isinstance(figure, Chart) else document)


def _with_point_names(document: str, chart: Chart) -> str:
    """Matplotlib has no tooltips, so each named point's group gets an SVG title."""
    names = [name for mark in chart.marks if isinstance(mark, Points) for name in mark.shown()[2]]
    first, *rest = document.split(f'<g id="{NAMED_POINT}">')
    return first + "".join(f"<g>{tag('title', name)}{after}" for name, after in zip(names, rest, strict=True))


def _draw_chart(axes: "Axes", chart: Chart) -> None:
    artists, labels = [], []
    for mark, colour, has_key in chart.styled_marks():
        artist = _draw_mark(axes, mark, colour, chart.bar_width)
        if has_key:
            artists.append(artist)
            labels.append(printable(figures.shortened(mark.label, figures.NAME_CHARACTERS)))
    key_pixels = KEY_PIXELS + CHARACTER_PIXELS * max(map(len, labels), default=0)
    keys_in_a_row = int((chart.columns * figures.COLUMN_PIXELS - NUMBERS_PIXELS) / key_pixels)
    if labels:
        axes.legend(artists, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=keys_in_a_row, borderaxespad=0)
    legend_pixels = figures.LEGEND_ROW_PIXELS * max(math.ceil(len(labels) / keys_in_a_row), 1)
    _lay_out(axes, chart, chart.categories, left=NUMBERS_PIXELS, right=12, above=TITLE_PIXELS + legend_pixels)
    if len(chart.categories):
        _name_columns(axes, chart.categories, chart.columns)
    axes.set(xlabel=printable(chart.x_label), ylabel=printable(chart.y_label))
    if chart.x_range:
        axes.set_xlim(chart.x_range)
    if limits := figures.usable(chart.y_limits):
        axes.set_ylim(limits)
    axes.grid(axis="y", color=RULE)


def _draw_mark(axes: "Axes", mark: Mark, colour: str, bar_width: float) -> "Artist":
    """Returns what stands for the mark in a legend."""
    match mark:
        case Points():
            x, y, names = mark.shown()
            size, opacity = (6, 0.85) if len(x) < FEW_POINTS else (2.5, 0.6)
            style: dict[str, Any] = {"color": colour, "markersize": size, "markeredgewidth": 0, "alpha": opacity}
            if names:  # as a row, each point is an artist and so a group of its own
                return axes.plot(x[None], y[None], "o", gid=NAMED_POINT, **style)[0]
            return axes.plot(x, y, "o", **style)[0]
        case Line():
            return axes.plot(floats(mark.x), floats(mark.y), "--" if mark.dashed else "-", color=colour, lw=1.1)[0]
        case Histogram() | Band():
            x, y = mark.outline()
            area = axes.fill(*((x, y) if len(x) else (np.nan, np.nan)), color=colour, alpha=0.35)[0]
            area.sticky_edges.y.append(0)  # type: ignore[union-attr]  # no margin below a count of zero
            return area
        case Bars():
            heights = floats(mark.heights)
            return _rectangles(
                axes, np.arange(len(heights)), mark.base, floats(mark.base) + heights, bar_width, colour, 1
            )
        case Boxes():
            places, (low, lower, median, upper, high) = mark.shown()
            axes.vlines(np.tile(places, 2), np.append(low, upper), np.append(lower, high), colour, lw=0.7)
            axes.hlines(median, places - bar_width / 2, places + bar_width / 2, INK, lw=1.1)
            return _rectangles(axes, places, lower, upper, bar_width, colour, 0.45)
        case Span():
            return axes.axvspan(mark.start, mark.end, color=colour, alpha=0.3, lw=0)


def _rectangles(
    axes: "Axes", places: np.ndarray, low: ArrayLike, high: ArrayLike, width: float, colour: str, opacity: float
) -> "Artist":
    """As one artist: Axes.bar makes one for each bar, which takes seconds for a thousand samples."""
    sides = np.ravel(places[:, None] + [-width / 2, width / 2, np.nan])  # NaN parts a rectangle from the next
    low, high = (np.repeat(np.broadcast_to(edge, places.shape), 3) for edge in (low, high))
    return axes.fill_between(sides, low, high, color=colour, alpha=opacity, lw=0)


def _draw_heat_map(axes: "Axes", heat_map: HeatMap) -> None:
    matrix = floats(heat_map.values).reshape(len(heat_map.row_names), len(heat_map.column_names))
    if not matrix.size:
        return
    low, high = figures.usable(heat_map.limits) or (None, None)
    image = axes.imshow(matrix, "Blues", vmin=low, vmax=high, aspect="auto", interpolation="none")
    axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)), label=printable(heat_map.value_label))
    places, texts = figures.named_ticks(heat_map.row_names, 1)
    axes.set_yticks(places, list(map(printable, texts)))
    _name_columns(axes, heat_map.column_names, heat_map.columns)
    left = 12 + CHARACTER_PIXELS * max(map(len, texts))
    _lay_out(axes, heat_map, heat_map.column_names, left, right=NUMBERS_PIXELS + 12, above=TITLE_PIXELS)


def _name_columns(axes: "Axes", names: Sequence[str], columns: int) -> None:
    places, texts = figures.named_ticks(names, columns)
    slant: dict[str, Any] = {}
    if figures.are_slanted(texts, columns):
        slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(places, list(map(printable, texts)), **slant)


def _lay_out(axes: "Axes", figure: Figure, names_below: Sequence[str], left: float, right: float, above: float) -> None:
    """Margins in pixels. Matplotlib's own layout would draw each chart twice to find them."""
    below = figures.pixels_below(names_below, figure.columns)
    width, height = figure.columns * figures.COLUMN_PIXELS, above + figure.height + below
    canvas: Any = axes.figure
    canvas.set_size_inches(width / PIXELS_PER_INCH, height / PIXELS_PER_INCH)
    canvas.subplots_adjust(left / width, below / height, 1 - right / width, 1 - above / height)
