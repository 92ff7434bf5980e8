import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from osprey_gpu.fdr.mixmax import estimate_pi0, mix_max_q_values
from osprey_gpu.fdr.pep import posterior_error
from osprey_gpu.fdr.qvalues import best_of_groups, competition_q_values, q_values

ROWS = st.lists(st.tuples(st.integers(-5, 5), st.booleans(), st.integers(0, 6)), max_size=40)


def columns(rows):
    scores, is_decoy, groups = np.array(rows, int).reshape(-1, 3).T
    return scores.astype(np.float32), is_decoy.astype(bool), groups


@given(ROWS)
def test_q_value_is_the_lowest_fdr_of_any_threshold_that_accepts_the_row(rows):
    scores, is_decoy, _ = columns(rows)

    def fdr(threshold):
        accepted = is_decoy[scores >= threshold]
        return min(1, (accepted.sum() + 1) / max((~accepted).sum(), 1))

    expected = [min(fdr(threshold) for threshold in scores[scores <= score]) for score in scores]
    assert q_values(scores, is_decoy).tolist() == expected


@given(ROWS, st.sampled_from([1, 10**12]))
def test_best_of_a_group_is_its_first_row_with_the_top_score(rows, stride):
    scores, _, groups = columns(rows)
    expected = [max(np.flatnonzero(groups == group), key=scores.__getitem__) for group in sorted(set(groups))]
    assert best_of_groups(scores, groups * stride).tolist() == expected


def test_nan_ranks_last():
    scores = np.array([np.nan, 3, 2, np.nan])
    assert best_of_groups(scores, np.array([0, 0, 1, 2])).tolist() == [1, 2, 3]
    assert q_values(scores, np.array([True, False, False, False])).tolist() == [2 / 3, 0.5, 0.5, 2 / 3]


def test_a_tie_goes_to_the_decoy_and_losers_get_one():
    scores = np.array([9.0, 1, 8, 1, 7, 1, 6, 6])
    q = competition_q_values(scores, np.arange(8) % 2 == 1, np.arange(8) // 2)
    assert q.tolist() == [1 / 3, 1, 1 / 3, 1, 1 / 3, 1, 1, 2 / 3]


@given(ROWS)
def test_pep_is_a_probability_that_never_rises_with_the_score(rows):
    scores, is_decoy, _ = columns(rows)
    pep = posterior_error(scores, is_decoy)
    assert ((pep > 0) & (pep <= 1)).all()
    assert (pep[:, None] <= pep + 1e-12)[scores[:, None] >= scores].all()


def test_pep_follows_the_closed_form_of_a_normal_mixture():
    scores = np.random.default_rng(0).standard_normal(150_000) + np.repeat([0, 0, 3], 50_000)
    error = posterior_error(scores, np.arange(150_000) < 50_000) - 1 / (1 + np.exp(3 * scores - 4.5))
    assert np.abs(error).mean() < 0.01
    assert np.abs(error).max() < 0.1


def test_mix_max_counts_foreign_spectra_and_outscored_true_matches():
    random = np.random.default_rng(0)
    false_match, decoy, true_match = random.normal([[0], [0], [2.5]], size=(3, 100_000))
    true_match[:40_000] = -np.inf
    scores, is_decoy = np.concatenate([np.maximum(false_match, true_match), decoy]), np.arange(200_000) >= 100_000
    pi0 = estimate_pi0(scores, is_decoy)
    assert pi0 == pytest.approx(0.4, abs=0.02)
    q = mix_max_q_values(scores, is_decoy, pi0)[~is_decoy]
    for fdr in (0.01, 0.05, 0.2):
        assert (false_match > true_match)[q <= fdr].mean() == pytest.approx(fdr, rel=0.15)


def test_pi0_agrees_with_percolator_on_its_own_scores(shared):
    with gzip.open(shared / "formats/pin/msgf_tmt.percolator305.xml.gz") as file:
        root = etree.parse(file)
    psms = root.findall(".//{*}psm")
    scores = np.array([float(psm.findtext("{*}svm_score")) for psm in psms])
    is_decoy = np.array([psm.get(f"{{{psm.nsmap['p']}}}decoy") == "true" for psm in psms])
    assert estimate_pi0(scores, is_decoy) == pytest.approx(float(root.findtext(".//{*}pi_0_psms")), rel=0.05)
