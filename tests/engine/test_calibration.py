import json

import numpy as np
import pytest

from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.regression import loess, robust_plane
from osprey_gpu.engine.settings import Tolerance
from support.search import Simulated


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


def test_the_mass_fit_ignores_outliers():
    rng = np.random.default_rng(0)
    x = rng.uniform([400, 0], [1200, 60], (3000, 2))
    y = (
        2
        + x @ [0.004, -0.05]
        + np.where(rng.random(len(x)) < 0.2, rng.uniform(0, 30, len(x)), rng.normal(0, 0.5, len(x)))
    )
    offset, slopes = robust_plane(x, y)
    np.testing.assert_allclose([offset, *slopes], [2, 0.004, -0.05], rtol=0.05)


def test_calibration_recovers_the_mass_offset_the_times_and_the_peak_width(tmp_path):
    case = Simulated(tmp_path, peptides=800, mass_offset_ppm=-9.0)
    calibration = case.search().calibrate()
    assert calibration.calibrated and calibration.ms2.tolerance < 15
    middle = np.array(700.0), case.run.rt_minutes.mean()
    assert calibration.ms2.error(*middle) == pytest.approx(-9, abs=0.5)
    assert calibration.ms1.error(*middle) == pytest.approx(-9, abs=0.5)
    assert calibration.peak_sigma_minutes * 60 == pytest.approx(case.experiment.design.peak_sigma_seconds, rel=0.25)
    residuals = (calibration.to_run_rt(case.library.rt) - case.apex_rt)[np.isfinite(case.apex_rt)]
    assert np.mean(np.abs(residuals) < calibration.rt_tolerance_minutes) > 0.98
    assert calibration.rt_tolerance_minutes < 0.1 * case.experiment.design.gradient_minutes


def test_with_too_few_points_it_warns_searches_wide_and_still_detects(simulated, caplog):
    search = simulated.search(min_calibration_points=100_000)
    assert not search.calibrate().calibrated
    assert "searching wide" in caplog.text
    assert simulated.judge(simulated.detect(search))[0] > 0.8


def test_a_given_tolerance_is_kept(simulated):
    assert simulated.search(fragment_tolerance=Tolerance(0.02, "mz")).calibrate().ms2.window == Tolerance(0.02, "mz")


def test_the_json_opens_whole_and_a_newer_one_is_refused(simulated):
    calibration = simulated.search().calibrate()
    assert Calibration.from_json(calibration.to_json()) == calibration
    with pytest.raises(ValueError, match="newer"):
        Calibration.from_json(json.dumps(json.loads(calibration.to_json()) | {"format_version": 99}))
