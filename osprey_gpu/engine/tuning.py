"""Tuning the predictor on a run's calibrants. Its weights are cross-fitted, so no entry is predicted by weights that
have seen its peptide or its target's."""

import logging
from dataclasses import replace

import numpy as np

from osprey_gpu.catalogue.catalogue import fold_number
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.fitting import fit_times, thinned
from osprey_gpu.engine.library_tuning import PartlyPredicted, with_predictor
from osprey_gpu.engine.mobility_tuning import with_tuned_mobilities
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.spectra import observed_spectra
from osprey_gpu.predict.predictor import Predictor
from osprey_gpu.predict.tuning import tune_fragments, tune_times

log = logging.getLogger(__name__)

MAX_SPECTRA = 5_000  # three times as many take twice as long, and find no more
MIN_TIME_CORRELATION = 0.9  # in a short slice of a gradient, a peak's time says little about its library RT


def tune(extractor: Extractor, found: Peaks, settings: SearchSettings) -> Extractor:
    """The same run with a tuned predictor, and with its times fitted again. Times that fit worse are not taken."""
    found = thinned(found, MAX_SPECTRA)
    extractor = with_tuned_mobilities(extractor, found, settings.seed)
    source, calibration = extractor.source, extractor.calibration
    assert source.predictor is not None
    predictor = _tuned_predictor(source.predictor, extractor, found, settings)
    tuned = with_predictor(source, predictor, calibration)
    before, after = (
        fit_times(calibration, each.times(found.entry), found.apex_rt, settings, 1.0) for each in (source, tuned)
    )
    log.debug("Tuned on %d peaks; RT SD %.3f to %.3f min", len(found), before.rt_sd_minutes, after.rt_sd_minutes)
    if after.rt_sd_minutes < before.rt_sd_minutes:
        return Extractor(extractor.run, tuned, after)
    with_old_times = with_predictor(source, replace(predictor, time=source.predictor.time), calibration)
    return Extractor(extractor.run, with_old_times, before)


def _tuned_predictor(predictor: Predictor, extractor: Extractor, found: Peaks, settings: SearchSettings) -> Predictor:
    source, catalogue, backend = extractor.source, extractor.catalogue, extractor.run.backend
    predicted = source.predicted if isinstance(source, PartlyPredicted) else ("fragments", "times")
    peptides, fold = catalogue.peptides_of(found.entry), fold_number(catalogue.family[found.entry])
    if "fragments" in predicted:
        spectra, charge = observed_spectra(extractor, found), catalogue.charge[found.entry]
        predictor = tune_fragments(predictor, peptides, charge, fold, spectra, settings.seed, backend)
    if "times" in predicted and _spans_gradient(source.times(found.entry), found.apex_rt):
        observed = extractor.calibration.to_library_rt(found.apex_rt)
        predictor = tune_times(predictor, peptides, fold, source.times(found.entry), observed, settings.seed, backend)
    return predictor


def _spans_gradient(library_rt: np.ndarray, rt: np.ndarray) -> bool:
    return np.ptp(library_rt) > 0 and np.ptp(rt) > 0 and np.corrcoef(library_rt, rt)[0, 1] >= MIN_TIME_CORRELATION
