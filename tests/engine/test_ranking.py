from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from osprey_gpu.arrays import map_chunks
from osprey_gpu.backend.features import COLUMN
from osprey_gpu.engine import borrowing, ranking
from osprey_gpu.engine.peak_model import PeakModel, fold_of
from osprey_gpu.fdr.qvalues import competition_q_values


@pytest.fixture(scope="module")
def scored(simulated):
    search = simulated.search(prefilter=False)
    calibration = search.calibrate()
    return search.score(calibration), calibration


@pytest.fixture
def small_network(monkeypatch):
    monkeypatch.setattr(ranking, "NETWORK_TARGETS", 100)


def test_auto_takes_the_svm_for_few_targets_and_the_network_for_many(simulated, scored, monkeypatch):
    assert ranking.train([scored[0]], simulated.library, "auto", 1, 1).name == "SVM"
    monkeypatch.setattr(ranking, "NETWORK_TARGETS", 100)
    assert ranking.train([scored[0]], simulated.library, "auto", 1, 1).name == "neural network"
    assert ranking.train([scored[0]], simulated.library, "percolator", 1, 1).name == "SVM"


@pytest.mark.parametrize("method", ["auto", "percolator", "simple"])
def test_a_model_is_the_same_for_any_thread_count_and_after_its_json(simulated, scored, method, small_network):
    peaks, library = scored[0], simulated.library
    one, many = (ranking.train([peaks], library, method, 1, threads) for threads in (1, 4))
    assert one.to_json() == many.to_json()
    np.testing.assert_array_equal(PeakModel.from_json(one.to_json()).score(peaks, library), one.score(peaks, library))


@pytest.mark.parametrize("method", ["auto", "percolator"])
def test_a_fold_is_scored_by_a_model_that_never_saw_it(simulated, scored, method, small_network):
    peaks, library = scored[0], simulated.library
    assert (fold_of(library, np.arange(len(library)), 3) == fold_of(library, library.target, 3)).all()
    leaking = replace(peaks, features=peaks.features.copy())
    own = fold_of(library, peaks.entry, ranking.FOLDS) == 0
    leaking.features[own, COLUMN["xcorr"]] += 50 * ~library.is_decoy[peaks.entry[own]]
    clean, tempted = (ranking.train([each], library, method, 1, 2).score(peaks, library) for each in (peaks, leaking))
    np.testing.assert_array_equal(clean[own], tempted[own])
    assert (clean[~own] != tempted[~own]).any()


def test_no_peaks_give_no_choice(simulated, scored):
    nothing = scored[0].take(slice(0))
    scores = ranking.train([nothing], simulated.library, "auto", 1, 2).score(nothing, simulated.library)
    assert len(ranking.choose_peaks(nothing, scores, simulated.library, scored[1])) == 0


@pytest.mark.parametrize("borrower_is_decoy", [False, True])
def test_a_peak_that_borrows_its_fragments_is_removed_whatever_its_label(simulated, scored, borrower_is_decoy):
    (peaks, calibration), library = scored, simulated.library
    scores = ranking.train([peaks], library, "auto", 1, 2).score(peaks, library)
    q = competition_q_values(scores, library.is_decoy[peaks.entry], library.target[peaks.entry])
    lender = scores.argmax()
    borrower = np.flatnonzero((library.is_decoy[peaks.entry] == borrower_is_decoy) & (q == 1))[0]
    peaks, scores[borrower] = peaks.take(np.arange(len(peaks))), scores[lender] - 0.01
    fragment_mz, precursor_mz = library.fragment_mz.copy(), library.precursor_mz.copy()
    fragment_mz[peaks.entry[borrower]] = fragment_mz[peaks.entry[lender]]
    peaks.fragment_correlation[borrower] = 1

    def chosen(minutes_apart, mz_apart):
        peaks.apex_rt[borrower] = peaks.apex_rt[lender] + minutes_apart
        precursor_mz[peaks.entry[borrower]] = precursor_mz[peaks.entry[lender]] + mz_apart
        changed = replace(library, fragment_mz=fragment_mz, precursor_mz=precursor_mz)
        rows = ranking.choose_peaks(peaks, scores, changed, calibration)
        return lender in rows, borrower in rows

    assert chosen(0, 1) == (True, False)
    assert chosen(0.5, 1) == (True, True)
    assert chosen(0, 100) == (True, True)


def test_rows_that_are_left_out_teach_nothing(simulated, scored):
    peaks, library = scored[0], simulated.library
    left_out = np.random.default_rng(0).random(len(peaks)) < 0.2
    spoilt = replace(peaks, features=peaks.features.copy())
    spoilt.features[left_out, COLUMN["xcorr"]] += 50 * library.is_decoy[peaks.entry[left_out]]
    one, other = (ranking.train([each], library, "percolator", 1, 2, left_out) for each in (peaks, spoilt))
    np.testing.assert_equal(one.folds, other.folds)


def test_borrowers_are_found_in_stretches_of_time_as_in_the_whole_run(simulated, scored, monkeypatch):
    peaks, calibration = scored
    rng, rows = np.random.default_rng(0), np.arange(len(peaks))
    crowded = replace(simulated.library, fragment_mz=simulated.library.fragment_mz.round(-1))
    arguments = peaks, rows, rng.random(len(rows)) < 0.5, rng.random(len(rows)).round(1), crowded, calibration
    shares = []
    for size in (len(rows), 37):
        monkeypatch.setattr(borrowing, "map_chunks", partial(map_chunks, size=size))
        shares.append(borrowing.borrowed_share(*arguments, 2))
    assert np.mean(shares[0] > 0) > 0.2
    np.testing.assert_allclose(*shares)
