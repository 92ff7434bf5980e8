"""Tuning predicted ion mobilities on a run's calibrants, cross-fitted as the fragments and times are."""

import logging
from dataclasses import replace

import numpy as np

from osprey_gpu.catalogue.catalogue import fold_number
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.library_tuning import PartlyPredicted, with_predictor
from osprey_gpu.engine.mobility import fit_mobilities
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.predict.tuning import tune_mobilities

log = logging.getLogger(__name__)


def with_tuned_mobilities(extractor: Extractor, found: Peaks, seed: int) -> Extractor:
    """The same run with tuned mobilities, if it uses predicted ones and the tuned ones fit it better."""
    run, source, catalogue, calibration = extractor.run, extractor.source, extractor.catalogue, extractor.calibration
    uses_its_own = isinstance(source, PartlyPredicted) and not source.predicts_mobilities
    if not run.has_mobility or source.predictor is None or uses_its_own:
        return extractor
    peptides, charge = catalogue.peptides_of(found.entry), catalogue.charge[found.entry]
    fold = fold_number(catalogue.family[found.entry])
    predictor = tune_mobilities(source.predictor, peptides, charge, fold, found.mobility, seed, run.backend)
    tuned = with_predictor(source, predictor, calibration)

    errors, fits = [], []
    for each in (source, tuned):
        given = each.mobilities(found.entry)
        fits.append(fit_mobilities(calibration.mobility, given, charge, found.mobility, margin=1.0))
        errors.append(np.abs(fits[-1].expected(given, charge)[0] - found.mobility).mean())
    log.debug("Tuned on %d peaks; mean 1/K0 error %.4f to %.4f", len(found), *errors)
    return Extractor(run, tuned, replace(calibration, mobility=fits[1])) if errors[1] < errors[0] else extractor
