import re
from collections import defaultdict

import numpy as np
import pyarrow.parquet as pq
import pytest

from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.experiment.evidence import Evidence
from support.experiment import DESIGN, blib_content, detections, on_true_peak, rows, search, truth


def test_detections_are_on_the_true_peaks(experiment, searched):
    found = detections(searched.results)
    true = on_true_peak(found, experiment)
    assert len(true) > 0.5 * len(experiment.truth)
    assert len(true) > 0.98 * len(found)


def test_every_reported_precursor_has_boundaries_in_every_run(searched):
    results = searched.results
    assert len(rows(results)) == len(results.runs) * len(results.precursors.entry)
    assert all(row.bounds[0] <= row.apex_rt <= row.bounds[1] for row in rows(results))


def test_the_best_run_of_a_precursor_detects_it(searched):
    results = searched.results
    for index in range(len(results.runs)):
        seen = results.observations(index)
        best_here = results.precursors.best_run[seen.precursor] == index
        assert best_here.any() and (seen.evidence[best_here] != Evidence.INTEGRATED).all()


def test_reconciliation_adds_true_detections_and_marks_them(tmp_path):
    crowded = DESIGN | {"peptides": 1000, "unit_resolution": True, "window_width_mz": 50.0}  # a run alone misses some
    experiment = write_experiment(tmp_path, runs=3, missing_fraction=0.1, **crowded)
    together = on_true_peak(detections(search(experiment, tmp_path, fdr_method="auto")), experiment)
    alone = search(experiment, tmp_path, fdr_method="auto", reconciliation=False)
    assert len(together) > len(on_true_peak(detections(alone), experiment))
    added = {row.key for row in together} - {row.key for row in detections(alone)}
    assert {row.evidence for row in together if row.key in added} == {Evidence.TRANSFERRED}


def test_a_precursor_that_a_run_lacks_is_integrated_there_but_not_detected(experiment, searched):
    known = truth(experiment)
    absent = [row for row in rows(searched.results) if row.key not in known]
    assert len(absent) > 50
    assert np.mean([row.evidence == Evidence.INTEGRATED for row in absent]) > 0.9


@pytest.mark.parametrize("runs", [1, 3])
def test_charges_of_a_peptide_share_their_boundaries(experiment, warm, runs):
    bounds = defaultdict(list)
    for row in rows(search(experiment, warm, inputs=experiment.runs[:runs])):
        bounds[row.run, row.sequence].append(row.bounds)
    assert sum(len(of_charges) > 1 for of_charges in bounds.values()) > 30
    assert all(len(set(of_charges)) == 1 for of_charges in bounds.values())


def test_areas_follow_the_true_ratios_between_runs(experiment, searched):
    known, response = truth(experiment), defaultdict(list)
    for row in on_true_peak(detections(searched.results), experiment):
        response[row.sequence, row.charge].append(np.log2(max(row.area, 1e-9) / known[row.key]["height"]))
    assert np.median(np.abs(np.concatenate([np.diff(values) for values in response.values()]))) < 0.15


def test_the_summary_counts_the_rows_that_the_blib_marks(searched):
    results = searched.results
    for run in results.runs:
        found = [row for row in detections(results) if row.run == run.name]
        assert run.precursors == len(found)
        assert run.peptides == len({row.sequence for row in found})
        assert run.transferred == sum(row.evidence == Evidence.TRANSFERRED for row in found)
    assert all((row.q <= results.run_fdr) == (row.evidence != Evidence.INTEGRATED) for row in rows(results))
    retention_time = 7
    marked = [row for row in searched.blib["RetentionTimes"] if row[retention_time] is not None]
    assert len(marked) == sum(run.precursors for run in results.runs)


def test_input_order_and_thread_count_change_nothing(experiment, warm, tmp_path):
    search(experiment, warm, fdr_method="auto")
    search(experiment, tmp_path, fdr_method="auto", inputs=experiment.runs[::-1], threads=3)
    assert blib_content(tmp_path) == blib_content(warm)
    assert blib_content(warm)["RefSpectra"]


def test_nothing_is_transferred_to_a_fraction_that_did_not_isolate_it(tmp_path):
    ranges = ((400.0, 600.0), (600.0, 800.0))
    experiment = write_experiment(tmp_path, runs=3, run_mz_ranges=ranges, **DESIGN | {"median_height": 3000})
    results = search(experiment, tmp_path)
    for index in range(3):
        mz = results.assays.precursor_mz[results.precursors.entry[results.observations(index).precursor]]
        low, high = ranges[index % 2]
        assert low <= mz.min() and mz.max() <= high
    assert len(on_true_peak(detections(results), experiment)) > 0.5 * len(experiment.truth)


def test_fractions_that_share_a_name_are_one_replicate(tmp_path):
    experiment = write_experiment(tmp_path, runs=2, run_mz_ranges=((400.0, 600.0), (600.0, 800.0)), **DESIGN)
    search(experiment, tmp_path, transitions=tmp_path / "areas.parquet", fraction_marker="0")
    table = pq.read_table(tmp_path / "areas.parquet")
    assert set(table["Replicate Name"].to_pylist()) == {"run"}
    assert set(table["File Name"].to_pylist()) == {"run01.mzML", "run02.mzML"}


def test_with_nothing_detected_there_are_no_quantities_but_no_error(tmp_path, caplog):
    experiment = write_experiment(tmp_path, runs=1, blank_runs=(0,), **DESIGN)
    search(experiment, tmp_path, transitions=tmp_path / "areas.parquet", quant_dir=tmp_path / "quant")
    assert "no quantities" in caplog.text and not (tmp_path / "quant").exists()


def test_a_blank_run_is_flagged_gains_nothing_and_stops_nothing(tmp_path, caplog):
    experiment = write_experiment(tmp_path, runs=3, blank_runs=(1,), **DESIGN)
    results = search(experiment, tmp_path)
    first, blank, last = results.runs
    assert blank.precursors == 0
    assert "blank" in blank.warnings[0] and "run02" in caplog.text
    assert not first.warnings and not last.warnings
    assert len(re.findall(r"run02: not calibrated.* 20 ppm.* min", caplog.text)) == 1
    assert len(on_true_peak(detections(results), experiment)) > 0.5 * len(experiment.truth)


def test_a_blank_on_its_own_gives_an_empty_result(tmp_path):
    experiment = write_experiment(tmp_path, runs=1, blank_runs=(0,), **DESIGN)
    results = search(experiment, tmp_path, report=tmp_path / "r.tsv", proteins=tmp_path / "p.tsv")
    assert len(results.precursors.entry) == 0 and results.runs[0].warnings
    assert blib_content(tmp_path)["RefSpectra"] == []


def test_protein_groups_are_those_of_the_sample(experiment, searched):
    groups = [group for group in searched.results.protein_groups.to_pylist() if group["passes"]]
    present = set(";".join(experiment.truth["proteins"].to_pylist()).split(";"))
    assert np.mean([bool(present & set(group["accessions"].split(";"))) for group in groups]) > 0.97
    assert all(group["genes"] == group["accessions"].replace("SIM", "G") for group in groups)
