import numpy as np
import pytest

from osprey_gpu.spectra.describe import describe_run
from osprey_gpu.spectra.reader import read_run
from support.spectra import INTENSITY, MZ, binary, peaks_of, save, spectrum, term

WINDOW, PROFILE = (400, 425), 1000128
CENTRES, HEIGHTS = np.array([500.0123, 500.0511, 500.5137, 620.3]), np.array([900, 400, 50, 7000])


def profile(step=0.002, sigma=0.005, keep_zeros=True):
    mz = np.arange(499, 621, step)
    intensity = (HEIGHTS * np.exp(-0.5 * ((mz[:, None] - CENTRES) / sigma) ** 2)).sum(axis=1)
    intensity[intensity < 0.5] = 0
    kept = np.convolve(intensity, np.ones(5), "same") > 0 if keep_zeros else intensity > 0
    return mz[kept], intensity[kept]


def test_zero_intensities_are_dropped_and_empty_spectra_accepted(tmp_path, both_paths):
    no_encoding = binary(b"", term(1000514)) + binary(b"", term(1000515))
    scans = [
        spectrum(1, WINDOW, [], []),
        spectrum(2, WINDOW, MZ, [0, 5, 0]),
        spectrum(3, WINDOW, MZ, [0, 0, 0]),
        spectrum(4, WINDOW, [], arrays=""),
        spectrum(5, WINDOW, [], arrays=no_encoding),
        spectrum(6),
    ]
    run = read_run(save(tmp_path, scans))
    assert run.peak_count.tolist() == [0, 1, 0, 0, 0, 3]
    assert (peaks_of(run, 1), peaks_of(run, 5)) == (([300.5], [5]), (MZ, INTENSITY))
    assert describe_run(run.path)["peaks"] == 9


def test_values_that_are_not_finite_and_positive_are_dropped(tmp_path, both_paths):
    mz, intensity = [np.nan, -1, 0, 1e300, 200, 300, 400, 500], [1, 1, 1, 1, np.nan, np.inf, -3, 7]
    assert peaks_of(read_run(save(tmp_path, [spectrum(1, WINDOW, mz, intensity)])), 0) == ([500], [7])


def test_unsorted_peaks_are_sorted_within_their_scan(tmp_path):
    run = read_run(save(tmp_path, [spectrum(1, WINDOW, [900, 100, 500], [1, 2, 3]), spectrum(2)]))
    assert (peaks_of(run, 0), peaks_of(run, 1)) == (([100, 500, 900], [2, 3, 1]), (MZ, INTENSITY))


@pytest.mark.parametrize("keep_zeros", [True, False])
@pytest.mark.parametrize("mode", [PROFILE, None], ids=["declared", "undeclared"])
def test_profile_scans_are_centroided_and_centroids_left_alone(tmp_path, caplog, mode, keep_zeros):
    close = [300, 300.0078125, 300.03125], [5, 9, 5]
    scans = [spectrum(1, None, *profile(keep_zeros=keep_zeros), mode=mode), spectrum(2, WINDOW, *close, mode=None)]
    run = read_run(save(tmp_path, [*scans, spectrum(3, WINDOW, *close)]))
    mz, area = peaks_of(run, 0)
    np.testing.assert_allclose(mz, CENTRES, rtol=0.3e-6)
    np.testing.assert_allclose(area, HEIGHTS * np.sqrt(2 * np.pi) * 0.005 / 0.002, rtol=0.02)
    assert peaks_of(run, 1) == peaks_of(run, 2) == close
    assert "centroided 1 MS1 profile scans" in caplog.text
    assert "MS2 profile" not in caplog.text


def test_profile_peaks_that_touch_are_parted_at_the_valley(tmp_path):
    run = read_run(save(tmp_path, [spectrum(1, WINDOW, *profile(sigma=0.011), mode=PROFILE)]))
    np.testing.assert_allclose(run.mz, CENTRES, rtol=4e-6)


@pytest.mark.parametrize(("least_gap_mz", "unit"), [(0.005, False), (0.3, True)])
def test_resolution_is_judged_from_the_spacing_of_ms2_peaks(tmp_path, least_gap_mz, unit):
    random = np.random.default_rng(0)
    ms1, *ms2 = (200 + np.cumsum(gap + random.exponential(5, 200)) for gap in [0.005] + [least_gap_mz] * 10)
    scans = [spectrum(0, None, ms1, ms1), *(spectrum(1, WINDOW, mz, mz) for mz in ms2)]
    assert read_run(save(tmp_path, scans)).unit_resolution == unit


def test_sparse_spectra_of_isotopes_are_not_taken_for_unit_resolution(tmp_path):
    mz = (np.arange(200, 1200, 10)[:, None] + np.arange(3) * 1.00335).ravel()
    assert not read_run(save(tmp_path, [spectrum(1, WINDOW, mz, mz)] * 5)).unit_resolution
