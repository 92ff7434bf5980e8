"""Charts, and the self-contained HTML pages that show them: one file, no network, and all text escaped.

    cvs = Chart("CVs", [Histogram(before, "before"), Histogram(after, "after")], "CV (%)", "Peptides")
    write_page(path, "Quality", "24 runs", [section("Variation", "Lower is better.", grid([cvs]))])

A chart only says what to draw. In a page, plotly.js draws it in the reader's browser, which costs a search next to
nothing. `to_svg` draws it with Matplotlib, which takes over a second to import, so it serves SVG files alone.
"""

from osprey_gpu.charts.figures import Chart, Figure, HeatMap
from osprey_gpu.charts.marks import Band, Bars, Boxes, Histogram, Line, Mark, Points, Span
from osprey_gpu.charts.markup import GREY, PALETTE, Html
from osprey_gpu.charts.pages import captioned, grid, page, section, table, tiles, warning, write_page
from osprey_gpu.charts.svg import to_svg

__all__ = [
    "GREY",
    "PALETTE",
    "Band",
    "Bars",
    "Boxes",
    "Chart",
    "Figure",
    "HeatMap",
    "Histogram",
    "Html",
    "Line",
    "Mark",
    "Points",
    "Span",
    "captioned",
    "grid",
    "page",
    "section",
    "table",
    "tiles",
    "to_svg",
    "warning",
    "write_page",
]
