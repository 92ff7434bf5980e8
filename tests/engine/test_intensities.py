from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu.engine.extraction import Extractor


def weights(simulated, library, correction):
    """What the kernels expect of the fragments of every target, and then of every decoy."""
    calibration = replace(simulated.scores.calibration, intensity_correction=correction)
    extractor = Extractor(*simulated.on_device(library=library), calibration)
    entries = np.arange(len(simulated.catalogue), dtype=np.int32)
    peaks = extractor.integrate(entries, np.tile([2.0, 1.9, 2.1], (len(entries), 1)), np.zeros(len(entries)))
    return peaks.fragment_weight.astype(np.float32)


@pytest.fixture(scope="module")
def true_weights(simulated):
    intensity = simulated.library.fragments(np.arange(len(simulated.catalogue)))["intensity"]
    return np.sqrt(intensity / intensity.sum(axis=1, keepdims=True))


@pytest.fixture(scope="module")
def biased(simulated):
    """A library that gives b ions three times their intensity, and the correction that the run teaches."""

    def take(rows):
        fragments = simulated.library.records.take(rows)
        fragments["intensity"] *= np.where(fragments["ion_type"] == ord("b"), 3, 1)
        return fragments

    library = replace(simulated.library, records=SimpleNamespace(take=take))
    return library, simulated.calibrate(library=library).extractor.calibration.intensity_correction


def test_without_a_correction_weights_are_the_roots_of_the_intensities(simulated, true_weights):
    np.testing.assert_allclose(weights(simulated, simulated.library, []), true_weights, rtol=2**-10)  # float16


def test_the_correction_undoes_most_of_a_bias_of_the_library(simulated, biased, true_weights):
    library, correction = biased
    errors = (weights(simulated, library, used) - true_weights for used in ([], correction))
    before, after = (np.linalg.norm(error, axis=1).mean() for error in errors)
    assert after < 0.4 * before


def test_a_decoy_gets_exactly_the_weights_of_its_target(simulated, biased):
    corrected = weights(simulated, *biased)
    np.testing.assert_array_equal(corrected, corrected[simulated.catalogue.target])
