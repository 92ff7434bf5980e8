import json

import numpy as np
import pytest

from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.regression import loess
from osprey_gpu.engine.settings import Tolerance
from support.search import Simulated, with_mass_error


def test_loess_follows_a_bent_curve_through_a_quarter_of_outliers():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 100, 1500)
    y = np.where(
        rng.random(len(x)) < 0.25, rng.uniform(0, 60, len(x)), 60 * (x / 100) ** 2 + rng.normal(0, 0.3, len(x))
    )
    knots, curve = loess(x, y, 0.2, (-20, 120))
    inside = np.linspace(5, 95, 50)
    np.testing.assert_allclose(np.interp(inside, knots, curve), 60 * (inside / 100) ** 2, atol=0.3)
    assert (np.diff(curve) >= 0).all() and knots[0] <= -20 and curve[-1] > 75


def test_loess_of_one_library_time_is_flat():
    knots, curve = loess(np.full(50, 7.0), np.linspace(9, 11, 50), 0.3, (7, 7))
    assert np.interp(7, knots, curve) == pytest.approx(10)


def test_calibration_recovers_the_mass_offset_the_times_and_the_peak_width(tmp_path):
    case = Simulated(tmp_path, peptides=800, mass_offset_ppm=-9.0)
    calibration = case.calibrate().extractor.calibration
    assert calibration.calibrated and calibration.ms2.tolerance < 15
    middle_rt = case.run.rt_minutes.mean()
    assert calibration.ms2.error(700.0, middle_rt) == pytest.approx(-9, abs=0.5)
    assert calibration.ms1.error(550.0, middle_rt) == pytest.approx(-9, abs=0.5)
    assert calibration.peak_sigma_minutes * 60 == pytest.approx(case.experiment.design.peak_sigma_seconds, rel=0.25)
    residuals = (calibration.to_run_rt(case.library.rt) - case.apex_rt)[np.isfinite(case.apex_rt)]
    assert np.mean(np.abs(residuals) < calibration.rt_tolerance_minutes) > 0.98
    assert calibration.rt_tolerance_minutes < 0.1 * case.experiment.design.gradient_minutes


@pytest.mark.parametrize(("before", "after"), [(45, 45), (-45, -45), (0, 25)], ids=["+45", "-45", "step"])
def test_masses_far_off_or_with_a_step_cost_neither_detections_nor_tolerance(simulated, before, after):
    rt, usual = simulated.run.rt_minutes, simulated.experiment.design.mass_offset_ppm
    scores = simulated.search(with_mass_error(simulated.run, np.where(rt < rt.mean(), before, after) - usual))
    ms1, ms2, quarters = scores.calibration.ms1, scores.calibration.ms2, np.quantile(rt, [0.25, 0.75])
    assert ms2.error(700.0, quarters) == pytest.approx([before, after], abs=1)
    assert ms1.error(550.0, quarters) == pytest.approx([before, after], abs=1)
    assert ms2.tolerance < 1.5 * simulated.scores.calibration.ms2.tolerance
    recall, false = simulated.judge(simulated.detect(scores))
    assert recall > 0.97 * simulated.judge(simulated.found)[0] and false < 0.025


def test_a_run_of_one_minute_is_calibrated_and_searched(tmp_path):
    short = {"gradient_minutes": 1, "cycle_seconds": 0.7, "peak_sigma_seconds": 0.8}
    case = Simulated(tmp_path, peptides=400, **short)
    calibration = case.scores.calibration
    assert calibration.calibrated and calibration.rt_tolerance_minutes < 0.15
    assert calibration.peak_sigma_minutes * 60 == pytest.approx(0.8, rel=0.25)
    recall, false = case.judge(case.found)
    assert recall > 0.85 and false < 0.025


def test_with_fewer_calibrants_than_wanted_a_run_is_calibrated_with_wider_tolerances(simulated):
    few, usual = simulated.search(min_calibration_points=100_000), simulated.scores.calibration
    assert few.calibration.calibrated
    assert few.calibration.rt_tolerance_minutes > 1.2 * usual.rt_tolerance_minutes
    assert few.calibration.ms2.tolerance > 1.2 * usual.ms2.tolerance
    assert simulated.judge(simulated.detect(few))[0] > 0.8


def test_with_hardly_a_calibrant_a_run_is_searched_wide_and_its_peaks_are_still_found(tmp_path):
    case = Simulated(tmp_path, peptides=300, proteins=300, present_fraction=0.02, median_height=20_000)
    calibration, peaks = case.scores.calibration, case.scores.peaks
    assert 0 < case.present < 20 and not calibration.calibrated
    assert calibration.ms2.tolerance >= 20 and calibration.rt_tolerance_minutes >= 2
    assert len(set(peaks.entry[np.abs(peaks.apex_rt - case.apex_rt[peaks.entry]) < 0.05])) > 0.8 * case.present


def test_a_given_tolerance_is_kept(simulated):
    calibration = simulated.calibrate(fragment_tolerance=Tolerance(0.02, "mz")).extractor.calibration
    assert calibration.ms2.window == Tolerance(0.02, "mz")


def test_the_json_opens_whole_and_a_newer_one_is_refused(simulated):
    calibration = simulated.scores.calibration
    assert Calibration.from_json(calibration.to_json()) == calibration
    with pytest.raises(ValueError, match="newer"):
        Calibration.from_json(json.dumps(json.loads(calibration.to_json()) | {"format_version": 99}))
