import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu import compiled
from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.engine import ranking, shared_fragments
from osprey_gpu.engine.charge_states import MAX_SUPPORT
from osprey_gpu.engine.choice import choose_peaks
from osprey_gpu.engine.peak_model import PeakModel, fold_of
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.shared_fragments import Use
from osprey_gpu.experiment.model import _sample
from osprey_gpu.fdr.qvalues import competition_q_values


@pytest.fixture(scope="module")
def scored(simulated):
    scores = simulated.search(prefilter=False)
    return scores.peaks, scores.calibration


@pytest.fixture(params=["few", "many"])
def either_size(request, monkeypatch):
    """The classifier for a few confident targets, and the one for thousands."""
    if request.param == "many":
        monkeypatch.setattr(ranking, "MANY_TARGETS", 100)


def test_auto_takes_the_network_and_percolator_the_svm(simulated, scored, caplog):
    assert ranking.train([scored[0]], simulated.catalogue, "auto", 1, cpu_backend(1)).name == "neural network"
    assert ranking.train([scored[0]], simulated.catalogue, "percolator", 1, cpu_backend(1)).name == "SVM"
    assert not caplog.text


@pytest.mark.parametrize("method", ["auto", "percolator"])
def test_a_classifier_that_stays_untrained_says_so(simulated, scored, method, caplog):
    model = ranking.train([scored[0].take(slice(15))], simulated.catalogue, method, 1, cpu_backend(1))
    assert model.name == "built-in weights"
    assert [record.levelname for record in caplog.records] == ["WARNING"] and "Too few confident peaks" in caplog.text


@pytest.mark.parametrize("salt", [42, 43, 44, 1000])
def test_a_second_thinning_of_a_large_pool_takes_its_share_of_the_first(simulated, scored, salt):
    """The pool is thinned with one salt and the linear models' sample with another."""
    pairs = 3 * ranking.POOL_ROWS // 2
    catalogue, entry = SimpleNamespace(target=np.tile(np.arange(pairs), 2)), np.arange(2 * pairs)
    pool = ranking.training_rows(entry, catalogue, runs=1)
    assert len(pool) == pytest.approx(ranking.POOL_ROWS, rel=0.02)
    np.testing.assert_array_equal(pool[pool < pairs] + pairs, pool[pool >= pairs])  # whole pairs
    assert np.mean(ranking.draw(catalogue, pool, salt) < 0.075) == pytest.approx(0.075, rel=0.05)


def test_a_stored_model_that_lacks_a_feature_gives_each_of_the_others_its_weight(simulated, scored):
    peaks, names = scored[0], ["xcorr", "cwt_score"]
    layers = [([[2.0], [-3.0]], [0.5])]
    stored = {"format_version": 1, "name": "old", "features": names, "folds": [layers], "weights": {}}
    xcorr, cwt_score = (peaks.features[:, COLUMN[name]].astype(np.float32) for name in names)
    scores = PeakModel.from_json(json.dumps(stored)).score(peaks, simulated.catalogue)
    np.testing.assert_allclose(scores, 2 * xcorr - 3 * cwt_score + 0.5, atol=1e-4)
    with pytest.raises(ValueError, match="newer release"):
        PeakModel.from_json(json.dumps(stored | {"features": ["xcorr", "not yet invented"]}))


@pytest.mark.parametrize("method", ["auto", "percolator", "simple"])
def test_a_model_is_the_same_for_any_thread_count_and_after_its_json(simulated, scored, method, either_size):
    peaks, catalogue = scored[0], simulated.catalogue
    one, many = (ranking.train([peaks], catalogue, method, 1, cpu_backend(threads)) for threads in (1, 4))
    assert one.to_json() == many.to_json()
    np.testing.assert_array_equal(
        PeakModel.from_json(one.to_json()).score(peaks, catalogue), one.score(peaks, catalogue)
    )


@pytest.mark.parametrize("method", ["auto", "percolator"])
def test_a_fold_is_scored_by_a_model_that_never_saw_it(simulated, scored, method, either_size):
    peaks, catalogue = scored[0], simulated.catalogue
    assert (fold_of(catalogue, np.arange(len(catalogue)), 3) == fold_of(catalogue, catalogue.target, 3)).all()
    leaking = replace(peaks, features=peaks.features.copy())
    model = ranking.train([peaks], catalogue, method, 1, cpu_backend(2))
    own = fold_of(catalogue, peaks.entry, len(model.folds)) == 0
    leaking.features[own, COLUMN["xcorr"]] += 50 * ~catalogue.is_decoy[peaks.entry[own]]
    clean, tempted = (
        each.score(peaks, catalogue) for each in (model, ranking.train([leaking], catalogue, method, 1, cpu_backend(2)))
    )
    np.testing.assert_array_equal(clean[own], tempted[own])
    assert (clean[~own] != tempted[~own]).any()


def test_no_peaks_give_no_choice(simulated, scored):
    nothing = scored[0].take(slice(0))
    scores = ranking.train([nothing], simulated.catalogue, "auto", 1, cpu_backend(2)).score(
        nothing, simulated.catalogue
    )
    assert len(choose_peaks(nothing, scores, simulated.catalogue, scored[1])[0]) == 0


