import numpy as np
import pytest
from scipy.stats import chi2

from osprey_gpu.entrapment.estimates import Ranked, measure_error, weighted_count


def ranked(targets, twins):
    """Each is {pair: q}. A lower q-value has a higher score."""
    q = np.array([*targets.values(), *twins.values()], float)
    return Ranked(np.array([*targets, *twins], int), np.arange(len(q)) >= len(targets), q, -q)


def test_both_estimates_follow_their_definitions():
    targets = dict.fromkeys(range(96), 0.005) | {96: 0.5}
    twins = {0: 0.008, 1: 0.001, 96: 0.009, 200: 0.009, 2: 0.2}  # behind, ahead, alone, alone, not listed
    error = measure_error("precursors", [ranked(targets, twins)], 0.01, np.array([0.5]), twins_per_target=0.8)
    assert (error.targets[0], error.twins[0]) == (96, 4)
    assert error.paired.share[0] == pytest.approx((4 + 2 + 2 * 1) / 100)
    assert error.combined.share[0] == pytest.approx(4 * (1 + 1 / 0.8) / 100)
    assert error.paired.share[1] == pytest.approx((5 + 1 + 2 * 2) / 102)  # the target of twin 96 is listed now


@pytest.mark.parametrize("count", [1, 7, 300])
def test_equal_weights_give_the_exact_poisson_interval(count):
    expected = count, chi2.ppf(0.025, 2 * count) / 2, chi2.ppf(0.975, 2 * count + 2) / 2
    assert weighted_count(np.ones(count)) == pytest.approx(expected)


def test_a_twin_that_returns_in_every_run_adds_no_certainty():
    run = ranked(dict.fromkeys(range(1000), 0.001), dict.fromkeys(range(2000, 2030), 0.005))
    one, ten = (measure_error("precursors", [run] * runs, 0.01, np.array([]), 1.0) for runs in (1, 10))
    assert np.allclose([ten.paired.low, ten.paired.high], [one.paired.low, one.paired.high])
    assert one.exceeds_claim and "where 1% is claimed" in one.warning


def test_an_empty_list_claims_nothing():
    error = measure_error("peptides", [ranked({}, {})], 0.01, np.array([]), 1.0)
    assert not error.exceeds_claim and error.cells()[-2:] == ("-", "-")
