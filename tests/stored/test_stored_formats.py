"""What a release stored must open in every later one. The files here are never written again; a new format adds a
folder."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.configure.build import build_config
from osprey_gpu.cpu_fallback.placement import ion_kinds
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.intensities import correction_table
from osprey_gpu.engine.peak_model import PeakModel
from osprey_gpu.workers.scores_file import read_footer, read_peaks

FORMAT_1, FORMAT_2 = (Path(__file__).parent / f"format_{version}" for version in (1, 2))


def test_a_calibration_opens():
    calibration = Calibration.from_json((FORMAT_1 / "run.calibration.json").read_text())
    assert calibration.to_run_rt(np.array([50.0])) == [12.0]
    assert calibration.ms2.error(np.array(1000.0), np.array(10.0)) == 0
    assert calibration.intensity_correction == []


def test_a_stored_intensity_correction_keeps_its_meaning():
    """This one takes intensities as they are, not their roots, and halves b ions."""
    correction = Calibration.from_json((FORMAT_2 / "run.calibration.json").read_text()).intensity_correction
    fragments = {"ion_type": np.array([list(b"by")]), "number": np.array([[4, 5]]), "charge": np.array([[1, 1]])}
    power, factors = correction_table(tuple(correction))
    weights = np.array([[0.8, 0.3]]) ** power * factors[ion_kinds(fragments, np.array([2]), np.array([10]))]
    weights /= np.linalg.norm(weights)
    np.testing.assert_allclose(weights, [[0.8, 0.6]], atol=1e-4)


def test_scores_open_and_a_model_scores_them():
    path = FORMAT_1 / "run.scores.parquet"
    peaks = read_peaks(path, read_footer(path).content_hash)
    assert peaks.entry.tolist() == [3, 8] and peaks.end_rt.tolist() == [5.25, 9.5]
    assert peaks.features[0, [COLUMN["xcorr"], COLUMN["cwt_score"], COLUMN["scan_noise"]]].tolist() == [1.5, 5.25, 20.5]
    model = PeakModel.from_json((FORMAT_1 / "model.json").read_text())
    assert model.score(peaks, SimpleNamespace(family=np.zeros(9, np.uint32))).tolist() == [-7.5, 13.25]


def test_a_configuration_opens(tmp_path):
    experiment = write_experiment(tmp_path, runs=1, peptides=20, gradient_minutes=0.5)
    files = {"inputs": experiment.runs, "library": experiment.library, "output": tmp_path / "out.blib"}
    config = build_config(files, FORMAT_1 / "config.yaml")
    assert (config.run_fdr, config.fdr_level, config.search.loess_bandwidth) == (0.005, "peptide", 0.2)
