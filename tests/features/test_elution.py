import numpy as np
import pytest
from scipy.optimize import curve_fit

from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.elution import ElutionSettings, FitStatus, fit_elution, imputed_areas
from support.openms import egh

TIME = np.linspace(9, 11, 61)
SHARES = np.array([0.6, 0.3, 0.1])


def fit(profiles, model="egh", time=TIME, **settings):
    traces = [Chromatogram(0, time, np.outer(SHARES, profile)) for profile in profiles]
    bounds = np.full((2, len(traces)), [[9.0], [11.0]])
    return fit_elution(traces, *bounds, ElutionSettings(model, **settings))


@pytest.mark.parametrize("from_moments", [False, True])
@pytest.mark.parametrize("tau", [-0.08, 0, 0.03, 0.15])
def test_an_exact_profile_is_recovered_with_its_area_width_and_tailing(tau, from_moments):
    found = fit([1e6 * egh(TIME, 9.9, 0.1, tau)], start_from_moments=from_moments, zero_weight=0)
    assert found.valid[0]
    assert [found.height[0] / 1e6, found.apex_rt[0], found.sigma[0], found.tau[0]] == pytest.approx(
        [1, 9.9, 0.1, tau], abs=1e-5
    )
    fine = np.linspace(5, 15, 200_001)
    curve = egh(fine, 9.9, 0.1, tau)
    assert found.area[0] == pytest.approx(1e6 * np.trapezoid(curve, fine), rel=2e-3)
    assert found.fwhm[0] == pytest.approx(np.ptp(fine[curve > 0.5]), rel=1e-3)
    base = fine[curve > 0.05]
    assert found.tailing[0] == pytest.approx(np.ptp(base) / 2 / (9.9 - base[0]), rel=1e-3)


def test_noisy_traces_of_any_length_get_the_least_squares_fit_of_scipy():
    rng, traces = np.random.default_rng(0), []
    for scans in rng.integers(15, 80, 8):
        time = np.sort(rng.uniform(9, 11, scans))
        traces.append(
            Chromatogram(0, time, np.outer(SHARES, egh(time, 10, 0.2, 0.1)) + rng.uniform(0, 0.03, (3, scans)))
        )
    found = fit_elution(
        traces, np.full(8, 9), np.full(8, 11), ElutionSettings("egh", zero_weight=0), np.tile(SHARES, (8, 1))
    )
    for row, each in enumerate(traces):
        expected, _ = curve_fit(
            lambda time, height, *shape: np.outer(SHARES, height * egh(time, *shape)).ravel(),
            each.rt_minutes,
            each.intensity.ravel(),
            [1, 10, 0.2, 0.1],
        )
        assert [found.height[row], found.apex_rt[row], found.sigma[row], found.tau[row]] == pytest.approx(
            expected, abs=1e-3
        )


def test_signal_beyond_the_boundaries_is_ignored():
    time = np.linspace(7, 13, 181)
    found = fit([egh(time, 10, 0.15) + 50 * egh(time, 12.5, 0.15)], "gaussian", time)
    assert found.area[0] == pytest.approx(0.15 * np.sqrt(2 * np.pi), rel=1e-4)


def test_each_check_rejects_its_own_kind_of_peak():
    usual = [egh(TIME, 10, sigma) for sigma in np.linspace(0.1, 0.11, 12)]
    odd = [
        0 * TIME,
        egh(TIME, 8.9, 0.2),
        egh(TIME, 9.05, 0.1),
        egh(TIME, 10.95, 0.1),
        egh(TIME, 10, 0.3),
        egh(TIME, 10, 0.03),
        egh(TIME, 10, 0.1, 0.1),
    ]
    assert list(fit(usual + odd, zero_weight=0).status) == [FitStatus.VALID] * 12 + list(FitStatus)[1:]


def test_a_failed_fit_gets_the_area_that_its_raw_intensity_predicts():
    heights = 2.0 ** np.arange(12)
    found = fit([height * egh(TIME, 10, 0.1) for height in heights] + [TIME == 10], "gaussian")
    assert not found.valid[-1]
    assert imputed_areas(found, np.append(heights, 100))[-1] == pytest.approx(100 * 0.1 * np.sqrt(2 * np.pi), rel=1e-3)


def test_no_peaks_and_empty_traces_are_no_error():
    assert len(fit([]).area) == 0
    assert not fit([np.zeros(0)], time=np.zeros(0)).valid[0]
