"""Charts in a page: each is JSON in Plotly's figure format, which the plotly.js in the same file draws.

The figures are plain dictionaries, and the `plotly` package only lends its copy of plotly.js: importing its classes
would take longer than writing a whole report.
"""

import html
import json
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts import figures
from osprey_gpu.charts.figures import Chart, Figure, HeatMap, Limits
from osprey_gpu.charts.marks import FEW_POINTS, Band, Bars, Boxes, Histogram, Line, Mark, Points, Span, floats
from osprey_gpu.charts.markup import GREY, MUTED, RULE, Html, printable, tag
from osprey_gpu.errors import OspreyError

Json = dict[str, Any]

DIGITS = 6  # of a series' largest value; more only make the file larger
LEGEND_CHARACTERS_PER_COLUMN = 50  # in one row, where a key takes the room of KEY_CHARACTERS
KEY_CHARACTERS = 7

# A chart is drawn when it nears the screen or the printer, so a page with a thousand opens at once.
_DRAW = Html("""(() => {
const options = {
  responsive: true, displaylogo: false, typesetMath: false, toImageButtonOptions: {format: "svg"},
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};
const waiting = new Set(document.querySelectorAll(".chart .plot:empty"));
const draw = (plot) => {
  if (!waiting.delete(plot)) return;
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, figure.data, figure.layout, options);
};
const watcher = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && draw(entry.target)), {rootMargin: "1000px"});
waiting.forEach((plot) => watcher.observe(plot));
addEventListener("beforeprint", () => waiting.forEach(draw));
})();""")


def scripts_for(content: Html) -> list[Html]:
    """plotly.js, and the script that hands it the charts; nothing for a page without any."""
    if '<div class="plot"' not in content:
        return []
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise OspreyError("HTML pages need the package plotly: pip install plotly")
    bundle = Path(package.origin).parent / "package_data" / "plotly.min.js"
    return [Html(bundle.read_text(encoding="utf-8")), _DRAW]


