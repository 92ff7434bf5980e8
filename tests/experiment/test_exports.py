import csv
import logging
import shutil
from collections import Counter

import numpy as np
import pytest

from osprey_gpu.errors import OspreyError
from support.experiment import detections, on_true_peak, search


def read_tsv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_fdrbench_gets_failing_targets_too(experiment, searched, warm):
    nothing = search(experiment, warm, fdrbench=warm / "all.tsv", experiment_fdr=1e-4)
    q = np.array([float(row["q_value"]) for row in read_tsv(warm / "all.tsv")])
    assert len(nothing.precursors.entry) == 0 and np.sum(q <= 0.01) >= len(searched.results.precursors.entry)
    search(experiment, warm, fdrbench=warm / "runs.tsv", fdrbench_per_run=True)
    assert {row["run"] for row in read_tsv(warm / "runs.tsv")} == {"run01", "run02", "run03"}


def test_pin_files_hold_targets_and_decoys(experiment, warm):
    search(experiment, warm, write_pin=True)
    for run in experiment.runs:
        labels = Counter(row["Label"] for row in read_tsv(warm / f"{run.stem}.pin"))
        assert labels["1"] > labels["-1"] > 0


@pytest.mark.parametrize("level", ["peptide", "protein", "both"])
def test_each_fdr_level_admits_only_what_passes_it(experiment, warm, level):
    precursors = search(experiment, warm, fdr_level=level).precursors
    limited = {"peptide": ["peptide_q"], "protein": ["precursor_q", "protein_q"], "both": ["precursor_q", "peptide_q"]}
    assert len(precursors.entry) > 200
    assert all(getattr(precursors, name).max() <= 0.01 for name in limited[level])


def test_a_trace_follows_a_peptide_through_every_stage_even_from_caches(experiment, searched, warm, caplog):
    sequence = detections(searched.results)[0].sequence
    with caplog.at_level(logging.INFO):
        search(experiment, warm, trace_peptides=(sequence, "NOTAPEPTIDE"))
    for step in ("run01: candidate 0", "run02: first pass", "run03: second pass", "experiment: score", "DECOY"):
        assert step in caplog.text
    assert "NOTAPEPTIDE is not a target" in caplog.text


def test_a_missing_mokapot_is_named_before_any_work(experiment, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(OspreyError, match="mokapot is not on PATH"):
        search(experiment, tmp_path, fdr_method="mokapot")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("mokapot"), reason="needs the mokapot program on PATH")
def test_mokapot_finds_true_peaks(experiment, warm):
    results = search(experiment, warm, fdr_method="mokapot")
    found = detections(results)
    assert results.diagnostics.classifier == "mokapot"
    assert len(on_true_peak(found, experiment)) > max(0.98 * len(found), 0.5 * len(experiment.truth))
