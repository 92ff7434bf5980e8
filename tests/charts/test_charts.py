import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import lxml.html
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osprey_gpu import charts
from osprey_gpu.charts import Band, Bars, Boxes, Chart, HeatMap, Histogram, Line, Points, Span
from support.output import Page, charts_in

HOSTILE = '</script><a href="x">$\\x$&amp;\x01'
SHOWN = HOSTILE.replace("\x01", "\ufffd")
SHORT = '<a href="x">$\\x$&amp;'  # fits a legend and an axis


def traces(figure):
    return charts_in(charts.grid([figure]))[0][1]["data"]


def elements(svg, name):
    return list(ElementTree.fromstring(svg).iter(f"{{http://www.w3.org/2000/svg}}{name}"))


def every_mark(values, label=""):
    return [
        Points(values, values, label),
        Line(values, values, label),
        Histogram(values, label),
        Bars(values, label),
        Boxes([Boxes.quantiles_of(values)], label),
        Band(values, values, values, label),
        Span(np.nan, 1, label),
    ]


def hostile_figures():
    marks = [Points([0], [1], SHORT, names=[HOSTILE]), Bars([1], "_hidden")]
    return [
        Chart(HOSTILE, marks, HOSTILE, HOSTILE, categories=[SHORT]),
        HeatMap(HOSTILE, [[1]], [SHORT], [SHORT], HOSTILE),
    ]


def test_a_page_holds_the_values_with_gaps_for_missing_ones():
    line, bars, histogram = traces(
        Chart("t", [Line([0, 1, 2], [1 / 3, np.inf, 2]), Bars([6], base=[4]), Histogram([0, 0, 2], bins=2)])
    )
    assert line["y"] == [0.33333, None, 2]
    assert (bars["base"], bars["y"]) == ([4], [6])
    assert list(zip(histogram["x"], histogram["y"], strict=True)) == [(0, 0), (0, 2), (1, 2), (1, 1), (2, 1), (2, 0)]


def test_long_names_on_an_axis_lose_the_words_that_all_start_with():
    chart = Chart("t", [], categories=[f"240101_plasma_plate_{well}" for well in ("A1", "A2", "A3")])
    assert charts_in(charts.grid([chart]))[0][1]["layout"]["xaxis"]["ticktext"] == ["…A1", "…A2", "…A3"]


def test_marks_with_one_label_share_a_colour_and_a_key():
    lines = traces(Chart("t", [Line([0], [0], label) for label in ("a", "b", "a")]))
    assert lines[0]["line"] == lines[2]["line"] != lines[1]["line"]
    assert [line["showlegend"] for line in lines] == [True, True, False]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(width=32), max_size=8))
def test_any_values_give_json_that_a_browser_can_parse(values):
    markup = charts.grid([Chart("t", every_mark(values)), HeatMap("t", [values], ["a"], ["x"] * len(values))])
    assert len(charts_in(markup)) == 2
    assert not re.search("NaN|Infinity", markup)


@pytest.mark.parametrize("values", [[], [np.nan, np.inf], [3, 3], [-1, np.nan, 2e30]])
def test_odd_values_give_valid_svg_with_finite_coordinates(values):
    for figure in (Chart("t", every_mark(values, "a")), HeatMap("t", [values], ["a"], ["x"] * len(values))):
        assert not re.search("nan|inf", " ".join(path.get("d", "") for path in elements(charts.to_svg(figure), "path")))


def test_in_svg_a_named_point_lies_at_its_values_and_has_its_name_as_a_tooltip():
    svg = charts.to_svg(Chart("t", [Points([0, np.nan, 40, 100], [0, 1, 6, 10], names="abcd")]))
    places = {
        group[0].text: [float(group.find(".//{*}use").get(axis)) for axis in "xy"]
        for group in elements(svg, "g")
        if len(group) and group[0].tag.endswith("title")
    }
    first, middle, last = (np.array(places[name]) for name in "acd")
    assert (middle - first) / (last - first) == pytest.approx([0.4, 0.6], abs=1e-4)


def test_a_chart_stays_small_for_a_million_points():
    values = np.linspace(0, 1, 1_000_000)
    assert len(charts.grid([Chart("t", [Points(values, values), Histogram(values)])])) < 60_000


def test_text_stays_text_in_svg():
    chart, heat_map = map(charts.to_svg, hostile_figures())
    assert {text.text for text in elements(chart, "text")} >= {SHOWN, SHORT, "_hidden"}
    assert {text.text for text in elements(heat_map, "text")} >= {SHOWN, SHORT}
    assert [title.text for title in elements(chart, "title")] == [SHOWN]


def hostile_page():
    figures = hostile_figures()
    parts = [charts.tiles({HOSTILE: HOSTILE}), charts.warning(HOSTILE), charts.table([HOSTILE], [[HOSTILE]])]
    parts += [charts.section(HOSTILE, HOSTILE, charts.grid(figures), charts.captioned(figures[0], HOSTILE))]
    return charts.page(HOSTILE, HOSTILE, parts)


def test_text_stays_text_in_a_page():
    markup = hostile_page()
    page = Page(markup)
    assert "a" not in page.elements
    assert page.elements.count("script") == 3 + 2  # the charts' JSON, plotly.js and its caller
    assert SHOWN in page.texts
    assert charts_in(markup)[0][1]["data"][0]["name"] == '&lt;a href="x"&gt;$\\x$&amp;amp;'


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_draws_the_page_offline_and_shows_text_as_it_was_given(tmp_path):
    (path := tmp_path / "page.html").write_text(hostile_page(), encoding="utf-8")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    command = ["chromium", *options, "--virtual-time-budget=5000", "--dump-dom", path.as_uri()]
    page = lxml.html.fromstring(subprocess.run(command, capture_output=True, check=True).stdout.decode())
    plots = page.xpath("//div[contains(@class, 'js-plotly-plot')]")
    assert len(plots) == 3
    for plot in plots:
        assert {text.text_content() for text in plot.iter("text")} >= {SHOWN, SHORT}
    assert not page.xpath("//a[@href]")


def test_a_page_imports_no_chart_library_and_without_charts_has_no_script():
    assert "script" not in Page(charts.page("t", "s", [charts.warning('<div class="plot"')])).elements
    program = (
        "import sys; from osprey_gpu import charts; charts.page('t', 's', [charts.grid([charts.Chart('t', [])])]);"
        "sys.exit(bool({'plotly', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_tables_round_numbers_and_show_a_dash_for_missing_ones():
    page = Page(charts.table(["x"], [[np.int64(12345)], [0.012345], [np.float32(123.4)], [None], [np.nan]]))
    assert page.texts == ["x", "12,345", "0.0123", "123", "\N{EN DASH}", "\N{EN DASH}"]
