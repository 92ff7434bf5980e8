"""Experiments in which the runs are not all alike."""

import logging
from collections import defaultdict
from dataclasses import replace

from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.workers import worker
from osprey_gpu.workers.scores_file import read_footer
from support.experiment import StageLog, on_true_peak, rows, search, truth
from support.search import at_two_voltages


def test_a_poor_run_starts_from_its_experiment_once(tmp_path, caplog):
    """The second run holds a few of the first one's peptides: too few for a calibration of its own."""
    design = {"runs": 2, "peptides": 400, "proteins": 400, "mz_range": (500, 530), "median_height": 20_000}
    rich = write_experiment(tmp_path / "rich", **design)
    sparse = write_experiment(tmp_path / "sparse", present_fraction=0.02, **design)
    experiment = replace(rich, runs=(rich.runs[0], sparse.runs[1]))
    with caplog.at_level(logging.INFO):
        results = search(experiment, tmp_path)
    good, poor = (run.calibration for run in results.runs)
    assert "Starting run02 from the calibration of run01" in caplog.messages
    assert read_footer(tmp_path / "run02.scores.parquet").started_from == "run01"
    assert poor.rt_tolerance_minutes < 2 * good.rt_tolerance_minutes < 1
    present = [row for row in rows(results) if row.run == "run02" and row.key in truth(sparse)]
    assert len(on_true_peak(present, sparse)) == len(present) > 5
    log = StageLog()
    search(experiment, tmp_path, log)
    assert "score" not in log.subjects


def test_a_precursor_is_measured_at_one_faims_voltage_in_every_run(experiment, tmp_path, monkeypatch):
    """Each run on its own would choose another voltage."""
    gains = dict(zip(experiment.runs[:2], (0.5, 1.5), strict=True))
    monkeypatch.setattr(worker, "read_run", lambda path, *_: at_two_voltages(read_run(path), gains[path]))
    results = search(replace(experiment, runs=experiment.runs[:2]), tmp_path)
    volts = defaultdict(set)
    for run in range(2):
        seen = results.observations(run)
        for precursor, voltage in zip(seen.precursor, seen.faims_volts, strict=True):
            volts[precursor].add(voltage)
    assert len(rows(results)) == 2 * len(volts) > 400
    assert {tuple(each) for each in volts.values()} == {(-45,), (-65,)}
