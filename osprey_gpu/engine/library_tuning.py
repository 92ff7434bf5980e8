"""Letting the predictor stand in for a library's intensities or times, where the run shows that it does better.

A library that was measured on a like instrument keeps both, and then this costs next to nothing. One that another
model predicted often loses them. What is reported and quantified stays the library's own.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from osprey_gpu.backend.interface import DeviceArray, Queue
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.fitting import fit_times, thinned
from osprey_gpu.engine.intensities import corrected_roots
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.regression import loess, robust_sd
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.sources import AssaySource, PredictedSource
from osprey_gpu.engine.spectra import observed_spectra
from osprey_gpu.predict.predictor import Predictor, built_in

log = logging.getLogger(__name__)

JUDGED_PEAKS = 500
RANKED_TARGETS = 2_000  # among which a time is ranked
TUNING_GAIN = 0.03  # of cosine: about what tuning adds to the built-in predictor's
LEVEL_COSINES = 0.005  # a smaller difference is chance
MAX_TIME_ERROR_RATIO = 0.85  # the predictor's error over the library's; it must be clearly the better
BANDWIDTH = 0.3


class PartlyPredicted(AssaySource):
    """A library whose `predicted` parts ("fragments", "times") come from the predictor, as do mobilities that
    it lacks."""

    def __init__(self, library: AssaySource, predictor: Predictor, predicted: Sequence[str]) -> None:
        super().__init__(library.device)
        self.library, self.predictor, self.predicted = library, predictor, predicted
        self._predictions = PredictedSource(library.device, predictor)
        self._of_fragments = self._predictions if "fragments" in predicted else library
        self._of_times = self._predictions if "times" in predicted else library
        self.predicts_mobilities = _lacks_mobilities(library)
        self.has_sketch = self._of_fragments.has_sketch

    def times(self, entries: np.ndarray) -> np.ndarray:
        return self._of_times.times(entries)

    def mobilities(self, entries: np.ndarray) -> np.ndarray:
        return (self._predictions if self.predicts_mobilities else self.library).mobilities(entries)

    def for_block(self, entries: np.ndarray) -> AssaySource:
        return self._of_fragments.for_block(entries)

    def put_fragments(
        self, queue: Queue, entries: np.ndarray, chosen: DeviceArray, mz_range: Sequence[float], sketch: bool
    ) -> DeviceArray:
        return self._of_fragments.put_fragments(queue, entries, chosen, mz_range, sketch)


def _lacks_mobilities(library: AssaySource) -> bool:
    """For most targets. If only a few lack one, those are searched at all mobilities."""
    return bool(np.mean(library.mobilities(_some_targets(library)) > 0) < 0.5)


def _some_targets(source: AssaySource) -> np.ndarray:
    return np.linspace(0, source.catalogue.targets - 1, RANKED_TARGETS).astype(np.int32)


def with_mobilities(source: AssaySource) -> AssaySource:
    """For a run with ion mobility: a library that lacks mobilities gets the predictor's."""
    return PartlyPredicted(source, built_in(), ()) if source.predictor is None and _lacks_mobilities(source) else source


def with_predictor(source: AssaySource, predictor: Predictor | None, calibration: Calibration) -> AssaySource:
    """The source as a run's search left it, with the predictor that it tuned."""
    if predictor is None:
        return source
    if isinstance(source, PredictedSource):
        return PredictedSource(source.device, predictor)
    library = source.library if isinstance(source, PartlyPredicted) else source
    return PartlyPredicted(library, predictor, calibration.predicted)


def with_better_predictions(extractor: Extractor, found: Peaks, settings: SearchSettings) -> Extractor:
    """The same run, with the predictor in place of whatever part of the library it beats on the calibrants."""
    judged, library = thinned(found, JUDGED_PEAKS), extractor.source
    predictions = PredictedSource(library.device, built_in())
    predicted = []
    if _predicts_fragments_better(extractor, predictions, judged):
        predicted.append("fragments")
    if settings.rt_calibration and _time_error(predictions, judged) < MAX_TIME_ERROR_RATIO * _time_error(
        library, judged
    ):
        predicted.append("times")
    if not predicted:
        return extractor
    calibration = replace(extractor.calibration, predicted=predicted)
    source = with_predictor(library, built_in(), calibration)
    if "fragments" in predicted:
        calibration = replace(calibration, intensity_correction=[])
    calibration = fit_times(calibration, source.times(found.entry), found.apex_rt, settings, margin=1.0)
    return Extractor(extractor.run, source, calibration)


def _predicts_fragments_better(extractor: Extractor, predictions: AssaySource, judged: Peaks) -> bool:
    calibration, catalogue = extractor.calibration, extractor.catalogue
    seen, length = np.sqrt(observed_spectra(extractor, judged)), catalogue.lengths(judged.entry)
    own = extractor.source.fragments(judged.entry, calibration.fragment_mz_range)
    own_roots = corrected_roots(own, catalogue.charge[judged.entry], length, calibration.intensity_correction)
    predicted = predictions.fragments(judged.entry, calibration.fragment_mz_range)
    as_given = _mean_cosine(seen, own, np.sqrt(own["intensity"]), length)
    of_library = _mean_cosine(seen, own, own_roots, length)
    of_predictor = _mean_cosine(seen, predicted, np.sqrt(predicted["intensity"]), length)
    log.debug("Cosine with the run's spectra: library %.3f, untuned predictor %.3f", of_library, of_predictor)
    # Tuning learns all that the library's correction does, so a predictor that starts level with it ends ahead.
    return of_predictor + TUNING_GAIN > of_library or of_predictor + LEVEL_COSINES > as_given


def _mean_cosine(seen: np.ndarray, fragments: np.ndarray, roots: np.ndarray, length: np.ndarray) -> float:
    """Between the fragments' roots of intensity and the whole ladder that was seen. Only b and y ions count."""
    is_y, number, charge = fragments["ion_type"] == ord("y"), fragments["number"].astype(int), fragments["charge"]
    site = np.where(is_y, length[:, None] - 1 - number, number - 1)
    counts = (is_y | (fragments["ion_type"] == ord("b"))) & (fragments["loss"] == 0) & (charge <= 2)
    counts &= (site >= 0) & (site < seen.shape[2])
    matched = seen[np.arange(len(seen))[:, None], (2 * is_y + np.maximum(charge, 1) - 1) * counts, site * counts]
    roots = roots * (counts & np.isfinite(matched))
    lengths = np.sqrt(np.nansum(seen**2, axis=(1, 2)) * (roots**2).sum(axis=1))
    return float(np.mean(np.nansum(matched * roots, axis=1) / (lengths + 1e-9)))


def _time_error(source: AssaySource, judged: Peaks) -> float:
    """The scatter of the peaks' library times at a given run time, as a share of all targets.

    Ranks make two scales comparable, and this direction of the fit holds on a short slice of a gradient too.
    """
    ranked, own = np.sort(source.times(_some_targets(source))), source.times(judged.entry)
    below, above = (np.searchsorted(ranked, own, side) / len(ranked) for side in ("left", "right"))
    rt, rank = judged.apex_rt.astype(np.float64), (below + above) / 2
    knots, curve = loess(rt, rank, BANDWIDTH, (rt.min(), rt.max()))
    return robust_sd(rank - np.interp(rt, knots, curve)) + float(np.mean(above - below))  # ties tell nothing apart
