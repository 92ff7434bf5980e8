"""Whole searches against their truth, with enough false detections to tell a claim from 1.5 times as much."""

import numpy as np
import pytest
from scipy.stats import norm

from osprey_gpu.demo.design import CROWDED
from osprey_gpu.demo.synthetic import write_experiment
from support.experiment import detections, on_true_peak, search

CLAIM, ALLOWED, EXCESS = 0.05, 1.25, 1.5
SEEDS = (1, 2, 3, 4)
# Many proteins are absent, so that nearly all errors are absent precursors and the claim has little slack.
DESIGN = CROWDED | {"runs": 1, "peptides": 10_000, "present_fraction": 0.4, "background_fraction": 0.3}


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    """The q-value of each detection up to EXCESS times the claim, and whether it is false."""
    q, is_false = [], []
    for seed in SEEDS:
        folder = tmp_path_factory.mktemp("errors")
        experiment = write_experiment(folder, **DESIGN | {"seed": seed, "gradient_minutes": 8})
        results = search(experiment, folder, fdr_method="auto", run_fdr=EXCESS * CLAIM, experiment_fdr=EXCESS * CLAIM)
        found = detections(results)
        true = set(on_true_peak(found, experiment))
        q += [row.q for row in found]
        is_false += [row not in true for row in found]
    return np.array(q), np.array(is_false)


def test_the_false_share_is_within_the_claim(pooled):
    q, is_false = pooled
    assert is_false[q <= CLAIM].mean() <= ALLOWED * CLAIM


def test_an_engine_with_q_values_one_and_a_half_times_too_low_would_fail(pooled):
    q, is_false = pooled
    assert is_false[q / EXCESS <= CLAIM].mean() > ALLOWED * CLAIM
    # It is no luck. The counts of false targets and of decoys each scatter as a Poisson count does.
    listed = np.count_nonzero(q <= CLAIM)
    sd = np.sqrt(2 * EXCESS * CLAIM / listed)
    assert norm.sf(ALLOWED * CLAIM, EXCESS * CLAIM, sd) > 0.99
