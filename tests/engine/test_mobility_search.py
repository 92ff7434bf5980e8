"""The search of a run with ion mobility."""

import csv
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES
from osprey_gpu.backend.stages import Detection
from osprey_gpu.cli import main
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.mobility import MobilityCalibration, fit_mobilities
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.shared_fragments import shared_evidence
from osprey_gpu.workers import worker
from support.mobility import HIGH, LOW, OFFSET, STEP, true_mobilities, with_mobility, with_twins
from support.search import Simulated, with_copied_scans


class Tims:
    """A small run with mobility, and a library that knows it to 1% but for an offset."""

    def __init__(self, folder):
        self.simulated = plain = Simulated(folder, peptides=300, mz_range=(500, 540), gradient_minutes=5)
        self.truth = true_mobilities(plain)
        error = np.random.default_rng(2).normal(1, 0.01, len(self.truth))[plain.catalogue.target]
        self.library = replace(plain.library, mobility=((self.truth - OFFSET) * error).astype(np.float32))
        self.run = with_mobility(plain, self.truth)
        calibrated = plain.calibrate(self.run, self.library, min_calibration_points=50)
        self.calibration, self.found = calibrated.extractor.calibration, calibrated.calibrants.peaks

    def extractor(self, run=None, shift=0.0, backend="fastest"):
        library = replace(self.library, mobility=self.library.mobility + np.float32(shift))
        return Extractor(*self.simulated.on_device(run or self.run, backend, library=library), self.calibration)

    def measured(self, run=None, shift=0.0):
        found = self.found
        bounds = np.c_[found.apex_rt, found.start_rt, found.end_rt]
        return self.extractor(run, shift).integrate(found.entry, bounds, found.faims_volts)


@pytest.fixture(scope="module")
def tims(tmp_path_factory):
    return Tims(tmp_path_factory.mktemp("tims"))


def area_ratio(peaks, to):
    return peaks.fragment_area.sum(axis=1) / to.fragment_area.sum(axis=1)


def test_the_calibration_finds_the_offset_and_each_peak_its_own_mobility(tims):
    found = tims.found
    assert tims.simulated.judge(found)[0] > 0.8
    assert np.quantile(np.abs(found.mobility - tims.truth[found.entry]), 0.95) < 0.003  # the library is off by 0.009
    charge = tims.simulated.catalogue.charge[found.entry]
    expected, sd = tims.calibration.mobility.expected(tims.library.mobility[found.entry], charge)
    assert abs(np.mean(expected - tims.truth[found.entry])) < 0.002
    assert 0.008 < np.median(sd / expected) < 0.018


def test_precursors_that_differ_only_in_mobility_are_told_apart(tims):
    twinned, alone = with_twins(tims.run, steps=40, gain=5), tims.measured()
    lower, upper = tims.measured(twinned), tims.measured(twinned, 40 * STEP / tims.calibration.mobility.slope)
    assert np.mean(np.isclose(area_ratio(lower, alone), 1, rtol=0.02)) > 0.9
    assert np.mean(np.isclose(area_ratio(upper, alone), 5, rtol=0.02)) > 0.9
    assert lower.ms1_area.sum() == pytest.approx(alone.ms1_area.sum(), rel=0.01) and alone.ms1_area.any()
    assert np.median(upper.mobility - lower.mobility) == pytest.approx(40 * STEP, abs=0.001)


def test_an_interference_within_the_searched_range_is_left_out_of_the_area(tims):
    """A fifth of the fragments have a far stronger ion 0.035 above them. The search reaches that, but the focus not."""
    interfered = with_twins(tims.run, steps=10, gain=np.where(tims.run.mz % 50 < 10, 8, 1e-3))
    assert np.mean(np.isclose(area_ratio(tims.measured(interfered), tims.measured()), 1, rtol=0.05)) > 0.85


def test_windows_of_one_mz_at_different_mobilities_are_not_interleaved(tims):
    """Each MS2 window gets a second one above it, in which the peaks are a hundred times as intense."""
    run, edge = tims.run, 1.3
    is_ms2, ones = run.windows.ms_level == 2, np.ones(len(run.windows.ms_level), np.float32)
    lower = replace(run, windows=replace(run.windows, high_mobility=np.where(is_ms2, edge, HIGH) * ones))
    copied = np.flatnonzero(is_ms2[run.window])
    both = with_copied_scans(lower, copied, 100, low_mobility=edge * ones, high_mobility=HIGH * ones)
    both = replace(both, mobility=np.tile(run.mobility, 2))
    timelines = tims.extractor(both).timelines
    assert sorted(timelines.low_mobility[timelines.isolating(np.array([515.0]))[1]]) == pytest.approx([LOW, edge])
    assert area_ratio(tims.measured(both), tims.measured()) == pytest.approx(1)
    assert not tims.extractor(lower, shift=0.8).covers(tims.found.entry, tims.found.apex_rt).any()


