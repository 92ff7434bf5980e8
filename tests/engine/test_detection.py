from dataclasses import replace

import numpy as np
import pytest

from support.search import Simulated, at_two_voltages, with_copied_scans


@pytest.mark.parametrize("design", [{}, {"staggered": True}, {"unit_resolution": True}], ids=str)
def test_most_of_what_is_there_is_found_and_little_else(tmp_path, design):
    case = Simulated(tmp_path, peptides=1000, seed=11, **design)
    found = case.found
    recall, false = case.judge(found)
    assert recall > 0.85 and false < 0.025
    assert len(set(found.entry)) == len(found)


def test_a_sample_that_holds_nothing_of_the_library_gives_nothing(tmp_path):
    case = Simulated(tmp_path, peptides=1500, blank_runs=(0,), background_fraction=1.0)
    assert len(case.found) == 0


def test_numpy_finds_the_same_detections(simulated):
    fastest, numpy = set(simulated.found.entry), set(simulated.detect(simulated.search(backend="numpy")).entry)
    assert len(fastest ^ numpy) <= 0.01 * len(fastest)


def test_scores_are_the_same_for_any_thread_count(simulated):
    one, many = (simulated.search(threads=threads).peaks for threads in (1, 5))
    for name, values in vars(one).items():
        np.testing.assert_array_equal(values, getattr(many, name), err_msg=name)


def bounds_of(peaks):
    return np.c_[peaks.apex_rt, peaks.start_rt, peaks.end_rt]


def test_faims_voltages_are_never_mixed(simulated):
    """A second voltage holds the same scans in a random order of time, which would ruin a mixed trace."""
    run, both = simulated.run, at_two_voltages(simulated.run, gain=1)
    order = np.lexsort((run.rt_minutes, run.window))
    shuffled = np.empty_like(order)
    shuffled[order] = np.lexsort((np.random.default_rng(0).random(len(order)), run.window))
    for column in (both.first_peak, both.peak_count):
        column[len(order) :] = column[len(order) :][shuffled]
    scores = simulated.search(both)
    found = simulated.detect(scores)
    assert simulated.judge(found)[0] > 0.85 and np.mean(found.faims_volts == -45) > 0.9
    any_voltage = np.zeros(len(found))
    again = simulated.extractor(scores.calibration, both).integrate(found.entry, bounds_of(found), any_voltage)
    assert again.entry.tolist() == found.entry.tolist() and np.mean(again.faims_volts == -45) > 0.9


def test_targeted_scans_among_dia_scans_change_no_area(simulated):
    """The middle fifth of each window is also isolated on its own, with five times the signal."""
    run, windows = simulated.run, simulated.run.windows
    centre, reach = (windows.low_mz + windows.high_mz) / 2, (windows.high_mz - windows.low_mz) / 10
    ms2_scans = np.flatnonzero(windows.ms_level[run.window] == 2)
    mixed = with_copied_scans(run, ms2_scans, gain=5, low_mz=centre - reach, high_mz=centre + reach)
    plain, found = simulated.found, simulated.detect(simulated.search(mixed))
    entry, in_plain, in_mixed = np.intersect1d(plain.entry, found.entry, return_indices=True)
    is_targeted = (np.abs(simulated.catalogue.precursor_mz[entry, None] - centre) < reach).any(axis=1)
    ratio = found.fragment_area[in_mixed].sum(axis=1) / plain.fragment_area[in_plain].sum(axis=1)
    assert len(entry) > 0.98 * len(plain) and is_targeted.sum() > 100
    assert np.quantile(np.abs(ratio[is_targeted] - 1), 0.95) < 0.02


def test_integrating_at_a_peaks_own_bounds_gives_its_areas(simulated):
    found = simulated.found.take(slice(None, None, -1))
    extractor = simulated.extractor(simulated.scores.calibration)
    again = extractor.integrate(found.entry, bounds_of(found), found.faims_volts)
    assert np.median(np.abs(again.fragment_area.sum(axis=1) / found.fragment_area.sum(axis=1) - 1)) < 1e-3


def test_a_run_covers_only_what_it_isolated_and_when(simulated):
    run = simulated.run
    kept = np.flatnonzero((run.rt_minutes < 1) | (run.windows.low_mz[run.window] == 0))
    scans = {name: getattr(run, name)[kept] for name in ("window", "rt_minutes", "first_peak", "peak_count")}
    extractor = simulated.extractor(simulated.scores.calibration, replace(run, **scans))
    assert extractor.covers(np.array([3, 3]), np.array([0.5, 2.0])).tolist() == [True, False]
