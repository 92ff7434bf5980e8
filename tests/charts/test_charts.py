import base64
import re
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu import charts
from osprey_gpu.charts import Bars, Boxes, Histogram, Line, Points, Span
from support.output import Page

HOSTILE = '"><script>alert(1)</script>\x01'


def elements(svg, name):
    return list(ElementTree.fromstring(svg).iter(f"{{http://www.w3.org/2000/svg}}{name}"))


def tick_pixel(svg, text, axis):
    anchor = {"x": "middle", "y": "end"}[axis]
    (tick,) = [e for e in elements(svg, "text") if e.text == text and e.get("text-anchor") == anchor]
    return float(tick.get(axis)) - (4 if axis == "y" else 0)


def test_a_point_lies_at_the_ticks_of_its_values():
    svg = charts.chart("t", [Points([0, 40, 100], [0, 6, 10], names="abc")])
    point = elements(svg, "circle")[1]
    assert float(point.get("cx")) == pytest.approx(tick_pixel(svg, "40", "x"), abs=0.1)
    assert float(point.get("cy")) == pytest.approx(tick_pixel(svg, "6", "y"), abs=0.1)


def test_stacked_bars_start_at_zero_and_reach_their_sum():
    svg = charts.chart("t", [Bars([4000]), Bars([6000], base=[4000])], categories=["a"])
    lower, upper = elements(svg, "rect")
    assert float(lower.get("y")) + float(lower.get("height")) == pytest.approx(tick_pixel(svg, "0", "y"), abs=0.1)
    assert float(upper.get("y")) == pytest.approx(tick_pixel(svg, "10k", "y"), abs=0.1)


def test_a_line_breaks_at_a_missing_value():
    svg = charts.chart("t", [Line([0, 1, 2, 3, 4], [1, 2, np.nan, 2, 1])])
    (line,) = [e for e in elements(svg, "path") if e.get("fill") == "none"]
    assert re.findall("[ML]", line.get("d")) == list("MLML")


def test_a_heat_map_has_a_pixel_for_each_cell_and_darkens_with_the_value():
    svg = charts.heat_map("t", [[0, 1, 2], [np.nan, 2, 0]], ["a", "b"], ["x", "y", "z"])
    png = base64.b64decode(elements(svg, "image")[0].get("href").partition(",")[2])
    lines = np.frombuffer(zlib.decompress(png[png.index(b"IDAT") + 4 :]), np.uint8).reshape(2, -1)
    red, _, blue = lines[:, 1:].reshape(2, 3, 3).T.astype(int)
    assert red[0, 0] > red[1, 0] > red[2, 0] == red[1, 1]
    assert (red > blue).T.tolist() == [[False, False, False], [True, False, False]]


@given(st.lists(st.floats(width=32), max_size=8))
def test_any_values_give_valid_svg_with_finite_coordinates(values):
    marks = [Points(values, values), Line(values, values), Histogram(values), Bars(values), Span(np.nan, 1)]
    for mark in [*marks, Boxes([Boxes.quantiles_of(values)])]:
        assert not re.search(r"nan|inf", " ".join(e.get("d") for e in elements(charts.chart("t", [mark]), "path")))
    assert elements(charts.heat_map("t", [values], ["a"], ["x"] * len(values)), "text")


def test_a_chart_stays_small_for_a_million_points():
    values = np.linspace(0, 1, 1_000_000)
    assert len(charts.chart("t", [Points(values, values), Histogram(values)])) < 60_000


def test_text_stays_text_in_every_place():
    marks = [Points([1], [1], HOSTILE, names=[HOSTILE]), Bars([1], HOSTILE)]
    figures = [
        charts.chart(HOSTILE, marks, HOSTILE, HOSTILE, categories=[HOSTILE]),
        charts.heat_map(HOSTILE, [[1]], [HOSTILE], [HOSTILE], HOSTILE),
    ]
    parts = [charts.tiles({HOSTILE: HOSTILE}), charts.warning(HOSTILE), charts.table([HOSTILE], [[HOSTILE]])]
    parts += [charts.section(HOSTILE, HOSTILE, charts.grid(figures), charts.captioned(figures[0], HOSTILE))]
    page = Page(charts.page(HOSTILE, HOSTILE, parts))
    assert "script" not in page.elements
    assert HOSTILE.replace("\x01", "\ufffd") in page.texts
    assert all(elements(figure, "text") for figure in figures)


def test_tables_round_numbers_and_show_a_dash_for_missing_ones():
    page = Page(charts.table(["x"], [[np.int64(12345)], [0.012345], [np.float32(123.4)], [None], [np.nan]]))
    assert page.texts == ["x", "12,345", "0.0123", "123", "\N{EN DASH}", "\N{EN DASH}"]
