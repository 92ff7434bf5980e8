from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu.engine.charge_states import with_charge_support

PEPTIDES, SIGMA = 3000, 0.05


@pytest.fixture
def case():
    """Each peptide has two charges, each with a decoy. The first 300 are clear at one charge and faint at the other."""
    rng, targets = np.random.default_rng(0), 2 * PEPTIDES
    entry = np.arange(2 * targets)
    catalogue = SimpleNamespace(peptide=entry // 2, is_decoy=entry >= targets, target=entry % targets)
    scores, rt = rng.normal(-5, 1, len(entry)).astype(np.float32), rng.uniform(0, 30, len(entry))
    clear, faint = np.arange(0, 600, 2), np.arange(1, 600, 2)
    scores[clear], rt[faint] = 10, rt[clear]
    return SimpleNamespace(entry=entry, apex_rt=rt), scores, catalogue, clear, faint


def supported(peaks, scores, catalogue):
    return with_charge_support(peaks, scores, peaks.entry, catalogue, SIGMA)


def test_only_a_peak_at_the_time_of_another_confident_charge_gains(case):
    peaks, scores, catalogue, clear, faint = case
    peaks.apex_rt[faint[0]] += 3 * SIGMA
    gain = supported(peaks, scores, catalogue) - scores
    assert (gain[faint[1:]] > 4).all() and gain[faint[0]] == 0 and not gain[clear].any()
    assert np.count_nonzero(np.delete(gain, faint)) < 10  # decoys that coelute by chance


def test_a_decoy_at_that_time_gains_as_much_as_its_target(case):
    peaks, scores, catalogue, _, faint = case
    decoy = faint[0] + 2 * PEPTIDES
    peaks.apex_rt[decoy] = peaks.apex_rt[faint[0]]
    gain = supported(peaks, scores, catalogue) - scores
    assert gain[decoy] == pytest.approx(gain[faint[0]]) and gain[decoy] > 4


def test_a_supported_peak_never_overtakes_its_supporter(case):
    peaks, scores, catalogue, clear, faint = case
    scores[faint[0]] = 9
    assert 9 < supported(peaks, scores, catalogue)[faint[0]] < scores[clear[0]]
