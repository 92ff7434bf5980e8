"""The spectra that a run shows at its peaks."""

import numpy as np

from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.peaks import Peaks

MIN_COELUTION = 0.5  # an ion that follows the peak less is noise, or is interfered with
NOISE_HEIGHT = 1.0  # in units of the noise floor: such an ion counts as not seen, a higher one as not measurable


def observed_spectra(extractor: Extractor, found: Peaks) -> np.ndarray:
    """Intensities as [peak, (b+, b++, y+, y++), site]: 0 where an ion is not seen, NaN where it cannot be measured."""
    ladders = extractor.ladders(found)
    height, coelutes = ladders["height"], ladders["coelution"] >= MIN_COELUTION
    is_measurable = (ladders["mz"] > 0) & (coelutes | (height <= NOISE_HEIGHT))
    spectra = np.where(is_measurable, height**2 * coelutes, np.nan)
    sites = int(extractor.catalogue.lengths(found.entry).max(initial=2)) - 1
    return np.pad(spectra, ((0, 0), (0, 0), (0, sites - spectra.shape[2])), constant_values=np.nan)
