"""Tuning the predictor on a run's calibrants. Its weights are cross-fitted, so no entry is predicted by weights that
have seen its peptide or its target's."""

import logging

import numpy as np

from osprey_gpu.catalogue.catalogue import fold_number
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.fitting import fit_times, thinned
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.sources import PredictedSource
from osprey_gpu.predict.predictor import Predictor
from osprey_gpu.predict.tuning import tune_fragments, tune_times

log = logging.getLogger(__name__)

MAX_SPECTRA = 15_000  # more add time and little accuracy
MIN_COELUTION = 0.5  # an ion that follows the peak less is noise, or is interfered with
NOISE_HEIGHT = 1.0  # in units of the noise floor: such an ion counts as not seen, a higher one as not measurable
MIN_TIME_CORRELATION = 0.9  # in a short slice of a gradient, a peak's time says little about its library RT


def tune(extractor: Extractor, found: Peaks, settings: SearchSettings) -> Extractor:
    """The same run with a tuned predictor, and with its times fitted again."""
    source, calibration = extractor.source, extractor.calibration
    assert source.predictor is not None
    found = thinned(found, MAX_SPECTRA)
    tuned = PredictedSource(source.device, tuned_predictor(source.predictor, extractor, found, settings))
    refitted = fit_times(calibration, tuned.times(found.entry), found.apex_rt, settings, margin=1.0)
    log.debug(
        "Tuned on %d peaks; RT SD %.3f to %.3f min", len(found), calibration.rt_sd_minutes, refitted.rt_sd_minutes
    )
    return Extractor(extractor.run, tuned, refitted)


def tuned_predictor(predictor: Predictor, extractor: Extractor, found: Peaks, settings: SearchSettings) -> Predictor:
    catalogue, threads = extractor.catalogue, extractor.run.backend.threads
    peptides, fold = catalogue.peptides_of(found.entry), fold_number(catalogue.family[found.entry])
    spectra = observed_spectra(extractor, found)
    predictor = tune_fragments(
        predictor, peptides, catalogue.charge[found.entry], fold, spectra, settings.seed, threads
    )
    library_rt = extractor.source.times(found.entry)
    if np.ptp(library_rt) == 0 or np.corrcoef(library_rt, found.apex_rt)[0, 1] < MIN_TIME_CORRELATION:
        return predictor
    return tune_times(
        predictor, peptides, fold, extractor.calibration.to_library_rt(found.apex_rt), settings.seed, threads
    )


def observed_spectra(extractor: Extractor, found: Peaks) -> np.ndarray:
    """Intensities as [peak, (b+, b++, y+, y++), site]: 0 where an ion is not seen, NaN where it cannot be measured."""
    ladders = extractor.ladders(found)
    height, coelutes = ladders["height"], ladders["coelution"] >= MIN_COELUTION
    is_measurable = (ladders["mz"] > 0) & (coelutes | (height <= NOISE_HEIGHT))
    spectra = np.where(is_measurable, height**2 * coelutes, np.nan)
    sites = int(extractor.catalogue.peptides.lengths(extractor.catalogue.peptide[found.entry]).max(initial=2)) - 1
    return np.pad(spectra, ((0, 0), (0, 0), (0, sites - spectra.shape[2])), constant_values=np.nan)
