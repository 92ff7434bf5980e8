"""Precursor areas and roll-ups, against made-up amounts."""

from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.results.areas import HALF_QUALITY_LOG2, with_areas
from osprey_gpu.results.normalization import failed_samples
from osprey_gpu.results.rollup import prefer_unique, roll_up
from support.output import make_library, make_observations

PATTERN = 0.7 ** np.arange(12)


def measure(fragments, ms1=None):
    """Areas and qualities as [precursor, run], from fragment areas as [precursor, run, fragment]."""
    precursors, runs, _ = fragments.shape
    blank = make_observations(make_library(precursors), precursors, 0, 1)
    ms1 = np.zeros((precursors, runs)) if ms1 is None else ms1

    def observe(run):
        correlations = {
            "fragment_correlation": np.full((precursors, 12), 0.9),
            "ms1_correlation": 0.9 * (ms1[:, run] > 0),
        }
        return replace(blank, fragment_area=fragments[:, run], ms1_area=ms1[:, run], **correlations)

    seen = list(map(with_areas(precursors, runs, observe), range(runs)))
    return np.column_stack([run.area for run in seen]), np.column_stack([run.quality for run in seen])


def errors(areas, amounts):
    response = np.log2(areas / amounts)
    return response - np.median(response, axis=1, keepdims=True)


@pytest.mark.parametrize("runs", [1, 4])
def test_the_area_of_clean_fragments_is_their_sum(runs):
    fragments = np.random.default_rng(0).uniform(1e3, 1e5, (5, runs, 1)) * PATTERN
    np.testing.assert_allclose(measure(fragments)[0], fragments.sum(axis=2), rtol=0.01)


def test_a_fragment_that_is_interfered_with_in_one_run_is_overruled():
    fragments = np.full((5, 8, 1), 1e4) * PATTERN
    fragments[0, 3, 0] *= 5  # a plain sum would more than double
    areas, _ = measure(fragments)
    assert np.abs(errors(areas, 1)).max() < 0.05


def test_ms1_helps_where_it_is_clean_and_does_no_harm_where_it_is_not():
    random = np.random.default_rng(0)
    fragments = 1e4 * (np.arange(12) < 3) * random.lognormal(0, 0.15, (200, 12, 12))
    clean, unrelated = (1e4 * random.lognormal(0, spread, (200, 12)) for spread in (0.05, 1.5))
    without, helped, hindered = (errors(measure(fragments, ms1)[0], 1).std() for ms1 in (None, clean, unrelated))
    assert helped < 0.85 * without and hindered < 1.05 * without


def test_weak_peaks_keep_their_ratios_when_the_detector_drops_low_points():
    random = np.random.default_rng(0)
    heights = random.uniform(15, 40, (400, 1, 1, 1)) * np.array([1, 4] * 3)[:, None, None] * PATTERN[:, None]
    points = random.poisson(heights * np.exp(-0.5 * ((np.arange(-6, 7) + random.random((400, 6, 1, 1))) / 1.5) ** 2))
    fragments = (points * (points >= 4)).sum(axis=3).astype(np.float32)
    plain, fitted = (np.median(np.log2(a[:, 1::2] / a[:, ::2])) for a in (fragments.sum(axis=2), measure(fragments)[0]))
    assert plain > 2.2 and fitted == pytest.approx(2, abs=0.1)


def test_the_quality_predicts_the_error():
    random = np.random.default_rng(0)
    noise = np.repeat([0.15, 0.4], 100)[:, None, None]
    areas, quality = measure(1e4 * (np.arange(12) < 6) * random.lognormal(0, noise, (200, 24, 12)))
    for half in (slice(100), slice(100, None)):
        predicted = HALF_QUALITY_LOG2 * np.sqrt(1 / np.median(quality[half]) - 1)
        assert errors(areas, 1)[half].std() == pytest.approx(predicted, rel=0.3)


def test_a_protein_is_the_sum_of_its_peptides_even_where_some_are_missing_or_wrong():
    truth = np.log2(np.outer([8, 4, 2, 1, 1], [100, 200, 400, 100, 50]))
    values = truth.copy()
    values[0, 1], values[2:, 4], values[1, 2] = np.nan, np.nan, truth[1, 2] + 4
    quantity, _ = roll_up(values, np.ones(values.shape), np.arange(5), np.zeros(5, int), 2)
    np.testing.assert_allclose(2 ** quantity[0], [1600, 3200, 6400, 1600, 800], rtol=0.02)
    assert np.isnan(quantity[1]).all()


def test_a_shared_peptide_counts_only_for_a_protein_without_others():
    assert prefer_unique(np.array([0, 1, 1]), np.array([0, 0, 1])).tolist() == [True, False, True]


def test_blanks_are_found_by_their_few_peptides_or_low_signal_even_if_they_are_half_the_runs():
    values = np.tile(np.linspace(10, 20, 100)[:, None], 6)
    values[3:, 0] = np.nan
    values[:, 1] -= 7
    values[:, 3] -= 2  # only loaded lightly
    assert failed_samples(values, np.arange(6) == 2).tolist() == [True, True, True, False, False, False]