def test_a_precursor_without_a_mobility_is_searched_at_all(tims):
    source = replace(tims.library, mobility=np.zeros_like(tims.library.mobility))
    extractor = Extractor(*tims.simulated.on_device(tims.run, library=source), tims.calibration)
    peaks = extractor.detect(tims.found.entry, Detection(1, 3))
    assert np.mean(np.abs(peaks.mobility - tims.truth[peaks.entry]) < 0.004) > 0.9
    assert set(peaks.entry) >= set(tims.extractor().detect(tims.found.entry, Detection(1, 3)).entry)
    assert not peaks.features[:, COLUMN["mobility_deviation"]].any()


def test_numpy_finds_the_same_peaks(tims):
    entries = np.arange(0, len(tims.truth), 4, dtype=np.int32)
    ours, theirs = (tims.extractor(backend=name).detect(entries, Detection(2, 3)) for name in ("fastest", "numpy"))
    assert ours.entry.tolist() == theirs.entry.tolist() and len(ours) > 40
    assert np.mean(np.abs(ours.mobility - theirs.mobility) < 1e-4) > 0.97
    assert np.mean(np.isclose(ours.features, theirs.features, 0.01, 0.01).all(axis=1)) > 0.95


def test_a_shadow_needs_the_mobility_of_the_peak_that_casts_it(tims):
    catalogue, one = tims.simulated.catalogue, tims.found.take(slice(1))
    decoy = replace(one, entry=catalogue.decoy[one.entry])

    def shared(distance):
        peaks = Peaks.concatenate([one, replace(decoy, mobility=one.mobility + distance)])
        return shared_evidence(peaks, np.arange(2), np.ones(2, bool), np.array([2.0, 1]), catalogue, tims.calibration)[
            1
        ]

    assert shared(0.005) > 0.99 and shared(0.06) == 0


def test_a_run_without_mobility_has_constant_mobility_features(tims):
    peaks = tims.measured(tims.simulated.run)
    assert not peaks.mobility.any()
    assert not peaks.features[:, [COLUMN[name] for name in FEATURE_NAMES if "mobility" in name]].any()


def test_the_fit_recovers_a_line_for_each_charge_despite_outliers():
    rng = np.random.default_rng(3)
    given, charge = rng.uniform(0.7, 1.3, 4000), rng.integers(2, 4, 4000)
    true = 1.05 * given - 0.02 + 0.015 * (charge == 3)
    observed = true * rng.normal(1, np.where(charge == 3, 0.02, 0.01)) + 0.2 * (rng.uniform(size=4000) < 0.005)
    fit = fit_mobilities(MobilityCalibration(), given, charge, observed, margin=1.0)
    assert fit.expected(given, charge)[0] == pytest.approx(true, abs=0.002)
    assert fit.relative_sd[1:3] == pytest.approx([0.01, 0.02], rel=0.12)


def test_a_stored_calibration_opens_with_or_without_mobility(tims):
    values = json.loads(tims.calibration.to_json())
    assert Calibration.from_json(json.dumps(values)) == tims.calibration
    del values["mobility"]
    assert Calibration.from_json(json.dumps(values)).mobility == MobilityCalibration()


def test_measured_mobilities_reach_the_outputs_of_a_library_that_has_none(tims, tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "read_run", lambda *_: tims.run)
    experiment, catalogue = tims.simulated.experiment, tims.simulated.catalogue
    blib, report, library = (tmp_path / name for name in ("out.blib", "out.tsv", "empirical.tsv"))
    inputs = ["-i", experiment.runs[0], "-l", experiment.library, "--work-dir", tmp_path]
    assert main([*map(str, [*inputs, "-o", blib, "--report", report, "--out-library", library])]) == 0
    stored = Calibration.from_json(next(tmp_path.glob("run01*calibration*")).read_text(encoding="utf-8"))
    assert stored.mobility.calibrants > 100  # so mobilities were predicted

    targets = np.arange(catalogue.targets)
    truth = dict(
        zip(zip(catalogue.sequences(targets).to_pylist(), catalogue.charge, strict=False), tims.truth, strict=False)
    )

    def columns(path, *names):
        with path.open(encoding="utf-8") as file:
            return {tuple(row[name] for name in names) for row in csv.DictReader(file, delimiter="\t")}

    with closing(sqlite3.connect(blib)) as database:
        of_blib = database.execute("SELECT peptideSeq, precursorCharge, ionMobility FROM RefSpectra").fetchall()
    of_report = columns(report, "sequence", "charge", "mobility_inverse_k0")
    for rows in (of_blib, of_report, columns(library, "StrippedPeptide", "PrecursorCharge", "IonMobility")):
        errors = [float(mobility) - truth[sequence, int(charge)] for sequence, charge, mobility in rows]
        assert len(errors) > 0.8 * tims.simulated.present and np.quantile(np.abs(errors), 0.95) < 0.004
