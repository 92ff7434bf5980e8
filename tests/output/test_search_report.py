from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.output.html import write_html
from osprey_gpu.output.html_peaks import shift_of_runs
from osprey_gpu.output.html_quantities import percent_cvs
from osprey_gpu.results.design import read_design
from osprey_gpu.results.quantities import quantify_results
from support.output import Page, charts_in, make_cohort, make_results, with_run


def markup_of(results, folder, design=None):
    write_html(results, folder / "report.html", design and quantify_results(results, design))
    return (folder / "report.html").read_text(encoding="utf-8")


def page_of(results, folder, design=None):
    return Page(markup_of(results, folder, design))


def from_left_to_right(figure, key="y"):
    points = sorted(point for trace in figure["data"] for point in zip(trace["x"], trace[key], strict=True))
    return [value for _, value in points]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    results, design = make_cohort(20)
    return dict(charts_in(markup_of(results, tmp_path_factory.mktemp("cohort"), design)))


def test_the_report_shows_each_diagnostic_and_the_summarys_counts(tmp_path):
    results = make_results(peptides=1200)
    page = page_of(results, tmp_path)
    titles = {value.partition(":")[0] for name, value in page.attributes if name == "aria-label"}
    assert titles >= {"Precursors per run", "Retention time", "MS1 mass error", "MS2 mass error", "Peak widths"}
    assert titles >= {"Target and decoy scores", "Feature weights", "Q[-17.02655]LESSR[+10.00827] 2+"}
    assert set(page.texts) >= {"2,400", "1,200", *(f"{run.precursors:,}" for run in results.runs)}


def test_a_protein_named_script_stays_text_and_nothing_is_fetched(tmp_path):
    hostile = "<script>alert(1)</script>"
    results = make_results(peptides=2, proteins=[hostile, "P1"], run_names=["<img src=x>", "b"])
    design = replace(read_design([run.name for run in results.runs]), conditions=np.array([hostile] * 2))
    page = page_of(with_run(results, 1, warnings=(hostile,)), tmp_path, design)
    assert hostile in page.texts
    assert hostile not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not {"img", "link", "iframe"} & set(page.elements)
    assert not [value for name, value in page.attributes if name in ("src", "href") or name.startswith("on")]


def test_a_failed_search_gets_a_report_that_says_so(tmp_path):
    results = make_results(reported=0, run_names=["blank"])
    calibration = replace(results.runs[0].calibration, calibrated=False, points={})
    nothing = replace(results.diagnostics, target_scores=np.zeros(0), decoy_scores=np.zeros(0), feature_weights={})
    results = with_run(replace(results, diagnostics=nothing), 0, calibration=calibration, warnings=("not calibrated",))
    text = " ".join(page_of(results, tmp_path).texts)
    assert "Nothing passes the FDR" in text
    assert "blank: not calibrated" in text


def test_drift_is_recovered_in_injection_order(cohort):
    late = np.arange(20) / 20
    assert from_left_to_right(cohort["Signal"], "hovertext")[0].endswith("0019")
    assert from_left_to_right(cohort["Retention time shift"]) == pytest.approx(60 * (late - late.mean()), abs=2)
    assert from_left_to_right(cohort["Peak width"]) == pytest.approx(12 + 6 * late, abs=0.01)
    assert from_left_to_right(cohort["Signal"]) == pytest.approx(late.mean() - late, abs=0.06)
    assert from_left_to_right(cohort["MS2 mass error"]) == pytest.approx(4 * late, abs=1e-4)


def test_among_three_runs_a_shift_smaller_than_the_noise_keeps_its_size_and_an_empty_run_has_none():
    values = np.random.default_rng(0).normal([-0.2, 0, 0.3, np.nan], 1, (20_000, 4))
    assert shift_of_runs(values) == pytest.approx([-0.2, 0, 0.3, np.nan], abs=0.03, nan_ok=True)


def test_missing_values_and_cvs_are_those_of_each_condition(cohort):
    def by_condition(title):
        return {trace["name"]: np.mean(trace["y"]) for trace in cohort[title]["data"]}

    noise_percent = {"A": 100 * np.log(2) * 0.1, "B": 100 * np.log(2) * 0.3}
    assert by_condition("Missing precursors") == pytest.approx({"A": 0, "B": 20}, abs=1)
    assert by_condition("Each sample against its condition") == pytest.approx(noise_percent, rel=0.05)
    assert from_left_to_right(cohort["CVs of precursors"], "median") == pytest.approx(
        [*noise_percent.values()], rel=0.1
    )
    complete = cohort["Completeness"]["data"][0]["y"]
    assert (complete[9], complete[19]) == pytest.approx((100, 100 * 0.8**10), abs=3)


def test_a_cv_needs_three_values_or_both_of_a_pair():
    log2 = np.log2([[90, 100, 110], [90, np.nan, 110]])
    np.testing.assert_allclose(percent_cvs(log2), [10, np.nan])
    np.testing.assert_allclose(percent_cvs(log2[:, ::2]), 10 * np.sqrt(2))


def test_a_blank_is_drawn_but_does_not_enter_the_cvs(tmp_path):
    results, design = make_cohort(8)
    design = replace(design, conditions=np.full(8, "A"), types=np.resize(["experimental", "blank"], 8))
    figures = dict(charts_in(markup_of(results, tmp_path, design)))
    assert len(from_left_to_right(figures["Missing precursors"])) == 8
    assert figures["CVs of precursors"]["data"][0]["median"] == pytest.approx([6.2], abs=0.5)  # 3 degrees of freedom


def test_fractions_are_drawn_by_run_and_their_quantities_by_sample(tmp_path):
    results = make_results(run_names=["a_f1", "a_f2", "b_f1", "b_f2"])
    design = replace(read_design([run.name for run in results.runs], (), "_f"), injection_order=np.array([2.0, 1.0]))
    figures = dict(charts_in(markup_of(results, tmp_path, design)))
    assert from_left_to_right(figures["Precursors per run"], "hovertext") == ["b_f1", "b_f2", "a_f1", "a_f2"]
    assert from_left_to_right(figures["Missing precursors"], "hovertext") == ["b", "a"]


def test_a_stray_library_time_does_not_flatten_the_retention_time_plots(tmp_path):
    results = make_results()
    for number, run in enumerate(results.runs):
        fit = run.calibration
        points = fit.points | {"library_rt": [1e6, *fit.points["library_rt"][1:]]}
        fit = replace(fit, library_rt=[-9999, *fit.library_rt[1:-1], 1e6], points=points)
        results = with_run(results, number, calibration=fit)
    figures = [figure for _, figure in charts_in(markup_of(results, tmp_path)) if "Library" in str(figure["layout"])]
    assert len(figures) == 2
    for figure in figures:
        times = np.concatenate([trace["x"] for trace in figure["data"]])
        assert (times.min(), times.max()) == pytest.approx((0, 100), abs=1)


def test_a_thousand_runs_are_all_listed_and_add_under_a_megabyte(tmp_path):
    few, many = (markup_of(make_cohort(runs, peptides=20)[0], tmp_path) for runs in (3, 1000))
    assert len(many) - len(few) < 1_000_000
    assert set(Page(many).texts) >= {f"240101_plasma_plate1_{run:04d}" for run in range(1000)}
    assert len(from_left_to_right(dict(charts_in(many))["Retention time shift"])) == 1000
