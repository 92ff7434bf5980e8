"""The search of one run: calibrate, screen, tune, score."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.arrays import map_chunks, release_memory
from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.stages import Detection
from osprey_gpu.engine.calibrants import (
    FIRST_SAMPLE,
    MIN_HITS,
    Calibrants,
    confident,
    score_reached_by_decoys,
)
from osprey_gpu.engine.calibrate import MIN_CALIBRANTS, calibrate
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.fitting import fit_calibration
from osprey_gpu.engine.gate import set_gate
from osprey_gpu.engine.library_tuning import with_better_predictions, with_mobilities
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.sources import AssaySource
from osprey_gpu.engine.tuning import tune
from osprey_gpu.predict.predictor import Predictor
from osprey_gpu.progress import Progress

log = logging.getLogger(__name__)

CANDIDATES = 3  # peaks per entry
# The classifier needs more decoys than there are real targets, and a few thousand at the least.
DECOYS_PER_DETECTION, MIN_DECOY_SHARE, MIN_DECOYS = 1.5, 0.1, 2_000
# Calibrants are the clearer peaks, so the weakest that can be detected score well under the weakest of them.
WEAKEST_QUANTILE, WEAKEST_SHARE = 0.02, 0.62
WEAKEST_SHARE_WITH_MOBILITY = 0.45  # the wavelet score comes before a peak is focused in mobility, and so says less
SCREEN_DECOY_SHARE, MIN_SCREENED_DECOYS = 0.15, 50_000
TUNING_ENTRIES = 40_000  # the best of the screen, among which the second tuning's calibrants are sought
_CHUNK_ENTRIES = 1 << 16


@dataclass(frozen=True)
class RunScores:
    calibration: Calibration
    predictor: Predictor | None  # as tuned on this run
    peaks: Peaks  # sorted by entry


def search_run(
    run: DeviceRun,
    source: AssaySource,
    settings: SearchSettings,
    progress: Progress,
    name: str,
    start: Calibration | None = None,
) -> RunScores:
    """`start` is the calibration of a better run of the same experiment."""
    with threadpool_limits(1, "blas"):  # the same sums for any thread count
        with progress.stage("calibrate", name):
            source = with_mobilities(source) if run.has_mobility else source
            entries = _isolated(run, source)
            targets = entries[: entries.searchsorted(np.int32(source.catalogue.targets))]
            calibrated = calibrate(run, source, targets, settings, start)
            extractor, calibrants = calibrated.extractor, calibrated.calibrants
        with progress.stage("tune", name):
            extractor = _tuned(extractor, calibrants, settings)
        if extractor.source.has_sketch:
            with progress.stage("screen", name) as advance:
                detection = _screening(extractor, entries, settings)
                entries, screen_scores = extractor.screen(entries, detection, advance)
            with progress.stage("tune", name):
                extractor, calibrants = _retuned(extractor, calibrants, entries, screen_scores, settings)
        with progress.stage("score", name) as advance:
            detection = _detection(extractor, entries, calibrants, settings)
            peaks = extractor.detect(entries, detection, advance)
    release_memory(len(entries))
    log.debug("%s: %d entries scored, %d peaks kept", name, len(entries), len(peaks))
    calibration = replace(extractor.calibration, min_peak_score=detection.min_score, survey=run.survey)
    return RunScores(calibration, extractor.source.predictor, peaks)


def _isolated(run: DeviceRun, source: AssaySource) -> np.ndarray:
    """The entries that the run's windows hold, ascending."""
    mz = source.catalogue.precursor_mz

    def of_chunk(chunk: slice) -> np.ndarray:
        return np.flatnonzero(run.timelines.isolates(mz[chunk])).astype(np.int32) + np.int32(chunk.start)

    return np.concatenate(map_chunks(of_chunk, len(mz), run.backend.threads, _CHUNK_ENTRIES))


def _tuned(extractor: Extractor, calibrants: Calibrants, settings: SearchSettings) -> Extractor:
    if len(calibrants) < MIN_CALIBRANTS:
        return extractor
    if not extractor.source.has_sketch and not extractor.calibration.predicted and settings.library_tuning:
        extractor = with_better_predictions(extractor, calibrants.peaks, settings)
    return tune(extractor, calibrants.peaks, settings) if extractor.source.predictor else extractor


def _retuned(
    extractor: Extractor, before: Calibrants, entries: np.ndarray, screen_scores: np.ndarray, settings: SearchSettings
) -> tuple[Extractor, Calibrants]:
    """The best of the screen hold most of what can be detected: calibrate and tune again, on all of that."""
    lowest = np.sort(screen_scores)[-TUNING_ENTRIES:].min(initial=np.inf)
    best = entries[screen_scores >= lowest]
    found = confident(extractor.detect(best, Detection(1, MIN_HITS)), extractor.catalogue, len(entries))
    if len(found) < max(len(before), MIN_CALIBRANTS):
        return extractor, before
    refitted = Extractor(extractor.run, extractor.source, fit_calibration(extractor, found.peaks, settings, margin=1.0))
    return tune(refitted, found.peaks, settings), found


def _sample(extractor: Extractor, entries: np.ndarray, seed: int) -> np.ndarray:
    """Some decoys among the ascending entries."""
    decoys = entries[entries.searchsorted(np.int32(extractor.catalogue.targets)) :]
    return np.sort(np.random.default_rng(seed).choice(decoys, min(len(decoys), FIRST_SAMPLE), replace=False))


def _screening(extractor: Extractor, entries: np.ndarray, settings: SearchSettings) -> Detection:
    if not settings.prefilter:
        return Detection()
    decoy_share = max(SCREEN_DECOY_SHARE, 2 * MIN_SCREENED_DECOYS / max(len(entries), 1))
    return Detection(
        1, MIN_HITS, score_reached_by_decoys(extractor, _sample(extractor, entries, settings.seed), decoy_share)
    )


def _detection(
    extractor: Extractor, entries: np.ndarray, calibrants: Calibrants, settings: SearchSettings
) -> Detection:
    """Which peaks are scored in full, and which of those are kept."""
    detection = Detection(CANDIDATES)
    if settings.prefilter:
        detection = Detection(CANDIDATES, MIN_HITS, _min_peak_score(extractor, entries, calibrants, settings.seed))
    return replace(detection, gate=set_gate(extractor, entries, detection, calibrants.weights, settings.seed))


def _min_peak_score(extractor: Extractor, entries: np.ndarray, calibrants: Calibrants, seed: int) -> float:
    """Low enough for the decoys that the classifier needs, and for all that scores like a real peak."""
    if extractor.source.has_sketch:
        return 0.0  # the screen has done this
    weakest = np.inf
    if len(calibrants) >= MIN_CALIBRANTS:
        scores = calibrants.peaks.features[:, COLUMN["cwt_score"]].astype(np.float32)
        share = WEAKEST_SHARE_WITH_MOBILITY if extractor.run.has_mobility else WEAKEST_SHARE
        weakest = share * float(np.quantile(scores, WEAKEST_QUANTILE))
    present_share = len(calibrants) / max(calibrants.tried, 1)
    decoy_share = max(DECOYS_PER_DETECTION * present_share, MIN_DECOY_SHARE, 2 * MIN_DECOYS / max(len(entries), 1))
    return min(weakest, score_reached_by_decoys(extractor, _sample(extractor, entries, seed), decoy_share))
