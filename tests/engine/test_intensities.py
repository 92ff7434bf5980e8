from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
import pytest

from osprey_gpu.engine.intensities import corrected_weights


def weights(library, correction):
    return corrected_weights(
        library, pc.binary_length(library.sequence).to_numpy(), np.arange(len(library)), correction
    )


def unit_roots(intensity):
    return np.sqrt(intensity / intensity.sum(axis=1, keepdims=True))


@pytest.fixture(scope="module")
def biased(simulated):
    """A library that gives b ions three times their intensity, and the correction that the run teaches."""
    true = simulated.library
    library = replace(
        true, fragment_intensity=true.fragment_intensity * np.where(true.fragment_type == ord("b"), 3, 1).astype("f4")
    )
    return library, simulated.search(library=library).calibrate().intensity_correction


def test_without_a_correction_weights_are_the_roots_of_the_intensities(simulated):
    library = simulated.library
    np.testing.assert_allclose(weights(library, []), unit_roots(library.fragment_intensity), atol=1e-6)


def test_the_correction_undoes_most_of_a_bias_of_the_library(simulated, biased):
    library, correction = biased
    true = unit_roots(simulated.library.fragment_intensity)
    before, after = (np.linalg.norm(weights(library, used) - true, axis=1).mean() for used in ([], correction))
    assert after < 0.4 * before


def test_a_decoy_gets_exactly_the_weights_of_its_target(biased):
    library, correction = biased
    corrected = weights(library, correction)
    np.testing.assert_array_equal(corrected, corrected[library.target])