def embed(figure: Figure) -> Html:
    """The title, the room for the chart, and its JSON."""
    described = _chart(figure) if isinstance(figure, Chart) else _heat_map(figure)
    # Inside a script element only "<" means anything to an HTML parser.
    text = json.dumps(described, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return tag(
        "div",
        tag("h3", figures.short_title(figure), title=figure.title),
        tag("div", class_="plot", style=f"height: {described['layout']['height']}px"),
        tag("script", Html(text), type="application/json"),
        class_=f"chart columns{figure.columns}",
        role="figure",
        aria_label=figure.title,
    )


def _chart(chart: Chart) -> Json:
    traces, shapes, keys = [], [], []
    for mark, colour, has_key in chart.styled_marks():
        name = figures.shortened(mark.label, figures.NAME_CHARACTERS)
        legend = {"name": _text(name), "legendgroup": _text(mark.label), "showlegend": has_key}
        keys += [name] if has_key else []
        if not isinstance(mark, Span):
            traces.append(_trace(chart, mark, colour) | legend)
        elif np.isfinite([mark.start, mark.end]).all():
            shapes.append(_shape(mark, colour) | legend)
    x_axis = _axis(chart.x_label, chart.x_range) | {"showgrid": False, "showline": True, "ticks": "outside"}
    if len(chart.categories):
        x_axis |= _names_below(chart.categories, chart.columns)
    layout = _layout(chart, chart.categories, keys)
    layout |= {"xaxis": x_axis, "yaxis": _axis(chart.y_label, figures.usable(chart.y_limits)), "shapes": shapes}
    return {"data": traces, "layout": layout}


def _trace(chart: Chart, mark: Mark, colour: str) -> Json:
    match mark:
        case Points():
            x, y, names = mark.shown()
            size, opacity = (8, 0.85) if len(x) < FEW_POINTS and len(chart.categories) < FEW_POINTS else (4, 0.6)
            marker = {"color": colour, "size": size, "opacity": opacity}
            return _curve(x, y) | {"mode": "markers", "marker": marker} | _hover(names)
        case Line():
            line = {"color": colour, "width": 1.5, "dash": "dash" if mark.dashed else "solid"}
            return _curve(mark.x, mark.y) | {"line": line}
        case Histogram() | Band():
            line = {"color": colour, "width": 1 if isinstance(mark, Histogram) else 0}
            fill = {"fill": "toself", "fillcolor": _translucent(colour), "hoveron": "points"}
            return _curve(*mark.outline()) | {"line": line} | fill
        case Bars():
            heights = floats(mark.heights)
            bars = {"type": "bar", "y": _numbers(heights), "base": _numbers(np.broadcast_to(mark.base, heights.shape))}
            return bars | {"width": chart.bar_width, "marker": {"color": colour}} | _hover(chart.categories)
        case Boxes():
            places, quantiles = mark.shown()
            values = dict(
                zip(("lowerfence", "q1", "median", "q3", "upperfence"), map(_numbers, quantiles), strict=True)
            )
            style = {"width": chart.bar_width, "line": {"color": colour, "width": 1}}
            return {"type": "box", "x": places.tolist()} | values | style
    raise TypeError(f"{type(mark).__name__} is not a trace")


def _curve(x: ArrayLike, y: ArrayLike) -> Json:
    return {"type": "scatter", "mode": "lines", "x": _numbers(x), "y": _numbers(y)}


def _hover(names: Sequence[str]) -> Json:
    return {"hovertext": list(map(_text, names)), "hoverinfo": "text+y+name"} if len(names) else {}


def _shape(span: Span, colour: str) -> Json:
    place = {"type": "rect", "x0": float(span.start), "x1": float(span.end), "yref": "paper", "y0": 0, "y1": 1}
    return place | {"layer": "below", "fillcolor": _translucent(colour), "line": {"width": 0}}


def _heat_map(heat_map: HeatMap) -> Json:
    matrix = floats(heat_map.values).reshape(len(heat_map.row_names), len(heat_map.column_names))
    trace: Json = {
        "type": "heatmap",
        "z": _numbers(matrix),
        "colorscale": [[0, "#f7fbff"], [0.5, "#6baed6"], [1, "#08306b"]],
        "colorbar": {"title": {"text": _text(heat_map.value_label), "side": "right"}, "thickness": 10},
    }
    if limits := figures.usable(heat_map.limits):
        trace |= {"zmin": limits[0], "zmax": limits[1]}
    places, texts = figures.named_ticks(heat_map.row_names, 1)
    bare = _axis("", None) | {"showgrid": False}
    axes = {
        "xaxis": bare | _names_below(heat_map.column_names, heat_map.columns),
        "yaxis": bare | {"tickvals": places, "ticktext": list(map(_text, texts)), "autorange": "reversed"},
    }
    return {"data": [trace], "layout": _layout(heat_map, heat_map.column_names, []) | axes}


def _layout(figure: Figure, names_below: Sequence[str], keys: Sequence[str]) -> Json:
    """The height leaves room for the legend and slanted names, which Plotly would take from the plotted area."""
    legend_characters = sum(len(key) + KEY_CHARACTERS for key in keys)
    legend_rows = 1 + legend_characters // (LEGEND_CHARACTERS_PER_COLUMN * figure.columns)
    above, below = figures.LEGEND_ROW_PIXELS * legend_rows + 6, figures.pixels_below(names_below, figure.columns)
    return {
        "height": above + figure.height + below,
        "margin": {"l": 56, "r": 10, "t": above, "b": below},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": MUTED},
        "showlegend": bool(keys),
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "modebar": {"bgcolor": "#fff", "color": GREY, "activecolor": MUTED},
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }


def _axis(label: str, limits: Limits | None) -> Json:
    style = {"type": "linear", "gridcolor": RULE, "linecolor": MUTED, "zeroline": False, "automargin": True}
    numbers = {"exponentformat": "SI", "minexponent": 4}  # 0.0001 is clearer than 100µ
    return style | numbers | {"title": {"text": _text(label), "standoff": 6}} | ({"range": limits} if limits else {})


def _names_below(names: Sequence[str], columns: int) -> Json:
    places, texts = figures.named_ticks(names, columns)
    angle = -55 if figures.are_slanted(texts, columns) else 0
    return {"tickvals": places, "ticktext": list(map(_text, texts)), "tickangle": angle, "ticklabeloverflow": "allow"}


def _text(text: str) -> str:
    """Plotly reads tags and links in every label."""
    return html.escape(printable(text), quote=False)


def _translucent(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return f"rgba({red},{green},{blue},0.3)"


def _numbers(values: ArrayLike) -> list:
    """Rounded, with None for what is missing."""
    array = floats(values)
    largest = np.fmax.reduce(np.abs(array), axis=None, initial=1e-30)
    rounded = array.round(DIGITS - 1 - int(np.floor(np.log10(largest))))
    return np.where(np.isnan(array), None, rounded).tolist()  # type: ignore[call-overload]
