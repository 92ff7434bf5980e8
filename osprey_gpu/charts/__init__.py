"""Self-contained HTML pages with inline SVG charts: no script, no network, and all text escaped.

    cvs = chart("CVs", [Histogram(before, "before"), Histogram(after, "after")], "CV (%)", "Peptides")
    write_page(path, "Quality", "24 runs", [section("Variation", "Lower is better.", grid([cvs]))])

A chart is also a complete SVG document, which can be saved under a name of its own.
"""

from osprey_gpu.charts.figures import chart, heat_map
from osprey_gpu.charts.marks import Bars, Boxes, Histogram, Line, Mark, Points, Span
from osprey_gpu.charts.markup import GREY, PALETTE, Html
from osprey_gpu.charts.pages import captioned, grid, page, section, table, tiles, warning, write_page

__all__ = [
    "GREY",
    "PALETTE",
    "Bars",
    "Boxes",
    "Histogram",
    "Html",
    "Line",
    "Mark",
    "Points",
    "Span",
    "captioned",
    "chart",
    "grid",
    "heat_map",
    "page",
    "section",
    "table",
    "tiles",
    "warning",
    "write_page",
]
