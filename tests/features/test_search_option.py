"""--elution-model in the DIA search, on simulated Gaussian peaks; and the consensus of that search's own outputs."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from osprey_gpu.cli import main
from osprey_gpu.consensus import ConsensusSettings, combine_dia
from osprey_gpu.demo.synthetic import write_experiment


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """One folder, searched without a model and then, over its caches, with each."""
    folder = tmp_path_factory.mktemp("elution")
    experiment = write_experiment(folder, runs=1, peptides=600, gradient_minutes=4, peak_sigma_seconds=3)
    common = ["-i", str(experiment.runs[0]), "-l", str(experiment.library), "--threads", "1"]
    for model in "none", "gaussian", "egh":
        outputs = ["-o", str(folder / f"{model}.blib"), "--report", str(folder / f"{model}.parquet")]
        assert main([*common, *outputs, "--elution-model", model]) == 0
    return folder, experiment.truth


@pytest.mark.parametrize("model", ["gaussian", "egh"])
def test_the_report_gains_the_true_apex_and_width_and_is_otherwise_the_same(searched, model):
    folder, truth = searched
    plain, report = (pq.read_table(folder / f"{name}.parquet") for name in ("none", model))
    assert not any(name.startswith("model_") for name in plain.column_names)
    assert report.select(plain.column_names).equals(plain)
    apex = {(row["sequence"], row["charge"]): row["apex_rt"] for row in truth.to_pylist()}
    rows = [row for row in report.to_pylist() if row["model_tailing"] and (row["sequence"], row["charge"]) in apex]
    assert len(rows) > 0.9 * len(report) > 100
    errors = [abs(row["model_apex_rt_minutes"] - apex[row["sequence"], row["charge"]]) for row in rows]
    assert np.median(errors) < 0.3 / 60  # the scans are 2 s apart
    assert np.median([row["model_fwhm_minutes"] for row in rows]) == pytest.approx(2.355 * 3 / 60, rel=0.1)
    assert np.median([row["model_tailing"] for row in rows]) == pytest.approx(1, abs=0.05)
    assert 0.98 < np.median([row["model_area_intensity_minutes"] / row["area_intensity_minutes"] for row in rows]) < 1.2


def test_the_blib_and_the_report_of_a_search_agree_in_a_consensus(searched):
    inputs = [searched[0] / "none.blib", searched[0] / "egh.parquet"]
    table = combine_dia(inputs, ConsensusSettings(keep_old_scores=True))
    assert set(table["found_by"].to_pylist()) == {"none;egh"}
    assert table["none_pep"].to_pylist() == pytest.approx(table["egh_pep"].to_pylist())
    assert all(table["proteins"].to_pylist())
