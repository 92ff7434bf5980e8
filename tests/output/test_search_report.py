from dataclasses import replace

import numpy as np

from osprey_gpu.output.html import write_html
from support.output import Page, make_results, with_run


def page_of(results, folder):
    write_html(results, folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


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
    page = page_of(with_run(results, 1, warnings=(hostile,)), tmp_path)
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


def test_a_large_cohort_lists_every_run_but_reads_few(tmp_path):
    results, read = make_results(run_names=[f"run{number}" for number in range(100)]), set()
    page = page_of(replace(results, observations=lambda run: read.add(run) or results.observations(run)), tmp_path)
    assert set(page.texts) >= {run.name for run in results.runs}
    assert len(read) <= 24