@pytest.mark.parametrize("shadow_is_decoy", [False, True])
def test_a_peak_that_borrows_its_fragments_is_removed_whatever_its_label(simulated, scored, shadow_is_decoy):
    (peaks, calibration), catalogue = scored, simulated.catalogue
    scores = ranking.train([peaks], catalogue, "auto", 1, cpu_backend(2)).score(peaks, catalogue)
    q = competition_q_values(scores, catalogue.is_decoy[peaks.entry], catalogue.target[peaks.entry])
    caster = scores.argmax()
    shadow = np.flatnonzero((catalogue.is_decoy[peaks.entry] == shadow_is_decoy) & (q == 1))[0]
    peaks, scores[shadow] = peaks.take(np.arange(len(peaks))), scores[caster] - 0.01
    precursor_mz = catalogue.precursor_mz.copy()
    peaks.fragment_mz[shadow] = peaks.fragment_mz[caster]
    peaks.fragment_correlation[shadow] = 1

    def chosen(minutes_apart, mz_apart):
        peaks.apex_rt[shadow] = peaks.apex_rt[caster] + minutes_apart
        precursor_mz[peaks.entry[shadow]] = precursor_mz[peaks.entry[caster]] + mz_apart
        changed = replace(catalogue, precursor_mz=precursor_mz)
        rows, _ = choose_peaks(peaks, scores, changed, calibration)
        return caster in rows, shadow in rows

    assert chosen(0, 1) == (True, False)
    assert chosen(0.5, 1) == (True, True)
    assert chosen(0, 100) == (True, True)


@pytest.mark.parametrize("is_one_sequence", [False, True])
def test_a_peak_is_only_as_sure_as_its_lead_over_a_rival(simulated, scored, is_one_sequence):
    (peaks, calibration), catalogue = scored, simulated.catalogue
    scores = ranking.train([peaks], catalogue, "auto", 1, cpu_backend(2)).score(peaks, catalogue)
    winner, rival = scores.argmax(), scores.argmin()
    peaks = peaks.take(np.arange(len(peaks)))
    for column in (peaks.fragment_mz, peaks.fragment_correlation, peaks.fragment_weight, peaks.apex_rt):
        column[rival] = column[winner]
    precursor_mz, family = catalogue.precursor_mz.copy(), catalogue.family.copy()
    precursor_mz[peaks.entry[rival]] = precursor_mz[peaks.entry[winner]]
    if is_one_sequence:
        family[peaks.entry[rival]] = family[peaks.entry[winner]]
    scores[winner], scores[rival] = 40, 38

    _, final = choose_peaks(peaks, scores, replace(catalogue, precursor_mz=precursor_mz, family=family), calibration)
    if is_one_sequence:
        assert final[[winner, rival]].tolist() == [40, 38]
    else:  # odds of e^2 to 1, and other charges may add to them
        assert final[rival] == pytest.approx(-2)
        assert 2 - 1e-4 < final[winner] <= 2 + MAX_SUPPORT


def test_peaks_that_are_known_relatives_teach_the_classifier_to_doubt_their_like(simulated, scored):
    peaks, catalogue = scored[0], simulated.catalogue
    plain = ranking.train([peaks], catalogue, "auto", 1, cpu_backend(2)).score(peaks, catalogue)
    relatives = peaks.take(np.sort(np.argsort(-plain)[:150]))
    relatives.features[:, [COLUMN[name] for name in COLUMN if name.startswith("ms1_")]] = 0
    median_score = {}
    for kind in (Use.NONE, Use.RELATIVE):
        use = np.repeat([Use.EXAMPLE, kind], [len(peaks), len(relatives)])
        model = ranking.train([Peaks.concatenate([peaks, relatives])], catalogue, "auto", 1, cpu_backend(2), use)
        median_score[kind] = np.median(model.score(relatives, catalogue))
    assert median_score[Use.RELATIVE] < 0 < median_score[Use.NONE]


def test_rows_that_are_left_out_teach_nothing(simulated, scored):
    peaks, catalogue = scored[0], simulated.catalogue
    left_out = np.random.default_rng(0).random(len(peaks)) < 0.2
    spoilt = replace(peaks, features=peaks.features.copy())
    spoilt.features[left_out, COLUMN["xcorr"]] += 50 * catalogue.is_decoy[peaks.entry[left_out]]
    one, other = (
        ranking.train([each], catalogue, "percolator", 1, cpu_backend(2), left_out) for each in (peaks, spoilt)
    )
    np.testing.assert_equal(one.folds, other.folds)


@pytest.mark.skipif(compiled.library() is None, reason="needs the native kernels")
def test_shadows_and_rivals_are_the_same_without_a_compiler(simulated, scored, monkeypatch):
    peaks, calibration = scored
    crowded = replace(peaks, fragment_mz=peaks.fragment_mz.round(-2))
    scores = np.random.default_rng(0).random(len(peaks)).round(1)
    found = []
    for library in (compiled.library(), None):
        monkeypatch.setattr(compiled, "library", lambda library=library: library)
        levels = shared_fragments.Levels(casting_q=1, tested_q=1)
        found.append(shared_fragments.find_overlaps(crowded, scores, simulated.catalogue, calibration, 2, levels))
    assert np.mean(found[0].unlike_share > 0.5) > 0.2 and np.mean(found[0].rival >= 0) > 0.2
    np.testing.assert_allclose(*found, atol=1e-6)


def test_shadows_are_sought_before_a_run_is_thinned_for_training(simulated, scored, monkeypatch):
    peaks, calibration = scored
    crowded = replace(peaks, fragment_mz=peaks.fragment_mz.round(-2))
    worker = SimpleNamespace(peaks=lambda _: crowded, catalogue=simulated.catalogue, config=SimpleNamespace(threads=1))
    monkeypatch.setattr(ranking, "POOL_ROWS", len(peaks) // 4)
    sample, use = _sample(worker, SimpleNamespace(calibration=calibration), 0, 1)
    among_themselves = shared_fragments.training_uses(sample, simulated.catalogue, calibration, 1)
    assert len(sample) < len(peaks) / 3 and np.count_nonzero(use) > 1.2 * np.count_nonzero(among_themselves)
