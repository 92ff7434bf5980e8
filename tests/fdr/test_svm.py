import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from osprey_gpu.fdr.qvalues import competition_q_values
from osprey_gpu.fdr.svm import train_svm
from support.rescore import separate_searches


def cosine_to_true_shift(model):
    """One feature alone gives 0.58."""
    weights = model.weights * [1, 1000, 0.01, 1, 1]
    return weights @ [1, -1, 1, 0, 0] / np.linalg.norm(weights) / 3**0.5


@pytest.mark.parametrize("max_examples", [10_000, 600])
def test_weights_point_along_the_true_shift_in_raw_units(max_examples):
    features, is_decoy, _, spectrum = separate_searches()
    assert cosine_to_true_shift(train_svm(features, is_decoy, spectrum, max_examples=max_examples)) > 0.95


def test_model_is_the_same_for_any_thread_count():
    features, is_decoy, _, spectrum = separate_searches(spectra=15_000)
    scores = []
    for threads in (1, 4):
        with threadpool_limits(threads):
            scores.append(train_svm(features.astype(np.float32), is_decoy, spectrum).score(features))
    assert np.array_equal(*scores)


def test_training_starts_when_no_single_feature_passes_the_training_fdr():
    features, is_decoy, _, spectrum = separate_searches(spectra=1000, true_share=0.2, shift=2.0, seed=1)
    features[np.flatnonzero(is_decoy)[:12].reshape(3, 4), [[0], [1], [2]]] += [[6], [-6000], [0.06]]
    for column in (*features.T, *-features.T):
        assert competition_q_values(column, is_decoy, spectrum).min() > 0.01
    model = train_svm(features, is_decoy, spectrum)
    assert model.fitted
    assert model.train_fdr > 0.01
    assert cosine_to_true_shift(model) > 0.95


def test_a_constant_feature_gets_no_weight():
    features, is_decoy, _, spectrum = separate_searches()
    features[:, 4] = 0.1
    assert train_svm(features, is_decoy, spectrum).weights[4] == 0


@pytest.mark.parametrize("rows", [0, 1, 2, 6])
def test_a_handful_of_rows_still_gives_finite_scores(rows):
    features, is_decoy, _, spectrum = (column[:rows] for column in separate_searches())
    assert np.isfinite(train_svm(features, is_decoy, spectrum).score(np.ones((1, 5)))).all()
