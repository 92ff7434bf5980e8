"""The experiment's statistics on simulated scores, where every true and false answer is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu.experiment.alignment import refit
from osprey_gpu.experiment.consensus import Tally
from osprey_gpu.experiment.transfers import needs_decoy, transfer_confidence


class PairedCatalogue(SimpleNamespace):
    def __init__(self, targets):
        entry = np.arange(2 * targets)
        super().__init__(is_decoy=entry >= targets, target=entry % targets, peptide=entry)


def weigh(scores, rt):
    """Scores and times are [run, entry], the targets first."""
    runs, entries = scores.shape
    tally = Tally(np.arange(entries), runs)
    for score, times in zip(scores, rt, strict=True):
        tally.add(np.arange(entries), score, times, np.full(entries, 0.1), np.full(entries, 0.2))
    return tally.consensus(0.1, PairedCatalogue(entries // 2))


@pytest.mark.parametrize("runs", [3, 80])
def test_the_experiment_fdr_holds_for_few_runs_and_many(runs):
    rng = np.random.default_rng(runs)
    targets, present = 8000, 4000
    scores = rng.normal(-4, 1, 2 * targets) + rng.normal(0, 1, (runs, 2 * targets))
    rt = rng.uniform(9, 11, scores.shape)
    scores[:, :present] += rng.uniform(1, 8, present)
    rt[:, :present] = rng.normal(10, 0.02, (runs, present))
    consensus = weigh(scores, rt)
    passing = consensus.entry[(consensus.precursor_q <= 0.01) & (consensus.entry < targets)]
    assert len(passing) > 0.6 * present
    assert 0.004 < np.mean(passing >= present) < 0.016


def test_peaks_that_agree_in_time_outweigh_one_better_peak():
    scores = np.array([[6, 6], [6, 6], [7, 7], [-9, -9]], float)
    rt = np.array([[5.0, 5.0], [5.04, 6.0], [7.0, 7.0], [5.0, 5.0]])
    consensus = weigh(scores, rt)
    assert consensus.common_rt == pytest.approx([5.02, 7.0], abs=1e-3)
    assert consensus.score[0] > consensus.score[1] == pytest.approx(7, abs=1e-3)


def test_the_tally_is_no_larger_for_a_thousand_runs_than_for_ten():
    assert Tally(np.arange(100), 1000).evidence.nbytes == Tally(np.arange(100), 10).evidence.nbytes


@pytest.mark.parametrize("absent", [500, 10_000])
def test_an_absent_precursor_is_transferred_once_in_a_hundred_at_most(absent):
    rng = np.random.default_rng(absent)
    present, false_share, false_rate = 10_000, [], []
    for _ in range(10):
        score = np.concatenate([rng.normal(4, 1.5, present), rng.normal(0, 1, absent)])
        owner = np.arange(len(score))
        q, _ = transfer_confidence(score, np.zeros(len(score), bool), rng.normal(0, 1, len(score)), owner)
        assert np.mean(q[:present] <= 0.01) > 0.8
        false_rate.append(np.mean(q[present:] <= 0.01))
        false_share.append(np.sum(q[present:] <= 0.01) / np.sum(q <= 0.01))
    assert np.mean(false_rate) < 0.008 and np.mean(false_share) < 0.011


def test_two_lucky_decoys_do_not_stop_a_runs_transfers():
    rng = np.random.default_rng(0)
    detected = np.arange(8000) >= 300
    score = np.where(detected, rng.normal(12, 1, 8000), rng.normal(4, 0.5, 8000))
    owner = needs_decoy(score, detected)
    decoy_score = rng.normal(0, 1, len(owner))
    decoy_score[:2] = 8
    q, _ = transfer_confidence(score, np.zeros(len(score), bool), decoy_score, owner)
    assert np.mean(q[~detected] <= 0.01) > 0.9


def test_decoys_that_passed_the_experiment_count_against_a_run():
    score, is_decoy = np.linspace(10, 5, 1000), np.arange(1000) % 20 == 19
    q, _ = transfer_confidence(score, is_decoy, np.zeros(950), np.flatnonzero(~is_decoy))
    assert q.min() > 0.05


def test_alignment_recovers_a_bent_gradient_despite_wrong_peaks():
    rng = np.random.default_rng(1)
    common = rng.uniform(2, 60, 3000)

    def bend(rt):
        return 1.1 * rt + 0.5 * np.sin(rt / 8)

    observed = bend(common) + rng.normal(0, 0.03, 3000)
    observed[:60] += rng.normal(0, 3, 60)
    alignment = refit(observed, common, np.full(3000, 100), min_tolerance=0.01)
    grid = np.linspace(4, 58, 50)
    assert alignment.to_run(grid) == pytest.approx(bend(grid), abs=0.04)
    assert alignment.to_common(alignment.to_run(grid)) == pytest.approx(grid)
    assert alignment.tolerance_minutes == pytest.approx(0.09, rel=0.2)
