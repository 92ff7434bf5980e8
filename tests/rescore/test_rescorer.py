from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from osprey_gpu.errors import OspreyError
from osprey_gpu.rescore import FeatureMatrix, RescoreSettings, rescore, score, train
from support.rescore import separate_searches


def simulated(**simulation):
    features, is_decoy, is_true, spectrum = separate_searches(**simulation)
    return FeatureMatrix(features, is_decoy, competes=spectrum), is_true


@pytest.mark.parametrize("method", ["tdc", "mix-max"])
def test_q_values_and_peps_match_the_known_false_share(method):
    matrix, is_true = simulated(spectra=8000)
    result = rescore(matrix, RescoreSettings(method=method))
    passing = (result.q_values <= 0.05) & ~matrix.is_decoy
    assert is_true[passing].sum() > 0.85 * is_true.sum()
    assert 0.03 < (~is_true[passing]).mean() < 0.06
    assert 0.03 < result.peps[passing].mean() < 0.12
    assert result.pi0 == pytest.approx(1 if method == "tdc" else 0.5, abs=0.04)


def test_scores_are_zero_at_the_test_fdr_and_minus_one_at_the_median_decoy():
    matrix, _ = simulated()
    result = rescore(matrix)
    assert result.scores[(result.q_values <= 0.01) & ~matrix.is_decoy].min() == 0
    assert np.median(result.scores[matrix.is_decoy]) == pytest.approx(-1)
    assert result.is_winner.sum() == 3000
    assert (result.q_values[~result.is_winner] == 1).all()
    assert (result.peps[~result.is_winner] == 1).all()


def test_a_model_trained_on_one_set_scores_another_with_its_raw_weights():
    model = train(simulated()[0])
    other, is_true = simulated(seed=1)
    result = score(other, model)
    assert np.corrcoef(result.scores, other.features @ model.weights + model.bias)[0, 1] == pytest.approx(1)
    assert is_true[result.q_values <= 0.01].sum() > 0.6 * is_true.sum()


def test_group_keys_keep_copies_of_a_row_from_vouching_for_each_other():
    groups = np.repeat(np.arange(60), 10)
    features, is_decoy = np.random.default_rng(0).standard_normal((60, 60))[groups], groups % 2 == 1
    settings = RescoreSettings(train_fdr=0.1)
    assert (rescore(FeatureMatrix(features, is_decoy), settings).q_values <= 0.01).sum() > 100
    assert (rescore(FeatureMatrix(features, is_decoy, groups=groups), settings).q_values <= 0.01).sum() == 0


def test_rivals_join_their_groups():
    matrix = FeatureMatrix(np.eye(5), [0, 1, 0, 1, 0], groups=list("aabbc"), competes=[1, 2, 2, 3, 4])
    assert matrix.groups.tolist() == [0, 0, 0, 0, 1]


def test_threads_do_not_disturb_each_other():
    matrices = [simulated(spectra=800, seed=seed)[0] for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for matrix, result in zip(matrices, list(pool.map(rescore, matrices)), strict=True):
            assert np.array_equal(result.scores, rescore(matrix).scores)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"is_decoy": np.arange(400) < 20}, "too few decoys: 20"),
        ({"is_decoy": np.ones(400, bool)}, "all 400 rows are decoys"),
        ({"is_decoy": np.tile([1, -1], 200)}, "labels == -1"),
        ({"is_decoy": [True]}, "is_decoy must hold 400"),
        ({"features": np.ones((400, 2))}, "no useful feature"),
        ({"features": np.full((400, 2), np.nan)}, "feature_0 is nan in row 0"),
        ({"features": np.ones(400)}, "rows and columns"),
        ({"features": [[1, 2], [3]]}, "table of numbers"),
        ({"groups": np.zeros(400)}, "cannot be split into 5 folds"),
    ],
)
def test_unusable_input_is_explained(change, message):
    features, is_decoy, *_ = separate_searches(spectra=200)
    with pytest.raises(OspreyError, match=message):
        rescore(FeatureMatrix(**{"features": features, "is_decoy": is_decoy} | change))


def test_a_model_refuses_other_features():
    matrix, _ = simulated(spectra=300)
    with pytest.raises(OspreyError, match="needs the features feature_0"):
        score(FeatureMatrix(matrix.features, matrix.is_decoy, list("abcde")), train(matrix))
