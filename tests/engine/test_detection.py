from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.spectra.run import Windows
from support.search import Simulated


@pytest.mark.parametrize("design", [{}, {"staggered": True}, {"unit_resolution": True}], ids=str)
def test_most_of_what_is_there_is_found_and_little_else(tmp_path, design):
    case = Simulated(tmp_path, peptides=1000, seed=11, **design)
    found = case.detect(case.search())
    recall, false = case.judge(found)
    assert recall > 0.85 and false < 0.025
    assert len(set(found.entry)) == len(found)


def test_a_sample_that_holds_nothing_of_the_library_gives_nothing(tmp_path):
    case = Simulated(tmp_path, peptides=1500, blank_runs=(0,), background_fraction=1.0)
    assert len(case.detect(case.search())) == 0


def test_numpy_finds_the_same_detections(simulated):
    fastest, numpy = (set(simulated.detect(simulated.search(backend=name)).entry) for name in ("fastest", "numpy"))
    assert len(fastest ^ numpy) <= 0.01 * len(fastest)


def test_scores_are_the_same_for_any_thread_count(simulated):
    one, many = (search.score(search.calibrate()) for search in (simulated.search(threads=n) for n in (1, 5)))
    for name, values in vars(one).items():
        np.testing.assert_array_equal(values, getattr(many, name), err_msg=name)


def test_faims_voltages_are_never_mixed(simulated):
    """A second voltage holds the same scans in a random order of time, which would ruin a mixed trace."""
    run, count = simulated.run, len(simulated.run.windows.ms_level)
    windows = Windows(*(np.tile(values, 2) for values in vars(run.windows).values()))
    windows.faims_volts[:] = np.repeat([-45, -65], count)
    order = np.lexsort((run.rt_minutes, run.window))
    shuffled = np.empty_like(order)
    shuffled[order] = np.lexsort((np.random.default_rng(0).random(len(order)), run.window))
    both = replace(
        run,
        windows=windows,
        window=np.r_[run.window, run.window + count],
        rt_minutes=np.r_[run.rt_minutes, run.rt_minutes + 1e-3],
        first_peak=np.r_[run.first_peak, run.first_peak[shuffled]],
        peak_count=np.r_[run.peak_count, run.peak_count[shuffled]],
    )
    search = simulated.search(both)
    found = simulated.detect(search)
    assert simulated.judge(found)[0] > 0.85 and np.mean(found.faims_volts == -45) > 0.9
    again = search.integrate(search.calibrate(), found.entry, found.apex_rt, found.start_rt, found.end_rt)
    assert again.entry.tolist() == found.entry.tolist() and np.mean(again.faims_volts == -45) > 0.9


def test_integrating_at_a_peaks_own_bounds_gives_its_areas(simulated):
    search = simulated.search()
    found = simulated.detect(search).take(slice(None, None, -1))
    again = search.integrate(search.calibrate(), found.entry, found.apex_rt, found.start_rt, found.end_rt)
    assert np.median(np.abs(again.fragment_area.sum(axis=1) / found.fragment_area.sum(axis=1) - 1)) < 1e-3


def test_a_run_covers_only_what_it_isolated_and_when(simulated):
    run = simulated.run
    kept = np.flatnonzero((run.rt_minutes < 1) | (run.windows.low_mz[run.window] == 0))
    scans = {name: getattr(run, name)[kept] for name in ("window", "rt_minutes", "first_peak", "peak_count")}
    search = simulated.search(replace(run, **scans))
    assert search.covers(np.array([3, 3]), np.array([0.5, 2.0])).tolist() == [True, False]
