"""Charts as SVG documents, drawn by Matplotlib."""

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts import figures
from osprey_gpu.charts.figures import Chart, Figure, HeatMap
from osprey_gpu.charts.marks import FEW_POINTS, Band, Bars, Boxes, Histogram, Line, Mark, Points, Span, floats
from osprey_gpu.charts.markup import INK, MUTED, RULE, Html, printable, tag

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

PIXELS_PER_INCH = 96
MARGIN_PIXELS = 100  # above and below the plotted area, for the title, the legend and the x axis
SLANTED_NAME_PIXELS = 80
LEGEND_KEYS_PER_COLUMN = 3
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
        pixels = np.array([figure.columns * figures.COLUMN_PIXELS, figure.height + MARGIN_PIXELS])
        canvas = matplotlib.figure.Figure(tuple(pixels / PIXELS_PER_INCH), layout="constrained")
        canvas.suptitle(printable(figures.short_title(figure)), x=0.01, ha="left", weight="bold")
        if isinstance(figure, Chart):
            _draw_chart(canvas.subplots(), figure)
        else:
            _draw_heat_map(canvas.subplots(), figure)
        canvas.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    document = text.getvalue()
    document = document[document.index("<svg") :]  # without the XML prologue it can stand in a page too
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
    if labels:
        keys_in_a_row = LEGEND_KEYS_PER_COLUMN * chart.columns
        axes.legend(artists, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=keys_in_a_row, borderaxespad=0)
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
    axes.figure.colorbar(image, label=printable(heat_map.value_label))
    places, texts = figures.named_ticks(heat_map.row_names, 1)
    axes.set_yticks(places, list(map(printable, texts)))
    _name_columns(axes, heat_map.column_names, heat_map.columns)
    if max(map(len, texts)) > figures.NAME_CHARACTERS // 2:
        _enlarge(axes, wider=SLANTED_NAME_PIXELS)


def _name_columns(axes: "Axes", names: Sequence[str], columns: int) -> None:
    places, texts = figures.named_ticks(names, columns)
    slant: dict[str, Any] = {}
    if figures.are_slanted(texts, columns):
        slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"}
        _enlarge(axes, taller=SLANTED_NAME_PIXELS)
    axes.set_xticks(places, list(map(printable, texts)), **slant)


def _enlarge(axes: "Axes", wider: int = 0, taller: int = 0) -> None:
    canvas: Any = axes.figure
    canvas.set_size_inches(canvas.get_size_inches() + np.array([wider, taller]) / PIXELS_PER_INCH)
